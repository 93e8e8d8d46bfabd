"""The questions that every family answers, so that no other code has to know which one it has.

statsmodels' links clip their means, so they can't give a probability of exactly 0 or 1. Ours
stay accurate far into the tails, and `mean` takes infinite predictors.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NoReturn, Self

import numpy as np

from isomodels._types import Floats, Mask

# Stands in for an infinite predictor: the mean is then at the end of its range, to rounding.
FAR_PREDICTOR = 37.0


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
    # What a rising curve makes larger, as a message calls it.
    raised: str = "the response"
    # Whether the loss is a sum of squares, so that one Newton step reaches its minimum.
    least_squares: bool = False
    # Whether a row's weight is a number of trials, each of which is an observation.
    has_trials: bool = False
    # Whether the response is ordered levels, which the design turns into codes from 0.
    has_levels: bool = False
    # Whether the mean is proportional to an exposure whose log is added to the predictor.
    takes_exposure: bool = False
    # Whether the scale is known to be 1, rather than estimated.
    unit_scale: bool = False
    # Whether a row's mean fixes its variance, so that there are Pearson residuals.
    has_variance: bool = True
    # What `fit(scale=)` chose: "X2", "dev" or the scale itself. None is the family's own way.
    scale_rule: str | float | None = None
    # Whether the deviance comes from a distribution, and not from a mean and a variance alone.
    has_likelihood: bool = True
    # Whether the mean deviance estimates the scale too. With zeros or ones it is far off.
    deviance_gives_scale: bool = False
    # The attributes that pick one member of the family, under the names that statsmodels uses.
    settings: tuple[str, ...] = ()
    # The ends of the mean's range that a response can equal, so that a fit can be infinite there.
    floor: float = -np.inf
    ceiling: float = np.inf
    # What a response must satisfy, and what to do about one that doesn't.
    response_rule: str = "must be finite"
    # What the response must be, if the usual advice on text and on two columns would mislead.
    response_form: str | None = None
    response_remedy: str = "Correct those rows or leave them out."

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.name, self.link_name))

    @property
    def label(self) -> str:
        """The family as a summary names it."""
        return self.name

    @property
    def dispersed(self) -> Dispersed | None:
        """The family itself if its variance has a parameter to estimate, and otherwise None."""
        return None

    def cases(self, *, robust: bool) -> tuple[str, ...]:
        """Return the family's own rows in the table of valid methods."""
        return ()

    def configured(self, settings: Mapping[str, Any]) -> Family:
        """Return the member that has these `settings`, refusing values that none has."""
        return self

    @property
    def chosen_settings(self) -> dict[str, float]:
        """The `settings` that have a value, from which `configured` gives this member again."""
        return {name: value for name in self.settings if not np.isnan(value := getattr(self, name))}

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


class Quasi(Family, ABC):
    """Listed before a family whose scale is 1, this keeps its fit and frees its scale.

    There is then no distribution, so `draw` gives any that has the right mean and variance.
    """

    unit_scale = False
    has_likelihood = False

    def count_chances(self, y: Floats, mean: Floats, weight: Floats) -> Floats | None:
        return None

    def saturated(self, y: Floats, weight: Floats, scale: float) -> Floats:
        return np.full(len(y), np.nan)


class Dispersed(Family, ABC):
    """A family with a parameter alpha >= 0 in its variance, which is estimated along with the fit.

    Until it is chosen, alpha is NaN.
    """

    def __init__(self, alpha: float = np.nan) -> None:
        self.alpha = alpha

    @property
    def dispersed(self) -> Self:
        return self

    def with_alpha(self, alpha: float) -> Self:
        """Return the member that has this alpha."""
        return type(self)(alpha)

    def alpha_score(self, y: Floats, mean: Floats) -> Floats:
        """Return the derivative of each row's log-likelihood in alpha."""
        return self.alpha_score_of_response(y) + self.alpha_score_of_mean(y, mean)

    @abstractmethod
    def alpha_score_of_response(self, y: Floats) -> Floats:
        """Return the part of `alpha_score` that depends on the response alone."""

    @abstractmethod
    def alpha_score_of_mean(self, y: Floats, mean: Floats) -> Floats:
        """Return the rest of `alpha_score`."""

    @abstractmethod
    def log_variance_slope(self, mean: Floats) -> Floats:
        """Return the derivative in alpha of the log of each row's variance."""


class LinkOnly(Family, ABC):
    """The family of a model that has a loss of its own, which isn't a sum over the rows.

    It names the link and its ratios. The deviance of that loss is -2 times the log-likelihood.
    """

    unit_scale = True
    has_variance = False

    def saturated(self, y: Floats, weight: Floats, scale: float) -> Floats:
        return np.zeros(len(y))

    def _no_rowwise_loss(self, *_: Any) -> NoReturn:
        raise NotImplementedError(f"The {self.name} family leaves this to the model's loss.")

    deviance = derivatives = information = draw = _no_rowwise_loss  # type: ignore[assignment]
