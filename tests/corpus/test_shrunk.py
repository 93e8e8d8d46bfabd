"""Models whose curves are shrunk, so that none has an infinite end."""

from functools import partial

import numpy as np
from corpus.checks import check
from corpus.entry import Entry, each
from corpus.optimality import has_shapes

Shrunk = partial(Entry, fit={"shrink": True}, optimal=has_shapes)
BINOMIAL = {"family": "binomial"}

ENTRIES = [
    Shrunk("MASS/Pima.te", "I(type == 'Yes') ~ iso(glu) + iso(bmi, age)", BINOMIAL),
    Shrunk("ISLR/Default", "I(default == 'Yes') ~ student + iso(balance, smooth=True)", BINOMIAL),
    Shrunk("AER/SwissLabor", "I(participation == 'yes') ~ foreign + iso(age, peak=3.5)", BINOMIAL),
    Shrunk("AER/CPS1985", "np.log(wage) ~ gender + iso(education, by=sector)"),
    Shrunk("AER/ShipAccidents", "incidents ~ operation + iso(service)", {"family": "poisson"}),
]


@each(ENTRIES)
def test_model(entry, tmp_path):
    res = check(entry, tmp_path)
    assert np.isfinite(res.predict(which="linear")).all()
