"""What the results of every kind of model share: intervals, regions, tables and saving."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from isomodels._curves.ratios import as_ratios, check_exp
from isomodels._design import Design
from isomodels._errors import ReadableErrors
from isomodels._inference.hypothesis import Hypothesis, parse_hypothesis, unknown_name
from isomodels._inference.invert import NoInterval
from isomodels._inference.wald import Test, Wald
from isomodels._messages import listed
from isomodels._options import check_alpha, check_choice
from isomodels._progress import progress
from isomodels._results.layout import Content, coefficient_rows
from isomodels._results.outcome import TestResult, titled
from isomodels._results.plotting import Plots
from isomodels._results.region import Region
from isomodels._results.saving import Saving
from isomodels._results.stargazer import KnownToStargazer
from isomodels._results.wald import WaldResults
from isomodels._types import Floats
from isomodels._warn import warn

Options = Mapping[str, Any]

METHOD_NAMES = {
    "wald": "Wald",
    "lr": "likelihood-ratio",
    "el": "empirical-likelihood",
    "ar": "Anderson-Rubin",
    "bootstrap": "bootstrap",
}
RESAMPLING = {"n_boot": 999, "seed": 0, "n_jobs": 1}
TIDY_COLUMNS = ["term", "estimate", "std_error", "statistic", "pvalue", "lower", "upper"]


def _dropped_rows_note(n_missing: int) -> list[str]:
    if n_missing == 1:
        return ["1 row with missing values was dropped."]
    return [f"{n_missing:,} rows with missing values were dropped."] if n_missing else []


def _method_note(method: str, options: Options) -> list[str]:
    """Say where a summary's intervals and p-values come from, unless they are the usual ones."""
    if method == "wald":
        return []
    intervals = f"{METHOD_NAMES[method]} intervals"
    if options:
        chosen = ", ".join(f"{name}={value!r}" for name, value in options.items())
        intervals += f" ({chosen})"
    tests = "Wald" if method == "bootstrap" else METHOD_NAMES[method]
    return [f"The intervals are {intervals}, and the p-values are from {tests} tests."]


