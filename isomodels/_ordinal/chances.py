"""The chance that a latent error falls between two bounds, and its derivatives.

A row of level k has the bounds `threshold[k - 1] - eta` and `threshold[k] - eta`. Everything is
worked out from the nearer tail, so that it stays accurate however far out the bounds lie.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from isomodels._families.binomial import Binomial
from isomodels._types import Floats

# Keeps the log of a chance finite where two bounds are equal to rounding.
_LEAST_WIDTH = 1e-15
# A bound with a slope below this is as good as infinite, and carries no information.
_LOST = 1e-16


class Interval:
    """The chance p = F(upper) - F(lower) on each row. An infinite bound must be the outer one."""

    def __init__(self, latent: Binomial, lower: Floats, upper: Floats) -> None:
        self._latent = latent
        self.has_lower, self.has_upper = lower > -np.inf, upper < np.inf
        self._lower = np.where(self.has_lower, lower, 0.0)
        self._upper = np.where(self.has_upper, upper, 0.0)
        below_lower, above_lower = latent.log_chances(self._lower)
        below_upper, above_upper = latent.log_chances(self._upper)
        below_lower[~self.has_lower] = above_upper[~self.has_upper] = -np.inf
        above_lower[~self.has_lower] = below_upper[~self.has_upper] = 0.0
        # p is the smaller of the two tails that hold the interval, less the part beyond it.
        self._from_below = below_upper <= above_lower
        log_tail = np.minimum(below_upper, above_lower)
        log_beyond = np.where(self._from_below, below_lower, above_upper) - log_tail
        self._log_beyond = np.minimum(log_beyond, -_LEAST_WIDTH)
        self._share = -np.expm1(self._log_beyond)
        self.log_chance: Floats = log_tail + np.log(self._share)

    @cached_property
    def slopes(self) -> tuple[Floats, Floats]:
        """f(lower) / p and f(upper) / p: how fast log p rises as each bound moves outward."""
        lower, upper = self._latent.hazards(self._lower), self._latent.hazards(self._upper)
        beyond = np.exp(self._log_beyond)
        at_lower = np.where(self._from_below, lower[0] * beyond, lower[1]) * self.has_lower
        at_upper = np.where(self._from_below, upper[0], upper[1] * beyond) * self.has_upper
        at_lower, at_upper = at_lower / self._share, at_upper / self._share
        return at_lower * (at_lower > _LOST), at_upper * (at_upper > _LOST)

    @property
    def score(self) -> Floats:
        """The slope of log p in eta, which lowers both bounds."""
        return self.slopes[0] - self.slopes[1]

    @property
    def pulls(self) -> tuple[Floats, Floats]:
        """The mixed derivatives of log p in eta and each threshold, which are never negative.

        They add up to the curvature of -log p in eta.
        """
        (at_lower, at_upper), score = self.slopes, self.score
        lower_bend, upper_bend = map(self._latent.bend, (self._lower, self._upper))
        return at_lower * (score + lower_bend).clip(0), at_upper * (-score - upper_bend).clip(0)


def chances_of_levels(latent: Binomial, thresholds: Floats, eta: Floats) -> Floats:
    """Return a row of each level's chance for each predictor, which may be infinite or NaN."""
    finite = np.isfinite(eta)
    bounds = np.r_[-np.inf, thresholds, np.inf] - np.where(finite, eta, 0.0)[:, None]
    chances = np.exp(Interval(latent, bounds[:, :-1], bounds[:, 1:]).log_chance)
    chances[~finite] = 0
    chances[eta == -np.inf, 0] = chances[eta == np.inf, -1] = 1
    chances[np.isnan(eta)] = np.nan
    return chances
