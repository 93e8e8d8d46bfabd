"""The knots of a penalised spline on [0, 1], and the measure of its roughness."""

from __future__ import annotations

import numpy as np

from isomodels._types import Floats

# The number of B-splines, unless `df=` says otherwise. The penalty, not this, sets the smoothness.
N_SPLINES = 15
_CAPPING_ROUNDS = 50


def generous_knots(levels: Floats, at_level: Floats, n_pieces: int) -> Floats:
    """Return inner knots at the quantiles, given the distinct values and the observations at each.

    With few distinct values there is a knot at each and one in each gap, so that with enough data a
    monotone spline can pass through any monotone values.
    """
    if len(levels) <= n_pieces + 1:
        half_ranks = np.arange(0.5, len(levels) - 1, 0.5)
        return np.asarray(np.interp(half_ranks, np.arange(len(levels)), levels))
    # A value that many rows share, such as an income of zero, counts for one piece at most.
    for _ in range(_CAPPING_ROUNDS):
        if at_level.max() <= (cap := at_level.sum() / n_pieces):
            break
        at_level = np.minimum(at_level, cap)
    mid_ranks = at_level.cumsum() - at_level / 2
    even_ranks = np.linspace(mid_ranks[0], mid_ranks[-1], n_pieces + 1)[1:-1]
    return np.asarray(np.interp(even_ranks, mid_ranks, levels))


def roughness_root(knots: Floats, degree: int) -> Floats:
    """Return R, of full row rank, such that |R @ coef|**2 is the roughness of a spline.

    That is the integral of the squared second derivative, with each piece's part multiplied by its
    squared width. Without the widths, bending would cost next to nothing in a skewed variable's
    long tail, and far too much where its values crowd.
    """
    from scipy.interpolate import BSpline

    breaks = knots[degree:-degree]
    widths = np.diff(breaks)
    bend = BSpline(knots, np.eye(len(knots) - degree - 1), degree).derivative(2)
    piece_weights = widths**3
    if degree == 2:
        # The second derivative is constant on each piece.
        return np.asarray(np.sqrt(piece_weights)[:, None] * bend(breaks[:-1]))
    # It is a broken line, so the integral is a quadratic form in its values at the breaks.
    form = np.diag(np.append(piece_weights, 0) + np.append(0, piece_weights)) / 3
    form += (np.diag(piece_weights, 1) + np.diag(piece_weights, -1)) / 6
    return np.asarray(np.linalg.cholesky(form).T @ bend(breaks))
