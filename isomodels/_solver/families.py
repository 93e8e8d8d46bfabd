"""Likelihoods as functions of the linear predictor.

statsmodels' links clip their means, so they can't give a probability of exactly 0 or 1. These
stay accurate far into the tails, and `mean` takes infinite predictors.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from isomodels._types import Floats


def _exp(eta: Floats) -> Floats:
    """Return an exponential whose square is still finite and not zero."""
    return np.asarray(np.exp(eta.clip(-300, 300)))


class Family(ABC):
    """A response distribution with a link. Every loss is convex in the linear predictor."""

    name: str
    link_name: str
    # Whether the scale is known to be 1, rather than estimated.
    unit_scale: bool = False
    # The ends of the mean's range that a response can equal, so that a fit can be infinite there.
    floor: float = -np.inf
    ceiling: float = np.inf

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


class Gaussian(Family):
    """Least squares."""

    name, link_name = "gaussian", "identity"

    def mean(self, eta: Floats) -> Floats:
        return eta

    def link(self, mean: Floats) -> Floats:
        return mean

    def mean_slopes(self, eta: Floats) -> tuple[Floats, Floats]:
        return np.ones(len(eta)), np.zeros(len(eta))

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        residuals = y - eta
        return np.square(residuals, out=residuals)

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        return y - eta, np.broadcast_to(1.0, y.shape)

    def saturated(self, y: Floats, weight: Floats, scale: float) -> Floats:
        return np.asarray(np.log(weight / (2 * np.pi * scale)) / 2)

    def draw(self, mean: Floats, weight: Floats, scale: float, rng: np.random.Generator) -> Floats:
        return np.asarray(mean + np.sqrt(scale / weight) * rng.standard_normal(len(mean)))


class _LogLink(Family, ABC):
    link_name = "log"

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(mean)

    def mean_slopes(self, eta: Floats) -> tuple[Floats, Floats]:
        return self.mean(eta), np.ones(len(eta))


class Poisson(_LogLink):
    """Counts. As in statsmodels, a weight multiplies its row's log-likelihood."""

    name, unit_scale, floor = "poisson", True, 0.0

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(2 * (y * (np.log(y + (y == 0)) - eta - 1) + _exp(eta)))

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        mean = _exp(eta)
        return y - mean, mean

    def information(self, eta: Floats) -> Floats:
        return _exp(eta)

    def saturated(self, y: Floats, weight: Floats, scale: float) -> Floats:
        return np.asarray(weight * (special.xlogy(y, y) - y - special.gammaln(y + 1)))

    def draw(self, mean: Floats, weight: Floats, scale: float, rng: np.random.Generator) -> Floats:
        return rng.poisson(mean * weight) / weight


class Gamma(_LogLink):
    """Positive amounts whose spread grows in proportion to their mean."""

    name = "gamma"

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        excess = np.log(y) - eta
        return np.asarray(2 * (np.expm1(np.minimum(excess, 300)) - excess))

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        relative = y * _exp(-eta)
        return relative - 1, relative

    def saturated(self, y: Floats, weight: Floats, scale: float) -> Floats:
        shape = weight / scale
        return np.asarray(shape * (np.log(shape) - 1) - special.gammaln(shape) - np.log(y))

    def draw(self, mean: Floats, weight: Floats, scale: float, rng: np.random.Generator) -> Floats:
        scale = max(scale, 1e-30)
        return np.maximum(rng.gamma(weight / scale, mean * scale / weight), 1e-100 * mean)


