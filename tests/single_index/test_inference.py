"""Tests and intervals for the direction, against references written out from the formulas."""

import joblib
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.linalg import null_space
from scipy.optimize import isotonic_regression, root
from statsmodels.tools.sm_exceptions import EstimationWarning

import isomodels as im
from isomodels._single_index.inference.raw_test import weighted_pvalue


def test_the_raw_statistic_is_the_papers_on_whitened_columns(data, res):
    x, y = data[["a", "b", "c"]].to_numpy(), data["y"].to_numpy()
    null = np.array([1, 1.2, 0.1])
    factor = np.linalg.cholesky(np.cov(x.T))
    z, order = np.linalg.solve(factor, (x - x.mean(axis=0)).T).T, np.argsort(x @ null)
    resid = y[order] - isotonic_regression(y[order]).x
    scores = (z @ null_space([null @ factor]))[order] * resid[:, None]
    # Their equations (8) and (7).
    multiplier = root(lambda v: (1 / (1 + scores @ v)) @ scores, np.zeros(2))
    assert np.abs(multiplier.fun).max() < 1e-6, "The oracle, SciPy, found no root."
    expected = 2 * np.log1p(scores @ multiplier.x).sum()
    for calibration in ("adjusted", "weighted", "bootstrap"):
        found = res.el_test(null, "raw", calibration, n_boot=9)
        assert found.statistic == pytest.approx(expected, rel=1e-6)


def test_the_calibrations_agree_where_the_raw_statistic_is_far_from_pivotal():
    rng = np.random.default_rng(0)
    u = rng.normal(size=3000)
    x = np.column_stack([u, u**2 + rng.normal(size=3000)])
    res = im.SingleIndexModel(u + rng.normal(size=3000), x).fit()
    # Two thirds of the second column's variance is explained by the index, so the weight is 1/3.
    adjusted = res.el_test([1, 0.02], "raw")
    assert adjusted.statistic / stats.chi2.isf(adjusted.pvalue, 1) == pytest.approx(1 / 3, rel=0.3)
    assert res.el_test([1, 0.02], "raw", "weighted").pvalue == pytest.approx(adjusted.pvalue)
    bootstrap = res.el_test([1, 0.02], "raw", "bootstrap", n_boot=499)
    assert bootstrap.pvalue == pytest.approx(adjusted.pvalue, abs=0.1)


@pytest.mark.parametrize("x", [1e-3, 0.5, 4, 30, 200])
def test_the_weighted_chi_square_tail(x):
    assert weighted_pvalue(x, np.full(5, 0.7)) == pytest.approx(stats.chi2.sf(x / 0.7, 5), rel=1e-7)

    def given_angle(t):  # In polar coordinates, the squared radius is exponential.
        return np.exp(-x / 2 / (np.cos(t) ** 2 + 0.2 * np.sin(t) ** 2))

    expected = integrate.quad(given_angle, 0, np.pi / 2, epsabs=0)[0] * 2 / np.pi
    assert weighted_pvalue(x, np.array([1, 0.2])) == pytest.approx(expected, rel=1e-6)


def test_a_direction_may_take_any_form_and_length(res):
    forms = [(2, 2, 0), np.array([0.1, 0.1, 0]), {"c": 0, "a": 3, "b": 3}, "a = 1, b = 1, c = 0"]
    expected = res.el_test([1, 1, 0])
    assert expected.df_num == 2
    for form in [*forms, "a = b, c = 0"]:
        assert res.el_test(form).pvalue == pytest.approx(expected.pvalue)
    chi2 = res.el_test([1, 1, 0], calibration="chi2")
    assert chi2.statistic == expected.statistic
    assert chi2.pvalue == pytest.approx(stats.chi2.sf(chi2.statistic, 2))


@pytest.mark.parametrize("score", ["orthogonal", "raw"])
def test_the_estimate_is_accepted_and_its_opposite_is_not(res, score):
    assert res.el_test(res.params, score).pvalue > 0.9
    assert res.el_test(-res.params, score).pvalue < 1e-10


def test_el_does_not_depend_on_the_estimator(res):
    assert res.model.fit("ls").el_test("a = 0.7").pvalue == pytest.approx(
        res.el_test("a = 0.7").pvalue, rel=1e-6
    )


def test_an_el_interval_ends_where_the_test_starts_to_reject(res):
    for name, (lower, upper) in res.conf_int(0.1, "el").iterrows():
        step = (upper - lower) / 20
        assert lower < res.params[name] < upper
        for inside, outside in ((lower + step, lower - step), (upper - step, upper + step)):
            assert res.el_test({name: outside}).pvalue < 0.1 < res.el_test({name: inside}).pvalue


