"""Where the broken line that stands in for a curve may bend."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isomodels._types import Floats, Ints

# A variable with up to this many values gets a knot at each, given two rows for each on average.
_FEW_VALUES = 12
# The fewest observations, or clusters, that may lie between two knots in a tail or a steep rise.
_FEWEST = 3
# The fewest clusters for each knot, where a cluster counts once for each value that it holds.
_CLUSTERS_PER_KNOT = 5
# An interval is steep if it rises this many times as far as the average one, and by this many
# standard errors of its own mean.
_STEEP_RATIO, _STEEP_ERRORS = 2.0, 6.0
_ROUNDS_OF_SPLITTING = 3
# The rule for the number of knots suits a line that rises by this many times the noise.
_USUAL_SLOPE = 4.0
# However weak a curve is, it gets the knots for this many rows, if there are that many.
_LEAST_ROWS = 100.0

# Gives the shape fit at some of the observed values.
Heights = Callable[[Ints], Floats]


@dataclass(frozen=True)
class Evidence:
    """How much the data say at each of one group's observed values, in rising order."""

    # The observations at each value, of which a binomial trial is one.
    observations: Floats
    # The working weight over the scale.
    information: Floats
    # What an observation is worth beside a toss of a fair coin; at most 1. Rare events say less.
    worth: float
    # The number of clusters that hold each value; None without clusters.
    clusters: Floats | None

    def independent_pieces(self) -> float:
        """Return about how many independent observations of full worth there are."""
        pieces = float(self.observations.sum()) * self.worth
        return pieces if self.clusters is None else min(pieces, float(self.clusters.sum()))


def _n_knots(n_obs: float) -> int:
    return max(round(1.5 * n_obs ** (1 / 3)), 4)


def takes_dummies(evidence: Evidence) -> bool:
    """Say whether there are so few values that each can be a knot."""
    n_values, n_obs = len(evidence.observations), float(evidence.observations.sum())
    if evidence.clusters is not None and evidence.clusters.sum() < 2 * n_values:
        # Dummies would absorb most of the clusters, and leave nothing to estimate their variance.
        return n_values <= _n_knots(0)
    return n_values <= _n_knots(n_obs) or (n_values <= _FEW_VALUES and n_obs >= 2 * n_values)


def _at_quantiles(observations: Floats, shares: Floats) -> Ints:
    """Return the value at each quantile. One that falls between two values takes the outer."""
    running = observations.cumsum()
    nudged = shares + np.where(shares > 0.5, 1e-12, -1e-12)
    return np.asarray(running.searchsorted(nudged * running[-1]).clip(0, len(running) - 1))


def _rises(curve: Heights, knots: Ints) -> Floats:
    """Return how far the shape fit moves between neighbouring knots; 0 beside an infinite end."""
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(curve(knots)))
    return np.where(np.isfinite(steps), steps, 0.0)


def _count_for_strength(evidence: Evidence, curve: Heights) -> int:
    """Return the number of equally spaced knots, which is smaller for a weak curve.

    Let R be the curve's greatest slope against the quantiles of its variable. With K knots, a
    broken line misses the curve by up to R / K, and its standard error is about
    sqrt(K / information). A count that goes as (R^2 * information)^(1/3) keeps the two in the same
    ratio, and more knots than that would only widen the intervals.
    """
    n_rows = float(evidence.observations.sum()) * evidence.worth
    if n_rows < _LEAST_ROWS:
        return _n_knots(n_rows)
    # The slope is taken over each sixth of the rows, but not at the ends, where steps overshoot.
    grid = _at_quantiles(evidence.observations, np.arange(2, 23) / 24)
    steepest = 6 * np.convolve(_rises(curve, grid), np.ones(4), "valid").max()
    rows_needed = evidence.information.sum() * (steepest / _USUAL_SLOPE) ** 2
    count = _n_knots(float(np.clip(rows_needed, _LEAST_ROWS, n_rows)))
    # A broken line is most precise halfway between knots. With 7, 11, 15, ... knots, that is where
    # the quartiles lie, which `effects` compares by default.
    return 4 * ((count - 1) // 4) + 3


def quantile_knots(evidence: Evidence, curve: Heights) -> Ints:
    """Return knots at equally spaced quantiles, with more in the tails and beside heaps."""
    observations = evidence.observations
    n_obs = float(observations.sum())
    count = _count_for_strength(evidence, curve)
    if evidence.clusters is not None:
        count = max(min(count, int(evidence.clusters.sum()) // _CLUSTERS_PER_KNOT), _n_knots(0))
    shares = np.linspace(0, 1, count).tolist()
    tail = shares[1] / 3
    while tail * evidence.independent_pieces() >= _FEWEST - 1e-9:
        shares += [tail, 1 - tail]
        tail /= 3
    # A heap of rows, as at a dose of zero, may lie off the line through the values next to it.
    heaps = np.flatnonzero(observations > shares[1] * n_obs * (1 + 1e-9))
    beside_heaps = np.concatenate([heaps - 1, heaps + 1]).clip(0, len(observations) - 1)
    return np.union1d(_at_quantiles(observations, np.array(shares)), beside_heaps)


def split_steep_intervals(knots: Ints, evidence: Evidence, curve: Heights) -> Ints:
    """Halve the intervals over which the shape fit is steep.

    A broken line flattens a rise that is sharper than its knots can follow, and intervals across
    that rise would then miss.
    """

    def up_to_middles(amounts: Floats) -> Floats:
        return np.asarray(amounts.cumsum() - amounts / 2)

    if len(knots) < 4:
        return knots
    # The outermost intervals are left out, since a step function overshoots there.
    usual_rise = _rises(curve, knots)[1:-1].sum() / (len(knots) - 1)
    observations, information = map(up_to_middles, (evidence.observations, evidence.information))
    pieces = evidence.independent_pieces() / evidence.observations.sum()
    for round_ in range(_ROUNDS_OF_SPLITTING):
        rise = _rises(curve, knots)
        steep = rise > _STEEP_RATIO * usual_rise * (1 + 1e-6)
        steep &= rise * np.sqrt(np.diff(information[knots]).clip(0)) > _STEEP_ERRORS
        if not round_:
            # The curve bends most where a steep rise starts and ends.
            steep = np.convolve(steep, np.ones(3), "same") > 0
        steep &= np.diff(observations[knots]) * pieces >= 2 * _FEWEST - 1e-9
        if not steep.any():
            break
        middles = (observations[knots[:-1]] + observations[knots[1:]])[steep] / 2
        shares = middles / evidence.observations.sum()
        knots = np.union1d(knots, _at_quantiles(evidence.observations, shares))
    return knots