class Binomial(Family, ABC):
    """Proportions, with weights as the numbers of trials."""

    name, unit_scale, floor, ceiling = "binomial", True, 0.0, 1.0

    @abstractmethod
    def _log_chances(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return log p and log (1 - p)."""

    @abstractmethod
    def _hazards(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return p' / p and p' / (1 - p)."""

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        success, failure = self._log_chances(eta)
        deviance = -2 * (y * success + (1 - y) * failure)
        if (mixed := (y > 0) & (y < 1)).any():
            deviance[mixed] -= 2 * (special.entr(y[mixed]) + special.entr(1 - y[mixed]))
        return deviance

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        up, down = self._hazards(eta)
        bend = self.mean_slopes(eta)[1]
        curvature = y * up * (up - bend) + (1 - y) * down * (down + bend)
        return y * up - (1 - y) * down, np.maximum(curvature, 0)

    def information(self, eta: Floats) -> Floats:
        up, down = self._hazards(eta)
        return up * down

    def saturated(self, y: Floats, weight: Floats, scale: float) -> Floats:
        ways = special.gammaln(weight + 1) - special.gammaln(weight * y + 1)
        ways -= special.gammaln(weight * (1 - y) + 1)
        return np.asarray(ways - weight * (special.entr(y) + special.entr(1 - y)))

    def draw(self, mean: Floats, weight: Floats, scale: float, rng: np.random.Generator) -> Floats:
        trials = np.maximum(np.rint(weight), 1).astype(np.int64)
        return rng.binomial(trials, mean) / trials


class Logit(Binomial):
    """Log odds."""

    link_name = "logit"

    def mean(self, eta: Floats) -> Floats:
        return np.asarray(special.expit(eta))

    def link(self, mean: Floats) -> Floats:
        return np.asarray(special.logit(mean))

    def mean_slopes(self, eta: Floats) -> tuple[Floats, Floats]:
        failure, success = self._hazards(eta)
        return success * failure, failure - success

    def _log_chances(self, eta: Floats) -> tuple[Floats, Floats]:
        common = np.log1p(np.exp(-np.abs(eta)))
        return np.minimum(eta, 0) - common, -np.maximum(eta, 0) - common

    def _hazards(self, eta: Floats) -> tuple[Floats, Floats]:
        odds = _exp(eta)
        failure = 1 / (1 + odds)
        return failure, odds * failure

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        failure, success = self._hazards(eta)
        return y * failure - (1 - y) * success, success * failure


class Probit(Binomial):
    """The normal quantile."""

    link_name = "probit"

    def mean(self, eta: Floats) -> Floats:
        return np.asarray(special.ndtr(eta))

    def link(self, mean: Floats) -> Floats:
        return np.asarray(special.ndtri(mean))

    def mean_slopes(self, eta: Floats) -> tuple[Floats, Floats]:
        return np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), -eta

    def _log_chances(self, eta: Floats) -> tuple[Floats, Floats]:
        return special.log_ndtr(eta), special.log_ndtr(-eta)

    def _hazards(self, eta: Floats) -> tuple[Floats, Floats]:
        height, half = np.sqrt(2 / np.pi), eta / np.sqrt(2)
        return height / special.erfcx(-half), height / special.erfcx(half)


class Cloglog(Binomial):
    """The log of the cumulative hazard."""

    link_name = "cloglog"

    def mean(self, eta: Floats) -> Floats:
        return -np.expm1(-np.exp(np.minimum(eta, 300)))

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(-np.log1p(-mean))

    def mean_slopes(self, eta: Floats) -> tuple[Floats, Floats]:
        hazard = _exp(eta)
        return hazard * np.exp(-hazard), 1 - hazard

    def _log_chances(self, eta: Floats) -> tuple[Floats, Floats]:
        hazard = _exp(eta)
        return np.log(-np.expm1(-hazard)) + np.minimum(eta + 300, 0), -hazard

    def _hazards(self, eta: Floats) -> tuple[Floats, Floats]:
        hazard = _exp(eta)
        return hazard * np.exp(-hazard) / -np.expm1(-hazard), hazard


GAUSSIAN = Gaussian()
FAMILIES: dict[tuple[str, str], Family] = {
    (family.name, family.link_name): family
    for family in (GAUSSIAN, Logit(), Probit(), Cloglog(), Poisson(), Gamma())
}
