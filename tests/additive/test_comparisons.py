"""Two fits are compared only where one is a special case of the other."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from designs import simulated

import isomodels as im

LARGER, SMALLER = "y ~ x1 + x2", "y ~ x1"
PROBIT = sm.families.Binomial(sm.families.links.Probit())


@pytest.mark.parametrize("rest", ["", " + iso(w)", " + iso(w) | g"])
def test_an_exposure_in_one_model_only_is_refused(rest):
    data = simulated(family="poisson")
    larger = im.isoreg(LARGER + rest, data, family="poisson", exposure="precision").fit()
    with pytest.raises(ValueError, match="same offset and exposure"):
        larger.compare_lr_test(im.isoreg(SMALLER + rest, data, family="poisson").fit())


@pytest.mark.parametrize("rest", ["", " + iso(w)", " + iso(w) | g"])
def test_an_offset_may_fix_a_coefficient(rest):
    data = simulated()
    larger = im.isoreg(LARGER + rest, data).fit()
    fixed = im.isoreg(SMALLER + rest, data, offset=-0.2 * data.x2).fit()
    assert larger.compare_f_test(fixed)[1] == pytest.approx(larger.lr_test("x2 = -0.2").pvalue)


def test_another_alpha_is_refused():
    data = simulated(family="poisson")
    larger, smaller = (im.isoreg(f, data, family="negative_binomial") for f in (LARGER, SMALLER))
    with pytest.raises(ValueError, match="same dispersion="):
        larger.fit(dispersion=0.1).compare_lr_test(smaller.fit(dispersion=2.0))


def test_a_curve_in_other_values_is_refused():
    data = simulated()
    smaller = im.isoreg("y ~ iso(w)", data.assign(w=data.v)).fit()
    with pytest.raises(ValueError, match=r"iso\(w\) have other values"):
        im.isoreg("y ~ x1 + iso(w)", data).fit().compare_f_test(smaller)


@pytest.mark.parametrize(
    ("family", "link", "peer"),
    [
        ("binomial", "logit", smf.logit),
        ("binomial", "probit", smf.probit),
        ("poisson", "log", smf.poisson),
        ("binomial", "probit", lambda *args: smf.glm(*args, family=PROBIT)),
    ],
)
def test_a_fit_of_statsmodels_may_be_the_restricted_one(family, link, peer):
    data = simulated(family=family)
    larger, smaller = (peer(formula, data).fit(disp=0) for formula in (LARGER, SMALLER))
    found = im.isoreg(LARGER, data, link=link).fit().compare_lr_test(smaller)
    assert found[0] == pytest.approx(2 * (larger.llf - smaller.llf), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "peer"),
    [
        ({}, lambda data: smf.wls(SMALLER, data, weights=data.precision)),
        ({}, lambda data: smf.logit(SMALLER, data)),
        ({"link": "logit"}, lambda data: smf.ols(SMALLER, data)),
        ({"link": "logit"}, lambda data: smf.probit(SMALLER, data)),
        ({"link": "logit"}, lambda data: smf.logit(SMALLER, data, offset=np.log(data.times))),
    ],
)
def test_a_fit_of_statsmodels_with_another_likelihood_is_refused(options, peer):
    data = simulated(family="binomial")
    with pytest.raises(ValueError, match=r"must have the same.*link"):
        im.isoreg(LARGER, data, **options).fit().compare_lr_test(peer(data).fit(disp=0))
