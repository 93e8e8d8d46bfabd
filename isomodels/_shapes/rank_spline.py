"""A small spline basis in a variable's ranks, which is chosen without looking at the response."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from isomodels._linalg.bases import Basis, Blocks, sparse_rows
from isomodels._linalg.ordering import position
from isomodels._types import Floats

# Row k holds the coefficients of the k-th power in the four B-splines that cover one piece.
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def rank_spline(levels: Blocks, counts: Floats, n_inner: int | None = None) -> Basis:
    """Return a cubic B-spline basis in the mid-ranks, or dummies if there are few levels.

    `counts` is how many observations each row stands for. By default there are
    max(round(n**0.2) - 2, 0) evenly spaced inner knots.
    """
    at_level = np.bincount(levels.labels, counts, levels.size)
    if n_inner is None:
        n_inner = max(round(float(at_level.sum()) ** 0.2) - 2, 0)
    used = np.flatnonzero(at_level)
    if len(used) < n_inner + 4:
        dummies = np.minimum(np.searchsorted(used, levels.labels), len(used) - 1)
        return Blocks(dummies, len(used))
    mid_ranks = np.cumsum(at_level) - at_level / 2
    shares = position(mid_ranks, mid_ranks[used[[0, -1]]]).clip(0, 1)
    return _even_cubics(shares.take(levels.labels), n_inner + 1)


def _even_cubics(at: Floats, n_pieces: int) -> Basis:
    """Return the cubic B-splines on equal pieces of [0, 1], which are all one curve, shifted."""
    scaled = at * n_pieces
    piece = np.minimum(scaled.astype(np.int32), n_pieces - 1)
    powers = np.empty((4, len(piece)))
    powers[0] = 1
    np.subtract(scaled, piece, out=powers[1])
    np.multiply(powers[1], powers[1], out=powers[2])
    np.multiply(powers[2], powers[1], out=powers[3])
    columns = sliding_window_view(np.arange(n_pieces + 3, dtype=np.int32), 4).take(piece, axis=0)
    return sparse_rows(powers.T @ _CUBIC, columns, n_pieces + 3)
