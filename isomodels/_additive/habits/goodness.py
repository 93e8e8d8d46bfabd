"""Residuals, sums of squares, and the fit against that of a constant."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from isomodels._additive.statistics import FitStatistics
from isomodels._inference.hypothesis import Outcome
from isomodels._inference.wald import Wald
from isomodels._regression.statistics import AgainstConstant
from isomodels._types import Floats
from isomodels._warn import warn


class GoodnessOfFit(FitStatistics, AgainstConstant):
    """The statistics of statsmodels' OLS and GLM results that describe the whole fit."""

    def _by_row(self, values: Floats) -> pd.Series[float]:
        """Label values on the rows that have weight. Any other row gets zero."""
        design = self._fitted.design
        every_row = np.zeros(len(design.endog))
        every_row[self._fitted.live] = values
        return pd.Series(every_row, design.index)

    @property
    def resid_response(self) -> pd.Series[float]:
        """The response minus its fitted mean. It counts successes if two counts were given."""
        trials = self._fitted.design.trials
        return self.resid if trials is None else self.resid * trials

    @property
    def resid_pearson(self) -> pd.Series[float]:
        """The residuals over the root of the variance function, allowing for the weights.

        As in statsmodels, only those of least squares are also divided by the root of `scale`.
        A row that a curve fits at an end of the mean's range has a residual of zero.
        """
        linear = self._fitted.estimate.reported
        residuals = linear.pearson_residuals
        if linear.fit.problem.family.least_squares:
            residuals = residuals / (np.nan if linear.is_perfect else np.sqrt(self.scale))
        return self._by_row(residuals)

    @property
    def resid_deviance(self) -> pd.Series[float]:
        """The signed root of each row's deviance, which is zero on a curve's infinite end."""
        linear = self._fitted.estimate.reported
        fit, problem = linear.fit, linear.fit.problem
        deviances = problem.family.deviance(problem.y, fit.finite_eta).clip(min=0)
        roots = np.sqrt(deviances * fit.finite_weight / problem.counts)
        return self._by_row(np.sign(linear.scores) * roots)

    @property
    def pearson_chi2(self) -> float:
        """Pearson's chi-square. A value far above `df_resid` suggests overdispersion."""
        return self._fitted.estimate.reported.pearson

    @property
    def mse_resid(self) -> float:
        """`ssr` divided by `df_resid`. Each step of a curve counts as a parameter."""
        return self.ssr / self.df_resid if self.df_resid else np.nan

    @property
    def centered_tss(self) -> float:
        """The weighted sum of squares of the response about its mean."""
        sample = self._fitted.sample
        centred = sample.y - np.average(sample.y, weights=sample.weight)
        return float(sample.weight @ centred**2)

    @cached_property
    def _slopes_test(self) -> Outcome:
        """The F test that the linear part is constant."""
        estimate = self._fitted.estimate
        rows = np.eye(len(estimate.coef))[estimate.optimum.n_constant :]
        if not len(rows):
            return Outcome(np.nan, np.nan)
        if obstacle := estimate.obstacle(rows):
            warn(f"The F test of all {len(rows)} slopes is NaN. {obstacle}", "EstimationWarning")
            return Outcome(np.nan, np.nan)
        df = estimate.df
        if estimate.fit.problem.family.least_squares:
            # statsmodels keeps this test an F test when the others are normal.
            df = replace(estimate.errors, use_t=True).reference_df(estimate.reported.row_scores)
        outcome = Wald(rows @ estimate.coef, estimate.cov.of(rows), df)(np.zeros(len(rows)))
        return replace(outcome, statistic=outcome.statistic / len(rows)) if df is None else outcome

    @property
    def fvalue(self) -> float:
        """The F statistic for every linear column but the constant having no effect.

        The curves stay in the model under this hypothesis, because an F test is not valid for steps
        that the data chose. `test_term` tests a curve. It is NaN if there is no such column.
        """
        return float(self._slopes_test.statistic)

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`, which tests the linear columns and not the curves."""
        return float(self._slopes_test.pvalue)
