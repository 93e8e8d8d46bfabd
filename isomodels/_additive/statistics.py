"""The fit statistics of an additive model, under statsmodels' names."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from isomodels._additive.panel import PanelStatistics
from isomodels._regression.statistics import LikelihoodStatistics, null_deviance


class FitStatistics(LikelihoodStatistics, PanelStatistics):
    """Numbers that describe the whole fit of a family's mean."""

    @property
    def deviance(self) -> float:
        """The deviance, which for least squares is `ssr`."""
        return self._fitted.estimate.fit.deviance

    @property
    def scale(self) -> float:
        """The scale: 1 for binomial, Poisson and negative binomial models, else Pearson's."""
        return self._fitted.estimate.reported.scale

    @property
    def alpha(self) -> float | None:
        """A negative binomial's alpha, in the variance ``mean + alpha * mean**2``; else None."""
        dispersion = self._fitted.dispersion
        return None if dispersion is None else dispersion.alpha

    @property
    def ssr(self) -> float:
        """The weighted sum of squares of `resid`."""
        fit = self._fitted.estimate.fit
        return float(fit.problem.weight @ (fit.problem.y - fit.problem.family.mean(fit.eta)) ** 2)

    @cached_property
    def rsquared(self) -> float:
        """The share of the deviance explained, beyond any constant and offset."""
        problem = self._fitted.estimate.fit.problem
        null = null_deviance(problem)
        return 1 - self.deviance / null if null and np.ptp(problem.y - problem.offset) else np.nan

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the degrees of freedom."""
        total = self.nobs - self._fitted.estimate.reported.n_constant
        return 1 - total / self.df_resid * (1 - self.rsquared) if self.df_resid else np.nan

    @property
    def fittedvalues(self) -> pd.Series[float]:
        """The fitted means, under the data's index."""
        fitted = self._fitted
        return pd.Series(fitted.sample.family.mean(fitted.eta), fitted.design.index, copy=True)

    @property
    def resid(self) -> pd.Series[float]:
        """The response minus `fittedvalues`."""
        residuals: pd.Series[float] = self._fitted.design.endog - self.fittedvalues  # type: ignore[assignment]
        return residuals
