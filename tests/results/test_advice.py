"""A statsmodels script that can't run stops at a message that says what to use instead."""

import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import isomodels as im


@pytest.fixture(scope="module")
def fits(cars):
    return {
        "isoreg": im.isoreg("mpg ~ weight + iso(year)", cars).fit(),
        "cox": im.cox("mpg ~ weight + iso(year, increasing=False)", cars).fit(),
        "ordinal": im.ordinal("cylinders ~ year + iso(weight)", cars).fit(shrink=True),
        "index": im.single_index("mpg ~ weight + year", cars).fit(cov_type="sandwich"),
    }


@pytest.mark.parametrize("kind", ["isoreg", "cox", "ordinal", "index"])
@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda res: res.model.fit(disp=0), "'disp'. Leave it out"),
        (lambda res: res.model.fit(start_params=[0]), "'start_params'. Leave it out"),
        (lambda res: res.predict(exog={}), "'exog'.*data="),
        (lambda res: res.get_prediction(exog={}), "'exog'.*data="),
        (lambda res: res.summary(title="A"), r"'title'\. Take .*tables\[0\].title\.$"),
        (lambda res: res.summary(xname=["a"]), r"'xname'.*tidy\(\)"),
        (lambda res: res.conf_int(cols=[0]), "'cols'.*hypothesis="),
        (lambda res: res.t_test(r_matrix="a"), "'r_matrix'.*first argument"),
        (lambda res: res.save("a", remove_data=True), "data=False"),
        (lambda res: res.predict(colour=1), "'colour'$"),
    ],
)
def test_keywords(fits, kind, call, advice):
    with pytest.raises(TypeError, match=advice):
        call(fits[kind])


@pytest.mark.parametrize("name", ["HC1_se", "cov_HC3", "mse_total", "get_hat_matrix_diag"])
def test_following_the_advice_gives_the_number_of_statsmodels(cars, name):
    res, peer = (fit("mpg ~ weight + year", cars).fit() for fit in (im.isoreg, smf.ols))
    with pytest.raises(AttributeError, match=f"no attribute '{name}'. Use ") as caught:
        getattr(res, name)
    code = str(caught.value).partition("Use ")[2].removesuffix(".")
    expected = getattr(peer, name, peer.get_influence().hat_matrix_diag)
    assert_allclose(eval(code, {"res": res}), expected)


def test_advice_names_only_what_the_object_has(fits):
    with pytest.raises(AttributeError, match=r"get_influence"):
        fits["isoreg"].outlier_test()
    with pytest.raises(AttributeError, match=r"no attribute 'outlier_test'$"):
        fits["cox"].outlier_test()
    assert not hasattr(fits["isoreg"], "use_t")


def test_an_error_inside_a_property_is_not_hidden(fits):
    class Faulty(type(fits["isoreg"])):
        @property
        def ratio(self):
            return self.misspelt

    with pytest.raises(AttributeError, match="misspelt"):
        _ = object.__new__(Faulty).ratio
