"""The Gamma family, for positive amounts."""

from __future__ import annotations

import numpy as np
from scipy import special

from isomodels._families.base import LogLink, bounded_exp
from isomodels._types import Floats, Mask


class Gamma(LogLink):
    """Positive amounts whose spread grows in proportion to their mean."""

    name = "gamma"
    ratio_name = "ratio of means"
    deviance_gives_scale = True
    response_rule = "must be positive"
    response_remedy = "Leave those rows out, or use family='poisson', which allows zeros."

    def out_of_range(self, y: Floats) -> Mask:
        return y <= 0

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        excess = np.log(y) - eta
        return np.asarray(2 * (np.expm1(np.minimum(excess, 300)) - excess))

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        relative = y * bounded_exp(-eta)
        return relative - 1, relative

    def saturated(self, y: Floats, weight: Floats, scale: float) -> Floats:
        shape = weight / scale
        return np.asarray(shape * (np.log(shape) - 1) - special.gammaln(shape) - np.log(y))

    def draw(self, mean: Floats, weight: Floats, scale: float, rng: np.random.Generator) -> Floats:
        scale = max(scale, 1e-30)
        return np.maximum(rng.gamma(weight / scale, mean * scale / weight), 1e-100 * mean)
