"""Marginal effects of a variable that stands in several columns."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import EstimationWarning, SpecificationWarning

import isomodels as im


@pytest.fixture(scope="module")
def mroz():
    return im.datasets.load("mroz")


def logit(right, data):
    return im.isoreg(f"inlf ~ {right} + iso(exper, link='logit')", data).fit()


def test_columns_keep_their_effects_with_a_warning(mroz):
    with pytest.warns(SpecificationWarning, match="'age'.*by='variable'"):
        margins = logit("age + I(age**2)", mroz).get_margeff()
    assert_allclose(margins.margeff, [0.0465, -0.0007], atol=5e-5)


@pytest.mark.parametrize("right", ["age + I(age**2)", "poly(age, 2)", "bs(age, degree=2)"])
def test_a_variable_is_followed_through_its_terms(mroz, right):
    effects = logit(right, mroz).get_margeff(by="variable").summary_frame()["dy/dx"]
    assert effects.to_dict() == pytest.approx({"age": -0.011149}, abs=1e-6)


def test_the_two_agree_where_each_variable_has_one_column(mroz):
    res = logit("C(kidslt6 > 0) + age + educ", mroz)
    by_column, by_variable = res.get_margeff(), res.get_margeff(by="variable")
    assert repr(by_variable) == repr(by_column)
    assert_allclose(by_variable.margeff, by_column.margeff)
    assert_allclose(by_variable.margeff_cov, by_column.margeff_cov)


def test_the_error_is_the_delta_methods(mroz):
    formula = "inlf ~ np.log(age) * educ + np.floor(age / 10)"
    peer = smf.logit(formula, mroz).fit(disp=False)

    def effect(params):
        mean = peer.model.predict(params)
        slope = (params[1] + params[3] * mroz.educ) / mroz.age
        return np.mean(mean * (1 - mean) * slope)

    gradient = approx_fprime(peer.params.to_numpy(), effect, 1e-6, centered=True)
    margins = im.isoreg(formula, mroz, family="binomial").fit().get_margeff(by="variable")
    assert margins.margeff[0] == pytest.approx(effect(peer.params.to_numpy()), rel=1e-5)
    variance = gradient @ peer.cov_params() @ gradient
    assert margins.margeff_cov[0, 0] == pytest.approx(variance, rel=1e-4)


def test_a_variable_of_a_curve_has_no_slope(mroz):
    with pytest.warns(EstimationWarning, match="'exper' is NaN"):
        margins = logit("age + age:exper", mroz).get_margeff(by="variable")
    assert np.isnan(margins.margeff).tolist() == [False, True]
    assert np.isnan(margins.margeff_se).tolist() == [False, True]
