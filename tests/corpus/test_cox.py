"""Cox models of real cohorts."""

import numpy as np
import pytest
from corpus.checks import check
from corpus.entry import Entry, each
from corpus.optimality import check_scores, curves_on_rows, has_shapes, per_row
from cox.reference import Reference

import isomodels as im


def maximises_partial_likelihood(entry, rows, res):
    """Check the likelihood, the residuals and the optimality conditions, event by event."""
    options = entry.options
    columns = [rows.get(options.get(name)) for name in ("status", "entry", "strata", "weights")]
    reference = Reference(rows[res.model.endog_names], *columns, options.get("ties", "efron"))
    eta = res.model.exog @ res.params.to_numpy()
    for _, _, curve in curves_on_rows(entry, rows, res):
        eta = eta + np.nan_to_num(curve, posinf=100, neginf=-100)
    score = reference.score(eta)
    assert res.llf == pytest.approx(reference.llf(eta), abs=1e-6)
    np.testing.assert_allclose(res.resid * per_row(entry, rows, "weights", 1), score, atol=1e-6)
    check_scores(entry, rows, res, score)


def cohort(source, formula, options, optimal=maximises_partial_likelihood, **expected):
    return Entry(source, formula, options, model=im.cox, optimal=optimal, **expected)


ENTRIES = [
    cohort(
        "survival/cancer",
        "time ~ sex + ph.ecog + iso(age)",
        {"status": "died"},
        prepare=lambda data: data.assign(died=data.status == 2),
        notes=(r"iso\(age\) is -inf on 2 rows",),
    ),
    cohort(
        "survival/pbc",
        "time ~ age + iso(bili) + iso(albumin, increasing=False) + iso(edema)",
        {"status": "died", "strata": "sex"},
        prepare=lambda data: data.assign(died=data.status == 2),
        fit={"debias": True},
    ),
    cohort(
        "survival/gbsg",
        "rfstime ~ hormon + iso(nodes) + iso(pgr, increasing=False, smooth='auto') + iso(grade)",
        {"status": "status"},
        fit={"shrink": True},
        optimal=has_shapes,
    ),
    # A patient has a second row from the day of a transplant.
    cohort(
        "survival/heart",
        "stop ~ transplant + surgery + convex(age) + iso(year, increasing=False)",
        {"status": "event", "entry": "start", "ties": "breslow"},
        fit={"cov_type": "cluster", "cov_kwds": {"groups": "id"}},
    ),
    # Each patient has one treated eye, and one that wasn't.
    cohort(
        "survival/retinopathy",
        "futime ~ trt + type + iso(risk)",
        {"status": "status"},
        fit={"cov_type": "cluster", "cov_kwds": {"groups": "id"}},
    ),
    cohort(
        "carData/Rossi",
        "week ~ fin + iso(age, increasing=False) + iso(prio)",
        {"status": "arrest", "strata": "wexp"},
        fit={"cov_type": "HC0"},
    ),
    cohort(
        "survival/veteran",
        "time ~ trt + iso(karno, increasing=False, by=prior)",
        {"status": "status", "strata": "celltype"},
    ),
    cohort("survival/cancer", "time ~ iso(age)", {"status": "status"}, refused=r"== 2"),
]


@each(ENTRIES)
def test_model(entry, tmp_path):
    res = check(entry, tmp_path)
    if res is not None:
        assert res.ph_test().pvalue.between(0, 1).all()
        chances = res.survival(None, np.quantile(res.model.endog, [0.25, 0.5, 0.75]))
        assert ((chances >= 0) & (chances <= 1)).all(axis=None)
        assert (np.diff(chances) <= 0).all()
