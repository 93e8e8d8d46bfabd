"""Estimates, errors and tests, against statsmodels and against the binomial model."""

import numpy as np
import pandas as pd
import pytest
from ordinal.reference import DISTRIBUTIONS, LINKS, graded
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime

import isomodels as im

COVARIANCES = ["nonrobust", "HC0", "cluster"]


def peer(data, columns, link="logit", cov_type="nonrobust"):
    model = OrderedModel(data.y, columns, distr=link if link != "cloglog" else DISTRIBUTIONS[link])
    groups = {"cov_kwds": {"groups": data.firm}} if cov_type == "cluster" else {}
    return model.fit(method="newton", disp=0, cov_type=cov_type, **groups)


def ours(formula, data, link="logit", cov_type="nonrobust", **options):
    groups = {"groups": "firm"} if cov_type == "cluster" else None
    return im.ordinal(formula, data, link=link).fit(cov_type, groups, **options)


def by_delta_method(function, fit):
    """Return a function of statsmodels' parameters, and its standard errors."""
    params = fit.params.to_numpy()
    slopes = np.atleast_2d(approx_fprime(params, function, centered=True))
    return function(params), np.sqrt(np.diag(slopes @ np.asarray(fit.cov_params()) @ slopes.T))


def cuts(fit, params):
    return fit.model.transform_threshold_params(params)[1:-1]


@pytest.mark.parametrize(("link", "cov_type"), [*zip(LINKS, COVARIANCES, strict=True)])
def test_with_no_curve_it_is_ordered_model(link, cov_type):
    data = graded(0, 200, link)
    res, fit = ours("y ~ x + d", data, link, cov_type), peer(data, data[["x", "d"]], link, cov_type)
    for name in ("params", "bse", "pvalues"):
        pd.testing.assert_series_equal(getattr(res, name), getattr(fit, name)[:2], rtol=1e-4)
    for name in ("llf", "llnull", "aic", "bic", "df_model", "df_resid", "nobs"):
        assert getattr(res, name) == pytest.approx(getattr(fit, name))
    assert res.rsquared == pytest.approx(fit.prsquared)
    assert list(res.thresholds.index) == list(fit.params.index[2:])
    expected = by_delta_method(lambda params: cuts(fit, params), fit)
    np.testing.assert_allclose(res.thresholds.T, expected, rtol=1e-4)
    np.testing.assert_allclose(res.predict(), fit.predict(), atol=1e-7)
    np.testing.assert_allclose(res.resid, fit.resid_prob, atol=1e-7)
    np.testing.assert_allclose(res.predict(which="linear"), data[["x", "d"]] @ res.params)


def test_many_levels_are_ordered_model_too():
    data = graded(1, 150, cuts=np.linspace(-2, 2, 11))
    res, fit = ours("y ~ x", data, cov_type="HC0"), peer(data, data[["x"]], cov_type="HC0")
    assert res.bse["x"] == pytest.approx(fit.bse["x"], rel=1e-4)
    expected = by_delta_method(lambda params: cuts(fit, params), fit)
    np.testing.assert_allclose(res.thresholds.T, expected, rtol=1e-4)


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_a_curve_has_the_errors_of_its_steps_as_dummies(cov_type):
    data = graded(2, 200)
    res = ours("y ~ x + iso(v)", data, cov_type=cov_type)
    steps = pd.get_dummies(res.terms["iso(v)"](data.v), drop_first=True, dtype=float)
    columns = np.column_stack([data.x, steps - steps.mean()])
    fit = peer(data, pd.DataFrame(columns), cov_type=cov_type)
    assert res.bse["x"] == pytest.approx(fit.bse.iloc[0], rel=1e-4)
    assert res.aic == pytest.approx(fit.aic)
    expected = by_delta_method(lambda params: cuts(fit, params), fit)
    np.testing.assert_allclose(res.thresholds.T, expected, rtol=1e-4)


def test_a_contrast_and_a_probability_have_the_limits_of_the_dummies():
    data = graded(3, 400).assign(v=lambda own: own.v.clip(-1, 1))
    res = ours("y ~ x + iso(v)", data)
    fit = peer(data, pd.DataFrame({"x": data.x, "middle": data.v == 0, "top": data.v == 1}) * 1.0)
    assert 0 < fit.params["middle"] < fit.params["top"]
    found = res.terms["iso(v)"].contrast(-1, 1, exp=True).iloc[0]
    assert [found.lower, found.upper] == pytest.approx(np.exp(fit.conf_int().loc["top"]), rel=1e-4)

    logit, error = by_delta_method(lambda p: cuts(fit, p) - 0.5 * p[0] - p[2], fit)
    expected = stats.logistic.cdf(logit + stats.norm.ppf([[0.5], [0.025], [0.975]]) * error)
    prediction = res.get_prediction({"x": [0.5], "v": [1]})
    np.testing.assert_allclose(prediction.summary_frame().T, expected, rtol=1e-4)
    mean = prediction.summary_frame(which="mean").iloc[0]
    np.testing.assert_allclose(mean, 5 - expected.sum(axis=1)[[0, 2, 1]], rtol=1e-4)


