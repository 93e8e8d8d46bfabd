"""The fit statistics and the residuals of a Cox model."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from isomodels._cox.fitted import CoxFitted, likelihood_at
from isomodels._curves.ratios import as_ratios
from isomodels._regression.comparison import Comparisons
from isomodels._regression.statistics import AgainstConstant


class CoxStatistics(AgainstConstant, Comparisons):
    """Numbers that describe the whole fit, and each row's."""

    _fitted: CoxFitted

    @cached_property
    def _ceiling(self) -> float:
        return likelihood_at(self._fitted.estimate.fit).ceiling

    @cached_property
    def llf(self) -> float:
        """The partial log-likelihood; its supremum where a jump is infinite."""
        return self._ceiling - self._fitted.estimate.fit.deviance / 2

    @property
    def llnull(self) -> float:
        """The partial log-likelihood with any offset, and with no column and no curve."""
        return self._ceiling - self.null_deviance / 2

    @property
    def bic(self) -> float:
        """Schwarz's information criterion, with the events as the size of the sample.

        Rows would not do, since splitting a subject's time adds rows and changes nothing else.
        """
        n_events = np.count_nonzero(self._fitted.sample.y)
        return float(np.log(n_events) * self._n_parameters - 2 * self.llf)

    @property
    def df_model(self) -> float:
        """The number of linear columns and steps."""
        return float(self._fitted.estimate.reported.rank)

    @property
    def fittedvalues(self) -> pd.Series[float]:
        """Each row's hazard ratio against the average row."""
        return pd.Series(as_ratios(self._fitted.eta), self._fitted.design.index.copy())

    @property
    def resid(self) -> pd.Series[float]:
        """The martingale residuals: each row's events minus those expected. NaN at weight zero."""
        fitted = self._fitted
        residuals = np.full(len(fitted.design.endog), np.nan)
        residuals[fitted.live] = fitted.sample.y - fitted.expected
        return pd.Series(residuals, fitted.design.index.copy())

    def _restrictions_in(self, restricted: Any) -> int:
        if not isinstance(restricted, CoxStatistics):
            raise TypeError("restricted must be the results of another model made by cox().")
        n_restrictions = super()._restrictions_in(restricted)
        own, other = self._fitted.loss, restricted._fitted.loss
        pairs = zip(vars(own.sets.spells).values(), vars(other.sets.spells).values(), strict=True)
        if own.efron != other.efron or not all(np.array_equal(*pair) for pair in pairs):
            raise ValueError("The two models must have the same status, entry, strata and ties.")
        return n_restrictions
