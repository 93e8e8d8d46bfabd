import pytest

import isomodels as im


@pytest.fixture(scope="session")
def cars():
    return im.datasets.load("cars")


@pytest.fixture(scope="session")
def mroz_fit():
    formula = "inlf ~ kidslt6 + age + nwifeinc + iso(exper, link='logit')"
    return im.isoreg(formula, im.datasets.load("mroz")).fit()
