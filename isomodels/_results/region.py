"""Confidence regions: the values of some coefficients that a test doesn't reject."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from isomodels._errors import ReadableErrors
from isomodels._inference.hypothesis import unknown_name
from isomodels._inference.invert import crossing
from isomodels._inference.wald import Test, Wald
from isomodels._messages import listed
from isomodels._options import as_floats, check_count
from isomodels._progress import progress
from isomodels._types import Floats


class Region(ReadableErrors):
    """A joint confidence region, as `conf_region` returns it.

    Examples
    --------
    >>> import isomodels as im
    >>> formula = "mpg ~ cylinders + year + iso(weight, increasing=False)"
    >>> res = im.isoreg(formula, im.datasets.load("cars")).fit()
    >>> res.conf_region(["cylinders", "year"], method="el")
    <95% empirical-likelihood region for cylinders, year>
    """

    def __init__(self, names: list[str], test: Test, wald: Wald, alpha: float, label: str) -> None:
        self._names, self._test, self._wald, self._alpha = names, test, wald, alpha
        self._label = f"{100 * (1 - alpha):g}% {label} region"

    def __repr__(self) -> str:
        return f"<{self._label} for {', '.join(self._names)}>"

    def contains(self, point: Any) -> bool:
        """Say whether a point lies in the region.

        Parameters
        ----------
        point : array_like, Series or dict
            A value for each of the region's coefficients, in order or by name.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ cylinders + year", im.datasets.load("cars")).fit()
        >>> res.conf_region(["cylinders", "year"]).contains({"cylinders": 0, "year": 0})
        False
        """
        if isinstance(point, pd.Series) and not pd.api.types.is_integer_dtype(point.index):
            point = point.to_dict()
        if isinstance(point, Mapping):
            for name in self._names:
                if name not in point:
                    raise unknown_name(name, [str(key) for key in point], "value for")
            point = [point[name] for name in self._names]
        target = np.atleast_1d(as_floats(point))
        if target.shape != (len(self._names),) or not np.isfinite(target).all():
            raise ValueError(
                f"point must hold one finite number for each of {listed(self._names)}."
            )
        pvalue = self._test(target).pvalue
        if np.isnan(pvalue):
            raise ValueError("The fit doesn't determine this region. See the notes in summary().")
        return bool(pvalue >= self._alpha)

    def boundary(self, n_points: int = 60) -> pd.DataFrame:
        """Trace the edge of a region for two coefficients.

        Parameters
        ----------
        n_points : int
            The number of rays from the centre. Each gives the point where it leaves the region,
            which is infinite if it never does.

        Returns
        -------
        pandas.DataFrame
            A column for each coefficient, and the points in order around the region.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ cylinders + year", im.datasets.load("cars")).fit()
        >>> res.conf_region(["cylinders", "year"]).boundary().shape
        (60, 2)
        """
        check_count("n_points", n_points, 3)
        if len(self._names) != 2:
            raise ValueError("Only a region for two coefficients has a boundary. Use contains.")
        centre, cov = self._test.centre(), self._wald.cov
        if np.isnan(self._wald(centre).pvalue) or not self.contains(centre):
            raise ValueError("This region has no boundary that can be traced. Use contains.")
        angles = np.linspace(0, 2 * np.pi, n_points, endpoint=False)
        rays = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.cholesky(cov).T

        def root(ray: Floats, distance: float) -> float:
            # For a normal estimate in two dimensions, this is the distance itself.
            pvalue = self._test(centre + max(distance, 0) * ray).pvalue
            return float(np.sqrt(special.chdtri(2, pvalue)))

        level = distance = float(np.sqrt(special.chdtri(2, self._alpha)))
        points = []
        for ray in progress(rays, "Region"):
            start = distance if np.isfinite(distance) else level
            distance = crossing(partial(root, ray), level, start, 1.0)
            points.append(centre + ray * np.where(ray == 0, 0, distance))
        return pd.DataFrame(points, columns=self._names)

    def plot(self, ax: Any = None) -> Any:
        """Draw a region for two coefficients, with the estimate.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw, for example to set two regions side by side.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ cylinders + year", im.datasets.load("cars")).fit()
        >>> res.conf_region(["cylinders", "year"]).plot().axes[0].get_ylabel()
        'year'
        """
        from isomodels._plots import plot_region

        return plot_region(self.boundary(), self._wald.estimate, self._label, ax)
