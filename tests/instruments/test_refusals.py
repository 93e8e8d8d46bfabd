"""Bad input, and the methods that an instrumented model doesn't have."""

import numpy as np
import pytest
from instruments.simulated import FORMULA, market
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import isomodels as im


@pytest.fixture(scope="module")
def data():
    data = market()
    # It has no part along the constant, x or p.
    known = np.column_stack([np.ones(len(data)), data.x, data.p])
    return data.assign(
        twice=2 * data.z1 - data.x,
        one=1.0,
        above=data.w > 0.2,
        logged=np.log(data.w + 2),
        national=np.sin(data.year),
        unrelated=data.z1 - known @ np.linalg.lstsq(known, data.z1)[0],
        kind=np.where(data.p > 0, "high", "low"),
        only="a",
    )


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x + [p + q ~ z1]", r"too few instruments: 'p', 'q' need 2 instruments.* has 1 \('z1'\)"),
        ("x + [C(size) ~ z1]", r"too few instruments: 'C\(size\)\[T.2\]'"),
        ("x + [p + q ~ z1 + twice]", "too few.*has 1 left, because 'twice' is constant, or collin"),
        ("x + [p ~ one]", "too few.*'p' needs an instrument.*'one' is constant"),
        ("x + [p ~ only]", "too few instruments: 'p'"),
        ("x + [only ~ z1]", "'only' has one level"),
        ("x + [p ~ I(2 * x)]", r"too few.*'I\(2 \* x\)'"),
        ("x + [p ~ x + z1]", "'x' is both a regressor and an instrument"),
        ("x + [p ~ p]", "'p' is both a regressor and an instrument"),
        ("x + p + [p ~ z1]", "'p' is both exogenous and endogenous"),
        ("x + [p ~ y]", "instrument 'y' holds the response"),
        ("x + [p ~ unrelated]", "don't move 'p' at all"),
        ("iso(p) + [p ~ z1]", r"iso\(p\) is in the endogenous variable 'p'"),
        ("convex(np.exp(p)) + [p ~ z1]", "is in the endogenous variable 'p'"),
        ("iso(p) + [np.exp(p) ~ z1]", r"iso\(p\) is in the endogenous variable 'np.exp\(p\)'"),
        ("iso(w, by=kind) + [kind ~ z1]", "is in the endogenous variable 'kind'"),
        ("x + [iso(p) ~ z1]", r"iso\(p\) can be neither"),
        ("iso(w) + [p ~ w]", r"instrument 'w' itself has the shape of iso\(w\)"),
        ("iso(w) + [p ~ z1 + above]", r"instrument 'above\[T.True\]' itself has the shape"),
        ("iso(w) + [p ~ logged]", "instrument 'logged' itself has the shape"),
        ("iso(year) + [p ~ national]", r"'national' is a function of the variable in iso\(year\)"),
        ("iso(level) + [p ~ C(level)]", "too few.*the curves' variables"),
        ("iso(w) + [logged ~ z1]", "'logged' itself has the shape"),
        ("I(level == 1) + iso(level) + [p ~ z1]", r"not identified.*level == 1"),
        ("0 + [kind ~ z1 + z2]", "hold the model's constant"),
        ("x + [p + I(2 * p) ~ z1 + z2]", "collinear"),
    ],
)
def test_a_model_that_is_not_identified_names_its_column(data, right, message):
    with pytest.raises(ValueError, match=message):
        im.isoreg(f"y ~ {right}", data).fit()


def test_a_first_stage_with_no_freedom_is_refused(data):
    with pytest.raises(ValueError, match="fits every row exactly"):
        im.isoreg("y ~ x + [p ~ z1 + z2]", data[:4]).fit()


def test_other_families_and_models_are_refused(data):
    with pytest.raises(ValueError, match="Gaussian models only, so 'p'"):
        im.isoreg("size ~ x + [p ~ z1]", data, family="poisson")
    with pytest.raises(ValueError, match="'p' can't be instrumented"):
        im.single_index("y ~ x + [p ~ z1]", data)


def test_a_collinear_instrument_is_left_out_and_not_counted(data):
    with pytest.warns(SpecificationWarning, match="'twice' is constant, or collinear"):
        res = im.isoreg("y ~ x + iso(w) + [p ~ z1 + twice + z2]", data).fit()
    expected = im.isoreg(FORMULA, data).fit()
    assert_allclose(res.tidy().iloc[:, 1:], expected.tidy().iloc[:, 1:])
    assert_allclose(res.first_stage, expected.first_stage)
    assert (res.overid_test().df_num, res.ar_test("p = 0").df_num) == (1, 2)


@pytest.mark.parametrize("right", ["I(p**2) + [p ~ z1]", "p:x + [p ~ z1]", "[p ~ z1 + p:z2]"])
def test_an_exogenous_term_made_from_an_endogenous_one_is_doubted(data, right):
    with pytest.warns(SpecificationWarning, match="computed from the endogenous 'p'"):
        im.isoreg(f"y ~ {right}", data)


@pytest.mark.parametrize(
    "right", ["[p ~ lag(p)]", "x + [p + p:x ~ z1 + z1:x]", "iso(w) + [I(p * w) ~ z1]"]
)
def test_a_lag_or_a_shared_variable_is_not(data, right):
    assert im.isoreg(f"y ~ {right}", data).fit().converged


@pytest.mark.parametrize(
    "request_",
    [
        lambda res: res.lr_test("p = 0"),
        lambda res: res.el_test("p = 0"),
        lambda res: res.conf_int(method="bootstrap"),
        lambda res: res.conf_region(["x", "p"], method="lr"),
        lambda res: res.test_term("iso(w)"),
        lambda res: res.summary(term_tests=True),
        lambda res: res.terms["iso(w)"].conf_int([0], method="lr"),
        lambda res: res.terms["iso(w)"].conf_int([0], method="chernoff"),
        lambda res: res.lr_test_point({"x": 0, "p": 0, "w": 0}, 1),
        lambda res: res.get_prediction().summary_frame(method="lr"),
        lambda res: res.compare_f_test(res),
        lambda res: res.compare_lr_test(res),
    ],
)
def test_what_rests_on_the_likelihood_is_refused(data, request_):
    with pytest.raises(ValueError, match=r"isn't valid in a model with instruments\. Use "):
        request_(im.isoreg(FORMULA, data).fit())


def test_tests_that_need_instruments_or_more_of_them(data):
    exact, plain = (im.isoreg(f"y ~ x + {right}", data).fit() for right in ("[p ~ z1]", "p"))
    with pytest.raises(ValueError, match="exactly identified"):
        exact.overid_test()
    with pytest.raises(ValueError, match="not for an instrumented"):
        exact.get_influence()
    for ask in plain.overid_test, lambda: plain.ar_test("p"), lambda: plain.conf_int(method="ar"):
        with pytest.raises(ValueError, match="needs instruments"):
            ask()
    assert plain.first_stage.shape == (0, 3)
