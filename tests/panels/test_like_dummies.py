"""Absorbed effects give what the same model gives with dummies, here and in statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from oracles import fit_glm
from panels.panel_cases import plain_panel
from statsmodels.tools.sm_exceptions import SpecificationWarning

import isomodels as im

DATA = plain_panel()
DUMMIES = "C(firm) + C(year)"
SLOPES = ["x", "z"]
FAMILIES = {
    "gaussian": ("y", {"weights": "weight"}),
    "poisson": ("count", {"family": "poisson", "exposure": "weight"}),
    "logit": ("won + lost", {"family": "binomial"}),
    "probit": ("won + lost", {"link": "probit"}),
    "gamma": ("cost", {"family": "gamma"}),
    "negative binomial": ("spread", {"family": "negative_binomial"}),
    "quasipoisson": ("spread", {"family": "quasipoisson"}),
    "tweedie": ("spread", {"family": sm.families.Tweedie(var_power=1.5)}),
}
COVARIANCES = [
    ("nonrobust", {}),
    ("HC1", {}),
    ("HC3", {}),
    ("HAC", {"maxlags": 2}),
    ("hac-panel", {"groups": DATA["firm"].to_numpy(), "maxlags": 2}),
    ("hac-panel", {"time": DATA["year"].to_numpy(), "maxlags": 1, "use_correction": "cluster"}),
    ("hac-groupsum", {"time": DATA["year"].to_numpy(), "maxlags": 2}),
    ("hac-groupsum", {"time": DATA["year"].to_numpy(), "maxlags": 1, "use_correction": False}),
    ("cluster", {"groups": np.arange(len(DATA)) % 13}),
]


def both(right, family="gaussian", *args, **options):
    """Return the fit with absorbed effects, and the fit with dummies."""
    response, settings = FAMILIES[family]
    formulas = f"{response} ~ {right} | firm + year", f"{response} ~ {right} + {DUMMIES}"
    return [im.isoreg(formula, DATA, **settings).fit(*args, **options) for formula in formulas]


def close(ours, theirs, rtol=1e-6):
    np.testing.assert_allclose(np.asarray(ours, float), np.asarray(theirs, float), rtol, 1e-8)


@pytest.mark.parametrize(("cov_type", "cov_kwds"), COVARIANCES)
def test_least_squares_equals_statsmodels(cov_type, cov_kwds):
    ours = im.isoreg("y ~ x + z | firm + year", DATA, weights="weight").fit(cov_type, cov_kwds)
    model = smf.wls(f"y ~ x + z + {DUMMIES}", DATA, weights=DATA["weight"])
    theirs = model.fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=True)
    assert ours.params.index.tolist() == SLOPES
    close(ours.params, theirs.params[SLOPES])
    close(ours.bse, theirs.bse[SLOPES])
    if cov_type != "hac-groupsum":
        close(ours.pvalues, theirs.pvalues[SLOPES])
    for name in "df_resid", "df_model", "rsquared", "rsquared_adj", "llf", "aic", "fittedvalues":
        close(getattr(ours, name), getattr(theirs, name))


def test_driscoll_kraay_has_a_degree_of_freedom_for_each_period_but_one():
    res = im.isoreg("y ~ x | firm", DATA).fit("hac-groupsum", {"time": "year", "maxlags": None})
    assert res.t_test("x = 0").df_denom == 7
    assert "hac-groupsum (2 lags)" in res.summary().as_text()


def test_poisson_equals_statsmodels():
    ours = im.isoreg("count ~ x + z | firm + year", DATA, family="poisson").fit()
    theirs = fit_glm(smf.glm(f"count ~ x + z + {DUMMIES}", DATA, family=sm.families.Poisson()))
    close(ours.params, theirs.params[SLOPES])
    close(ours.bse, theirs.bse[SLOPES])
    close([ours.llf, ours.null_deviance], [theirs.llf, theirs.null_deviance])


def test_the_effects_and_the_within_rsquared_equal_statsmodels():
    ours = im.isoreg("y ~ x + z | firm + year", DATA).fit()
    theirs = smf.ols(f"y ~ 0 + {DUMMIES} + x + z", DATA).fit()
    close(ours.fixed_effects["firm"], theirs.params.filter(like="firm"))
    close(ours.fixed_effects["year"], [0, *theirs.params.filter(like="year")])
    close(ours.rsquared_within, 1 - theirs.ssr / smf.ols(f"y ~ {DUMMIES}", DATA).fit().ssr)
    for smaller, dummies in [("y ~ x + z", "y ~ x + z"), ("y ~ x | region", "y ~ x + C(region)")]:
        expected = theirs.compare_f_test(smf.ols(dummies, DATA).fit())
        close(ours.compare_f_test(im.isoreg(smaller, DATA).fit()), expected)
    with pytest.raises(ValueError, match="isn't nested"):
        ours.compare_f_test(im.isoreg("y ~ x | region^year", DATA).fit())


@pytest.mark.parametrize("family", FAMILIES)
def test_a_curve_in_every_family(family):
    ours, dummies = both("x + z + iso(w)", family, "HC2")
    close(ours.params, dummies.params[SLOPES], 1e-5)
    close(ours.bse, dummies.bse[SLOPES], 1e-5)
    close([ours.deviance, ours.df_resid], [dummies.deviance, dummies.df_resid], 1e-5)
    terms = ours.predict(DATA, which="terms")
    close(terms.sum(axis=1), ours.predict(which="linear"))
    close(terms["(firm)"], ours.fixed_effects["firm"][DATA["firm"]])


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_contrasts_and_the_score_test(family, cov_type):
    ours, dummies = both("x + iso(dose)", family, cov_type)
    close(*(res.effects().iloc[:, 3:] for res in (ours, dummies)), 1e-4)
    tests = [res.test_term("iso(dose)", method="score") for res in (ours, dummies)]
    close(*(test.statistic for test in tests), 1e-2)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_tests_margins_and_influence(family):
    ours, dummies = both("x + z + iso(dose)", family)
    close(ours.lr_test("x = 0.2").statistic, dummies.lr_test("x = 0.2").statistic)
    close(ours.el_test("x = 0.2").pvalue, dummies.el_test("x = 0.2").pvalue, 1e-4)
    close(*(res.get_influence().hat_matrix_diag for res in (ours, dummies)))
    for at in "overall", "mean":
        margins = [res.get_margeff(at=at).summary_frame().loc[SLOPES] for res in (ours, dummies)]
        close(*(frame.iloc[:, :2] for frame in margins), 1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
def test_smoothness_is_chosen_alike(family):
    ours, dummies = both("x + iso(w, smooth='auto')", family)
    close(ours.fittedvalues, dummies.fittedvalues, 1e-2)
    close(ours.df_resid, dummies.df_resid, 1e-3)


def test_shrinking_is_alike():
    close(*(res.fittedvalues for res in both("x + iso(w)", shrink=True)))


def test_frequency_weights_are_repeated_rows():
    counted = DATA.assign(times=np.arange(len(DATA)) % 3)
    repeated = counted.loc[counted.index.repeat(counted["times"])].reset_index(drop=True)
    formula = "count ~ x + iso(w) | firm + year"
    for options in ("HC1",), ("hac-panel", {"groups": "firm", "maxlags": 1}):
        ours = im.isoreg(formula, counted, family="poisson", freq_weights="times").fit(*options)
        theirs = im.isoreg(formula, repeated, family="poisson").fit(*options)
        close([ours.nobs, *ours.params, *ours.bse], [theirs.nobs, *theirs.params, *theirs.bse])


def test_panel_errors_need_their_order():
    model = im.isoreg("y ~ x | firm", DATA.sort_values("year"))
    with pytest.raises(ValueError, match="adjacent"):
        model.fit("hac-panel", {"groups": "firm", "maxlags": 1})
    with pytest.raises(ValueError, match="needs groups or time"):
        model.fit("hac-panel", {"maxlags": 1})
    with pytest.raises(ValueError, match="needs maxlags"):
        model.fit("hac-groupsum", {"time": "year"})
    with pytest.raises(ValueError, match="use_correction"):
        model.fit("hac-groupsum", {"time": "year", "maxlags": 1, "use_correction": "both"})
    shuffled = im.isoreg("y ~ x | firm", DATA.sort_values(["firm", "x"]))
    with pytest.warns(SpecificationWarning, match="time doesn't rise"):
        shuffled.fit("hac-panel", {"groups": "firm", "time": "year", "maxlags": 1})
