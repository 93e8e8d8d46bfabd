"""Average marginal effects, under the names that statsmodels gives them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from isomodels._errors import ReadableErrors
from isomodels._inference.hypothesis import two_sided
from isomodels._options import check_alpha
from isomodels._results.layout import coefficient_rows
from isomodels._results.wald import standardise
from isomodels._types import Floats

_HEADINGS = {"dydx": "dy/dx", "eydx": "d(lny)/dx", "dyex": "dy/d(lnx)", "eyex": "d(lny)/d(lnx)"}


class Margins(ReadableErrors):
    """The average marginal effects of the linear columns, as `get_margeff` returns them.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : numpy.ndarray
        One entry for each column but the constant, or for each variable. With ``at="all"`` there
        is only `margeff`, which then has a row for each row that has weight.
    margeff_cov : numpy.ndarray
        The effects' covariance.

    Examples
    --------
    >>> import isomodels as im
    >>> res = im.isoreg("inlf ~ kidslt6 + iso(exper, link='logit')", im.datasets.load("mroz")).fit()
    >>> res.get_margeff()
    <Average marginal effects of kidslt6>
    """

    def __init__(
        self,
        response: str,
        names: list[str],
        effects: Floats,
        cov: Floats | None,
        df: float | None,
        *,
        at: str = "overall",
        method: str = "dydx",
    ) -> None:
        self._response, self._names, self._df = response, names, df
        self._at, self._heading = at, _HEADINGS[method]
        self.margeff = effects
        if cov is None:
            return
        self.margeff_cov = cov
        variances = np.where(cov.diagonal() >= 0, cov.diagonal(), np.nan)
        self.margeff_se = np.sqrt(variances)
        self.tvalues, self.pvalues = standardise(effects, variances, df)

    def __repr__(self) -> str:
        kind = "Average marginal" if self._at == "overall" else "Marginal"
        return f"<{kind} effects of {', '.join(self._names)}>"

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return a row of two Wald limits for each effect.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.get_margeff().conf_int().shape
        (1, 2)
        """
        check_alpha(alpha)
        if self._at == "all":
            raise ValueError("at='all' gives only margeff. For errors and tests, use at='overall'.")
        half = two_sided(alpha, self._df) * self.margeff_se
        return np.column_stack([self.margeff - half, self.margeff + half])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects, their tests and their intervals, under statsmodels' headings.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.get_margeff().summary_frame()["dy/dx"].round(4).to_dict()
        {'weight': -0.0064}
        """
        limits = self.conf_int(alpha)
        columns = [self._heading, "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        numbers = self.margeff, self.margeff_se, self.tvalues, self.pvalues, limits
        return pd.DataFrame(np.column_stack(numbers), self._names, columns)

    def summary(self, alpha: float = 0.05) -> Any:
        """Return the effects as a statsmodels `Summary`.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> "dy/dx" in str(res.get_margeff().summary())
        True
        """
        from isomodels._results.summary import Summary

        letter = "z" if self._df is None else "t"
        table = coefficient_rows(
            self.summary_frame(alpha).reset_index(), alpha, self._heading, letter
        )
        facts = [("Dep. Variable", self._response)], [("At", self._at)]
        title = "Average Marginal Effects" if self._at == "overall" else "Marginal Effects"
        return Summary(title, facts, [table], [])
