"""The pool-adjacent-violators algorithm, for one sequence or for many laid end to end."""

from __future__ import annotations

import numpy as np

from isomodels._types import Floats, Ints

_PIECE = 50_000


def _pooled(values: Floats, weight: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the first index, the value and the weight of each block of SciPy's fit."""
    from scipy.optimize import isotonic_regression

    fit = isotonic_regression(values, weights=weight)
    starts = fit.blocks[:-1]
    return starts, fit.x[starts], fit.weights


def pava(values: Floats, weight: Floats) -> tuple[Ints, Floats]:
    """Return the first index and the value of each block of a rising fit; weights are positive."""
    if len(values) <= 4 * _PIECE:
        return _pooled(values, weight)[:2]
    # Violators may be pooled in any order. A piece at a time needs no copies of the whole.
    pieces = []
    for first in range(0, len(values), _PIECE):
        piece = slice(first, first + _PIECE)
        starts, means, totals = _pooled(values[piece], weight[piece])
        # SciPy's totals are a view, which would keep the whole piece in memory.
        pieces.append((first + starts, means, totals.copy()))
    starts, means, totals = map(np.concatenate, zip(*pieces, strict=True))
    kept, means, _ = _pooled(means, totals)
    return starts[kept], means


def run_lengths(starts: Ints, total: int) -> Ints:
    """Return the length of each run, given where each starts and where the last one stops."""
    ends = np.empty_like(starts)
    ends[:-1], ends[-1] = starts[1:], total
    return ends - starts


def pava_in_runs(values: Floats, weight: Floats, firsts: Ints) -> Ints:
    """Return the first index of each block, when every run has a rising fit of its own.

    Each run is squeezed into a band above the one before, so one pass fits them all. Two blocks
    are told apart down to about 1e-15 of their run's range, times the number of runs.
    """
    lengths = run_lengths(firsts, len(values))
    low = np.minimum.reduceat(values, firsts)
    extent = np.maximum.reduceat(values, firsts) - low
    stacked = values - low.repeat(lengths)
    stacked /= np.where(extent > 0, extent, 1.0).repeat(lengths)
    stacked += np.arange(0.0, 2 * len(firsts), 2).repeat(lengths)
    return pava(stacked, weight)[0]
