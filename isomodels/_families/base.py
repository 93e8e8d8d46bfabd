"""The questions that every family answers, so that no other code has to know which one it has.

statsmodels' links clip their means, so they can't give a probability of exactly 0 or 1. Ours
stay accurate far into the tails, and `mean` takes infinite predictors.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from isomodels._types import Floats, Mask


def bounded_exp(eta: Floats) -> Floats:
    """Return an exponential whose square is still finite and not zero."""
    return np.asarray(np.exp(eta.clip(-300, 300)))


def are_whole(counts: Floats) -> bool:
    """Say whether some numbers are all whole, to within the rounding of a proportion."""
    return np.allclose(counts, counts.round(), rtol=1e-12, atol=1e-6)


class Family(ABC):
    """A response distribution with a link. Every loss is convex in the linear predictor."""

    name: str
    link_name: str
    # How an axis names the scale of the linear predictor, with {} for the response.
    link_label: str = "{}"
    # What the exponential of a difference in the predictor is called; None if it means nothing.
    ratio_name: str | None = "ratio"
    # Whether the loss is a sum of squares, so that one Newton step reaches its minimum.
    least_squares: bool = False
    # Whether a row's weight is a number of trials, each of which is an observation.
    has_trials: bool = False
    # Whether the mean is proportional to an exposure whose log is added to the predictor.
    takes_exposure: bool = False
    # Whether the scale is known to be 1, rather than estimated.
    unit_scale: bool = False
    # The ends of the mean's range that a response can equal, so that a fit can be infinite there.
    floor: float = -np.inf
    ceiling: float = np.inf
    # What a response must satisfy, and what to do about one that doesn't.
    response_rule: str = "must be finite"
    response_remedy: str = "Correct those rows or leave them out."

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.name, self.link_name))

    @property
    def mean_range(self) -> tuple[float, float]:
        """The limits of the mean, which it reaches only where the predictor is infinite."""
        lowest, highest = self.mean(np.array([-np.inf, np.inf]))
        return float(lowest), float(highest)

    def out_of_range(self, y: Floats) -> Mask:
        """Mark the responses that break `response_rule`."""
        return (y < self.floor) | (y > self.ceiling)

    def typical_offset(self, offset: Floats, shares: Floats) -> float:
        """Return the offset that a cold start allows for, given each row's share of the weight."""
        return float(shares @ offset)

    def count_chances(self, y: Floats, mean: Floats, weight: Floats) -> Floats | None:
        """Return two rows: the chance of a smaller count than each row's, and of one no larger.

        Quantile residuals are drawn between the two. It is None unless the responses are counts.
        """
        return None

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return the inverse link."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """Return the link."""

    @abstractmethod
    def mean_slopes(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the mean's derivative, and its second derivative over its first."""

    @abstractmethod
    def deviance(self, y: Floats, eta: Floats) -> Floats:
        """Return each row's deviance."""

    @abstractmethod
    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return each row's score and observed information, at unit scale."""

    @abstractmethod
    def saturated(self, y: Floats, weight: Floats, scale: float) -> Floats:
        """Return each row's log-likelihood when its mean equals its response."""

    @abstractmethod
    def draw(self, mean: Floats, weight: Floats, scale: float, rng: np.random.Generator) -> Floats:
        """Simulate a response."""

    def information(self, eta: Floats) -> Floats:
        """Return each row's expected information, at unit scale: its working weight."""
        return np.ones(len(eta))


class LogLink(Family, ABC):
    """A family whose predictor is the log of its mean."""

    link_name = "log"
    link_label = "log mean of {}"
    takes_exposure = True

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(mean)

    def mean_slopes(self, eta: Floats) -> tuple[Floats, Floats]:
        return self.mean(eta), np.ones(len(eta))
