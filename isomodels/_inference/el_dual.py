"""The empirical likelihood ratio for a mean of zero, solved through its dual."""

from __future__ import annotations

import math

import numpy as np

from isomodels._types import Floats

# Singular values below this share of the largest are rounding error, not constraints.
_RANK_TOLERANCE = 1e-11
# A row that must lose this factor of its weight is, to rounding error, given none: zero then
# lies on the hull's boundary. Newton's steps double the factor, so they get here in about 40.
_VANISHING = 1e12
_MAX_STEPS = 500


def el_statistic(scores: Floats, counts: Floats | None = None) -> float:
    """Return -2 log R for the hypothesis that the rows of `scores` have mean zero.

    This is the maximum over l of 2 sum_i c_i log(1 + l'g_i), for rows g_i and frequency weights
    c_i. It is infinite unless zero is inside the rows' convex hull (within the space they span).

    Columns are judged in their own units, so one that is zero but for rounding error counts as a
    constraint: the caller must clear it.
    """
    rows = np.asarray(scores, dtype=np.float64)
    if rows.ndim == 1:
        rows = rows[:, None]
    weights = np.ones(len(rows)) if counts is None else np.asarray(counts, dtype=np.float64)
    if not np.isfinite(rows).all():
        raise ValueError("Empirical likelihood needs finite scores.")
    if weights.shape != (len(rows),) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError("counts must hold one finite, non-negative number for each row.")
    # A row of zeros keeps its own weight whatever the multiplier is, and adds log 1.
    used = (weights > 0) & rows.any(axis=1)
    if not used.any():
        return 0.0
    if not used.all():
        rows, weights = rows[used], weights[used]
    unit = float(weights.mean())
    return 2 * unit * _maximise_dual(_orthonormal(rows), weights / unit)


def _orthonormal(rows: Floats) -> Floats:
    """Return an orthonormal basis of the columns, on which alone the ratio depends."""
    size = np.abs(rows).max(axis=0)
    scaled: Floats = rows[:, size > 0] / size[size > 0]
    if scaled.shape[1] == 1:
        return scaled / math.sqrt(float(scaled[:, 0] @ scaled[:, 0]))
    _, singular, right = np.linalg.svd(scaled, full_matrices=False)
    kept = singular > _RANK_TOLERANCE * singular[0]
    # Mapping the rows, where the left factor would do, keeps a tiny row's relative accuracy.
    basis: Floats = scaled @ (right[kept].T / singular[kept])
    return basis


def _maximise_dual(basis: Floats, weights: Floats) -> float:
    """Maximise sum(weights * log(1 + tilt)) over tilts in the span of `basis`."""
    root = np.sqrt(weights)
    tilt = np.zeros(len(basis))
    value = 0.0
    # Where there is no maximum, the Newton decrement never falls below the least weight.
    tolerance = min(1e-13, 1e-3 * float(weights.min()))
    for _ in range(_MAX_STEPS):
        design = basis * (root / (1 + tilt))[:, None]
        step = _newton_step(design, root, ill_conditioned=bool(tilt.max() > 1e3))
        change = basis @ step
        decrement = float(weights @ (change / (1 + tilt)))
        if decrement <= tolerance:
            return max(value + decrement / 2, 0.0)
        if change.min() >= 0:  # Every row lies on one side of a plane through zero.
            return math.inf
        length, gain = _damp(change / (1 + tilt), weights, decrement)
        if gain <= 0:  # Rounding error hides whatever is left to gain.
            return value
        tilt += length * change
        value += gain
        if tilt.max() > _VANISHING:
            return math.inf
    raise RuntimeError("The empirical likelihood ratio could not be computed: Newton steps failed.")


def _newton_step(design: Floats, target: Floats, *, ill_conditioned: bool) -> Floats:
    """Regress `target` on `design`, by the quick normal equations where they are safe."""
    if not ill_conditioned:
        try:
            return np.asarray(np.linalg.solve(design.T @ design, target @ design), np.float64)
        except np.linalg.LinAlgError:
            pass
    return np.asarray(np.linalg.lstsq(design, target, rcond=1e-15)[0], np.float64)


def _damp(relative: Floats, weights: Floats, decrement: float) -> tuple[float, float]:
    """Return a step length that keeps every weight positive and gains enough, with its gain."""
    length = 1.0 if relative.min() > -0.9 else -0.9 / float(relative.min())
    for _ in range(60):
        gain = float(weights @ np.log1p(length * relative))
        if gain >= 0.1 * length * decrement:
            return length, gain
        length /= 2
    return 0.0, 0.0