def test_regions(res):
    for method in ("wald", "el"):
        region = res.conf_region(["a", "c"], method=method)
        assert region.contains(res.params)
        assert not region.contains([0.2, 0.5])
        assert not region.contains([0.9, 0.9])
        edge, centre = region.boundary(4).to_numpy(), res.params[["a", "c"]].to_numpy()
        assert all(region.contains(centre + 0.8 * (point - centre)) for point in edge)
        assert not any(region.contains(centre + 1.2 * (point - centre)) for point in edge)
    whole = res.conf_region(["c", "b", "a"], method="el", score="raw")
    assert whole.contains(res.params)
    assert not whole.contains([1, 1, 0])


def test_the_bootstrap_is_that_of_refitting_resampled_rows(data):
    model, rng = im.single_index("y ~ a + b + c", data), np.random.default_rng(0)
    x, y = data[["a", "b", "c"]].to_numpy(), data["y"].to_numpy()
    rows = rng.integers(300, size=(200, 300))
    draws = [im.SingleIndexModel(y[own], x[own]).fit().params for own in rows]
    # Each side has a relative error of 5%.
    np.testing.assert_allclose(model.fit().bse, np.std(draws, axis=0), rtol=0.2)


def test_the_sandwich_meets_theory_for_a_straight_link():
    rng = np.random.default_rng(0)
    x, truth = rng.normal(size=(20_000, 3)), np.array([2, 1, 2]) / 3
    res = im.SingleIndexModel(2 * x @ truth + rng.normal(size=20_000), x).fit(cov_type="sandwich")
    expected = (np.eye(3) - np.outer(truth, truth)) / 4
    np.testing.assert_allclose(res.cov_params() * 20_000, expected, atol=0.015)


def test_the_seed_fixes_the_errors_whatever_the_workers(res):
    with joblib.parallel_config(backend="threading"):
        assert res.model.fit(n_boot=49, n_jobs=2).bse.equals(res.bse)
    assert not res.model.fit(n_boot=49, seed=1).bse.equals(res.bse)


def test_wald_tests_agree_with_each_other(res):
    assert res.wald_test("c = 0").pvalue == pytest.approx(res.pvalues["c"])
    assert res.wald_test_terms().table.loc["c", "pvalue"] == pytest.approx(res.pvalues["c"])
    assert res.t_test({"a": res.conf_int().loc["a", 0]}).pvalue == pytest.approx(0.05)
    lower, upper = res.conf_int(method="bootstrap", hypothesis="a - b", n_boot=199).iloc[0]
    wald = res.conf_int(hypothesis="a - b").iloc[0]
    np.testing.assert_allclose([lower, upper], wald, atol=(upper - lower) / 4)


def test_many_restrictions_need_many_resamples():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 6))
    res = im.SingleIndexModel(x.sum(axis=1) + rng.normal(size=100), x).fit(n_boot=19)
    with pytest.warns(EstimationWarning, match="n_boot=100"):
        res.wald_test(np.eye(6)[:5])


def test_least_squares_has_no_standard_errors(res):
    least = res.model.fit("ls")
    with pytest.warns(EstimationWarning, match="no known limit law"):
        assert least.bse.isna().all()
    assert "no known limit law" in least.summary().extra_txt
    assert least.conf_int(method="el").notna().all(axis=None)
    with pytest.raises(ValueError, match="el_test"):
        least.conf_int(method="bootstrap")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.el_test("a = 0", score="raw"), "whole direction"),
        (lambda r: r.conf_int(method="el", score="raw"), "whole direction"),
        (lambda r: r.el_test([1, 1, 1], calibration="adjusted"), "'f', 'chi2'"),
        (lambda r: r.el_test([1, 1, 1], "raw", "f"), "'adjusted', 'weighted', 'bootstrap'"),
        (lambda r: r.el_test([1, 1]), "a value for each"),
        (lambda r: r.el_test([0, 0, 0]), "can't be zero"),
        (lambda r: r.el_test([1, np.nan, 0]), "finite"),
        (lambda r: r.el_test("a = 2"), "unit length"),
        (lambda r: r.el_test({"aa": 0}), "Did you mean 'a'"),
        (lambda r: r.wald_test(np.eye(3)), "el_test"),
        (lambda r: r.conf_region(["a", "b", "c"]), "el_test"),
        (lambda r: r.conf_int(method="lr"), "'wald', 'el', 'bootstrap'"),
    ],
)
def test_what_has_no_valid_answer_is_refused(res, call, message):
    with pytest.raises(ValueError, match=message):
        call(res)
