"""The fit statistics and the residuals of an ordinal model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from isomodels._ordinal.fitted import OrdinalFitted
from isomodels._regression.statistics import AgainstConstant
from isomodels._types import Floats


def tails(fitted: OrdinalFitted, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """Return the chance of a lower level than each row's own, and of a higher one."""
    thresholds, mean = fitted.thresholds.values, fitted.design.family.mean
    levels = y.astype(np.intp)
    lower, upper = thresholds.take([levels - 1, levels], mode="clip")
    return (levels > 0) * (1 - mean(eta - lower)), (levels < len(thresholds)) * mean(eta - upper)


class OrdinalStatistics(AgainstConstant):
    """Numbers that describe the whole fit. The null model has only the thresholds."""

    _fitted: OrdinalFitted

    @property
    def df_model(self) -> float:
        """The number of linear columns and steps, not counting the thresholds."""
        return max(self._fitted.estimate.reported.rank - len(self._fitted.thresholds.values), 0.0)

    @property
    def deviance(self) -> float:
        """-2 times `llf`."""
        return self._fitted.estimate.fit.deviance

    @property
    def rsquared(self) -> float:
        """The share of the deviance explained, which is McFadden's `pseudo_rsquared`."""
        return self.pseudo_rsquared("mcf")

    @property
    def resid(self) -> pd.Series[float]:
        """Each row's chance of a lower level than its own, minus its chance of a higher one.

        These are the residuals of Li and Shepherd (2012), which statsmodels calls ``resid_prob``.
        """
        design = self._fitted.design
        below, above = tails(self._fitted, design.endog, self._fitted.eta)
        return pd.Series(below - above, design.index.copy())
