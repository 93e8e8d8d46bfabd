"""Formulas and columns that a Cox model can make nothing of, refused before any fit."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from isomodels._cox.loss import CoxLoss
from isomodels._design import Design
from isomodels._linalg.ordering import distinct
from isomodels._linalg.span import cross
from isomodels._linalg.whitening import Coordinates
from isomodels._solver.sample import Sample
from isomodels._types import Floats

# A column doesn't vary within the risk sets if it keeps less than this share of its variance.
_CONSTANT = 1e-11
_HABITS_FROM_R = {
    "Surv": "Put the time alone before '~', and pass status= and, for late entry, entry=.",
    "strata": "Pass strata= instead.",
    "cluster": "Use fit('cluster', {'groups': ...}) instead.",
}
_CAUSE = (
    "the same value for all the rows in each risk set, so the baseline hazard absorbs it. That "
    "happens to a variable that is constant within strata, or is a function of time."
)


def check_formula(formula: str, context: Mapping[str, Any]) -> None:
    """Refuse the parts of an R formula that are options here, and say which."""
    for name, way_out in _HABITS_FROM_R.items():
        if re.search(rf"(?<![\w.]){name}\(", str(formula)) and name not in context:
            raise ValueError(f"{name}() is no part of a formula here. {way_out}")


def check_comparable(design: Design, sample: Sample, coordinates: Coordinates) -> None:
    """Refuse a column, or a curve's variable, that never differs within a risk set."""
    if coordinates.level is None:
        constant = design.quoted(coordinates.to_params[:, 0].nonzero()[0])
        raise ValueError(
            f"The model is not identified: {constant} can make a constant on the fitted rows, and "
            "the baseline hazard is one already. Drop a column."
        )
    assert isinstance(sample.loss, CoxLoss)
    equal_risks = sample.loss.at(sample.weight, np.zeros(len(sample.y)))

    def information(columns: Floats) -> Floats:
        whole = cross(columns, equal_risks.expected, columns)
        return np.asarray(whole - columns.T @ equal_risks.times(columns))

    least = _CONSTANT * equal_risks.expected.sum()
    sizes, axes = np.linalg.eigh(information(sample.x[:, 1:]))
    if (sizes < least).any():
        columns = coordinates.involved(np.eye(len(sizes) + 1)[:, 1:] @ axes[:, sizes < least])
        is_mix = len(columns) > np.count_nonzero(sizes < least)
        what = "a combination of " * int(is_mix) + design.quoted(columns)
        raise ValueError(f"The model is not identified: {what} has {_CAUSE} Drop it.")
    if not sample.loss.sets.subtracts:
        # With no strata and no late entry, the first risk set holds every row that counts.
        return
    for term, points in zip(design.terms, sample.points, strict=True):
        ranks = np.column_stack([distinct(key)[1] for key in points.columns]).astype(float)
        if ranks.any() and information(ranks / ranks.max()).trace() < least:
            raise ValueError(f"Can't fit {term.name}: its variable has {_CAUSE} Drop the term.")
