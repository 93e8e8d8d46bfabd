"""Distinct values of a variable, and arithmetic on them that neither merges nor overflows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from isomodels._types import Floats, Ints, Numbers


def _sort(values: Numbers) -> tuple[Ints, Numbers]:
    """Return the order that sorts the values, and the sorted values."""
    if len(values) < 2000:
        order = values.argsort()
        return order, values.take(order)
    # Sorting numbers is several times quicker than sorting indices, so each value's index rides in
    # the last bits of a key. The key only saves time: the merge sort mends what it gets wrong.
    with np.errstate(all="ignore"):
        order = np.subtract(values, values.min(), dtype=float).view(np.int64)
    index_bits = (1 << len(values).bit_length()) - 1
    order &= ~index_bits
    order |= np.arange(len(values))
    order.sort()
    order &= index_bits
    ordered = values.take(order)
    if not (ordered[1:] >= ordered[:-1]).all():
        fine = ordered.argsort(kind="stable")
        order, ordered = order.take(fine), ordered.take(fine)
    return order.astype(np.intp, copy=False), ordered


def distinct(values: Numbers) -> tuple[Numbers, Ints]:
    """Return the sorted distinct values, and each row's index among them."""
    order, ordered = _sort(values)
    first = np.ones(len(values), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    codes = np.empty(len(values), dtype=np.intp)
    if first.all():
        codes[order] = np.arange(len(values))
        return ordered, codes
    codes[order] = np.cumsum(first) - 1
    return ordered[first], codes


def by_label(labels: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each label that occurs, in order, with the places where it does."""
    order = labels.argsort(kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if len(places):
            yield int(labels[places[0]]), places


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
