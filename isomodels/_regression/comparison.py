"""Tests of one fitted model against another that is nested in it."""

from __future__ import annotations

from typing import Any

import numpy as np

from isomodels._inference.hypothesis import tail_chance
from isomodels._inference.validity import require
from isomodels._options import check_flag
from isomodels._regression import nesting
from isomodels._regression.statistics import LikelihoodStatistics


class Comparisons(LikelihoodStatistics):
    """statsmodels' likelihood ratio against a restricted fit."""

    def _restrictions_in(self, restricted: Any) -> int:
        """Check that a likelihood ratio can compare the fits, and count the restrictions."""
        if not hasattr(getattr(restricted, "model", None), "exog"):
            raise TypeError("restricted must be the results of a fit, as model.fit() returns them.")
        # It is None for statsmodels' own results.
        other = restricted._fitted if isinstance(restricted, Comparisons) else None
        nesting.check_same_curves(self._fitted.design, other.design if other else None)
        for fitted in filter(None, (self._fitted, other)):
            require("lr", fitted.estimate)
            if fitted.estimate.fit.problem.node_penalties:
                raise ValueError(
                    "Each of two penalised fits has its own penalty, so they can't be compared. "
                    "Use lr_test or wald_test on the larger one."
                )
        nesting.check_same_response(self._fitted, np.asarray(restricted.model.endog))
        if other is not None:
            nesting.check_alike(self._fitted, other)
        exog = np.asarray(restricted.model.exog, dtype=float)
        return nesting.count_restrictions(self._fitted, exog, other)

    def _scaled_drop(self, restricted: Any) -> float:
        """Return how far this fit's deviance lies below the restricted one's, over the scale."""
        estimate = self._fitted.estimate
        if estimate.has_no_variance:
            return np.nan
        if not isinstance(restricted, Comparisons):
            deviance = nesting.statsmodels_deviance(self._fitted, restricted)
        elif estimate.fit.problem.family.unit_scale:
            # Unlike the deviances, these compare when each fit has its own alpha.
            return max(2 * float(self.llf - restricted.llf), 0.0)
        else:
            deviance = restricted._fitted.estimate.fit.deviance
        return max(deviance - estimate.fit.deviance, 0.0) / estimate.reported.scale

    def compare_lr_test(
        self, restricted: Any, large_sample: bool = False
    ) -> tuple[float, float, float]:
        """Test this model against one with fewer linear columns, by the likelihood ratio.

        The two must have the same shape terms; `test_term` tests one of those. Where the scale is
        estimated, `compare_f_test` holds its level better in a small sample.

        Parameters
        ----------
        restricted : results
            The smaller model's fit, with the same rows, family, weights and offset.
        large_sample : bool
            It must be False. For a test that allows unequal variances, use `el_test`.

        Returns
        -------
        tuple
            The chi-square statistic, its p-value, and the number of restrictions.

        Examples
        --------
        >>> import isomodels as im
        >>> cars = im.datasets.load("cars")
        >>> larger = im.isoreg("mpg ~ weight + iso(year)", cars).fit()
        >>> larger.compare_lr_test(im.isoreg("mpg ~ iso(year)", cars).fit())[1] < 0.001
        True
        """
        check_flag("large_sample", large_sample)
        if large_sample:
            raise ValueError(
                "large_sample=True isn't offered. For a test that allows unequal variances, use "
                "el_test, or wald_test with cov_type='HC1'."
            )
        n_restrictions = self._restrictions_in(restricted)
        statistic = self._scaled_drop(restricted)
        optimum = self._fitted.estimate.optimum
        if optimum.fit.problem.family.least_squares and optimum.df_scale and statistic > 0:
            # Each model's likelihood has its own estimate of the variance.
            statistic = self.nobs * float(
                np.log1p(statistic * optimum.scale / optimum.fit.deviance)
            )
        return statistic, tail_chance(statistic, n_restrictions, None), float(n_restrictions)
