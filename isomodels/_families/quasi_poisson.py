"""The quasi-Poisson family, whose variance is any multiple of its mean."""

from __future__ import annotations

import numpy as np

from isomodels._families.base import Quasi
from isomodels._families.poisson import Poisson
from isomodels._types import Floats


class QuasiPoisson(Quasi, Poisson):
    """Counts or amounts with Poisson's fit, and a scale that is estimated."""

    name = "quasipoisson"

    def draw(self, mean: Floats, weight: Floats, scale: float, rng: np.random.Generator) -> Floats:
        # A multiple of a Poisson count has the right mean and variance.
        return super().draw(mean, weight / max(scale, 1e-9), 1.0, rng)
