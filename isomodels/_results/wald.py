"""Coefficients with a covariance, and the Wald tests that follow from them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from isomodels._design import Design
from isomodels._inference.hypothesis import Hypothesis, parse_hypothesis, tail_chance
from isomodels._inference.wald import Wald, quadratic_form
from isomodels._options import check_flag
from isomodels._types import Floats
from isomodels._warn import keep_filters, warn


def standardise(difference: Floats, variances: Floats, df: float | None) -> tuple[Floats, Floats]:
    """Return t or z statistics, and their two-sided p-values."""
    with np.errstate(divide="ignore", invalid="ignore"):
        statistics = difference / np.sqrt(variances)
    below = -np.abs(statistics)
    return statistics, 2 * (special.ndtr(below) if df is None else special.stdtr(df, below))


class WaldResults(ABC):
    """The part of a model's results that needs only the estimates and their covariance."""

    _design: Design

    @property
    @abstractmethod
    def _coefficients(self) -> Floats:
        """The estimates, in the order of the design's columns."""

    @abstractmethod
    def _covariance(self, rows: Floats) -> Floats:
        """Return the covariance of `rows @ params`."""

    @property
    @abstractmethod
    def _df(self) -> float | None:
        """The degrees of freedom of t and F references, or None for normal ones."""

    @property
    @abstractmethod
    def _spreads(self) -> Floats:
        """The sizes of the columns, by which restrictions are judged to repeat each other."""

    def _obstacle(self, rows: Floats) -> str | None:
        """Say why the covariance rules out a joint Wald test of `rows @ params`, if it does."""
        return None

    def _can_test(self, rows: Floats) -> bool:
        """Say whether `rows @ params` has a joint Wald test, and warn if it has none."""
        obstacle = self._obstacle(rows)
        if obstacle is None:
            return True
        # The fit has warned already of a coefficient that has no standard error.
        involved = np.flatnonzero(rows.any(axis=0))
        if not np.isnan(self._standard_errors(np.eye(len(self._names))[involved])).any():
            names = self._design.quoted(involved)
            what = f"joint test of {len(rows)} restrictions" if len(rows) > 1 else "test"
            advice = " Or test fewer at once." if len(rows) > 1 else ""
            warn(f"The Wald {what} on {names} is NaN. {obstacle}{advice}", "EstimationWarning")
        return False

    def _contrast(self, hypothesis: Hypothesis) -> tuple[Floats, Floats]:
        """Return how far the estimates are from a hypothesis, and the covariance of that."""
        rows = hypothesis.rows
        return rows @ self._coefficients - hypothesis.target, self._covariance(rows)

    @property
    def _names(self) -> list[str]:
        return list(self._design.exog_names)

    def _labelled(self, values: Floats) -> pd.Series[float]:
        # Always a copy, since some table libraries rename the index in place.
        return pd.Series(values, index=self._names, dtype=float, copy=True)

    def _restrictions(self, h: Any) -> Hypothesis:
        return parse_hypothesis(h, self._names).independent(self._spreads)

    def _wald(self, rows: Floats) -> Wald:
        cov = self._covariance(rows) if self._can_test(rows) else np.full([len(rows)] * 2, np.nan)
        return Wald(rows @ self._coefficients, cov, self._df)

    @cached_property
    def _against_zero(self) -> tuple[Floats, Floats]:
        size = len(self._names)
        difference, cov = self._contrast(Hypothesis(np.eye(size), np.zeros(size)))
        return standardise(difference, cov.diagonal(), self._df)

    def _standard_errors(self, rows: Floats) -> Floats:
        variances = self._covariance(rows).diagonal()
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    @property
    def params(self) -> pd.Series[float]:
        """The coefficients of the linear columns."""
        return self._labelled(self._coefficients)

    @property
    def bse(self) -> pd.Series[float]:
        """The coefficients' standard errors."""
        return self._labelled(self._standard_errors(np.eye(len(self._names))))

    @property
    def tvalues(self) -> pd.Series[float]:
        """The t or z statistic for each coefficient being zero."""
        return self._labelled(self._against_zero[0])

    @property
    def pvalues(self) -> pd.Series[float]:
        """The two-sided p-values of `tvalues`."""
        return self._labelled(self._against_zero[1])

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the coefficients.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> list(res.cov_params().columns)
        ['Intercept', 'weight']
        """
        cov = self._covariance(np.eye(len(self._names)))
        return pd.DataFrame(cov, index=self._names, columns=self._names, copy=True)

    def t_test(self, h: Any) -> Any:
        """Test each restriction of a linear hypothesis on its own.

        Parameters
        ----------
        h : str, dict, array or (R, q)
            The hypothesis, as in statsmodels: ``"x1 = 1, x2 = 1"``, ``"x1 - 2*x2 = 0"`` or
            ``{"x1": 1}``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> bool(res.t_test("weight = 0").pvalue < 0.001)
        True
        """
        with keep_filters():
            from statsmodels.stats.contrast import ContrastResults

        hypothesis = parse_hypothesis(h, self._names)
        difference, cov = self._contrast(hypothesis)
        statistics = standardise(difference, cov.diagonal(), self._df)[0]
        rows = hypothesis.rows
        shown = {"effect": rows @ self._coefficients, "sd": self._standard_errors(rows)}
        for row in rows[np.isnan(shown["sd"])]:
            self._can_test(row[None])
        if self._df is None:
            return ContrastResults(statistic=statistics, distribution="norm", **shown)
        return ContrastResults(t=statistics, df_denom=self._df, **shown)

    def wald_test(self, h: Any, *, use_f: bool | None = None, scalar: bool = True) -> Any:
        """Test the restrictions of a linear hypothesis jointly.

        Parameters
        ----------
        h : str, dict, array or (R, q)
            The hypothesis, such as ``"x1 = 0, x2 = 0"``. See `t_test`.
        use_f : bool, optional
            Whether to report F rather than chi-square. By default, F if `tvalues` are t.
        scalar : bool
            Accepted so that statsmodels scripts run. The statistic is always a scalar.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + cylinders + iso(year)", im.datasets.load("cars")).fit()
        >>> res.wald_test("weight = 0, cylinders = 0").df_num
        2
        """
        with keep_filters():
            from statsmodels.stats.contrast import ContrastResults

        check_flag("scalar", scalar)
        check_flag("use_f", use_f := self._df is not None if use_f is None else use_f)
        hypothesis = self._restrictions(h)
        value, count = np.nan, len(hypothesis.target)
        if self._can_test(hypothesis.rows):
            value = quadratic_form(*self._contrast(hypothesis))
        if not use_f:
            return ContrastResults(
                chi2=value, df_denom=count, statistic=value, distribution="chi2", dist_args=(count,)
            )
        result = ContrastResults(F=value / count, df_num=count, df_denom=self._df or np.inf)
        result.pvalue = np.float64(tail_chance(value, count, self._df))
        return result

    def f_test(self, h: Any) -> Any:
        """Test a linear hypothesis jointly, by `wald_test` with an F statistic.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> bool(abs(res.f_test("weight = 0").statistic - res.tvalues["weight"] ** 2) < 1e-6)
        True
        """
        return self.wald_test(h, use_f=True)

    def wald_test_terms(self, *, scalar: bool = True) -> Any:
        """Test, for each linear term, that all its coefficients are zero.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its `table` has a row for each term.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ C(origin) + iso(year)", im.datasets.load("cars")).fit()
        >>> int(res.wald_test_terms().table.loc["C(origin)", "df_constraint"])
        2
        """
        with keep_filters():
            from statsmodels.stats.contrast import WaldTestResults

        terms, identity = self._design.linear_terms, np.eye(len(self._names))
        tests = {
            name: self.wald_test(identity[list(columns)], scalar=scalar)
            for name, columns in terms.items()
            if columns
        }
        rows = [(test.statistic, test.pvalue, len(terms[name])) for name, test in tests.items()]
        table = pd.DataFrame(rows, list(tests), ["statistic", "pvalue", "df_constraint"])
        if self._df is not None:
            table["df_denom"] = self._df
        result = WaldTestResults(None, "chi2" if self._df is None else "F", None, table=table)
        result.pvalue = result.pvalues
        return result
