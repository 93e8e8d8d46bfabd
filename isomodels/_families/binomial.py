"""The binomial family, with its logit, probit and complementary log-log links."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from isomodels._families.base import Family, are_whole, bounded_exp
from isomodels._types import Floats


class Binomial(Family, ABC):
    """Proportions, with weights as the numbers of trials."""

    name = "binomial"
    has_trials = True
    unit_scale = True
    floor = 0.0
    ceiling = 1.0
    response_rule = "must lie between 0 and 1"
    response_remedy = "Recode it as 0/1, or write counts as 'successes + failures ~ ...'."

    def count_chances(self, y: Floats, mean: Floats, weight: Floats) -> Floats | None:
        if not (are_whole(y * weight) and are_whole(weight)):
            return None
        events = (y * weight).round() - np.array([[1], [0]])
        return np.where(events < 0, 0.0, special.bdtr(events, weight.round().astype(int), mean))

    @abstractmethod
    def log_chances(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return log p and log (1 - p)."""

    @abstractmethod
    def hazards(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return p' / p and p' / (1 - p)."""

    def bend(self, eta: Floats) -> Floats:
        """Return the slope of the log of the mean's derivative."""
        return self.mean_slopes(eta)[1]

    def _log_likelihood(self, y: Floats, eta: Floats) -> Floats:
        """Return y log p + (1 - y) log (1 - p)."""
        success, failure = self.log_chances(eta)
        return y * success + (1 - y) * failure

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        deviance = self._log_likelihood(y, eta)
        deviance *= -2
        if (mixed := (y > 0) & (y < 1)).any():
            deviance[mixed] -= 2 * (special.entr(y[mixed]) + special.entr(1 - y[mixed]))
        return deviance

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        up, down = self.hazards(eta)
        bend = self.bend(eta)
        curvature = y * up * (up - bend) + (1 - y) * down * (down + bend)
        return y * up - (1 - y) * down, np.maximum(curvature, 0)

    def information(self, eta: Floats) -> Floats:
        up, down = self.hazards(eta)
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
    link_label = "log-odds of {}"
    ratio_name = "odds ratio"

    def mean(self, eta: Floats) -> Floats:
        return np.asarray(special.expit(eta))

    def link(self, mean: Floats) -> Floats:
        return np.asarray(special.logit(mean))

    def mean_slopes(self, eta: Floats) -> tuple[Floats, Floats]:
        failure, success = self.hazards(eta)
        return success * failure, failure - success

    def log_chances(self, eta: Floats) -> tuple[Floats, Floats]:
        common = np.log1p(np.exp(-np.abs(eta)))
        return np.minimum(eta, 0) - common, -np.maximum(eta, 0) - common

    def _log_likelihood(self, y: Floats, eta: Floats) -> Floats:
        common = np.copysign(eta, -1)
        np.log1p(np.exp(common, out=common), out=common)
        total = y * eta
        total -= np.maximum(eta, 0)
        total -= common
        return total

    def hazards(self, eta: Floats) -> tuple[Floats, Floats]:
        odds = bounded_exp(eta)
        failure = 1 / (1 + odds)
        return failure, odds * failure

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        failure, success = self.hazards(eta)
        return y * failure - (1 - y) * success, success * failure


class Probit(Binomial):
    """The normal quantile."""

    link_name = "probit"
    link_label = "probit of {}"
    ratio_name = None

    def mean(self, eta: Floats) -> Floats:
        return np.asarray(special.ndtr(eta))

    def link(self, mean: Floats) -> Floats:
        return np.asarray(special.ndtri(mean))

    def mean_slopes(self, eta: Floats) -> tuple[Floats, Floats]:
        return np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), -eta

    def log_chances(self, eta: Floats) -> tuple[Floats, Floats]:
        return special.log_ndtr(eta), special.log_ndtr(-eta)

    def hazards(self, eta: Floats) -> tuple[Floats, Floats]:
        height, half = np.sqrt(2 / np.pi), eta / np.sqrt(2)
        return height / special.erfcx(-half), height / special.erfcx(half)


class Cloglog(Binomial):
    """The log of the cumulative hazard."""

    link_name = "cloglog"
    link_label = "cloglog of {}"
    ratio_name = "hazard ratio"

    def mean(self, eta: Floats) -> Floats:
        return -np.expm1(-np.exp(np.minimum(eta, 300)))

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(-np.log1p(-mean))

    def mean_slopes(self, eta: Floats) -> tuple[Floats, Floats]:
        hazard = bounded_exp(eta)
        return hazard * np.exp(-hazard), 1 - hazard

    def log_chances(self, eta: Floats) -> tuple[Floats, Floats]:
        hazard = bounded_exp(eta)
        return np.log(-np.expm1(-hazard)) + np.minimum(eta + 300, 0), -hazard

    def hazards(self, eta: Floats) -> tuple[Floats, Floats]:
        hazard = bounded_exp(eta)
        return hazard * np.exp(-hazard) / -np.expm1(-hazard), hazard
