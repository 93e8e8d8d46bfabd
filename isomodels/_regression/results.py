"""The results that every model with a sum of curves has."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

from isomodels._bands.bands import Bands
from isomodels._curves.curve import Curve
from isomodels._curves.mean import MeanCurve
from isomodels._design import Rows
from isomodels._inference.estimate import Estimate
from isomodels._inference.hypothesis import Outcome
from isomodels._inference.penalties.shrinkage import shrink_option
from isomodels._inference.wald import Test
from isomodels._options import check_flag
from isomodels._regression.fitted import Fitted
from isomodels._regression.hypotheses.bootstrap import bootstrap_intervals
from isomodels._regression.hypotheses.likelihood_ratio import LikelihoodRatio
from isomodels._regression.hypotheses.terms import term_test
from isomodels._regression.saving.outline import jumps_of, outline_tree, read_outline
from isomodels._regression.saving.solution import solution_tree
from isomodels._regression.second_summary import SecondSummary
from isomodels._regression.statistics import LikelihoodStatistics
from isomodels._results.base import RESAMPLING, Options, Results
from isomodels._results.curve_rows import curve_rows
from isomodels._results.effects import Effects
from isomodels._results.layout import Content
from isomodels._results.outcome import TestResult
from isomodels._results.term_tests import TermTests
from isomodels._storage.archive import Record
from isomodels._storage.codec import Tree
from isomodels._types import Floats, Numbers


class RegressionResults(Results, TermTests, Effects, LikelihoodStatistics, SecondSummary):
    """Coefficients, curves and their tests. A model adds its predictions and its summary facts."""

    _STATISTICS: ClassVar[tuple[str, ...]] = (
        *("cov_type", "converged", "n_iter", "kkt_violation"),
        *("nobs", "df_model", "df_resid", "llf", "aic", "bic"),
    )

    def __init__(self, model: Any, fitted: Fitted) -> None:
        super().__init__(model, fitted.design)
        self._fitted = fitted
        self._bands = Bands.of(fitted.estimate, fitted.design.terms, fitted.sample.points)

    @property
    def _coefficients(self) -> Floats:
        return self._fitted.coordinates.to_params @ self._fitted.estimate.coef

    def _covariance(self, rows: Floats) -> Floats:
        return self._fitted.estimate.cov.of(rows @ self._fitted.coordinates.to_params)

    def _obstacle(self, rows: Floats) -> str | None:
        return self._fitted.estimate.obstacle(rows @ self._fitted.coordinates.to_params)

    @property
    def _df(self) -> float | None:
        return self._fitted.estimate.df

    @property
    def _spreads(self) -> Floats:
        return self._fitted.coordinates.spreads

    def _refitting_test(self, method: str, rows: Floats, options: Options) -> Test:
        return LikelihoodRatio(self._fitted.estimate, rows @ self._fitted.coordinates.to_params)

    def _bootstrap(self, rows: Floats, alpha: float, options: Options) -> Floats:
        fitted, rows = self._fitted, rows @ self._fitted.coordinates.to_params
        return bootstrap_intervals(fitted.estimate, fitted.sample, rows, alpha, **options)

    def _record(self) -> Record:
        estimate = self._fitted.estimate
        errors, arrays = estimate.errors.to_record()
        meta = {"errors": errors, "debias": estimate.debiased, "limits": self._fitted.limits}
        meta["shrink"] = shrink_option(estimate.fit.problem)
        return meta, {"params": self._coefficients, "bse": self.bse.to_numpy(), **arrays}

    def _solution(self) -> Tree:
        return solution_tree(self._fitted.estimate, self._fitted.coordinates)

    def _outline(self) -> Tree:
        return outline_tree(self._fitted, self._curves)

    def _jumps(self, outline: Tree) -> list[list[Numbers]]:
        return jumps_of(outline)

    def _read_outline(self, outline: Tree) -> None:
        self._fitted, self._bands, vars(self)["_curves"] = read_outline(outline, self._design)

    def _summary_content(self, tests: Mapping[str, TestResult] | None = None) -> Content:
        content = self._content()
        if self._curves:
            content.tables.insert(0, curve_rows(self._curves, tests or {}))
        return content

    @abstractmethod
    def _content(self) -> Content:
        """Return the summary's facts and notes, and any tables that follow that of the curves."""

    @property
    def cov_type(self) -> str:
        """The kind of covariance behind the standard errors."""
        return self._fitted.estimate.errors.kind

    @cached_property
    def _curves(self) -> dict[str, Curve]:
        return {
            term.name: Curve(term, self._bands, term_index, self._fitted.level(term_index))
            for term_index, term in enumerate(self._design.terms)
        }

    def _mean_curve(self, curve: Curve, at: Any) -> MeanCurve:
        fitted = self._fitted
        return MeanCurve.of(curve, self._design, at, fitted.coordinates.whiten, fitted.effects)

    def _rows_to_predict(self, data: Any, *, need_offset: bool = True, **offsets: Any) -> Rows:
        """Return new rows with their offset and exposure or, without `data`, the fitted rows."""
        if data is not None:
            return self._design.new_rows(data, need_offset=need_offset, **offsets)
        if given := [name for name, value in offsets.items() if value is not None]:
            raise ValueError(f"{given[0]}= is for new rows. Pass data= too, or leave it out.")
        return self._design.own_rows

    def _simulated_test(self, term_index: int, null: str, resampling: dict[str, int]) -> Outcome:
        sample, errors = self._fitted.sample, self._fitted.estimate.errors
        return term_test(sample, errors, term_index, null, **resampling)

    @property
    def _plotted(self) -> tuple[dict[str, Curve], Estimate]:
        return self._curves, self._fitted.estimate

    @property
    def terms(self) -> dict[str, Curve]:
        """The fitted curves, under names that leave the options out, such as ``"iso(w)"``."""
        return dict(self._curves)

    def lr_test(self, h: Any) -> TestResult:
        """Test a linear hypothesis about the coefficients by the likelihood ratio.

        Parameters
        ----------
        h : str, dict, array or (R, q)
            The hypothesis, such as ``"x1 = 0, x2 = 0"``. See `t_test`.

        Returns
        -------
        TestResult
            The statistic is twice the drop in log-likelihood, or F where the scale is estimated.

        Examples
        --------
        >>> import isomodels as im
        >>> formula = "inlf ~ kidslt6 + age + nwifeinc + iso(exper, link='logit')"
        >>> res = im.isoreg(formula, im.datasets.load("mroz")).fit()
        >>> round(res.lr_test("kidslt6 = 0").statistic, 2)
        52.81
        """
        return self._run_test("lr", self._restrictions(h), {})

    def summary(
        self, alpha: float = 0.05, method: str = "wald", term_tests: bool = False, **options: Any
    ) -> Any:
        """Summarise the fit, the coefficients and the shape terms.

        Parameters
        ----------
        alpha, method
            As in `conf_int`. With "lr" or "el", the p-values are that test's too.
        term_tests : bool
            Whether each shape term's p-value for being flat should come from the simulated test
            of `test_term`, rather than from its quick score test.
        **options
            Those of `method`, and for the term tests `n_boot`, `seed` and `n_jobs`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has `as_html`, `as_latex` and `as_csv`.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> "iso(year)" in res.summary(method="el").as_text()
        True
        """
        check_flag("term_tests", term_tests)
        resampling = {name: options[name] for name in RESAMPLING if term_tests and name in options}
        if method != "bootstrap":
            options = {name: own for name, own in options.items() if name not in resampling}
        self._check_options(method, options, self._METHODS)
        tests = {name: self.test_term(name, **resampling) for name in self._curves if term_tests}
        return self._summarise(self._summary_content(tests), alpha, method, options)
