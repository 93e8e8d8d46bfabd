"""The methods that the distributions share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from isomodels._options import as_floats
from isomodels._types import Floats


class Distribution(ABC):
    """A continuous law whose functions take numbers or arrays, as SciPy's do."""

    @overload
    def cdf(self, x: float) -> float: ...
    @overload
    def cdf(self, x: ArrayLike) -> Floats: ...
    def cdf(self, x: ArrayLike) -> Floats | float:
        """Return the probability of a value at or below `x`.

        Parameters
        ----------
        x : array_like
            Any real values. NaN gives NaN.

        Returns
        -------
        float or numpy.ndarray
            Probabilities, in the shape of `x`.

        Examples
        --------
        >>> import isomodels as im
        >>> round(im.distributions.chernoff.cdf(1), 3)
        0.975
        """
        return _apply(self._cdf, x)

    @overload
    def sf(self, x: float) -> float: ...
    @overload
    def sf(self, x: ArrayLike) -> Floats: ...
    def sf(self, x: ArrayLike) -> Floats | float:
        """Return the probability of a value above `x`, without the rounding of ``1 - cdf(x)``.

        Parameters
        ----------
        x : array_like
            Any real values. NaN gives NaN.

        Returns
        -------
        float or numpy.ndarray
            Probabilities, in the shape of `x`.

        Examples
        --------
        >>> import isomodels as im
        >>> round(im.distributions.chernoff.sf(1), 3)
        0.025
        """
        return _apply(self._sf, x)

    @overload
    def ppf(self, q: float) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Floats: ...
    def ppf(self, q: ArrayLike) -> Floats | float:
        """Return the quantile at level `q`, the inverse of `cdf`.

        Parameters
        ----------
        q : array_like
            Probabilities. 0 and 1 give the ends of the support, and anything outside them NaN.

        Returns
        -------
        float or numpy.ndarray
            Quantiles, in the shape of `q`.

        Examples
        --------
        >>> import isomodels as im
        >>> round(im.distributions.chernoff.ppf(0.95), 3)
        0.845
        """
        return _apply(self._ppf, q)

    @abstractmethod
    def _cdf(self, x: Floats) -> ArrayLike: ...

    @abstractmethod
    def _sf(self, x: Floats) -> ArrayLike: ...

    @abstractmethod
    def _ppf(self, q: Floats) -> ArrayLike: ...


def _apply(function: Callable[[Floats], ArrayLike], values: ArrayLike) -> Floats | float:
    # Far in the tails, overflow and underflow give the right limits.
    with np.errstate(over="ignore", under="ignore"):
        result = np.asarray(function(as_floats(values)), dtype=np.float64)
    return result if result.ndim else float(result)
