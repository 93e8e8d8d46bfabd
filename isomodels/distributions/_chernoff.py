"""Chernoff's distribution, from its Airy-function form."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from isomodels._types import Floats
from isomodels.distributions._base import Distribution

# The upper tail is below the smallest float before this point.
_END = 11.0
_CELLS = 22_000
_CUBE_ROOT_2 = 2 ** (1 / 3)


class Chernoff(Distribution):
    """Chernoff's distribution: where W(t) − t² peaks, for a two-sided Brownian motion W.

    It is the limit law of an isotonic estimate at a point, once scaled by the cube root of n.

    Notes
    -----
    The density is g(x) g(−x) / 2, where g has the Fourier transform 2^(1/3) / Ai(i 2^(−1/3) s)
    (Groeneboom and Wellner 2001). It is integrated on first use. Probabilities have a relative
    error below 1e-6, in the far tails too.

    Examples
    --------
    >>> from isomodels.distributions import chernoff
    >>> round(chernoff.ppf(0.975), 6)
    0.998181
    >>> chernoff.cdf([-1, 0, 1]).round(4)
    array([0.0248, 0.5   , 0.9752])
    """

    def __repr__(self) -> str:
        return "isomodels.distributions.chernoff"

    def _cdf(self, x: Floats) -> ArrayLike:
        return self._sf(-x)

    def _sf(self, x: Floats) -> ArrayLike:
        import scipy.special

        points, scores = _normal_scores()
        return np.asarray(scipy.special.ndtr(-np.interp(x, points, scores)))

    def _ppf(self, q: Floats) -> ArrayLike:
        import scipy.special

        points, scores = _normal_scores()
        return np.asarray(np.interp(scipy.special.ndtri(q), scores, points, -np.inf, np.inf))


@cache
def _normal_scores() -> tuple[Floats, Floats]:
    """Return a fine grid, and the standard normal quantiles at the same levels.

    The map between them is nearly straight, so linear interpolation is accurate in both tails, and
    gives a `cdf` and a `ppf` that are exact inverses.
    """
    from scipy.special import logsumexp, ndtri_exp

    smooth = np.polynomial.Chebyshev.interpolate(log_density, 80, domain=[0, _END])
    points = np.linspace(0, _END, _CELLS + 1)
    half_width = _END / _CELLS / 2
    nodes, weights = np.polynomial.legendre.leggauss(2)
    at_nodes = smooth(points + half_width * (1 + nodes[:, None]))
    log_mass = logsumexp(at_nodes, b=half_width * weights[:, None], axis=0)
    scores = -ndtri_exp(np.logaddexp.accumulate(log_mass[::-1])[::-1])
    # Mirroring makes the law exactly symmetric about its median.
    return np.r_[-points[:0:-1], points], np.r_[-scores[:0:-1], 0.0, scores[1:]]


def log_density(x: Floats) -> Floats:
    """Return the log of the density at points from 0 to 11."""
    # On the imaginary axis the integral cancels to nothing in the tails. Move it to the saddle
    # point for g(x), and close to the first zero of Ai, at −2.338, for g(−x).
    rising = _log_g(x, shift=(_CUBE_ROOT_2 * x[:, None]) ** 2, step=0.4, count=120)
    falling = _log_g(-x, shift=np.array([[-2.0]]), step=0.05, count=400)
    return np.asarray(rising + falling - np.log(2))


def _log_g(x: Floats, *, shift: Floats, step: float, count: int) -> Floats:
    """Invert g's transform by the trapezoid rule, along the line whose real part is `shift`."""
    from scipy.special import airye

    # The lower half of the line gives the complex conjugate of the upper half.
    u = shift + 1j * step * (np.arange(count) + 0.5)
    log_airy = np.log(airye(u)[0]) - 2 / 3 * u * np.sqrt(u)
    exponent = -_CUBE_ROOT_2 * x[:, None] * u - log_airy
    peak = exponent.real.max(axis=1)
    integral = step * np.exp(exponent - peak[:, None]).real.sum(axis=1)
    return np.asarray(peak + np.log(_CUBE_ROOT_2**2 / np.pi * integral))


chernoff = Chernoff()
