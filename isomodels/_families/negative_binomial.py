"""The negative binomial family, for counts whose variance is `mean + alpha * mean**2`.

A row's log-likelihood is

    G(y) + y log(mean) - (y + 1/alpha) log(1 + alpha mean) - log(y!),

where G(y) is the sum of log(1 + alpha j) over j < y. Everything here stays accurate as alpha
nears zero, where it is Poisson's.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from isomodels._families.base import Dispersed, Family, are_whole, bounded_exp
from isomodels._families.poisson import Poisson
from isomodels._types import Floats

# Below this alpha, differences of log-gamma functions cancel, and Stirling's series takes over.
_SMALL_ALPHA = 0.02
# That series' remainder is the sum of `factor / z**power` over these powers and factors.
_STIRLING = {1: 1 / 12, 3: -1 / 360, 5: 1 / 1260}


class NegativeBinomial(Dispersed, Poisson):
    """Overdispersed counts. As for Poisson's, a weight multiplies its row's log-likelihood."""

    name = "negative_binomial"
    settings = ("alpha",)

    def configured(self, settings: Mapping[str, Any]) -> Family:
        if "alpha" not in settings:
            return self
        alpha = float(settings["alpha"])
        if not 0 <= alpha < np.inf:
            raise ValueError(
                f"The family's alpha must be finite and not negative; got {alpha:g}. Write "
                f"family={self.name!r} to estimate it."
            )
        return self.with_alpha(alpha)

    def count_chances(self, y: Floats, mean: Floats, weight: Floats) -> Floats | None:
        if self.alpha < 1e-10 or not are_whole(y * weight):
            return super().count_chances(y, mean, weight)
        events = (y * weight).round() - np.array([[1], [0]])
        chances = special.betainc(weight / self.alpha, events + 1, 1 / (1 + self.alpha * mean))
        return np.where(events < 0, 0.0, chances)

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        if not self.alpha:
            return super().deviance(y, eta)
        mean = bounded_exp(eta)
        # This is the log of (1 + alpha mean) / (1 + alpha y).
        change = np.log1p(self.alpha * mean) - np.log1p(self.alpha * y)
        return np.asarray(2 * (y * (np.log(y + (y == 0)) - eta) + (y + 1 / self.alpha) * change))

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        mean = bounded_exp(eta)
        damping = 1 / (1 + self.alpha * mean)
        return (y - mean) * damping, (mean * damping) * ((1 + self.alpha * y) * damping)

    def information(self, eta: Floats) -> Floats:
        mean = bounded_exp(eta)
        return mean / (1 + self.alpha * mean)

    def saturated(self, y: Floats, weight: Floats, scale: float) -> Floats:
        poisson = super().saturated(y, weight, scale)
        if not self.alpha:
            return poisson
        size, log_inflation = 1 / self.alpha, np.log1p(self.alpha * y)
        if self.alpha < _SMALL_ALPHA:
            remainder = sum(c * ((y + size) ** -k - size**-k) for k, c in _STIRLING.items())
            return np.asarray(poisson + weight * (remainder - log_inflation / 2))
        rising = special.gammaln(y + size) - special.gammaln(size) - y * np.log(size)
        return np.asarray(poisson + weight * (rising + y - (y + size) * log_inflation))

    def draw(self, mean: Floats, weight: Floats, scale: float, rng: np.random.Generator) -> Floats:
        frailty = rng.gamma(weight / self.alpha, self.alpha / weight) if self.alpha else 1.0
        return super().draw(mean * frailty, weight, scale, rng)

    def alpha_score_of_response(self, y: Floats) -> Floats:
        alpha = self.alpha
        if alpha >= _SMALL_ALPHA:
            digammas = special.digamma(y + 1 / alpha) - special.digamma(1 / alpha)
            return np.asarray((y - digammas / alpha) / alpha)
        damping = 1 / (1 + alpha * y)
        remainder = sum(
            c * k * alpha ** (k - 1) * (damping ** (k + 1) - 1) for k, c in _STIRLING.items()
        )
        return np.asarray(y * (y - 0.5) * damping - y**2 * _log_excess(alpha * y) + remainder)

    def alpha_score_of_mean(self, y: Floats, mean: Floats) -> Floats:
        return mean * (mean * _log_excess(self.alpha * mean) - y / (1 + self.alpha * mean))

    def log_variance_slope(self, mean: Floats) -> Floats:
        return mean / (1 + self.alpha * mean)


def _log_excess(t: Floats) -> Floats:
    """Return (log(1 + t) - t / (1 + t)) / t**2, which is 1/2 at zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        result: Floats = (np.log1p(t) - t / (1 + t)) / t**2
    if (small := np.abs(t) < 1e-3).any():
        result[small] = np.polyval([-4 / 5, 3 / 4, -2 / 3, 1 / 2], t[small])
    return result
