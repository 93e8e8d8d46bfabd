"""Distinct values of a variable, and arithmetic on them that neither merges nor overflows."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from isomodels._shapes.base import Basis, Blocks
from isomodels._types import Floats, Ints, Numbers

_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def _sort(values: Numbers) -> tuple[Ints, Numbers]:
    """Return the order that sorts the values, and the sorted values."""
    if len(values) < 2000:
        order = values.argsort()
        return order, values.take(order)
    # A radix sort on a 16-bit key leaves little for the merge sort, which gains from that. The key
    # only saves time: the result is right even if it overflows.
    with np.errstate(all="ignore"):
        key = np.subtract(values, values.min(), dtype=float)
        key *= 65535 / key.max()
        rough = key.astype(np.uint16).argsort(kind="stable")
    nearly = values.take(rough)
    fine = nearly.argsort(kind="stable")
    return rough.take(fine), nearly.take(fine)


def distinct(values: Numbers) -> tuple[Numbers, Ints]:
    """Return the sorted distinct values, and each row's place among them."""
    order, ordered = _sort(values)
    first = np.ones(len(values), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    codes = np.empty(len(values), dtype=np.intp)
    if first.all():
        codes[order] = np.arange(len(values))
        return ordered, codes
    codes[order] = np.cumsum(first) - 1
    return ordered[first], codes


def count_up_to(levels: Numbers, values: Numbers, *, strict: bool = False) -> Ints:
    """Count the levels at or below (or strictly below) each value."""
    if {levels.dtype.kind, values.dtype.kind} == {"i", "u"}:
        # NumPy would compare these two as floats.
        levels, values = levels.astype(object), values.astype(object)
    return np.searchsorted(levels, values, side="left" if strict else "right")


def difference(high: Numbers, low: Numbers) -> Floats:
    """Return high - low as floats, subtracting integers exactly first."""
    if high.dtype.kind == "f" or low.dtype.kind == "f":
        return np.asarray(high - low, dtype=float)
    up, down = high.astype(np.uint64), low.astype(np.uint64)
    return np.where(high >= low, (up - down).astype(float), -(down - up).astype(float))


def position(values: Numbers, ends: Numbers) -> Floats:
    """Place values on the scale that is 0 at the first of `ends` and 1 at the last."""
    extent = difference(ends[-1:], ends[:1])[0]
    return difference(values, ends[:1]) / (extent or 1.0)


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
