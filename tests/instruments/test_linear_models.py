"""With no shape term, every number is that of two-stage least squares."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from instruments.simulated import COVARIANCES, market, statsmodels_fit
from instruments.write_linearmodels import MODELS, REFERENCE, card
from numpy.testing import assert_allclose

import isomodels as im

SAVED = json.loads(REFERENCE.read_text())["models"]
OPTIONS = {"cluster": {"groups": "region"}, "HAC": {"maxlags": 3}}


@pytest.fixture(scope="module")
def men():
    return card()


def test_the_return_to_schooling_of_card(men):
    formula = "lwage ~ black + south + smsa + exper + expersq + [educ ~ nearc4]"
    res = im.isoreg(formula, men).fit()
    assert_allclose([res.params["educ"], res.bse["educ"]], [0.132289, 0.049233], atol=5e-7)


@pytest.mark.parametrize("name", MODELS)
def test_equals_linearmodels(name, men):
    (formula, weights), saved = MODELS[name], SAVED[name]
    model = im.isoreg(formula, men, weights=weights)
    for cov_type, errors in saved["bse"].items():
        res = model.fit(cov_type, OPTIONS.get(cov_type))
        assert res.params.to_dict() == pytest.approx(saved["params"], rel=1e-7)
        assert res.bse.to_dict() == pytest.approx(errors, rel=1e-7)
        if cov_type in saved.get("overid", ()):
            assert_allclose(res.overid_test().statistic, saved["overid"][cov_type], rtol=1e-6)
    assert_allclose(res.rsquared, saved["rsquared"], rtol=1e-7)
    assert res.first_stage["partial_rsquared"].to_dict() == pytest.approx(saved["partial_rsquared"])


@pytest.mark.parametrize("name", COVARIANCES)
def test_errors_are_the_second_stage_s_with_the_true_residuals(name):
    data = market()
    res = im.isoreg("y ~ x + [p ~ z1 + z2]", data).fit(*COVARIANCES[name])
    fitted = smf.ols("p ~ x + z1 + z2", data).fit().fittedvalues
    second = data.assign(p=fitted, y=data.y - res.params["p"] * (data.p - fitted))
    expected = statsmodels_fit(smf.ols("y ~ x + p", second), data, name)
    assert_allclose(res.params, expected.params)
    assert_allclose(res.resid, expected.resid, atol=1e-10)
    assert_allclose(res.cov_params(), expected.cov_params(), rtol=1e-8)
    assert_allclose(res.conf_int(), expected.conf_int())
    assert_allclose(res.get_prediction(data[:5]).se_mean, expected.get_prediction(data[:5]).se_mean)


def test_sargan_s_statistic_is_n_times_a_weighted_r_squared():
    data = market()
    res = im.isoreg("y ~ x + [p ~ z1 + z2 + z3]", data, weights="size").fit()
    auxiliary = smf.wls("r ~ x + z1 + z2 + z3", data.assign(r=res.resid), weights=data["size"])
    assert_allclose(res.overid_test().statistic, len(data) * auxiliary.fit().rsquared)


@pytest.mark.parametrize("name", COVARIANCES)
@pytest.mark.parametrize("curve", ["", "level"])
def test_first_stage_tests_only_the_excluded_instruments(name, curve):
    data = market()
    formula = f"y ~ x + {'iso(level) +' * bool(curve)} [p ~ z1 + z2]"
    found = im.isoreg(formula, data, weights="size").fit(*COVARIANCES[name]).first_stage
    model = smf.wls(f"p ~ x + {'C(level) +' * bool(curve)} z1 + z2", data, weights=data["size"])
    expected = statsmodels_fit(model, data, name).f_test("z1 = 0, z2 = 0")
    assert found.columns.tolist() == ["fvalue", "pvalue", "partial_rsquared"]
    assert_allclose(found.loc["p"][:2], [expected.fvalue, expected.pvalue], rtol=1e-6)


def test_columns_that_look_strong_apart_are_weak_together():
    data = market(n=1000)
    data["q"] = 2 * data.p + np.random.default_rng(1).normal(size=len(data))
    res = im.isoreg("y ~ x + [p + q ~ z1 + z2 + z3]", data).fit()
    exogenous = sm.add_constant(data[["x", "z1", "z2", "z3"]])
    for column, other in "pq", "qp":
        assert sm.OLS(data[column], exogenous).fit().f_test("z1, z2, z3").fvalue > 100
        # Sanderson and Windmeijer's recipe, step by step.
        fitted = sm.OLS(data[other], exogenous).fit().fittedvalues
        slope = sm.OLS(data[column], exogenous[["const", "x"]].assign(e=fitted)).fit().params["e"]
        test = sm.OLS(data[column] - slope * data[other], exogenous).fit().f_test("z1, z2, z3")
        assert_allclose(res.first_stage.loc[column, "fvalue"], test.fvalue * 3 / 2)
    assert (res.first_stage["fvalue"] < 10).all()
    assert "weak for 'p', 'q'" in res.summary().as_text()


def test_both_stages_drop_the_same_rows():
    data = market()
    for row, column in enumerate(["y", "p", "z1", "x", "w"]):
        data.loc[row, column] = np.nan
    res, complete = (im.isoreg("y ~ x + iso(w) + [p ~ z1]", d).fit() for d in (data, data[5:]))
    assert res.nobs == len(data) - 5
    assert_allclose(res.tidy().iloc[:, 1:], complete.tidy().iloc[:, 1:])
    assert_allclose(res.first_stage, complete.first_stage)
    assert "5 rows with missing values" in res.summary().as_text()


def test_categories_and_interactions_are_coded_as_in_a_first_stage():
    data = market(n=600)
    data["kind"] = np.where(data.x > 0, "a", "b")
    res = im.isoreg("y ~ kind + [p + p:kind ~ z1 + z1:kind + C(level)]", data).fit()
    x = smf.ols("y ~ kind + p + p:kind", data).exog
    fitted = sm.OLS(x, smf.ols("y ~ kind + z1 + z1:kind + C(level)", data).exog).fit().fittedvalues
    assert_allclose(res.params, np.linalg.lstsq(fitted, data.y)[0])
    assert res.first_stage.index.tolist() == ["p", "p:kind[T.b]"]
    assert res.overid_test().df_num == 2
