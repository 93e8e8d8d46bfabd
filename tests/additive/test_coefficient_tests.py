"""Likelihood ratios, empirical likelihood, debiasing, regions and the bootstrap."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from designs import FAMILIES, simulated
from numpy.testing import assert_allclose
from oracles import el_of_zero_mean, fit_glm
from scipy import stats
from scipy.interpolate import BSpline
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

import isomodels as im

FORMULA = "y ~ x1 + x2 + iso(w) + iso(v)"


def left_of(columns, basis):
    return columns - basis @ np.linalg.lstsq(basis, columns)[0]


def projections(res, data):
    """Return X after projecting out the steps, the splines, and both, all by dense algebra."""
    steps = [pd.get_dummies(res.terms[f"iso({name})"](data[name])) for name in "wv"]
    splines = []
    for name in "wv":
        ranks = stats.rankdata(data[name])
        inner = max(round(len(data) ** 0.2) - 2, 0)
        knots = np.r_[[0] * 3, np.linspace(0, 1, inner + 2), [1] * 3]
        splines.append(BSpline.design_matrix((ranks - ranks.min()) / np.ptp(ranks), knots, 3))
    x, blocks = data[["x1", "x2"]].to_numpy(), np.hstack(steps).astype(float)
    smooth = left_of(x, np.hstack([spline.toarray() for spline in splines]))
    return {"blocks": left_of(x, blocks), "smooth": smooth, "orthogonal": left_of(smooth, blocks)}


@pytest.mark.parametrize(("family", "link"), FAMILIES)
def test_likelihood_ratio_is_the_drop_to_a_fit_with_an_offset(family, link):
    data, options = simulated(family=family), {"family": family, "link": link}
    res = im.isoreg(FORMULA, data, **options).fit()
    # x1 + x2 = 0.1 leaves one free column.
    null = im.isoreg("y ~ I(x1 - x2) + iso(w) + iso(v)", data, offset=0.1 * data.x2, **options)
    statistic, test = (null.fit().deviance - res.deviance) / res.scale, res.lr_test("x1 + x2 = 0.1")
    law = stats.f(1, res.df_resid) if family in ("gaussian", "gamma") else stats.chi2(1)
    assert_allclose([test.statistic, test.pvalue], [statistic, law.sf(statistic)], rtol=1e-6)


@pytest.mark.parametrize("score", ["orthogonal", "smooth", "blocks"])
def test_empirical_likelihood_is_statsmodels_on_the_scores(score):
    data = simulated()
    null = im.isoreg("y ~ iso(w) + iso(v)", data, offset=0.5 * data.x1 - 0.3 * data.x2).fit()
    scores = projections(null, data)[score] * null.resid.to_numpy()[:, None]
    statistic = el_of_zero_mean(scores)
    res, h = im.isoreg(FORMULA, data).fit(), "x1 = 0.5, x2 = -0.3"
    scaled = statistic * null.df_resid / len(data) / 2
    assert res.el_test(h, score).statistic == pytest.approx(statistic, rel=1e-6)
    assert res.el_test(h, score).pvalue == pytest.approx(stats.f.sf(scaled, 2, null.df_resid))
    assert res.el_test(h, score, "chi2").pvalue == pytest.approx(stats.chi2.sf(statistic, 2))


def test_profiling_finds_the_least_joint_statistic():
    res = im.isoreg(FORMULA, simulated()).fit()
    grid = res.params["x2"] + res.bse["x2"] * np.linspace(-1.5, 1.5, 31)
    least = min(res.el_test({"x1": 0.3, "x2": value}, "smooth").statistic for value in grid)
    profiled = res.el_test("x1 = 0.3", "smooth", "chi2", profile=True)
    assert profiled.statistic == pytest.approx(least, abs=0.02)
    assert profiled.df_num == 1


def test_debiasing_and_chengs_covariance_follow_their_formulas():
    data = simulated()
    model = im.isoreg(FORMULA, data)
    plain, debiased = model.fit(), model.fit(debias=True)
    left, x = projections(plain, data), data[["x1", "x2"]].to_numpy()
    rows = np.linalg.solve(left["orthogonal"].T @ x, left["orthogonal"].T)
    assert_allclose(debiased.params[1:], plain.params[1:] + rows @ plain.resid)
    assert_allclose(debiased.cov_params().iloc[1:, 1:], plain.scale * rows @ rows.T)
    refit = im.isoreg("y ~ iso(w) + iso(v)", data, offset=x @ debiased.params[1:]).fit()
    assert_allclose(debiased.fittedvalues, refit.fittedvalues, atol=1e-9)
    cheng = plain.ssr / len(data) * np.linalg.inv(left["smooth"].T @ left["smooth"])
    assert_allclose(model.fit("smooth").cov_params().iloc[1:, 1:], cheng)


def test_debiasing_a_plain_logit_is_a_step_of_firths_method():
    data = simulated(family="binomial")
    glm = fit_glm(sm.GLM(data.y, sm.add_constant(data[["x1", "x2"]]), sm.families.Binomial()))
    adjusted = glm.get_hat_matrix_diag() * (0.5 - glm.fittedvalues)
    expected = glm.params + glm.cov_params() @ (glm.model.exog.T @ adjusted)
    ours = im.isoreg("y ~ x1 + x2", data, link="logit").fit(debias=True)
    assert_allclose(ours.params[1:], expected[1:], rtol=1e-6)


@pytest.mark.parametrize("method", ["lr", "el"])
@pytest.mark.parametrize(("family", "link"), FAMILIES[:2] + FAMILIES[-2:])
def test_intervals_end_where_their_tests_turn(family, link, method):
    res = im.isoreg(FORMULA, simulated(family=family), family=family, link=link).fit()
    test = getattr(res, f"{method}_test")
    for name in "Intercept", "x1 - x2":
        lower, upper = res.conf_int(0.1, method, hypothesis=name).iloc[0]
        nudge = (upper - lower) / 100
        inside, outside = (lower + nudge, upper - nudge), (lower - nudge, upper + nudge)
        assert all(test(f"{name} = {value}").pvalue > 0.1 for value in inside)
        assert all(test(f"{name} = {value}").pvalue < 0.1 for value in outside)


def test_an_unbounded_empirical_likelihood_interval_is_infinite():
    # x rises with w but for one pair, so the curve can undo nearly any slope.
    data = {"y": [1, 3, 2, 5, 4, 9, 6, 7], "x": [1, 2, 3, 5, 4, 6, 7, 8], "w": range(8)}
    res = im.isoreg("y ~ x + iso(w)", data).fit()
    assert res.el_test("x = 1000").pvalue > 0.05
    assert res.conf_int(method="el").loc["x", 1] == np.inf


@pytest.mark.parametrize("method", ["wald", "lr", "el"])
def test_regions_for_the_cars_example_of_cheng_zhao_and_li(cars, method):
    # In most sets of 30 cars, cylinders rises with displacement and so isn't identified.
    samples = (cars.sample(30, random_state=seed) for seed in range(100))
    ordered = ["displacement", "cylinders"]
    some = next(s for s in samples if not s.sort_values(ordered).cylinders.is_monotonic_increasing)
    columns = stats.zscore(some[["cylinders", "year"]].to_numpy())
    some[["pc1", "pc2"]] = columns @ np.linalg.svd(columns)[2].T
    res = im.isoreg("I(46.6 - mpg) ~ pc1 + pc2 + iso(displacement) + iso(horsepower)", some).fit()
    region = res.conf_region(["pc1", "pc2"], method=method)
    edge = region.boundary(8).to_numpy()
    centre = res.model.fit(debias=method == "el").params.to_numpy()[1:]
    assert np.isfinite(edge).all()
    assert region.contains(res.params)
    assert all(region.contains(centre + 0.999 * (point - centre)) for point in edge)
    assert not any(region.contains(centre + 1.001 * (point - centre)) for point in edge)


def test_the_bootstrap_matches_the_sandwich_in_a_linear_model():
    data = simulated(n=600)
    data["y"] += np.sin(data.firm)
    for options in {"cov_type": "HC0"}, {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}:
        res = im.isoreg("y ~ x1", data).fit(**options)
        widths = np.diff(res.conf_int(0.32, "bootstrap", n_boot=399), axis=1).ravel()
        assert_allclose(widths / 2, res.bse, rtol=0.15)


def test_failed_resamples_are_counted():
    data = simulated(n=40).assign(rare=lambda d: d.index == 0)
    res = im.isoreg("y ~ rare + iso(v)", data).fit()
    with (
        pytest.warns(EstimationWarning, match="leverage 1"),
        pytest.warns(ConvergenceWarning, match=r"\d+ of 30 replicates failed"),
    ):
        res.conf_int(method="bootstrap", n_boot=30)


CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}


@pytest.mark.parametrize(
    ("options", "method", "way_out"),
    [
        ({"debias": True}, "lr", "el_test"),
        ({"cov_type": "HC1"}, "lr", "el_test"),
        (CLUSTERED, "lr", "el_test"),
        (HAC, "lr", "wald"),
        (HAC, "el", "wald"),
        (HAC, "bootstrap", "wald"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "year"]}}, "bootstrap", "wald"),
    ],
)
def test_invalid_methods_are_refused_by_naming_a_valid_one(options, method, way_out):
    with pytest.raises(ValueError, match=way_out):
        im.isoreg(FORMULA, simulated()).fit(**options).conf_int(method=method)


def test_unknown_options():
    res = im.isoreg(FORMULA, simulated()).fit()
    with pytest.raises(TypeError, match="'score'"):
        res.summary(score="smooth")
    with pytest.raises(ValueError, match="'wald', 'lr', 'el', 'ar', 'bootstrap'"):
        res.conf_int(method="profile")
    with pytest.raises(ValueError, match="'orthogonal', 'smooth', 'blocks'"):
        res.conf_int(method="el", score="raw")


def test_the_summary_says_when_debiasing_matters():
    rng = np.random.default_rng(0)
    w, noise, y = rng.normal(size=(3, 2000))
    data = {"y": y, "w": w, "x": 2 * w + noise, "apart": noise, "near": w + noise / 10}

    def notes(formula, **options):
        return im.isoreg(formula, data).fit(**options).summary().extra_txt or ""

    assert "debias=True" in notes("y ~ x + iso(w)")
    assert not notes("y ~ x + iso(w)", debias=True)
    assert not notes("y ~ apart + iso(w)")
    assert "nearly absorb 'near'" in notes("y ~ near + iso(w)")


def test_the_summary_notes_design_b_of_cheng_zhao_and_li():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (100, 2))
    res = im.IsoModel(x.sum(axis=1) + rng.normal(size=100), x, iso=x + rng.normal(size=(100, 1)))
    assert "nearly absorb a combination of 'x1', 'x2'" in res.fit().summary().extra_txt


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "HC3"])
def test_a_fit_with_no_freedom_warns_and_has_no_errors(cov_type):
    data = {"y": [1, 2, 4, 8], "z": [1, 2, 3, 4]}
    with pytest.warns(EstimationWarning, match="no residual degrees of freedom"):
        res = im.isoreg("y ~ iso(z)", data).fit(cov_type)
    assert res.conf_int(method="el").isna().all(axis=None)
    assert res.bse.isna().all()
    assert res.terms["iso(z)"].conf_int(2).iloc[0, 1:].isna().all()
    assert "nan" in res.summary().as_text()


def test_a_fit_that_is_cut_short_says_so():
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        res = im.isoreg(FORMULA, simulated(family="poisson"), family="poisson").fit(maxiter=1)
    assert not res.converged
    assert res.kkt_violation > 1e-6


def test_a_bootstrapped_logits_intercept_keeps_its_released_limits():
    """A resample's infinite ends cover rows that it didn't draw, which still count in the level."""
    rng = np.random.default_rng(0)
    w, x = rng.random(160), rng.normal(size=160)
    y = 1.0 * (rng.logistic(size=160) < x / 2 + w - 0.5)
    res = im.isoreg("y ~ x + iso(w)", {"y": y, "x": x, "w": w}, link="logit").fit()
    limits = res.conf_int(method="bootstrap", n_boot=39).loc["Intercept"]
    assert limits.tolist() == pytest.approx([-0.627817, -0.023192], abs=1e-5)
