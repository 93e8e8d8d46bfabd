"""The value of a monotone curve's variable at which the mean reaches a target, such as an ED50.

The estimate is that of centred isotonic regression (Oron and Flournoy 2017). Each step is placed at
the mean of its rows' values, and the steps are joined by lines. The interval inverts the pointwise
band in the same way.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from isomodels._curves.grid import evenly
from isomodels._curves.mean import MeanCurve
from isomodels._linalg.ordering import difference
from isomodels._options import as_floats
from isomodels._types import Floats, Points

# The search for a limit visits this many observed values in turn, and then takes longer strides.
_SINGLE_STEPS = 12
_SMOOTH_POINTS = 2000


def _crossing(places: Floats, heights: Floats, target: float) -> float:
    """Return where the line through two points has the target's height."""
    return float(places[0] + (target - heights[0]) / (heights[1] - heights[0]) * np.diff(places)[0])


def _rounding(heights: Floats) -> float:
    """Return the least difference in some heights that is real, however far they are from zero."""
    return float(1e-9 * np.ptp(heights) + 1e-14 * np.abs(heights).max())


def _invert(places: Floats, heights: Floats, target: float) -> float:
    """Return where some rising heights, joined by lines, reach the target; NaN if they don't."""
    rounding = _rounding(heights)
    if not heights[0] - rounding <= target <= heights[-1] + rounding:
        return np.nan
    return float(np.interp(target, heights, places))


def _centred_steps(places: Floats, heights: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the weighted centre and the height of each run of equal heights."""
    rises = np.diff(heights, prepend=-np.inf) > _rounding(heights)
    starts = np.flatnonzero(rises)
    centres = np.add.reduceat(weights * places, starts) / np.add.reduceat(weights, starts)
    return centres, heights[starts]


def _limit(places: Floats, band: Callable[[int], float], target: float, first: int) -> float:
    """Return where a rising lower limit first passes the target, at or after one of the places."""
    inside, number, stride = first - 1, first, 1
    while number < len(places) and not band(number) > target:
        if np.isnan(band(number)):
            return np.nan
        stride = stride if number - first < _SINGLE_STEPS else 2 * stride
        # The last value is always tried, however long the stride.
        inside, number = number, max(min(number + stride, len(places) - 1), number + 1)
    if number >= len(places):
        return np.inf
    while number - inside > 1:
        middle = (inside + number) // 2
        inside, number = (inside, middle) if band(middle) > target else (middle, number)
    if inside < 0 or not np.isfinite(band(inside)):
        return float(places[number])
    if band(inside) > target:
        return float(places[inside])
    return _crossing(places[[inside, number]], np.array([band(inside), band(number)]), target)


class _Doses:
    """A monotone mean along its group's observed values, turned so that it rises."""

    def __init__(self, mean: MeanCurve, alpha: float) -> None:
        curve, support = mean.curve, mean.curve._support
        group = mean.row.points[curve._term_index].group
        run = support.runs[0 if group is None else int(group[0])]
        observed = support.observed.take(np.arange(run.start, run.stop))
        self.origin, self.sign = observed.columns[0][:1], 1 if curve.increasing else -1
        self.places = difference(observed.columns[0], self.origin)
        if curve._cone.stepped:
            weights = support.totals(curve._estimate.fit.problem.weight)[run]
            self.line = _centred_steps(self.places, self.sign * mean(observed), weights)
        else:
            values = np.union1d(observed.columns[0], evenly(observed.columns[0], _SMOOTH_POINTS))
            points = Points((values,), None if group is None else group.repeat(len(values)))
            places = difference(values, self.origin)
            self.line = _centred_steps(places, self.sign * mean(points), np.ones(len(values)))

        @cache
        def limits(number: int) -> Floats:
            found = mean.limits(observed.take(np.array([number])), alpha)[0]
            return np.asarray(self.sign * found[:: self.sign])

        self.limits = limits

    def row(self, value: float) -> list[float]:
        """Return the estimate and its limits, as distances from the least observed value."""
        if np.isnan(value):
            return [np.nan] * 3
        target, places, last = self.sign * value, self.places, len(self.places) - 1
        estimate = _invert(*self.line, target)
        start = np.copysign(np.inf, target - self.line[1][0]) if np.isnan(estimate) else estimate
        n_before, n_up_to = places.searchsorted(start), places.searchsorted(start, side="right")
        upper = _limit(places, lambda number: self.limits(number)[0], target, int(n_before))
        # The lower limit is the upper limit of the curve turned upside down and back to front.
        mirrored = -places[::-1]
        first = len(places) - int(n_up_to)
        lower = -_limit(mirrored, lambda number: -self.limits(last - number)[1], -target, first)
        if np.isnan(estimate):
            return [estimate, lower, upper]
        return [estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)]


def inverse_table(mean: MeanCurve, value: Any, alpha: float) -> pd.DataFrame:
    """Return, for each target, the value of the variable that gives it and that value's limits."""
    targets = np.atleast_1d(as_floats(value))
    low, high = mean.range
    if targets.ndim != 1 or ((targets <= low) | (targets >= high)).any():
        raise ValueError(
            f"value must be a mean, or a list of them, strictly between {low:g} and {high:g}."
        )
    mean.method(joint=False)
    doses, variable = _Doses(mean, alpha), mean.curve._term.variables[0]
    distances = np.array([doses.row(target) for target in targets.tolist()]).reshape(-1, 3)
    table = pd.DataFrame({"value": targets})
    for name, column in zip(("estimate", "lower", "upper"), distances.T, strict=True):
        if variable.kind in ("date", "duration"):
            finite = np.isfinite(column)
            ticks = doses.origin + np.where(finite, column, 0).round().astype(np.int64)
            table[name] = variable.decode(ticks).where(finite)
        else:
            table[name] = doses.origin + column
    return table
