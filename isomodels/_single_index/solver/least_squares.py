"""The direction with the least sum of squares, by a pattern search."""

from __future__ import annotations

import math

import numpy as np

from isomodels._progress import progress
from isomodels._single_index.solver.link import Link, fit_link
from isomodels._single_index.solver.problem import unit
from isomodels._single_index.solver.search import IndexFit, measure
from isomodels._solver.sample import Sample
from isomodels._types import Floats

# The lengths of the trial moves, in standard errors.
_LENGTHS = 4.0 * 0.6 ** np.arange(11)
_MAX_SWEEPS = 50
_MAX_POLLS = 100
# Two sums of squares that differ by less than this share are equal.
_EQUAL = 1e-10


def solve_least_squares(sample: Sample, starts: list[Floats]) -> IndexFit:
    """Lower the sum of squares from each start, and keep the best local minimum."""
    fits = [
        _pattern_search(sample, fit_link(sample, start)) for start in progress(starts, "Fitting")
    ]
    least = min(fit.link.ssr for fit in fits)
    return next(fit for fit in fits if fit.link.ssr <= least * (1 + _EQUAL))


def _pattern_search(sample: Sample, link: Link) -> IndexFit:
    """Try ever shorter moves, until no move of any length lowers the sum of squares."""
    n_polls = 0
    for _ in range(_MAX_SWEEPS):
        before = link
        rounding_error = 1e-26 * float(link.weights.sum() * np.abs(link.levels).max() ** 2)
        if link.ssr <= rounding_error:
            return IndexFit(link, True, n_polls, math.nan)
        # The score's principal axes belong to the data, not to the columns' order or units.
        axes = measure(sample, link, efficient=True).to_move.T
        both_ways = np.concatenate((axes, -axes))
        for length in _LENGTHS:
            for _ in range(_MAX_POLLS):
                n_polls += 1
                better = _poll(sample, link, both_ways * length)
                if better is None:
                    break
                link = better
        if link is before:
            return IndexFit(link, True, n_polls, math.nan)
    return IndexFit(link, False, n_polls, math.nan)


def _poll(sample: Sample, link: Link, moves: Floats) -> Link | None:
    """Return the link after the best of some moves and their blends, if any improves on `link`."""

    def moved(move: Floats) -> Link:
        return fit_link(sample, unit(link.direction + move))

    ssr = link.ssr
    sums = np.array([moved(move).ssr for move in moves])
    gains = np.where(sums < ssr * (1 - _EQUAL), ssr - sums, 0.0)
    if not gains.any():
        return None
    # Equal gains are common on a step function. Their mean doesn't depend on the moves' order.
    mean_of_best = moves[gains >= gains.max() - _EQUAL * ssr].mean(axis=0)
    downhill = gains @ moves / gains.max()
    best, least = None, ssr
    for move in (mean_of_best, downhill, moves[gains.argmax()]):
        trial = moved(move)
        if trial.ssr < least * (1 - _EQUAL):
            best, least = trial, trial.ssr
    return best
