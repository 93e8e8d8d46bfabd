"""The quasi families and Tweedie's, against statsmodels and a general optimiser."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from families.overdispersed import FAMILIES, minimise_over_steps, overdispersed, step_columns
from numpy.testing import assert_allclose
from oracles import fit_glm
from scipy import stats

import isomodels as im
from isomodels._families.tweedie import Tweedie
from isomodels._plots.residuals import normal_residuals

LINEAR, CURVED = "y ~ x1 + x2 + w", "y ~ x1 + x2 + iso(w) + iso(v)"
LINKS = sm.families.links
# The data, our options, and statsmodels' family.
CASES = {
    "quasipoisson": ("quasipoisson", {"family": "quasipoisson"}, sm.families.Poisson()),
    **{
        link: (
            "quasibinomial",
            {"family": "quasibinomial", "link": link},
            sm.families.Binomial(peer),
        )
        for link, peer in (
            ("logit", LINKS.Logit()),
            ("probit", LINKS.Probit()),
            ("cloglog", LINKS.CLogLog()),
        )
    },
    **{
        f"tweedie {family.var_power}": ("tweedie", {"family": family}, family)
        for family in (sm.families.Tweedie(var_power=power) for power in (1.1, 1.5, 1.9))
    },
}


@pytest.mark.parametrize("case", CASES)
def test_with_no_curve_it_is_statsmodels_glm(case):
    name, options, family = CASES[case]
    data = overdispersed(name)
    res = im.isoreg(LINEAR, data, weights="precision", **options).fit()

    def peer_of(formula):
        return fit_glm(smf.glm(formula, data, family=family, var_weights=data.precision))

    peer = peer_of(LINEAR)
    scale = peer.pearson_chi2 / peer.df_resid
    assert_allclose(res.params, peer.params, rtol=1e-5)
    assert_allclose(res.bse, peer.bse * np.sqrt(scale / peer.scale), rtol=1e-5)
    assert_allclose([res.scale, res.deviance], [scale, peer.deviance], rtol=1e-6)
    ratio = (peer_of("y ~ x1 + w").deviance - peer.deviance) / scale
    assert res.lr_test("x2 = 0").pvalue == pytest.approx(stats.f.sf(ratio, 1, peer.df_resid), 1e-4)
    residuals = normal_residuals(res._fitted.estimate)[2]
    assert_allclose(residuals, peer.resid_pearson / np.sqrt(scale), atol=1e-4)
    if name == "tweedie":
        assert res.llf == pytest.approx(peer.llf, rel=1e-6)


@pytest.mark.parametrize("case", ["quasipoisson", "logit", "tweedie 1.1", "tweedie 1.9"])
@pytest.mark.parametrize("seed", range(2))
def test_the_optimum_with_ties_and_infinite_ends(case, seed):
    name, options, family = CASES[case]
    data = overdispersed(name, seed, n=90)
    data["w"] = data.w.round(1)
    if seed:
        data.loc[data.w < -0.75, "y"] = 0
    res = im.isoreg(CURVED, data, **options).fit()
    assert not seed or (res.fittedvalues == 0).any()
    # The optimiser creeps towards an infinite end, so it gets the rows that are left.
    left = data[np.isfinite(res.predict(which="linear"))]
    assert (res.resid.drop(left.index) == 0).all()
    y = left.y.to_numpy()

    def loss(eta, extra):
        mean = family.link.inverse(eta)
        slope = 2 * (mean - y) * family.link.inverse_deriv(eta) / family.variance(mean)
        return family.deviance(y, mean), slope, []

    linear = sm.add_constant(left[["x1", "x2"]].to_numpy())
    best = minimise_over_steps(loss, linear, step_columns(left, "wv"))
    assert res.deviance == pytest.approx(best.fun, rel=1e-7)
    assert_allclose(res.params[1:], best.x[1:3], rtol=1e-3)


@pytest.mark.parametrize("name", ["quasipoisson", "quasibinomial"])
def test_a_quasi_family_reports_no_likelihood(name):
    res = im.isoreg(CURVED, overdispersed(name), family=name).fit()
    assert np.isnan([res.llf, res.aic, res.bic]).all()
    text = res.summary().as_text()
    assert "Quasi-likelihood" in text
    assert not any(word in text for word in ("Log-Likelihood", "AIC", "BIC", "nan"))


@pytest.mark.parametrize("name", ["quasipoisson", "quasibinomial", "tweedie"])
def test_rows_fitted_at_zero_dont_shrink_the_scale(name):
    data = overdispersed(name)
    data.loc[data.w < 0, "y"] = 0
    res = im.isoreg("y ~ x1 + iso(w)", data, family=FAMILIES[name]).fit()
    rest = im.isoreg("y ~ x1 + iso(w)", data[res.fittedvalues > 0], family=FAMILIES[name]).fit()
    assert_allclose([res.scale, res.bse["x1"]], [rest.scale, rest.bse["x1"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "column"), [("quasipoisson", "y"), ("tweedie", "y"), ("quasibinomial", "precision")]
)
def test_the_scale_absorbs_a_change_of_units(name, column):
    def seen(data):
        model = im.isoreg(CURVED, data, family=FAMILIES[name], weights="precision")
        res = model.fit()
        term = res.test_term("iso(v)", n_boot=9)
        return [*model.fit(debias=True).tvalues[1:], res.el_test("x1 = 0.4").pvalue, term.statistic]

    data = overdispersed(name)
    assert_allclose(seen(data.assign(**{column: 1.5 * data[column]})), seen(data), rtol=1e-5)


def test_the_ends_of_tweedies_range_are_quasi_poisson_and_gamma():
    data = overdispersed("tweedie").query("y > 0")
    for power, nearby, name in ((1, 1 + 1e-9, "quasipoisson"), (2, 2 - 1e-9, "gamma")):
        expected = im.isoreg(CURVED, data, family=name).fit()
        for value in (power, nearby):
            res = im.isoreg(CURVED, data, family=sm.families.Tweedie(var_power=value)).fit()
            assert_allclose([*res.bse, res.deviance], [*expected.bse, expected.deviance], rtol=1e-6)


@pytest.mark.parametrize(("power", "scale"), [(1.2, 0.01), (1.5, 2), (1.9, 0.3), (1.99, 0.5)])
def test_tweedies_density_adds_up_to_one(power, scale):
    family, log_y = Tweedie(power), np.linspace(-40, 6, 20_001)
    y = np.append(np.exp(log_y), 0)
    deviance = family.deviance(y, np.full(len(y), 0.5))
    density = np.exp(family.saturated(y, np.ones(len(y)), scale) - deviance / (2 * scale))
    assert np.trapezoid((density * y)[:-1], log_y) + density[-1] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ("tweedie", r"needs its power.*var_power=1.5"),
        (sm.families.Tweedie, "needs its power"),
        (sm.families.Tweedie(var_power=2.5), "between 1 and 2; got 2.5"),
        (sm.families.Tweedie(LINKS.Sqrt(), var_power=1.5), "takes the link 'log'"),
        (sm.families.NegativeBinomial(alpha=-1), "not negative"),
        ("quasibinomial", "must lie between 0 and 1"),
    ],
)
def test_a_family_that_cant_be_fitted(family, message):
    with pytest.raises(ValueError, match=message):
        im.isoreg(CURVED, overdispersed("tweedie"), family=family)
