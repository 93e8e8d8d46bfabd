"""The F test of one fitted model against another that is nested in it."""

from __future__ import annotations

from typing import Any

from isomodels._inference.hypothesis import tail_chance
from isomodels._regression.comparison import Comparisons


class FComparison(Comparisons):
    """statsmodels' tests against a restricted fit, with the one that allows for the scale."""

    def compare_f_test(self, restricted: Any) -> tuple[float, float, float]:
        """Test this model against one with fewer linear columns, by the drop in deviance.

        The two must have the same shape terms; `test_term` tests one of those. The degrees of
        freedom count the columns that were dropped, however the steps changed.

        Parameters
        ----------
        restricted : results
            The smaller model's fit, with the same rows, family, weights and offset.

        Returns
        -------
        tuple
            The F statistic, its p-value, and the number of restrictions.

        Examples
        --------
        >>> import isomodels as im
        >>> cars = im.datasets.load("cars")
        >>> larger = im.isoreg("mpg ~ weight + C(origin) + iso(year)", cars).fit()
        >>> larger.compare_f_test(im.isoreg("mpg ~ weight + iso(year)", cars).fit())[2]
        2.0
        """
        n_restrictions = self._restrictions_in(restricted)
        drop = self._scaled_drop(restricted)
        pvalue = tail_chance(drop, n_restrictions, self._fitted.estimate.optimum.df_scale)
        return drop / n_restrictions, pvalue, float(n_restrictions)
