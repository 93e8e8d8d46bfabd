"""The distributions of the response, one to a file, each with its links, loss, range and scale.

A family is a value that answers questions, and no code outside this folder asks for its name.
"""

from isomodels._families import (
    binomial,
    cumulative,
    gamma,
    gaussian,
    hazard,
    negative_binomial,
    poisson,
    quasi_binomial,
    quasi_poisson,
    tweedie,
)
from isomodels._families.base import Family

# Every family with each of its links. A family's first link is its default, and a link that is
# given alone implies the first family that has it.
FAMILIES: tuple[Family, ...] = (
    gaussian.GAUSSIAN,
    binomial.Logit(),
    binomial.Probit(),
    binomial.Cloglog(),
    poisson.Poisson(),
    gamma.Gamma(),
    negative_binomial.NegativeBinomial(),
    quasi_poisson.QuasiPoisson(),
    *quasi_binomial.LINKS,
    tweedie.Tweedie(),
)

# The families that come with a model of their own, and that `family=` doesn't offer.
MODEL_FAMILIES: tuple[Family, ...] = (*cumulative.LINKS, hazard.EFRON, hazard.BRESLOW)
