"""The negative binomial family and its alpha, against statsmodels and a general optimiser."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from families.overdispersed import count_loglike, minimise_over_steps, overdispersed, step_columns
from numpy.testing import assert_allclose
from oracles import fit_glm
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

import isomodels as im
from isomodels._families.negative_binomial import NegativeBinomial

FAMILY = "negative_binomial"
LINEAR, CURVED = "y ~ x1 + x2 + w", "y ~ x1 + x2 + iso(w) + iso(v)"


def model(formula=CURVED, data=None, **options):
    data = overdispersed(FAMILY) if data is None else data
    return im.isoreg(formula, data, family=FAMILY, **options)


def test_doctor_visits():
    data = sm.datasets.randhie.load_pandas().data
    res = model("mdvis ~ lncoins + idp + physlm + iso(disea)", data).fit(dispersion="ml")
    assert (res.alpha, res.llf) == pytest.approx((1.291271, -43381.996390), abs=1e-6)
    assert res.params[1:].tolist() == pytest.approx([-0.077201, -0.265359, 0.292670], abs=1e-6)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_with_no_curve_it_is_statsmodels_negative_binomial(cov_type):
    data = overdispersed(FAMILY)
    options = {"groups": data.firm, "use_correction": False} if cov_type == "cluster" else None
    res = model(LINEAR, data, exposure="precision").fit(cov_type, options)
    peer = smf.negativebinomial(LINEAR, data, exposure=data.precision)
    peer = peer.fit(
        [*res.params.round(1), 1], "newton", disp=0, cov_type=cov_type, cov_kwds=options
    )
    assert_allclose([*res.params, res.alpha], peer.params, rtol=1e-6)
    assert_allclose(res.cov_params(), peer.cov_params().iloc[:-1, :-1], rtol=1e-5)
    assert_allclose([res.llf, res.aic, res.bic], [peer.llf, peer.aic, peer.bic], rtol=1e-10)
    words = " ".join(res.summary().as_text().split())
    assert f"Alpha (ml): {peer.params['alpha']:.4f}" in words
    assert f"Alpha std err: {peer.bse['alpha']:.4f}" in words


@pytest.mark.parametrize("alpha", [0.01, 0.8])
def test_a_fixed_alpha_is_statsmodels_glm(alpha):
    data, family = overdispersed(FAMILY), sm.families.NegativeBinomial(alpha=alpha)
    peer = fit_glm(smf.glm(LINEAR, data, family=family, var_weights=data.precision))
    by_object = im.isoreg(LINEAR, data, family=family, weights="precision").fit()
    for res in (by_object, model(LINEAR, data, weights="precision").fit(dispersion=alpha)):
        assert_allclose([res.params, res.bse], [peer.params, peer.bse], rtol=1e-6)
        assert_allclose([res.llf, res.aic, res.deviance], [peer.llf, peer.aic, peer.deviance])
        assert res.alpha == alpha
        assert "Alpha (fixed)" in res.summary().as_text()


@pytest.mark.parametrize("seed", range(6))
def test_the_joint_optimum_with_ties_and_infinite_ends(seed):
    data = overdispersed(FAMILY, seed, n=90)
    data["w"] = data.w.round(1)
    if seed % 2:
        data.loc[(data.w < -0.75) | (data.v < -0.85), "y"] = 0
    y = data.y.to_numpy()

    def loss(eta, extra):
        mean, alphas = np.exp(eta), np.exp(extra[0] + np.array([[0], [-1e-5], [1e-5]]))
        value, below, above = -count_loglike(y, mean, alphas).sum(axis=1)
        return value, (mean - y) / (1 + alphas[0] * mean), [(above - below) / 2e-5]

    linear = sm.add_constant(data[["x1", "x2"]].to_numpy())
    best = minimise_over_steps(loss, linear, step_columns(data, "wv"), n_extra=1)
    res = model(data=data).fit(dispersion="ml")
    assert res.llf == pytest.approx(-best.fun, abs=1e-4)
    assert res.llf > -best.fun - 1e-8
    assert_allclose([*res.params[1:], res.alpha], [*best.x[1:3], np.exp(best.x[-1])], rtol=2e-3)
    assert not seed % 2 or (res.fittedvalues == 0).any()


@pytest.mark.parametrize("formula", [LINEAR, CURVED])
@pytest.mark.parametrize("seed", range(3))
def test_the_adjusted_alpha_maximises_cox_and_reids_likelihood(formula, seed):
    data = overdispersed(FAMILY, seed)
    res = model(formula, data).fit(dispersion="adjusted")
    rows = data[res.fittedvalues > 0]
    mean = res.fittedvalues[rows.index].to_numpy()
    levels = [curve(rows[name[4]]).round(8) for name, curve in res.terms.items()]
    blocks = [pd.get_dummies(level).iloc[:, 1:] for level in levels] or [rows.w]
    columns = np.column_stack([np.ones(len(rows)), rows.x1, rows.x2, *blocks]).astype(float)

    def adjusted(alpha):
        information = columns.T * (mean / (1 + alpha * mean)) @ columns
        return count_loglike(rows.y, mean, alpha).sum() - np.linalg.slogdet(information)[1] / 2

    best = optimize.minimize_scalar(
        lambda a: -adjusted(a), bounds=(0.01, 5), options={"xatol": 1e-8}
    )
    assert res.alpha == pytest.approx(best.x, rel=1e-4)

    def profile(alpha):
        refit = fit_glm(sm.GLM(rows.y, columns, sm.families.NegativeBinomial(alpha=alpha)))
        return adjusted(alpha) - count_loglike(rows.y, mean, alpha).sum() + refit.llf

    curvature = -np.diff([profile(best.x + step) for step in (-0.01, 0, 0.01)], 2).item() / 1e-4
    assert res._fitted.dispersion.std_error == pytest.approx(curvature**-0.5, rel=0.02)
    assert_allclose(res.params, res.model.fit(dispersion=res.alpha).params, rtol=1e-7)


def test_the_default_is_adjusted_only_beside_a_curve():
    for formula, method in ((LINEAR, "ml"), (CURVED, "adjusted")):
        res = model(formula).fit()
        assert res.alpha == model(formula).fit(dispersion=method).alpha
        assert f"Alpha ({method})" in res.summary().as_text()
    assert im.isoreg(LINEAR, overdispersed(FAMILY), family="poisson").fit().alpha is None


@pytest.mark.parametrize("dispersion", ["ml", "adjusted"])
def test_counts_that_vary_too_little_give_the_poisson_fit(dispersion):
    data = overdispersed(FAMILY)
    data["y"] = np.random.default_rng(0).binomial(6, 0.5 + 0.3 * data.w)
    res = model(data=data).fit(dispersion=dispersion)
    poisson = im.isoreg(CURVED, data, family="poisson").fit()
    assert res.alpha == 0
    assert_allclose([*res.params, *res.bse, res.llf], [*poisson.params, *poisson.bse, poisson.llf])
    assert "this is the Poisson fit" in " ".join(res.summary().as_text().split())


@pytest.mark.parametrize("alpha", [0, 1e-9, 1e-5, 0.0199, 0.02, 3])
def test_the_likelihood_and_its_slope_are_exact_for_any_alpha(alpha):
    y, mean = np.array([0.0, 1, 2, 7, 400]), np.array([0.5, 3, 0.01, 7, 350])

    def loglike(a):
        rising = np.array([np.log(1 + a * np.arange(count)).sum() for count in y])
        # This is log(1 + a * mean) / a, by its series where that is short.
        series = sum((-a) ** k * mean ** (k + 1) / (k + 1) for k in range(8))
        log_over_a = series if abs(a) < 1e-4 else np.log(1 + a * mean) / a
        return stats.poisson.logpmf(y, mean) + mean + rising - (1 + a * y) * log_over_a

    family = NegativeBinomial(alpha)
    found = family.saturated(y, np.ones(5), 1) - family.deviance(y, np.log(mean)) / 2
    assert_allclose(found, loglike(alpha), rtol=1e-10)
    slope = loglike(alpha + 1e-30j).imag / 1e-30
    assert_allclose(family.alpha_score(y, mean), slope, rtol=1e-8)


@pytest.mark.parametrize("dispersion", ["ml", "adjusted"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_frequencies_row_order_and_units_change_nothing(dispersion, cov_type):
    data = overdispersed(FAMILY, 4)
    res = model(data=data, freq_weights="times").fit(cov_type, dispersion=dispersion)
    repeated = data.loc[data.index.repeat(data.times)].sample(frac=1, random_state=0)
    repeated = repeated.assign(x1=repeated.x1 * 1e6, w=np.exp(repeated.w))
    other = model(data=repeated).fit(cov_type, dispersion=dispersion)
    assert_allclose(
        [other.alpha, other.llf, *other.tvalues], [res.alpha, res.llf, *res.tvalues], 1e-6
    )


def test_alpha_ignores_the_units_of_the_weights():
    data = overdispersed(FAMILY)
    first, second = (model(data=data, weights=k * data.precision).fit("HC1") for k in (1, 1e-3))
    assert_allclose([first.alpha, *first.bse], [second.alpha, *second.bse], rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "dispersion", "message"),
    [
        *((FAMILY, bad, "must be 'ml', 'adjusted'") for bad in ("ML", -1, np.nan, True, [1])),
        ("poisson", "ml", "is for family='negative_binomial'"),
        (sm.families.NegativeBinomial(alpha=2), "ml", "fixes alpha at 2"),
    ],
)
def test_a_dispersion_that_cant_be_used(family, dispersion, message):
    with pytest.raises(ValueError, match=message):
        im.isoreg(CURVED, overdispersed(FAMILY), family=family).fit(dispersion=dispersion)


def test_a_fit_that_is_cut_short_says_so_and_isnt_called_poisson():
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert model().fit(maxiter=1).alpha > 0


def test_an_alpha_that_runs_off_warns():
    data = overdispersed(FAMILY).assign(y=lambda frame: 10**9 * frame.y)
    with pytest.warns(EstimationWarning, match="Alpha was still rising"):
        model("y ~ x1 - 1", data.assign(x1=(-1) ** data.index)).fit()


def test_too_many_steps_for_leverages_give_nearly_the_same_alpha(monkeypatch):
    exact, plain = (model().fit(dispersion=method).alpha for method in ("adjusted", "ml"))

    def refuse(projector):
        raise ValueError("Leverages aren't available")

    monkeypatch.setattr("isomodels._linalg.projection.Projector.leverages", refuse)
    assert abs(model().fit().alpha - exact) < 0.25 * (exact - plain)


def test_a_fit_with_no_residuals_cant_estimate_alpha():
    with pytest.warns(EstimationWarning, match="nothing is left to estimate alpha"):
        assert model("y ~ iso(w)", {"y": [1, 5, 90], "w": [1, 2, 3]}).fit().alpha == 0
