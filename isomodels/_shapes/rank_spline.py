"""A small spline basis in a variable's ranks, which is chosen without looking at the response."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import Basis, Blocks
from isomodels._linalg.ordering import position
from isomodels._types import Floats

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
        return Blocks(np.minimum(np.searchsorted(used, levels.labels), len(used) - 1), len(used))
    ranks = np.cumsum(at_level) - at_level / 2
    scaled = position(ranks, ranks[used[[0, -1]]]).clip(0, 1).take(levels.labels) * (n_inner + 1)
    piece = np.minimum(scaled.astype(np.int32), n_inner)
    powers = np.empty((4, len(piece)))
    powers[0] = 1
    np.subtract(scaled, piece, out=powers[1])
    np.multiply(powers[1], powers[1], out=powers[2])
    np.multiply(powers[2], powers[1], out=powers[3])
    columns = piece[:, None] + np.arange(4, dtype=np.int32)
    starts = np.arange(0, columns.size + 1, 4, dtype=np.int32)
    parts = (powers.T @ _CUBIC).ravel(), columns.ravel(), starts
    return sparse.csr_array(parts, shape=(len(piece), n_inner + 4))