class Results(WaldResults, Saving, Plots, KnownToStargazer, ReadableErrors):
    """A fitted model. Each kind supplies its own tests, summary facts and saved record."""

    # The methods that `conf_int` takes.
    _METHODS: ClassVar[tuple[str, ...]]

    def __init__(self, model: Any, design: Design) -> None:
        self.model, self._design = model, design

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._design.formula or self._design.endog_name}>"

    @abstractmethod
    def _refitting_test(self, method: str, rows: Floats, options: Options) -> Test:
        """Return the "lr" or "el" test of `rows @ params`, with options that have been checked."""

    @abstractmethod
    def _bootstrap(self, rows: Floats, alpha: float, options: Options) -> Floats:
        """Return a row of two limits for each of `rows @ params`."""

    def _check_options(self, method: str, options: Options, allowed: Sequence[str]) -> None:
        """Refuse an unknown method, and any option that its test doesn't take."""
        check_choice("method", method, allowed)
        known = list(RESAMPLING) if method == "bootstrap" else []
        if method in ("lr", "el"):
            known = list(signature(getattr(self, f"{method}_test")).parameters)[1:]
        for name in options:
            if name not in known:
                takes = f"takes {', '.join(known)}" if known else "takes no options"
                raise TypeError(f"Unexpected keyword {name!r}: method={method!r} {takes}.")

    def _check_exp(self, exp: bool) -> None:
        """Refuse `exp=True` where the coefficients' exponentials mean nothing."""
        check_exp(exp, self._design.family)

    def _test(self, method: str, rows: Floats, options: Options) -> Test:
        return self._wald(rows) if method == "wald" else self._refitting_test(method, rows, options)

    def _run_test(self, method: str, hypothesis: Hypothesis, options: Options) -> TestResult:
        sides = zip(hypothesis.describe(self._names), hypothesis.target + 0.0, strict=True)
        claim = ", ".join(f"{left} = {right:g}" for left, right in sides)
        outcome = self._test(method, hypothesis.rows, options)(hypothesis.target)
        name = METHOD_NAMES[method]
        return titled(f"{name[0].upper()}{name[1:]} test of {claim}", outcome)

    def _inverted(
        self, method: str, rows: Floats, labels: list[str], alpha: float, options: Options
    ) -> list[tuple[float, float]]:
        """Invert a test for each of `rows @ params`, and warn once of any limits not found."""
        limits: list[tuple[float, float]] = []
        failures: dict[str, NoInterval] = {}
        for label, row in progress(zip(labels, rows, strict=True), "Intervals", len(rows)):
            try:
                limits.append(self._test(method, row[None], options).interval(alpha))
            except NoInterval as failure:
                limits.append(failure.limits)
                failures[label] = failure
        if failures:
            # The intercept comes first, and the slopes' cause is of more use.
            *_, last = failures.values()
            warn(
                f"The {METHOD_NAMES[method]} interval of {listed(list(failures))} has a NaN limit, "
                f"because {last.cause}",
                last.category,
            )
        return limits

    def conf_int(
        self, alpha: float = 0.05, method: str = "wald", *, hypothesis: Any = None, **options: Any
    ) -> pd.DataFrame:
        """Return confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            The significance level, so 0.05 gives 95% confidence.
        method : {"wald", "lr", "el", "ar", "bootstrap"}
            The kind of interval: Wald, likelihood-ratio, empirical-likelihood, Anderson-Rubin or
            basic bootstrap. A single-index model has no "lr", and only a model with instruments has
            "ar".
        hypothesis : str or array, optional
            The coefficients or combinations wanted, as in ``"x1"`` or ``"x1 - x2"``.
        **options
            Those of `el_test`; or, for the bootstrap, ``n_boot=999, seed=0, n_jobs=1``.

        Returns
        -------
        pandas.DataFrame
            Lower limits in column 0, and upper in column 1. An unbounded side is infinite.

        Examples
        --------
        >>> import isomodels as im
        >>> formula = "inlf ~ kidslt6 + age + nwifeinc + iso(exper, link='logit')"
        >>> res = im.isoreg(formula, im.datasets.load("mroz")).fit()
        >>> res.conf_int(method="lr", hypothesis="kidslt6").round(3)
                     0      1
        kidslt6 -1.757 -0.971
        """
        check_alpha(alpha)
        self._check_options(method, options, self._METHODS)
        labels = self._names
        rows = np.eye(len(labels))
        if hypothesis is not None:
            parsed = parse_hypothesis(hypothesis, labels)
            if parsed.target.any() or not parsed.rows.any(axis=1).all():
                raise ValueError(
                    "hypothesis= takes combinations of coefficients with no constant, as in "
                    f"'x1 - x2'; got {hypothesis!r}."
                )
            rows, labels = parsed.rows, parsed.describe(labels)
        if method == "bootstrap" and labels:
            limits: Any = self._bootstrap(rows, alpha, {**RESAMPLING, **options})
        else:
            limits = self._inverted(method, rows, labels, alpha, options)
        # summary_col adds text to these columns, which it can't do to empty floats.
        return pd.DataFrame(limits, labels, [0, 1], dtype=float if labels else object)

    def conf_region(
        self, names: Sequence[str], alpha: float = 0.05, method: str = "wald", **options: Any
    ) -> Region:
        """Return a joint confidence region for some coefficients.

        Parameters
        ----------
        names : list of str
            The coefficients. A region for two of them can be drawn.
        alpha : float
            The significance level, so 0.05 gives 95% confidence.
        method : {"wald", "lr", "el", "ar"}
            The test to invert.
        **options
            That test's options.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + cylinders + iso(year)", im.datasets.load("cars")).fit()
        >>> res.conf_region(["weight", "cylinders"], method="lr").contains([0, 0])
        False
        """
        check_alpha(alpha)
        self._check_options(method, options, [m for m in self._METHODS if m != "bootstrap"])
        names = [names] if isinstance(names, str) else list(names)
        for name in names:
            if name not in self._names:
                raise unknown_name(name, self._names)
        if not names or len(set(names)) < len(names):
            raise ValueError(f"A region needs distinct coefficients; got {listed(names)}.")
        rows = np.eye(len(self._names))[[self._names.index(name) for name in names]]
        test = self._test(method, rows, options)
        wald = test if isinstance(test, Wald) else self._wald(rows)
        return Region(names, test, wald, alpha, METHOD_NAMES[method])

    def tidy(
        self, alpha: float = 0.05, method: str = "wald", *, exp: bool = False, **options: Any
    ) -> pd.DataFrame:
        """Return the table of coefficients as a frame.

        Parameters
        ----------
        alpha, method, **options
            As in `conf_int`. With "lr", "el" or "ar", the statistics and p-values are that test's.
        exp : bool
            Whether to give the estimates and limits as ratios, such as odds ratios. The standard
            errors stay on the link scale.

        Returns
        -------
        pandas.DataFrame
            Columns term, estimate, std_error, statistic, pvalue, lower and upper.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.tidy()["term"].tolist()
        ['Intercept', 'weight']
        """
        self._check_options(method, options, self._METHODS)
        self._check_exp(exp)
        estimates = self._coefficients
        limits = self.conf_int(alpha, method, **options).to_numpy(float).T
        if exp:
            estimates, limits = as_ratios(estimates), as_ratios(limits)
        tests: Any = self._against_zero
        if method in ("lr", "el", "ar"):
            rows = np.eye(len(self._names))
            outcomes = [self._test(method, row[None], options)(np.zeros(1)) for row in rows]
            tests = [test.statistic for test in outcomes], [test.pvalue for test in outcomes]
        columns = self._names, estimates, self.bse.to_numpy(), *tests, *limits
        return pd.DataFrame(dict(zip(TIDY_COLUMNS, columns, strict=True)))

    def _summarise(self, content: Content, alpha: float, method: str, options: Options) -> Any:
        """Return the summary, with the table of coefficients added to a model's own content."""
        from isomodels._results.summary import Summary

        if method == "el":
            statistic_name = "-2logR"
        elif method in ("lr", "ar"):
            statistic_name = "chi2" if self._df is None else "F"
        else:
            statistic_name = "z" if self._df is None else "t"
        table = coefficient_rows(self.tidy(alpha, method, **options), alpha, "coef", statistic_name)
        notes = _dropped_rows_note(self._design.n_missing) + _method_note(method, options)
        notes += content.notes
        left = [("Dep. Variable", self._design.endog_name), *content.left]
        left.append(("Intervals", METHOD_NAMES[method]))
        return Summary(content.title, (left, content.right), [table, *content.tables], notes)
