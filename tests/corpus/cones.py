"""Whether a curve has its shape, and whether any other curve of that shape would fit better.

The curves of one shape form a convex cone. A curve is the best in its cone exactly when the rows'
scores are orthogonal to it, and have no positive product with any curve of the cone.
"""

from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
from oracles import least_linear
from scipy import optimize, sparse
from solver.reference import matrices


def _numbers(column, order=None):
    """Return a variable as floats in its own order: ranks for levels, and seconds for dates."""
    column = pd.Series(column)
    if order is not None:
        return (
            column.astype(object).map({level: i for i, level in enumerate(order)}).to_numpy(float)
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(float)
    if column.dtype.kind in "mM":
        return (column - column.min()).dt.total_seconds().to_numpy()
    return column.to_numpy(float)


def _chain(shape, w):
    """Return each row's point, and the pairs of points whose first may not be the higher."""
    levels, points = np.unique(w, return_inverse=True)
    neighbours = np.column_stack([np.arange(len(levels) - 1), np.arange(1, len(levels))])
    if shape.peak is None:
        return points, neighbours if shape.increasing[0] else neighbours[:, ::-1]
    peak = shape.peak if shape.order is None else shape.order.index(shape.peak)
    rising, falling = neighbours[levels[1:] <= peak], neighbours[levels[:-1] >= peak]
    return points, np.vstack([rising, falling[:, ::-1]])


def _surface(shape):
    w = np.column_stack([_numbers(column) for column in shape.columns])
    distinct, points = np.unique(w * np.where(shape.increasing, 1, -1), axis=0, return_inverse=True)
    below = (distinct[:, None] <= distinct).all(axis=2) & ~np.eye(len(distinct), dtype=bool)
    steps = below.astype(np.float32)
    return points.ravel(), np.argwhere(below & (steps @ steps == 0))


def _partial_order(shape):
    levels = list(dict.fromkeys(level for pair in shape.order for level in pair))
    pairs = np.array([[levels.index(level) for level in pair] for pair in shape.order])
    points = _numbers(shape.columns[0], levels).astype(int)
    return points, pairs if shape.increasing[0] else pairs[:, ::-1]


def _ordered_pairs(shape):
    if len(shape.columns) > 1:
        return _surface(shape)
    if shape.order is not None and isinstance(shape.order[0], tuple):
        return _partial_order(shape)
    return _chain(shape, _numbers(shape.columns[0], shape.order))


def _disorder(curve, points, pairs):
    """Return the most by which a curve falls where it should rise, or differs at one point."""
    heights = np.full(max(points.max(), pairs.max(initial=0)) + 1, np.nan)
    heights[points] = curve
    # Two infinite values of one sign, or a level with no rows, give NaN and break no order.
    with np.errstate(invalid="ignore"):
        falls = heights[pairs[:, 0]] - heights[pairs[:, 1]]
        return np.nanmax([0, *falls, *np.abs(heights[points] - curve)])


def _best_upper_set(score, points, pairs):
    """Return the scores' greatest product with an ordered curve that stays between 0 and 1."""
    size = max(points.max(), pairs.max(initial=0)) + 1
    totals = np.bincount(points, score, size)
    eye = sparse.eye_array(size, format="csr")
    limits = eye[pairs[:, 0]] - eye[pairs[:, 1]]
    # HiGHS takes a cost under 1e-7 for zero, so the costs are scaled up.
    return -least_linear(-1e3 * totals, limits, np.zeros(len(pairs)), bounds=(0, 1)) / 1e3


def _wrong_bend(shape, w, curve):
    """Return the most by which a curve lies on the wrong side of a chord between neighbours."""
    finite = np.isfinite(curve)
    levels, first = np.unique(w[finite], return_index=True)
    heights = curve[finite][first] * (1 if shape.kind == "convex" else -1)
    share = (levels[1:-1] - levels[:-2]) / (levels[2:] - levels[:-2])
    return (heights[1:-1] - (1 - share) * heights[:-2] - share * heights[2:]).max(initial=0)


def _best_hinge(shape, w, score):
    """Return the scores' greatest product with the hinges that convex or concave curves add up."""
    levels, points = np.unique(w, return_inverse=True)
    sign = 1 if shape.kind == "convex" else -1
    totals, gaps = sign * np.bincount(points, score), np.diff(levels) / (np.ptp(levels) or 1)
    # The products with (t - w)+ and with (w - t)+, for each observed t.
    falling = np.cumsum(np.cumsum(totals)[:-1] * gaps).max(initial=0)
    rising = np.cumsum(np.cumsum(totals[::-1])[:-1] * gaps[::-1]).max(initial=0)
    if shape.increasing[0] is None:
        return max(rising, falling)
    return rising if shape.increasing[0] == (sign > 0) else falling


def _best_spline(shape, w, curve, score, counts):
    """Return the length of the scores' projection on the splines that have the shape.

    A curve that is no such spline gets its distance from them instead, if that is greater.
    """
    df = shape.df or max(round(2 * counts.sum() ** 0.2), 4)
    term = SimpleNamespace(**vars(replace(shape, df=df)), variables=["w"], pairs=None)
    values, limits = matrices(term, pd.DataFrame({"w": w}))
    limits = np.vstack([limits, np.zeros(values.shape[1])])
    gain = optimize.nnls(-limits.T, score @ values, maxiter=100 * len(limits))[1]
    values, curve = values[np.isfinite(curve)], curve[np.isfinite(curve)]
    left = curve - values @ np.linalg.lstsq(values, curve)[0]
    return max(gain, np.abs(left).max(initial=0) / (1 + np.abs(curve).max(initial=0)))


def _misshapen(shape, curve):
    """Return how far a curve is from its shape, as a share of its size."""
    size = 1 + np.abs(curve[np.isfinite(curve)]).max(initial=0)
    faults = [0]
    if shape.increasing[0] is not None:
        faults.append(_disorder(curve, *_ordered_pairs(shape)))
    if shape.kind != "iso":
        faults.append(_wrong_bend(shape, _numbers(shape.columns[0]), curve))
    return max(faults) / size


def _gain(shape, curve, score, counts):
    """Return the steepest rise in the likelihood along a curve of the shape, or along this one."""
    finite = np.where(np.isfinite(curve), curve, 0)
    # A curve that is flat up to rounding has no direction of its own.
    along = abs(score @ finite) / (np.abs(finite).max() or 1)
    if shape.smooth:
        best = _best_spline(shape, _numbers(shape.columns[0]), curve, score, counts)
    elif shape.kind == "iso":
        best = _best_upper_set(score, *_ordered_pairs(shape))
    else:
        best = _best_hinge(shape, _numbers(shape.columns[0]), score)
    return max(
        best, along if np.ptp(finite) > 1e-12 * np.abs(finite).max() else 0, abs(score.sum())
    )


def _directions(shape):
    """Yield the term with a direction for each variable, and each "auto" settled in every way."""
    given = shape.increasing
    given = given if isinstance(given, list) else [given] * len(shape.columns)
    for choice in product(*([True, False] if way == "auto" else [way] for way in given)):
        yield replace(shape, increasing=choice)


def _groups(shape):
    """Yield the rows of each group of `by`, and the term on those rows."""
    codes = np.zeros(len(shape.columns[0])) if shape.by is None else pd.factorize(shape.by)[0]
    for code in np.unique(codes):
        rows = codes == code
        columns = tuple(pd.Series(column)[rows] for column in shape.columns)
        yield rows, replace(shape, columns=columns, by=None)


def distance_from_shape(shape, curve):
    """Return how far a curve's values on the rows are from having the term's shape."""
    return min(
        max(_misshapen(part, curve[rows]) for rows, part in _groups(directed))
        for directed in _directions(shape)
    )


def distance_from_best(shape, curve, score, counts):
    """Return how far a curve is from the best of its shape, given the rows' scores at the fit."""
    return min(
        max(
            max(_misshapen(part, curve[rows]), _gain(part, curve[rows], score[rows], counts[rows]))
            for rows, part in _groups(directed)
        )
        for directed in _directions(shape)
    )
