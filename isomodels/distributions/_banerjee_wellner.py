"""The Banerjee-Wellner distribution D, from a simulated table."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from isomodels._types import Floats
from isomodels.distributions._base import Distribution

# The tail's exponent, from a large-deviation argument. A large D comes from one block, at a level
# c, that spans the origin. Tilt the path's law by exp(λD) and put u = 2λ. The best path gains
# u (u − 1)² c³ / 16 where the pin holds the curve at 0, and loses u c³ / (12 (1 + u)) on the other
# side. So E exp(λD) is finite until the two balance, at (u − 1)² (u + 1) = 4/3.
_TAIL_RATE = 0.851207
_ROOT_2 = 2**0.5


class BanerjeeWellner(Distribution):
    """The limit law D of the likelihood ratio for a monotone function's value at a point.

    It takes the place of χ²(1), and like it has no unknown parameters (Banerjee and Wellner 2001).

    Notes
    -----
    D has no closed form. Its quantiles up to the level 0.9998 are simulated, by
    ``benchmarks/tabulate_banerjee_wellner.py``, with standard errors of about 0.003 at the level
    0.95 and 0.009 at 0.99. Beyond them the tail falls as exp(−0.851 x) / √x. The exponent comes
    from a large-deviation argument and the power is that of χ²(1), so read a p-value below 1e-4 as
    an order of magnitude.

    Examples
    --------
    >>> from isomodels.distributions import banerjee_wellner
    >>> round(banerjee_wellner.ppf(0.95), 1)
    2.3
    >>> banerjee_wellner.sf([0, 1.6, 3.84]).round(2)
    array([1.  , 0.1 , 0.01])
    """

    def __repr__(self) -> str:
        return "isomodels.distributions.banerjee_wellner"

    def _cdf(self, x: Floats) -> ArrayLike:
        import scipy.special

        return np.asarray(scipy.special.erf(_score(x)))

    def _sf(self, x: Floats) -> ArrayLike:
        import scipy.special

        return np.asarray(scipy.special.erfc(_score(x)))

    def _ppf(self, q: Floats) -> ArrayLike:
        import scipy.special

        roots, scores = _table()
        score = scipy.special.erfinv(q)
        inside = np.interp(score, scores, roots, left=np.nan)
        return np.asarray(inside**2 + np.maximum(score**2 - scores[-1] ** 2, 0) / _TAIL_RATE)


def _score(x: Floats) -> Floats:
    """Return the s for which P(D ≤ x) = erf(s).

    D resembles a scaled χ²(1) at both ends, so s is nearly linear in √x. Past the table, s² goes on
    rising at the tail's rate.
    """
    roots, scores = _table()
    inside = np.interp(np.sqrt(np.maximum(x, 0)), roots, scores)
    return np.asarray(np.hypot(inside, np.sqrt(_TAIL_RATE * np.maximum(x - roots[-1] ** 2, 0))))


@cache
def _table() -> tuple[Floats, Floats]:
    """Return the square roots of the tabulated quantiles, and their scores, both from 0."""
    path = Path(__file__).with_name("banerjee_wellner.csv")
    normal, quantiles = np.loadtxt(path, delimiter=",", unpack=True)
    return np.r_[0.0, np.sqrt(quantiles)], np.r_[0.0, normal / _ROOT_2]


banerjee_wellner = BanerjeeWellner()
