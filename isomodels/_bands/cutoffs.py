"""Cutoffs for the likelihood ratio at a point of a curve, and levels for several points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from isomodels._bands.stretches import StretchFit
from isomodels._inference.hypothesis import two_sided
from isomodels._types import Floats, Ints
from isomodels.distributions import banerjee_wellner

CALIBRATIONS = ("adaptive", "d")


@dataclass(frozen=True)
class Level:
    """A significance level, with its quantile `d` of the Banerjee-Wellner distribution."""

    alpha: float
    d: float
    adaptive: bool
    # The degrees of freedom behind the dispersion; None where it is known.
    df: float | None

    @classmethod
    def at(cls, alpha: float, *, adaptive: bool, df: float | None) -> Level:
        """Return the level with a given chance of rejection."""
        return cls(alpha, banerjee_wellner.ppf(1 - alpha), adaptive, df)

    @cached_property
    def _chi_square(self) -> float:
        return float(special.chdtri(1, self.alpha))

    @cached_property
    def wald(self) -> float:
        """The cutoff for a squared Wald statistic."""
        return two_sided(self.alpha, self.df) ** 2

    def cutoffs(self, stretch: StretchFit, places: Ints, shares: Floats | float = 0.0) -> Floats:
        """Return a row of cutoffs, for the lower and the upper limit, at each place on a stretch.

        D is the limit for a continuous variable and known coefficients. The cutoff moves towards
        chi-square's by the share of the block that is tied at the place, and by `shares`: the part
        of the variance that comes from the coefficients.
        """
        if not self.adaptive:
            return np.full(places.shape, self.d)
        chi_square = self._chi_square
        regular = 1 - (1 - stretch.tie_shares(places)) * (1 - shares)
        cutoffs = self.d + regular * (chi_square - self.d)
        cutoffs *= self.wald / chi_square if chi_square else 1
        return np.asarray(cutoffs[:, None] * stretch.end_factors(places))


def each_of(alpha: float, count: int, *, independent: bool) -> float:
    """Return the level for each of several points that gives `alpha` for them all."""
    return float(-np.expm1(np.log1p(-alpha) / count)) if independent else alpha / count


def any_of(pvalue: float, count: int, *, independent: bool) -> float:
    """Return the p-value of the most extreme of several points, the inverse of `each_of`."""
    if independent and pvalue < 1:
        return float(-np.expm1(np.log1p(-pvalue) * count))
    return float(np.minimum(pvalue * count, 1))
