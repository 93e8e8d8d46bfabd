"""Textbook models with instruments, in which a shape term takes the place of a control."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import patsy
from corpus import reading
from corpus.checks import check
from corpus.entry import Entry, each
from corpus.optimality import check_scores, per_row


def spline(values):
    if len(np.unique(values)) < 8:
        return pd.get_dummies(values).to_numpy(float)
    return patsy.bs(pd.Series(values).rank(), df=6, include_intercept=True)


def is_instrumented(entry, rows, res):
    """Check that the curves are the best at the slopes, and those near two-stage least squares."""
    parts = re.fullmatch(r"(.*) \+ \[(.*) ~ (.*)\](?: \| (.*))?", entry.formula)
    model, endogenous, instruments, effects = parts.groups()
    root, slopes = np.sqrt(per_row(entry, rows, "weights", 1)), res.first_stage.index
    curves_alone = replace(entry, formula=model, fit={"debias": True})
    check_scores(curves_alone, rows, res, root**2 * res.resid.to_numpy())

    controls = [reading.linear_columns(model, rows)]
    controls += [spline(np.asarray(shape.columns[0])) for shape in reading.shapes(model, rows)]
    controls += [pd.get_dummies(rows[name]) for name in effects.split(" + ")] if effects else []
    controls = np.column_stack(controls).astype(float) * root[:, None]
    x, z = (
        reading.linear_columns(f"_ ~ {side}", rows).to_numpy()[:, 1:] * root[:, None]
        for side in (endogenous, instruments)
    )
    exogenous = np.hstack([controls, z])
    second = np.hstack([exogenous @ np.linalg.lstsq(exogenous, x)[0], controls])
    expected = np.linalg.lstsq(second, root * reading.response(model, rows)[0])[0][: len(slopes)]
    # Another basis for the curves gives another estimate, of the same thing.
    assert (np.abs(res.params[slopes] - expected) < 0.5 * res.bse[slopes]).all()


def instrumented(source, formula, cov_type="HC1", cov_kwds=None, **expected):
    fit = {"cov_type": cov_type, "cov_kwds": cov_kwds}
    return Entry(source, formula, fit=fit, optimal=is_instrumented, **expected)


WEAK = ("instruments are weak",)

ENTRIES = [
    instrumented(
        "wooldridge/card",
        "lwage ~ black + south + smsa + iso(age) + [educ ~ nearc4 + motheduc]",
        options={"weights": "weight"},
        notes=("Hansen J",),
    ),
    instrumented("wooldridge/401ksubs", "pira ~ marr + iso(inc) + iso(age) + [p401k ~ e401k]"),
    instrumented("wooldridge/fertil2", "children ~ electric + iso(age) + [educ ~ frsthalf]"),
    instrumented(
        "wooldridge/wage2",
        "lwage ~ black + concave(tenure) + iso(age) + [educ + IQ ~ sibs + meduc + feduc + KWW]",
        "nonrobust",
        notes=(*WEAK, "Conditional F", "Sargan"),
    ),
    instrumented(
        "wooldridge/bwght", "lbwght ~ male + iso(faminc) + [packs ~ cigprice]", notes=WEAK
    ),
    instrumented(
        "wooldridge/fish",
        "ltotqty ~ mon + tues + wed + iso(t, increasing=False) + [lavgprc ~ wave2 + wave3]",
        "HAC",
        {"maxlags": 4},
    ),
    instrumented(
        "wooldridge/openness", "inf ~ iso(lpcinc, increasing=False) + [open ~ lland]", "HC3"
    ),
    instrumented(
        "AER/CollegeDistance",
        "np.log(wage) ~ urban + ethnicity + iso(score, smooth=True) + [education ~ distance]",
    ),
    instrumented(
        "wooldridge/airfare",
        "lpassen ~ iso(dist) + [lfare ~ concen] | year",
        "cluster",
        {"groups": "id"},
    ),
    instrumented(
        "AER/CigarettesSW",
        "np.log(packs) ~ iso(I(income / population / cpi)) + [np.log(price) ~ taxs] | year",
        "cluster",
        {"groups": "state"},
    ),
    instrumented(
        "wooldridge/prison",
        "gcriv ~ gincpc + iso(cunem) + [gpris ~ final1 + final2] | state + year",
        "cluster",
        {"groups": "state"},
    ),
]


@each(ENTRIES)
def test_model(entry, tmp_path):
    res = check(entry, tmp_path)
    for name in res.first_stage.index:
        assert 0 < res.ar_test({name: res.params[name]}).pvalue <= 1