@pytest.mark.parametrize(("link", "dummy"), [("probit", False), ("cloglog", True)])
def test_marginal_effects_by_numerical_derivatives(link, dummy):
    data = graded(4, 150, link)
    columns = data[["x", "d"]].to_numpy()
    fit = peer(data, data[["x", "d"]], link, "HC0")

    def effects(params):
        def change(low, high):
            return (fit.model.predict(params, high) - fit.model.predict(params, low)).mean(axis=0)

        of_x, of_d = (change(columns - h, columns + h) / 2e-3 for h in 1e-3 * np.eye(2))
        return np.r_[of_x, change(columns * [1, 0], columns * [1, 0] + [0, 1]) if dummy else of_d]

    margins = ours("y ~ x + d", data, link, "HC0").get_margeff(dummy=dummy)
    expected = by_delta_method(effects, fit)
    np.testing.assert_allclose([margins.margeff, margins.margeff_se], expected, rtol=1e-3)


@pytest.mark.parametrize("options", [{}, {"cov_type": "HC1"}, {"shrink": True}])
def test_two_levels_are_the_logit(options):
    data, formula = graded(5, cuts=[0.3]).eval("y = y - 1"), "y ~ x + iso(w) + iso(v)"
    res, logit = (
        ours(formula, data, **options),
        im.isoreg(formula, data, link="logit").fit(**options),
    )
    assert res.llf == pytest.approx(logit.llf)
    assert res.tvalues["x"] == pytest.approx(logit.tvalues["x"])
    intercept = [-logit.params["Intercept"], logit.bse["Intercept"]]
    assert res.thresholds.iloc[0].tolist() == pytest.approx(intercept)
    pd.testing.assert_frame_equal(res.effects(), logit.effects(), rtol=1e-3)


def test_likelihood_ratios():
    data = graded(6, 200)
    res, smaller = ours("y ~ x + d + iso(w)", data), ours("y ~ x + iso(w)", data)
    statistic = 2 * (res.llf - smaller.llf)
    assert res.lr_test("d = 0").statistic == pytest.approx(statistic)
    assert res.compare_lr_test(smaller) == pytest.approx(
        (statistic, stats.chi2.sf(statistic, 1), 1)
    )
    for limit in res.conf_int(method="lr", hypothesis="d").iloc[0]:
        assert res.lr_test({"d": limit}).pvalue == pytest.approx(0.05, abs=1e-4)


def test_tests_of_a_curve():
    data = graded(7, 200).assign(noise=np.random.default_rng(0).random(200))
    res = ours("y ~ x + iso(w) + iso(noise)", data)
    simulated = res.test_term("iso(w)", n_boot=19)
    without = ours("y ~ x + iso(noise)", data)
    assert simulated.statistic == pytest.approx(2 * (res.llf - without.llf))
    assert simulated.pvalue == 0.05
    assert res.test_term("iso(w)", null="shape", n_boot=9).pvalue > 0.1
    pvalues = res.anova(method="score").pvalue
    assert pvalues["iso(w)"] < 0.001 < 0.05 < pvalues["iso(noise)"]


@pytest.mark.parametrize("link", LINKS)
def test_simulated_levels_have_the_fitted_probabilities(link):
    res = ours("y ~ x", graded(8, 100, link), link)
    fit, rng = res._fitted.estimate.fit, np.random.default_rng(0)
    drawn = fit.problem.loss.draw(fit.problem, np.tile(fit.eta, 400), fit.extra, 1.0, rng)
    expected = 400 * res.predict().sum().to_numpy()
    assert stats.chisquare(np.bincount(drawn.astype(int)), expected).pvalue > 0.001


def test_debiasing_removes_the_pull_of_flat_curves():
    rng, errors = np.random.default_rng(0), []
    for _ in range(25):
        w, v = rng.uniform(-1, 1, (2, 200))
        x = w + v + 0.6 * rng.normal(size=200)
        y = np.searchsorted([-1, 0, 1], x / 2 + rng.logistic(size=200))
        model = im.ordinal("y ~ x + iso(w) + iso(v)", {"y": y, "x": x, "w": w, "v": v})
        errors.append([model.fit(debias=debias).params["x"] - 0.5 for debias in (False, True)])
    plain, debiased = stats.ttest_1samp(errors, 0).statistic
    assert plain < -3 < debiased < 3


def test_a_spline_of_chosen_smoothness_is_near_the_line_that_made_the_data():
    data = graded(9, 600)
    res, line = ours("y ~ x + v + iso(w, smooth='auto')", data), ours("y ~ x + v + w", data)
    assert np.abs(res.predict() - line.predict()).mean(axis=None) < 0.01
    np.testing.assert_allclose(res.thresholds.std_error, line.thresholds.std_error, rtol=0.05)


@pytest.mark.parametrize(
    ("options", "request_", "message"),
    [
        ({"cov_type": "HC1"}, lambda res: res.lr_test("x = 0"), r"HC1'\. Use wald_test"),
        ({"debias": True}, lambda res: res.lr_test("x = 0"), r"likelihood\. Use wald_test"),
        ({"cov_type": "HC1"}, lambda res: res.test_term("iso(w)"), "Use method='score'"),
        ({}, lambda res: res.conf_int(method="el"), "'wald', 'lr'"),
        ({}, lambda res: res.terms["iso(w)"].conf_int(0, method="lr"), "ordinal.*'wald'"),
        ({"link": "probit"}, lambda res: res.effects(exp=True), "no ratio under the probit"),
    ],
)
def test_what_has_no_valid_method_is_refused(options, request_, message):
    res = ours("y ~ x + iso(w)", graded(0, 100), **options)
    with pytest.raises(ValueError, match=message):
        request_(res)
