"""The summary of an ordinal model: its facts, its table of thresholds, its warnings and notes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from isomodels._inference.inflation import inflation
from isomodels._messages import listed
from isomodels._ordinal.fitted import OrdinalFitted
from isomodels._regression.directions import contradicted_directions
from isomodels._regression.notes import bias, curve_notes, runaways, shrinking_remedy
from isomodels._regression.troubles import Trouble, separating_directions, troubles
from isomodels._results.layout import Rows, number

# With more parameters than this for each observation, the effects are clearly inflated.
_OVERFITTED = 0.15


def _parted_thresholds(fitted: OrdinalFitted) -> list[Trouble]:
    """Return the warning for thresholds that run off with the curves; a column has its own."""
    thresholds, fit = fitted.thresholds, fitted.estimate.optimum.fit
    runs_off = fit.remote_rows is not None or thresholds.infinite.any()
    if not runs_off or separating_directions(fitted).size:
        return []
    lost = np.flatnonzero(np.isnan(fitted.threshold_errors))
    if not len(lost):
        return []
    message = (
        f"The curves separate the levels of {fitted.design.endog_name!r} perfectly at "
        f"{listed([thresholds.names[index] for index in lost], 3)}. Such a threshold runs off to "
        "infinity, so it has no standard error, and a finite value for it or for the step there is "
        "arbitrary. The probabilities are right. Merge a rare level with its neighbour."
    )
    return [(message + shrinking_remedy(fitted), "PerfectSeparationWarning")]


def ordinal_troubles(fitted: OrdinalFitted) -> list[Trouble]:
    """Return the warnings of a fit."""
    return troubles(fitted, _parted_thresholds(fitted))


def _infinite_rows(fitted: OrdinalFitted) -> list[str]:
    labels = fitted.thresholds.labels
    ends = [
        f"{count:,} at {label!r}"
        for side, label in ((-np.inf, labels[0]), (np.inf, labels[-1]))
        if (count := np.count_nonzero(fitted.estimate.fit.eta == side))
    ]
    note = (
        f"Some rows are fitted at an outer level with probability 1 ({' and '.join(ends)}). They "
        "are infinite on the link scale, and have no weight in the standard errors."
    )
    return [note + shrinking_remedy(fitted)] if ends else []


def _overfitting(fitted: OrdinalFitted) -> list[str]:
    share = inflation(fitted.estimate.optimum)
    if share < _OVERFITTED:
        return []
    note = (
        f"The columns and steps number {share:.0%} of the observations, so the curves and the "
        "thresholds are spread too widely, as are coefficients that aren't debiased. Use "
        "smooth='auto' in the terms, or fit(shrink=True)."
    )
    return [note]


# Each gives the notes of one kind that apply to a fit, and they are printed in this order.
_CHECKS = (_infinite_rows, runaways, contradicted_directions, bias, _overfitting, curve_notes)


def notes(fitted: OrdinalFitted) -> list[str]:
    """Return the notes for the summary, beginning with the fit's warnings."""
    warnings = [message for message, _ in ordinal_troubles(fitted)]
    return warnings + [note for check in _CHECKS for note in check(fitted)]


def threshold_rows(thresholds: pd.DataFrame) -> Rows:
    """Lay out the thresholds. They get no test, since zero is no special value for one."""
    rows = [
        [str(name), number(at, 4), number(error)] for name, at, error in thresholds.itertuples()
    ]
    return [["", "threshold", "std err"], *rows]
