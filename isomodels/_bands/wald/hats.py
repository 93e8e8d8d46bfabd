"""One curve's fixed basis: the piecewise-linear hat functions on some of its observed values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from isomodels._bands.support import Blend, Support
from isomodels._bands.wald.knots import (
    Evidence,
    quantile_knots,
    split_steep_intervals,
    takes_dummies,
)
from isomodels._bands.wald.weights import weight_unit
from isomodels._inference.estimate import Estimate
from isomodels._linalg.bases import ratio
from isomodels._linalg.hat_matrix import HatRows
from isomodels._linalg.ordering import difference
from isomodels._types import Floats, Ints, Mask


@dataclass(frozen=True)
class Hats:
    """The knots of one term. A coefficient is the broken line's height at a knot."""

    support: Support
    # The numbers of the observed values that are knots, in order.
    knots: Ints
    # The knots whose places depend on the variable alone, unlike those that split a steep rise.
    fixed: Mask
    # The observations at each observed value.
    observations: Floats

    @property
    def are_dummies(self) -> bool:
        """Whether every observed value is a knot."""
        return len(self.knots) == len(self.observations)

    @property
    def runs(self) -> list[slice]:
        """The knots of each group."""
        bounds = [(run.start, run.stop) for run in self.support.runs.values()]
        return [slice(*pair) for pair in self.knots.searchsorted(bounds).tolist()]

    def at(self, observed: Ints) -> HatRows:
        """Return the basis at some observed values, given by their numbers."""
        is_knot = np.zeros(len(self.observations), dtype=np.intp)
        is_knot[self.knots] = 1
        left = (is_knot.cumsum() - 1).take(observed)
        values = self.support.values
        heights = values[self.knots]
        # A group's last value is a knot, so no share is ever taken towards the next group.
        lengths = np.append(difference(heights[1:], heights[:-1]), 0.0)
        shares = ratio(difference(values.take(observed), heights.take(left)), lengths.take(left))
        return HatRows(left, shares, len(self.knots))

    def weights(self, blend: Blend) -> Floats:
        """Return a row of weights on the coefficients for each point of a blend."""
        first, share = self.at(blend.first).dense(), blend.share[:, None]
        if not share.any():
            return first
        return (1 - share) * first + share * self.at(blend.second).dense()


def _clusters_at_values(estimate: Estimate, support: Support) -> Floats | None:
    """Count the clusters that hold each observed value, in whichever set has fewer."""
    numbers, n_values = support.row_numbers, len(support.values)
    counted = []
    for codes in estimate.errors.groups:
        if n_values == len(numbers):
            counted.append(np.ones(n_values))
            continue
        cells = np.unique(codes * n_values + numbers)
        counted.append(np.bincount(cells % n_values, minlength=n_values).astype(float))
    return min(counted, key=np.sum, default=None)


def _beside_gaps(estimate: Estimate, support: Support, term_index: int) -> Mask:
    """Mark the observed values next to a gap, across which a line must not be taken for granted."""
    beside = np.zeros(len(support.values), dtype=bool)
    for gaps in estimate.optimum.fit.problem.gaps:
        if gaps.term_index == term_index:
            stretches = np.zeros(len(beside), dtype=np.intp)
            stretches[support.row_numbers] = gaps.stretches.labels
            before = np.flatnonzero(np.diff(stretches))
            beside[before] = beside[before + 1] = True
    return beside


def choose_hats(estimate: Estimate, support: Support, term_index: int) -> Hats:
    """Choose the knots of one term, group by group."""
    optimum, problem = estimate.optimum, estimate.optimum.fit.problem
    unit = weight_unit(estimate)
    observations = support.totals(problem.observations) / (unit if problem.family.has_trials else 1)
    information = support.totals(optimum.weight) / unit
    information *= 1 / optimum.scale if optimum.scale > 0 else 0.0
    clusters = _clusters_at_values(estimate, support)
    worth = 1.0
    if problem.loss.open_sides(problem) is not None:
        # A toss of a fair coin has the information 1/4 about its log odds.
        worth = min(4 * float(information.sum() / observations.sum()), 1.0)

    def heights(first: int, at: Ints) -> Floats:
        return estimate.curve(term_index, support.observed.take(first + at))

    fixed, every, beside_gaps = [], [], _beside_gaps(estimate, support, term_index)
    for run in support.runs.values():
        in_run = None if clusters is None else clusters[run]
        evidence = Evidence(observations[run], information[run], worth, in_run)
        if support.has_levels or takes_dummies(evidence):
            coarse = fine = np.arange(run.stop - run.start)
        else:
            curve = partial(heights, run.start)
            coarse = quantile_knots(evidence, curve)
            if support.spec.peak is not None:
                before_peak = np.count_nonzero(support.values[run] <= support.spec.peak)
                coarse = np.union1d(coarse, [max(before_peak - 1, 0)])
            fine = split_steep_intervals(coarse, evidence, curve)
        at_gaps = np.flatnonzero(beside_gaps[run])
        coarse, fine = np.union1d(coarse, at_gaps), np.union1d(fine, at_gaps)
        fixed.append(run.start + coarse)
        every.append(run.start + fine)
    knots = np.concatenate(every)
    return Hats(support, knots, np.isin(knots, np.concatenate(fixed)), observations)
