"""Standard errors and tests that the data can't give are NaN, with one warning that says why."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from designs import simulated
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import EstimationWarning

import isomodels as im

SMALL = pd.DataFrame(
    {
        "z": [1, 1, 2, 2, 3, 3, 4, 4],
        "x": [0, 1, 0, 2, 1, 3, 0, 1],
        "y": [1, 4, 5, 8, 3, 8, 7, 10],
        "arm": [0, 1] * 4,
        "d": [0, 0, 0, 1, 0, 0, 0, 0],
        "k": [0.8, 0.8, 0.9, 0.9, 1, 1, 1.1, 1.1],
    }
)
ROBUST = [("HC0",), ("HC1",), ("HC2",), ("HC3",), ("HAC", {"maxlags": 1})]


def warned(match, call, *args, **kwargs):
    """Return the result of a call that must give just one warning."""
    with pytest.warns(EstimationWarning, match=match) as caught:
        result = call(*args, **kwargs)
    assert len(caught) == 1
    return result


def assert_no_wald(res, name):
    row = res.tidy().set_index("term").loc[name]
    assert np.isfinite(row["estimate"])
    assert row.drop("estimate").isna().all()
    assert np.isnan(res.cov_params().loc[name]).all()
    assert np.isnan(res.t_test({name: 0}).pvalue)
    assert np.isnan(res.wald_test({name: 0}).pvalue)
    assert np.isnan(res.get_margeff().summary_frame().loc[name, "Std. Err."])


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_two_arms_clustered_by_arm_have_no_error(family, unit):
    model = im.isoreg("y ~ arm", SMALL.assign(y=SMALL.y * unit), family=family)
    res = warned("'arm' is NaN. The clusters", model.fit, "cluster", {"groups": "arm"})
    assert_no_wald(res, "arm")
    assert np.isnan(res.el_test("arm = 0").pvalue)
    assert res.conf_int(method="bootstrap", n_boot=49).isna().all(axis=None)
    assert "The clusters give a variance of zero" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("shift", [0, 1e9])
def test_a_dummy_for_each_cluster_has_no_error_by_any_method(shift):
    data = simulated(n=600).assign(y=lambda d: d.y + shift)
    res = warned("NaN", im.isoreg("y ~ C(firm)", data).fit, "cluster", {"groups": "firm"})
    assert res.bse.isna().all()
    assert res.tidy(method="el")[["pvalue", "lower", "upper"]].isna().all(axis=None)


def test_a_column_beside_those_dummies_keeps_its_error():
    data, formula = simulated(), "y ~ x1 + C(firm)"
    data = data[data.groupby("firm").y.transform("size") > 1]
    res = im.isoreg(formula, data).fit("cluster", {"groups": "firm"})
    peer = smf.ols(formula, data).fit(cov_type="cluster", cov_kwds={"groups": data.firm})
    assert_allclose(res.bse, peer.bse[res.bse.index], rtol=1e-6)

    # The dummies' errors are all multiples of that column's, so no two can be tested together.
    table = warned("joint test", res.wald_test_terms).table
    assert table["pvalue"].isna().to_dict() == {"Intercept": False, "x1": False, "C(firm)": True}
    pair = "C(firm)[T.1] = 0, C(firm)[T.2] = 0"
    assert np.isnan(warned("joint test of 2", res.f_test, pair).pvalue)
    assert np.isnan(warned("Empirical likelihood gives NaN", res.el_test, pair).pvalue)
    assert np.isnan(warned("joint test", res.test_term, "C(firm)").pvalue)


@pytest.mark.parametrize("debias", [False, True])
def test_three_clusters_support_two_restrictions(debias):
    res = im.isoreg("y ~ x1 + x2 + v + iso(w)", simulated()).fit(
        "cluster", {"groups": "g"}, debias=debias
    )
    assert 0 < res.wald_test("x1 = 0, x2 = 0").pvalue < 1
    assert np.isnan(warned("too few", res.wald_test, "x1 = 0, x2 = 0, v = 0").pvalue)
    region = warned("too few", res.conf_region, ["x1", "x2", "v"])
    with pytest.raises(ValueError, match="doesn't determine"):
        region.contains([0, 0, 0])


def test_a_combination_can_lack_the_error_that_its_parts_have():
    data = simulated().assign(arm=lambda d: (d.firm == 1) * 1.0)
    res = im.isoreg("y ~ arm", data).fit("cluster", {"groups": "firm"})
    assert res.bse.notna().all()
    assert np.isnan(warned("variance of zero", res.t_test, "Intercept + arm = 0").pvalue)
    limits = warned("variance of zero", res.conf_int, hypothesis="Intercept + arm")
    assert limits.isna().all(axis=None)


def test_a_negative_two_way_variance_is_explained():
    data = {
        "a": np.repeat([1, 2, 3], 3),
        "b": [1, 2, 3] * 3,
        "x": [4, 3, 2, 1, 1, 0, 0, 0, 0],
        "y": [7, 5, 8, 4, 5, 8, 6, 5, 4],
    }
    model = im.isoreg("y ~ x", data)
    res = warned(
        "two-way clustered variance is negative", model.fit, "cluster", {"groups": ["a", "b"]}
    )
    assert res.tidy().set_index("term").loc["x"].drop("estimate").isna().all()
    assert np.isnan(res.wald_test("x = 0").pvalue)
    assert np.isnan(res.get_margeff().pvalues).all()


def test_a_negative_hac_variance_is_explained():
    model = im.isoreg("y ~ 1", {"y": [1.0, -1] * 10})
    res = warned("HAC variance is negative", model.fit, "HAC", {"maxlags": 1, "kernel": "uniform"})
    assert res.bse.isna().all()


@pytest.mark.parametrize("errors", ROBUST)
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_row_of_leverage_one_is_named(errors, family):
    model = im.isoreg("y ~ x + d", SMALL.set_axis(list("abcdefgh")), family=family)
    res = warned("error of 'd' is too small, because row 'd' has leverage 1", model.fit, *errors)
    if (family, *errors) == ("gaussian", "HC3"):
        assert res.bse["d"] == pytest.approx(1.058129, abs=1e-6)


def test_leverage_one_spoils_methods_that_read_the_residuals_under_any_covariance():
    res = im.isoreg("y ~ x + d", SMALL).fit()
    assert res.bse["d"] == pytest.approx(3.553558, abs=1e-6)
    warned("understates the error", res.el_test, "d = 0")
    assert 0 < res.el_test("x = 0").pvalue < 1


def test_a_row_alone_on_a_step_is_no_cause_for_alarm():
    data = simulated()
    data.loc[data.w.idxmax(), "y"] = 50
    assert im.isoreg("y ~ x1 + iso(w)", data).fit("HC3").bse.notna().all()


def test_a_group_with_one_response_has_no_robust_error():
    data = {"y": [2.2, 2.2, 2.2, 1, 5, 3], "g": list("aaabbb")}
    res = warned(r"'g\[a\]' is NaN", im.isoreg("y ~ 0 + g", data).fit, "HC1")
    assert res.bse.isna().tolist() == [True, False]


def test_an_outlier_that_the_model_thinks_impossible_is_no_cause_for_alarm():
    data = simulated(n=2000, family="poisson")
    data.loc[0, ["x1", "y"]] = -100, 1
    assert im.isoreg("y ~ x1", data, family="poisson").fit("HC1").bse.notna().all()


def test_very_unequal_variances_are_no_cause_for_alarm():
    noise = np.random.default_rng(0).normal(size=40) * np.repeat([1e-5, 1], 20)
    data = pd.DataFrame({"y": noise, "g": np.repeat(["a", "b"], 20)})
    res = im.isoreg("y ~ 0 + g", data).fit("HC2")
    assert_allclose(res.bse, data.groupby("g").y.sem(), rtol=1e-4)


@pytest.mark.parametrize("errors", [(), ("smooth",), ("HC1",), ("cluster", {"groups": "z"})])
@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_a_perfect_fit_has_no_errors_or_tests(errors, family):
    res = warned("fit is perfect", im.isoreg("k ~ x + iso(z)", SMALL, family=family).fit, *errors)
    assert_no_wald(res, "x")
    for method in ["el"] if errors[:1] in (("HC1",), ("cluster",)) else ["el", "lr"]:
        assert res.tidy(method=method)[["pvalue", "lower", "upper"]].isna().all(axis=None)
    assert res.conf_int(method="bootstrap", n_boot=49).isna().all(axis=None)
    assert "The fit is perfect" in str(res.summary())


@pytest.mark.parametrize("response", ["0 * y", "0 * y + 0.1", "3 * x1 + v", "1e9 + x1 + v"])
@pytest.mark.parametrize("n", [30, 20_000])
def test_a_fit_is_perfect_in_any_units(response, n):
    model = im.isoreg(f"I({response}) ~ x1 + x2 + iso(v)", simulated(n=n))
    assert warned("fit is perfect", model.fit).bse.isna().all()


@pytest.mark.parametrize("response", ["x1 + 1e-8 * y", "1e12 + y", "1e-100 * y"])
def test_a_little_noise_is_still_noise(response):
    assert im.isoreg(f"I({response}) ~ x1 + iso(v)", simulated()).fit("HC1").bse.notna().all()


def test_a_known_scale_needs_no_residuals():
    data = {"y": [2, 2, 6, 6], "x": [0, 0, 1, 1]}
    model = im.isoreg("y ~ x", data, family="poisson")
    res = model.fit()
    assert res.bse["x"] == pytest.approx(np.sqrt(1 / 4 + 1 / 12))
    assert np.isnan(warned("fit is perfect", res.el_test, "x = 0").pvalue)
    assert warned("fit is perfect", model.fit, "HC1").bse.isna().all()


@pytest.mark.parametrize("method", [None, "wald"])
@pytest.mark.parametrize("term", ["arm", "iso(arm, smooth=True)"])
def test_a_prediction_has_no_interval_where_the_clusters_give_no_error(term, method):
    res = warned("NaN", im.isoreg(f"y ~ {term}", SMALL).fit, "cluster", {"groups": "arm"})
    frame = warned("NaN", res.get_prediction({"arm": [1]}).summary_frame, method=method)
    assert frame.iloc[0].isna().tolist() == [False, True, True, True, True]


@pytest.mark.parametrize("method", ["lr", "wald", "chernoff"])
def test_a_perfect_fit_has_no_band(method):
    res = warned("fit is perfect", im.isoreg("k ~ x + iso(z)", SMALL).fit)
    assert res.terms["iso(z)"].conf_int([2], method=method).iloc[0, 1:].isna().all()
