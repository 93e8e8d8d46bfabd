"""Where to evaluate a curve and its band, so that lines between the points draw them truly."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from isomodels._bands.support import Support
from isomodels._linalg.ordering import difference, position
from isomodels._types import Floats, Ints, Numbers, Points

# A band is slow to compute, so it takes about this many points, and at least the second a group.
_BAND_POINTS, _FEWEST_POINTS = 100, 40
# A gap shows in a plot if it is wider than this share of the range.
_VISIBLE_GAP = 0.015
# Whole numbers past this would be rounded by arithmetic with floats.
_LARGE = 2**40


def spread_out(values: Numbers, count: int) -> Ints:
    """Pick about `count` of some sorted values, evenly by rank and by distance."""
    if len(values) <= count:
        return np.arange(len(values))
    shares = np.linspace(0, 1, count // 2)
    by_rank = (shares * (len(values) - 1)).astype(np.intp)
    by_distance = position(values, values).searchsorted(shares).clip(0, len(values) - 1)
    return np.union1d(by_rank, by_distance)


def with_jumps(values: Numbers, heights: Floats, count: int) -> Ints:
    """Pick about `count` values of a step function, with both sides of its largest jumps."""
    if len(values) <= count:
        return np.arange(len(values))
    jumps = np.flatnonzero(heights[1:] != heights[:-1])
    sizes = np.abs(heights[jumps + 1] - heights[jumps])
    jumps = jumps[np.argsort(-sizes, kind="stable")[: count // 4]]
    # A band flares within the last few values, so those next to the ends are wanted too.
    near_ends = [1, 3, len(values) - 4, len(values) - 2]
    return np.unique(np.r_[jumps, jumps + 1, near_ends, spread_out(values, count - 2 * len(jumps))])


def _is_large(values: Numbers) -> bool:
    return values.dtype.kind != "f" and max(abs(float(values[0])), abs(float(values[-1]))) > _LARGE


def evenly(values: Numbers, count: int) -> Numbers:
    """Return evenly spaced numbers from the first of some sorted values to the last."""
    steps = np.linspace(0, difference(values[-1:], values[:1])[0], count)[:-1]
    if _is_large(values):
        steps = steps.astype(values.dtype)
    return np.append(values[0] + steps, values[-1:])


def is_count(values: Numbers) -> bool:
    """Say whether some sorted values are whole numbers, most of which follow one another."""
    if (values != np.round(values)).any():
        return False
    n_adjacent = int(np.count_nonzero(difference(values[1:], values[:-1]) == 1))
    return 2 * n_adjacent >= len(values) - 1


def _around_gaps(values: Numbers, *, whole: bool) -> Numbers:
    """Return the two ends of each gap that would show, and a point just inside each end."""
    gaps = difference(values[1:], values[:-1])
    wide = np.flatnonzero(gaps > max(_VISIBLE_GAP * gaps.sum(), 1.0 if whole else 0.0))
    inwards = 1 if whole else 1e-6 * gaps[wide]
    left, right = values[wide], values[wide + 1]
    return np.concatenate([left, left + inwards, right - inwards, right])


def band_grid(
    support: Support,
    curve: Callable[[Points], Floats],
    wanted: Numbers | None,
    *,
    stepped: bool,
    ticks: bool,
) -> Points:
    """Return the points of a band, group by group, among which is any `wanted` one in range.

    `ticks` says that the values count units of time, and so must stay whole.
    """
    if support.has_levels:
        return support.observed
    count, parts = max(_BAND_POINTS // len(support.runs), _FEWEST_POINTS), []
    for run in support.runs.values():
        values = support.values[run]
        whole = ticks or _is_large(values) or is_count(values)
        if stepped:
            heights = curve(support.observed.take(np.arange(run.start, run.stop)))
            chosen = [values[with_jumps(values, heights, count)]]
        else:
            between = evenly(values, count)
            between = between.round().astype(values.dtype) if whole else between
            chosen = [values[spread_out(values, count // 2)], between]
        chosen.append(_around_gaps(values, whole=whole))
        if wanted is not None and values[0] <= wanted[0] <= values[-1]:
            chosen.append(wanted)
        parts.append(np.unique(np.concatenate(chosen)))
    group = np.repeat(list(support.runs), [len(part) for part in parts])
    return Points((np.concatenate(parts),), None if support.points.group is None else group)
