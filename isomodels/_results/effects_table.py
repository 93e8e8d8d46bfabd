"""A fit with its curves' effects among the coefficients, for the packages that make tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isomodels._curves.effects import row_names
from isomodels._errors import ReadableErrors
from isomodels._results.stargazer import KnownToStargazer

# What tables ask of a fit beside its coefficients, and is the same with the effects as without.
_STATISTICS = frozenset(
    [
        "nobs",
        "df_model",
        "df_resid",
        "rsquared",
        "rsquared_adj",
        "rsquared_within",
        "fixed_effects",
        "llf",
        "aic",
        "bic",
        "deviance",
        "scale",
        "ssr",
        "cov_type",
        "first_stage",
        "overid_test",
        "converged",
        "_design",
    ]
)


@dataclass(frozen=True)
class _Names:
    """Stands in for the model, of which tables want only the names."""

    endog_names: str
    exog_names: list[str]


class WithEffects(ReadableErrors, KnownToStargazer):
    """The coefficients and then the effects, under statsmodels' names, as `with_effects` gives.

    It also has the fit's statistics, such as ``nobs`` and ``rsquared``.

    Examples
    --------
    >>> import isomodels as im
    >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
    >>> res.with_effects().params.index.tolist()
    ['Intercept', 'weight', 'iso(year): 79 vs 73']
    """

    def __init__(self, results: Any, at: Mapping[str, Any] | None) -> None:
        self._results, self._at = results, at
        self._effects = results.effects(at=at)
        names = [*results.model.exog_names, *row_names(self._effects)]
        self.model = _Names(results.model.endog_names, names)

    def __repr__(self) -> str:
        return f"{repr(self._results).removesuffix('>')}, with its effects>"

    def __getattr__(self, name: str) -> Any:
        if name not in _STATISTICS:
            raise AttributeError(f"with_effects() has no {name!r}. Ask the results themselves.")
        return getattr(self._results, name)

    def _joined(self, coefficients: Any, column: str) -> pd.Series[float]:
        values = np.concatenate([coefficients, self._effects[column]])
        return pd.Series(values, pd.Index(self.model.exog_names), dtype=float)

    @property
    def params(self) -> pd.Series[float]:
        """The coefficients, and then the estimates of the effects."""
        return self._joined(self._results.params, "estimate")

    @property
    def bse(self) -> pd.Series[float]:
        """The standard errors."""
        return self._joined(self._results.bse, "std_error")

    @property
    def tvalues(self) -> pd.Series[float]:
        """Each estimate over its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series[float]:
        """The p-values. An effect's is that of `contrast`, which agrees with its interval."""
        return self._joined(self._results.pvalues, "pvalue")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower limits in column 0, and the upper in column 1.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.with_effects().conf_int().shape
        (3, 2)
        """
        effects = self._results.effects(alpha, at=self._at)[["lower", "upper"]]
        limits = np.vstack([self._results.conf_int(alpha), effects])
        return pd.DataFrame(limits, pd.Index(self.model.exog_names), dtype=float)
