"""The Poisson family, for counts and rates."""

from __future__ import annotations

import numpy as np
from scipy import special

from isomodels._families.base import LogLink, are_whole, bounded_exp
from isomodels._types import Floats


class Poisson(LogLink):
    """Counts. As in statsmodels, a weight multiplies its row's log-likelihood."""

    name = "poisson"
    ratio_name = "rate ratio"
    unit_scale = True
    floor = 0.0
    response_rule = "cannot be negative"

    def typical_offset(self, offset: Floats, shares: Floats) -> float:
        # Newton's method comes down an exponential by only 1 a step, so it must start below it.
        return float(special.logsumexp(offset, b=shares)) if offset.any() else 0.0

    def count_chances(self, y: Floats, mean: Floats, weight: Floats) -> Floats | None:
        if not are_whole(y * weight):
            return None
        events = (y * weight).round() - np.array([[1], [0]])
        return np.where(events < 0, 0.0, special.pdtr(events, mean * weight))

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(2 * (y * (np.log(y + (y == 0)) - eta - 1) + bounded_exp(eta)))

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        mean = bounded_exp(eta)
        return y - mean, mean

    def information(self, eta: Floats) -> Floats:
        return bounded_exp(eta)

    def saturated(self, y: Floats, weight: Floats, scale: float) -> Floats:
        return np.asarray(weight * (special.xlogy(y, y) - y - special.gammaln(y + 1)))

    def draw(self, mean: Floats, weight: Floats, scale: float, rng: np.random.Generator) -> Floats:
        return rng.poisson(mean * weight) / weight
