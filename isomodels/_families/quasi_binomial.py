"""The quasi-binomial family, whose variance is any multiple of the binomial's."""

from __future__ import annotations

from abc import ABC

import numpy as np

from isomodels._families import binomial
from isomodels._families.base import Quasi
from isomodels._types import Floats


class QuasiBinomial(Quasi, binomial.Binomial, ABC):
    """Proportions with the binomial's fit, and a scale that is estimated."""

    name = "quasibinomial"

    def draw(self, mean: Floats, weight: Floats, scale: float, rng: np.random.Generator) -> Floats:
        # A beta variable whose two shapes add up to this has the right mean and variance. No
        # proportion varies more than a single trial, which is the limit as the sum nears zero.
        concentration = np.maximum(weight / max(scale, 1e-9) - 1, 1e-6)
        inside = (mean > 1e-100) & (mean < 1)
        shapes = np.where(inside, [mean * concentration, (1 - mean) * concentration], 1.0)
        return np.where(inside, rng.beta(*shapes), mean)


class Logit(QuasiBinomial, binomial.Logit):
    """Log odds."""


class Probit(QuasiBinomial, binomial.Probit):
    """The normal quantile."""


class Cloglog(QuasiBinomial, binomial.Cloglog):
    """The log of the cumulative hazard."""


LINKS = (Logit(), Probit(), Cloglog())
