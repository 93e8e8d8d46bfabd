"""What a shape of one variable says about a curve before any data are seen."""

from __future__ import annotations

import numpy as np

from isomodels._shapes import SHAPES
from isomodels._shapes.graphs import reachable
from isomodels._types import Floats, Ints, Numbers, ShapeSpec

# The quantiles at which the trial curves step or bend.
_TRIAL_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)


def direction_of(spec: ShapeSpec) -> int:
    """Return 1 for a rising shape, -1 for a falling one, and 0 where the direction isn't given."""
    return {True: 1, False: -1}.get(spec.increasing[0], 0)  # type: ignore[arg-type]


def curvature_of(spec: ShapeSpec) -> int:
    """Return 1 for a convex shape, -1 for a concave one, and 0 for any other."""
    return SHAPES[spec.kind].curvature


def _at_or_above(pairs: tuple[tuple[int, int], ...]) -> Ints:
    """Return a matrix whose row for each level of a partial order marks the levels above it."""
    lower, higher = np.array(pairs, dtype=np.intp).T
    levels = np.arange(max(lower.max(), higher.max()) + 1)
    return np.array([reachable(lower, higher, levels == level) for level in levels], dtype=np.intp)


def known_sign(spec: ShapeSpec, start: Numbers, end: Numbers) -> Ints:
    """Return 1 where h(end) >= h(start) in every curve h of a shape, -1 where <=, and else 0."""
    if spec.pairs is not None:
        above = _at_or_above(spec.pairs)
        return np.asarray(direction_of(spec) * (above[start, end] - above[end, start]))
    forward = (end > start).astype(np.intp) - (end < start)
    if spec.peak is None:
        return np.asarray(direction_of(spec) * forward)
    before_peak = (start <= spec.peak) & (end <= spec.peak)
    after_peak = (start >= spec.peak) & (end >= spec.peak)
    return np.asarray(forward * before_peak - forward * after_peak)


def trial_curves(spec: ShapeSpec, values: Numbers, places: Floats, ranks: Floats) -> Floats:
    """Return a few curves of a shape, as columns, of which one resembles almost any other.

    They are given at some sorted values, whose `places` run from 0 to 1 by distance and whose
    `ranks` do so by the share of the rows. Where the direction is left to the data, they rise.
    """
    sign = direction_of(spec) or 1
    if spec.pairs is not None:
        upper_sets = _at_or_above(spec.pairs)[np.ix_(values, values)].T
        return np.asarray(sign * np.column_stack([upper_sets.sum(axis=1), upper_sets]), float)
    if curvature := curvature_of(spec):
        return _trial_bends(curvature, direction_of(spec), places, ranks)
    if spec.peak is None:
        steps = ranks[:, None] > np.array(_TRIAL_QUANTILES) + 1e-9
        return np.asarray(sign * np.column_stack([ranks, steps]))
    peak_rank = ranks[min(int(np.count_nonzero(values < spec.peak)), len(ranks) - 1)]
    rising, falling = np.minimum(ranks - peak_rank, 0), np.minimum(peak_rank - ranks, 0)
    plateaus = [
        (rising >= -share * peak_rank - 1e-9) & (falling >= -share * (1 - peak_rank) - 1e-9)
        for share in (0.2, 0.5, 0.8)
    ]
    return np.column_stack([rising, falling, rising + falling, *plateaus])


def _trial_bends(curvature: int, direction: int, places: Floats, ranks: Floats) -> Floats:
    """Return lines and hinges that bend the right way, and keep to any direction."""
    corners = np.append(np.interp(_TRIAL_QUANTILES, ranks, places), [0.0, 1.0])
    rightward = np.maximum(places[:, None] - np.delete(corners, -1), 0)
    leftward = np.maximum(np.delete(corners, -2) - places[:, None], 0)
    if direction:
        return np.asarray(curvature * (rightward if direction == curvature else leftward))
    valleys = rightward[:, 1:4] + leftward[:, 1:4]
    return np.asarray(curvature * np.hstack([rightward[:, -2:], leftward[:, [0, -1]], valleys]))
