"""The Gaussian family, which is least squares."""

from __future__ import annotations

import numpy as np

from isomodels._families.base import Family
from isomodels._types import Floats


class Gaussian(Family):
    """Least squares."""

    name = "gaussian"
    link_name = "identity"
    least_squares = True
    deviance_gives_scale = True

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


GAUSSIAN = Gaussian()
