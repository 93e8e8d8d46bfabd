"""What transforms learn from rows that each count as often as their frequency weight says."""

from __future__ import annotations

from typing import Any

import numpy as np

from isomodels._formula import library
from isomodels._types import Floats, Ints

# The most rows that are written out to learn from frequency weights.
MAX_REPEATED_ROWS = 5_000_000


def repeated_rows(counts: Floats) -> Ints | None:
    """Return each row as often as it counts; None if the counts aren't whole, or are too many."""
    if counts.sum() > max(MAX_REPEATED_ROWS, 2 * len(counts)) or (counts % 1).any():
        return None
    return np.repeat(np.arange(len(counts)), counts.astype(np.intp))


def scaling(values: Floats, counts: Floats, name: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return the state of center(), scale() or standardize(), given the arguments of its call."""
    center, ddof = given.get("center", True), given.get("ddof", 1)
    scale = name != "center" and given.get("scale", given.get("rescale"))
    if isinstance(center, bool):
        center = np.average(values, axis=0, weights=counts) if center else None
    if scale is True:
        squares = counts @ (values if center is None else values - center) ** 2
        # Weights that sum to one or less are shares, and count no degrees of freedom.
        scale = np.sqrt(squares / (counts.sum() - ddof if counts.sum() > ddof else counts.sum()))
    return library.scale_state(center, None if scale is False else scale, ddof)


def polynomials(values: Floats, counts: Floats, degree: int) -> dict[str, Any]:
    """Return the three-term recurrence of the polynomials that are orthogonal under the counts."""
    shifts, norms = [], [counts.sum()]
    previous, current = np.zeros(len(values)), np.ones(len(values))
    for order in range(degree):
        shifts.append(counts @ (values * current**2) / norms[-1])
        ratio = norms[-1] / norms[-2] if order else 0.0
        previous, current = current, (values - shifts[-1]) * current - ratio * previous
        norms.append(counts @ current**2)
    return library.poly_state(shifts, norms)


def quantiles(values: Floats, counts: Floats, shares: Floats, low: float, high: float) -> Floats:
    """Return NumPy's quantiles of the repeated values within two bounds, without repeating them."""
    inside = np.flatnonzero((values >= low) & (values <= high))
    order = inside[np.argsort(values[inside])]
    counts = counts[order]
    # Fractions are scaled so that the lightest row counts once.
    ends = np.cumsum(counts / min(counts.min(), 1.0))
    ranks = shares * (ends[-1] - 1)
    below, above = (
        values[order][np.searchsorted(ends, rank, side="right").clip(max=len(order) - 1)]
        for rank in (np.floor(ranks), np.ceil(ranks))
    )
    return np.asarray(below + (above - below) * (ranks % 1))
