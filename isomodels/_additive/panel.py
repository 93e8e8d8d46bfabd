"""What the results of a model with absorbed effects have beyond any other's."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from isomodels._regression.fitted import Fitted
from isomodels._regression.statistics import null_deviance


class PanelStatistics:
    """The effects by level, and the fit within the levels."""

    _fitted: Fitted

    @property
    def fixed_effects(self) -> dict[str, pd.Series[Any]]:
        """The absorbed effects on the link scale, as a Series by level for each set.

        With the linear columns and the centred curves, they add up to the linear predictor. The
        first set carries the level, and each later set is 0 at its first level. In a model without
        absorbed effects, the dict is empty.

        Examples
        --------
        >>> import isomodels as im
        >>> data = {"firm": list("aaabbb"), "w": [1, 2, 3] * 2, "y": [1, 3, 5, 4, 7, 10]}
        >>> res = im.isoreg("y ~ iso(w) | firm", data).fit()
        >>> res.fixed_effects["firm"].round(6).to_dict()
        {'a': 3.0, 'b': 7.0}
        """
        fitted = self._fitted
        if fitted.effects is None:
            return {}
        found: dict[str, pd.Series[Any]] = {}
        parts = zip(
            fitted.design.spec.effects, fitted.effects.values, fitted.effects.limits, strict=True
        )
        for effects, values, limits in parts:
            level = 0.0 if found else fitted.constant()
            shown = np.where(limits == 0, values + level, np.where(limits, limits, 1) * np.inf)
            found[effects.name] = pd.Series(shown, effects.index, name=effects.name)
        return found

    @cached_property
    def rsquared_within(self) -> float:
        """The share of the deviance explained, beyond the absorbed effects; NaN without any."""
        estimate = self._fitted.estimate
        if estimate.fit.problem.levels is None:
            return np.nan
        null = null_deviance(estimate.fit.problem, with_effects=True)
        is_rounding = null <= estimate.optimum.rounding * estimate.optimum.n_obs
        return np.nan if is_rounding else 1 - estimate.fit.deviance / null
