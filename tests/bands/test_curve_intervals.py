"""Intervals for curves and means, against brute force and against their own tests."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from designs import FAMILIES, simulated
from numpy.testing import assert_allclose
from oracles import solve_conic
from scipy import stats

import isomodels as im

D95 = im.distributions.banerjee_wellner.ppf(0.95)


def pinned_deviance(y, offset, w, at, value, family):
    """Minimise the deviance over rising curves that take a value at a point, with Clarabel."""
    levels, codes = np.unique(np.append(w, at), return_inverse=True)
    curve = cp.Variable(len(levels))
    eta = offset + curve[codes[:-1]]
    losses = {
        "gaussian": lambda: cp.sum_squares(y - eta),
        "binomial": lambda: 2 * cp.sum(cp.logistic(eta) - cp.multiply(y, eta)),
    }
    constraints = [cp.diff(curve) >= 0, curve[codes[-1]] == value, cp.abs(curve) <= 25]
    return solve_conic(cp.Problem(cp.Minimize(losses[family]()), constraints))


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("sign", [1, -1])
def test_curve_limits_are_where_the_oracle_deviance_rises_by_the_cutoff(family, sign):
    data = simulated(seed=1, n=80, family=family)
    data["z"] = sign * data.w
    res = im.isoreg(f"y ~ x1 + iso(z, increasing={sign > 0})", data, family=family).fit()
    offset = (res.params["Intercept"] + res.params["x1"] * data.x1).to_numpy()
    at = np.array([-0.3, data.w[0], 0.41])
    frame = res.terms["iso(z)"].conf_int(sign * at, calibration="d")
    for point, limits in zip(at, frame[["lower", "upper"]].to_numpy(), strict=True):
        for limit in limits[np.isfinite(limits)]:
            deviance = pinned_deviance(data.y.to_numpy(), offset, data.w, point, limit, family)
            assert (deviance - res.deviance) / res.scale == pytest.approx(D95, abs=1e-4)
    assert np.isfinite(frame.to_numpy()).sum() >= 7


@pytest.mark.parametrize(("family", "link"), FAMILIES)
@pytest.mark.parametrize("terms", ["iso(w)", "iso(v)", "iso(w) + iso(v)", "iso(w, by=g)"])
def test_the_point_test_rejects_just_beyond_the_interval(family, link, terms):
    data = simulated(seed=2, n=200, family=family)
    res = im.isoreg(f"y ~ x1 + {terms}", data, family=family, link=link).fit()
    at = {"x1": 1.5, "w": 0.1, "v": 0.2, "g": "a"}
    mean, lower, upper = res.get_prediction(at).summary_frame(0.1).iloc[0, :3]
    assert lower < mean < upper
    for limit in lower, upper:
        assert res.lr_test_point(at, limit).pvalue == pytest.approx(0.1, abs=2e-4)
    assert res.lr_test_point(at, mean).pvalue == pytest.approx(1, abs=1e-3)


def test_well_separated_levels_get_the_t_interval_of_their_mean():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": np.repeat([1, 2, 3], 12)})
    data["y"] = 10 * data.z + rng.normal(size=36)
    ours = im.isoreg("y ~ iso(z)", data).fit().get_prediction({"z": [1, 2, 3]}).summary_frame()
    theirs = smf.ols("y ~ C(z)", data).fit().get_prediction(data[::12]).summary_frame()
    assert_allclose(ours, theirs[ours.columns], rtol=1e-6)


def test_joint_points_that_share_x_use_the_maximum_of_independent_copies(mroz_fit):
    at = {"kidslt6": 0, "age": 40, "nwifeinc": 20, "exper": [4.5, 15.5]}
    test = mroz_fit.lr_test_point(at, [0.45, 0.8], calibration="d")
    expected = 1 - im.distributions.banerjee_wellner.cdf(test.statistic) ** 2
    assert test.pvalue == pytest.approx(expected, rel=1e-6)
    prediction = mroz_fit.get_prediction(at)
    assert_allclose(prediction.summary_frame(joint=True), prediction.summary_frame(1 - 0.95**0.5))


def test_joint_points_with_different_x_use_bonferroni(mroz_fit):
    at = {"kidslt6": [0, 1], "age": 40, "nwifeinc": 20, "exper": [4.5, 15.5]}
    prediction = mroz_fit.get_prediction(at)
    assert_allclose(prediction.summary_frame(joint=True), prediction.summary_frame(0.025))


@pytest.mark.parametrize("term", ["iso(w)", "iso(-w, increasing=False)"])
def test_a_joint_band_keeps_the_order(term):
    curve = next(iter(im.isoreg(f"y ~ x1 + {term}", simulated()).fit().terms.values()))
    at = np.linspace(-0.9, 0.9, 15) * (-1 if "-" in term else 1)
    joint, single = curve.conf_int(at, joint=True), curve.conf_int(at)
    assert joint["lower"].is_monotonic_increasing
    assert joint["upper"].is_monotonic_increasing
    assert (joint["upper"] - joint["lower"]).mean() > (single["upper"] - single["lower"]).mean()


def test_beyond_the_data_one_side_is_unbounded():
    frame = im.isoreg("y ~ x1 + iso(w)", simulated()).fit().terms["iso(w)"].conf_int([-5, 5, None])
    assert np.isfinite(frame.to_numpy()).tolist() == [[1, 0, 1], [1, 1, 0], [0, 0, 0]]


def test_an_infinite_end_has_one_finite_limit():
    res = im.isoreg("y ~ iso(z)", {"z": [1] * 10 + [2] * 4, "y": [0] * 11 + [1] * 3}, link="logit")
    frame = res.fit().get_prediction({"z": 1}).summary_frame()
    # Ten failures: the deviance is -20 log(1 - p), and the cutoff is chi-square's.
    assert_allclose(frame.iloc[0], [0, 0, 1 - np.exp(-stats.chi2.ppf(0.95, 1) / 20)], atol=1e-6)


def test_rows_whose_coefficient_is_arbitrary_say_nothing_about_an_infinite_end():
    # Every row with d = 1 lies in the infinite end, so nothing determines the coefficient of d.
    data = pd.DataFrame({"z": [1] * 16 + [2] * 4, "y": [0] * 17 + [1] * 3, "d": [1] * 6 + [0] * 14})
    with pytest.warns(UserWarning, match="'d'"):
        res = im.isoreg("y ~ d + iso(z)", data, link="logit").fit("HC0")
    without = im.isoreg("y ~ iso(z)", data[data.d == 0], link="logit").fit("HC0")
    ours, expected = (fit.terms["iso(z)"].conf_int(1).upper for fit in (res, without))
    assert_allclose(ours, expected, atol=1e-6)


def test_chernoff_interval_follows_chengs_formula():
    n, rng = 20_000, np.random.default_rng(0)
    w = rng.uniform(0, 2, n)
    res = im.isoreg("y ~ iso(w)", {"y": 3 * w + rng.normal(0, 0.5, n), "w": w}).fit()
    estimate, _, upper = res.terms["iso(w)"].conf_int(1.0, method="chernoff").iloc[0]
    assert upper - estimate == pytest.approx(
        0.998181 * (4 * 0.25 * 3 / (n / 2)) ** (1 / 3), rel=0.04
    )


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "cluster"])
def test_a_partial_order_that_does_not_bind_has_the_wald_band_of_dummies(cov_type):
    data = simulated().assign(y=lambda d: d.y + 5 * (d.g != "a"))
    options = {"cov_kwds": {"groups": data.firm}} if cov_type == "cluster" else {}
    formula = "y ~ x1 + iso(g, order=[('a', 'b'), ('a', 'c')])"
    ours = im.isoreg(formula, data).fit(cov_type, **options).terms["iso(g)"].conf_int("b")
    theirs = smf.ols("y ~ x1 + g", data).fit(cov_type=cov_type, use_t=True, **options)
    shares = data.g.value_counts(normalize=True)
    expected = theirs.t_test([0, 1 - shares["b"], -shares["c"], 0]).conf_int()
    assert_allclose(ours[["lower", "upper"]], expected)


def test_a_curve_that_carries_the_level_is_the_mean_at_zero():
    data = simulated()
    carried = im.isoreg("y ~ x1 + iso(w) - 1", data).fit().terms["iso(w)"].conf_int([0, 0.5])
    mean = im.isoreg("y ~ x1 + iso(w)", data).fit().get_prediction({"x1": 0, "w": [0, 0.5]})
    assert_allclose(carried, mean.summary_frame().iloc[:, :3], atol=1e-5)


def test_each_side_of_a_peak_is_bounded_like_a_monotone_curve():
    data = simulated(n=400).assign(y=lambda d: d.y - d.w - 3 * d.w.abs())
    peaked = im.isoreg("y ~ iso(w, peak=0)", data).fit()
    frame = peaked.get_prediction({"w": [-0.5, 0.5]}).summary_frame(calibration="d")
    for row, (subset, up) in enumerate([(data.w < 0, True), (data.w > 0, False)]):
        half = im.isoreg(f"y ~ iso(w, increasing={up})", data, subset=subset).fit()
        at, limit = {"w": row - 0.5}, frame["mean_ci_upper"][row]
        rise = half.lr_test_point(at, limit).statistic * half.scale
        assert rise / peaked.scale == pytest.approx(D95, abs=1e-4)


@pytest.mark.parametrize(
    ("term", "fit", "options", "way_out"),
    [
        ("convex(w)", {}, {"method": "lr"}, "method='wald'"),
        ("iso(w, v)", {}, {}, "Additive terms"),
        (
            "iso(w)",
            {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}},
            {"method": "lr"},
            "method='wald'",
        ),
        ("iso(w, smooth=True)", {}, {"method": "chernoff"}, "method='lr' or method='wald'"),
        ("iso(w > 0)", {}, {"method": "chernoff"}, "method='lr'"),
    ],
)
def test_intervals_with_no_theory_are_refused(term, fit, options, way_out):
    res = im.isoreg(f"y ~ x1 + {term}", simulated()).fit(**fit)
    curve = next(iter(res.terms.values()))
    with pytest.raises(ValueError, match=way_out):
        curve.conf_int(curve.to_frame()[:1], **options)


@pytest.mark.parametrize(
    ("term", "cov_type", "value", "message"),
    [
        ("iso(w)", "HC1", 0.5, "get_prediction"),
        ("iso(w, smooth=True)", "nonrobust", 0.5, "get_prediction"),
        ("iso(w)", "nonrobust", 1.0, "strictly between"),
        ("iso(w)", "nonrobust", [0.2, 0.3], "one for each"),
    ],
)
def test_point_tests_that_are_refused(term, cov_type, value, message):
    res = im.isoreg(f"y ~ {term}", simulated(family="binomial"), link="logit").fit(cov_type)
    with pytest.raises(ValueError, match=message):
        res.lr_test_point({"w": 0}, value)
