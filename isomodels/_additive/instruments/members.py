"""The members that the results of a model with instruments have."""

from __future__ import annotations

from abc import ABC
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from isomodels._additive.instruments.identification import endogenous_names
from isomodels._inference.errors import count_clusters
from isomodels._inference.instruments.anderson_rubin import AndersonRubin
from isomodels._inference.instruments.first_stage import Strength, strengths
from isomodels._inference.instruments.overidentification import overidentification
from isomodels._inference.instruments.reduced_form import ReducedForm
from isomodels._inference.instruments.sets import Pieces, limits_of
from isomodels._inference.wald import Test
from isomodels._messages import listed
from isomodels._progress import progress
from isomodels._regression.results import RegressionResults
from isomodels._results.base import Options
from isomodels._results.outcome import TestResult, titled
from isomodels._types import Floats
from isomodels._warn import warn

_FIRST_STAGE = ["fvalue", "pvalue", "partial_rsquared"]
# A clustered Wald test of three or more instruments wants about this many clusters for each.
_CLUSTERS_FOR_EACH = 10


def _irregular_sets(sets: dict[str, Pieces], chief: list[str], alpha: float) -> str:
    """Describe the sets that aren't bounded intervals, starting with those of `chief`."""
    names = sorted(sets, key=lambda name: name not in chief)
    pieces = sets[names[0]]
    if not pieces:
        shape = "empty. The instruments disagree, so every value is rejected; see overid_test()"
    elif pieces == [(-np.inf, np.inf)]:
        shape = "the whole line. The instruments are too weak to rule out any value"
    else:
        spelt = " and ".join(f"({low:.4g}, {high:.4g})" for low, high in pieces)
        shape = f"in {len(pieces)} pieces, {spelt}, as happens when instruments are weak"
    others = f" The same goes for the limits of {listed(names[1:])}." if names[1:] else ""
    return (
        f"The {100 * (1 - alpha):g}% Anderson-Rubin set of {names[0]!r} is {shape}. It isn't one "
        f"bounded interval, so its limits are given as infinite.{others}"
    )


class InstrumentTests(RegressionResults, ABC):
    """The first stage, and the tests that only a model with instruments has."""

    def _reduced_form(self, asked: str) -> ReducedForm:
        """Return the regressions in which the curves' fixed bases stand in for them."""
        if not self._fitted.estimate.instrumented:
            raise ValueError(
                f"{asked} needs instruments, and this model has none. Write them as in "
                "'y ~ x + [p ~ z]', or use method='wald'."
            )
        return self._bands.basis.reduced_form

    @cached_property
    def _strengths(self) -> dict[str, Strength]:
        estimate = self._fitted.estimate
        if estimate.first_stage is None:
            return {}
        found = strengths(estimate.first_stage, estimate.errors)
        return dict(zip(endogenous_names(self._design), found, strict=True))

    @property
    def first_stage(self) -> pd.DataFrame:
        """How strongly the instruments move each endogenous column, under the fit's covariance.

        The frame has a row for each such column, and none in a model without instruments. `fvalue`
        and `pvalue` test the excluded instruments. With several endogenous columns, `fvalue` is the
        conditional F of Sanderson and Windmeijer (2016), which is small if the instruments can't
        tell that column from the others. `partial_rsquared` is the share of the column's variance
        that they explain, of what the exogenous terms leave.
        """
        found = self._strengths
        if missing := {name: own.obstacle for name, own in found.items() if own.obstacle}:
            cause = next(iter(missing.values()))
            warn(
                f"The first-stage F of {listed(list(missing))} is NaN. {cause}", "EstimationWarning"
            )
        rows = [[getattr(own, column) for column in _FIRST_STAGE] for own in found.values()]
        return pd.DataFrame(rows, list(found), _FIRST_STAGE, dtype=float)

    def _anderson_rubin(self, rows: Floats) -> AndersonRubin:
        form, fitted = self._reduced_form("The Anderson-Rubin test"), self._fitted
        return AndersonRubin(form, fitted.estimate.errors, rows @ fitted.coordinates.to_params)

    def _warn_of_few_clusters(self) -> None:
        """Warn if the clusters are too few for the joint test of so many instruments."""
        n_instruments = self._reduced_form("The Anderson-Rubin test").n_instruments
        n_clusters = min(map(count_clusters, self._fitted.estimate.errors.groups), default=np.inf)
        # With no more clusters than instruments the test is NaN, which has a warning of its own.
        if 2 < n_instruments < n_clusters < _CLUSTERS_FOR_EACH * n_instruments:
            warn(
                f"{n_clusters:,} clusters are few for a joint test of {n_instruments} instruments, "
                "so the Anderson-Rubin test rejects too often, and its sets are too short. The "
                "first-stage F is too large as well. Keep one or two instruments.",
                "EstimationWarning",
            )

    def _test(self, method: str, rows: Floats, options: Options) -> Test:
        return (
            self._anderson_rubin(rows) if method == "ar" else super()._test(method, rows, options)
        )

    def _inverted(
        self, method: str, rows: Floats, labels: list[str], alpha: float, options: Options
    ) -> list[tuple[float, float]]:
        if method != "ar":
            return super()._inverted(method, rows, labels, alpha, options)
        self._warn_of_few_clusters()
        limits, missing, irregular = [], {}, {}
        for label, row in progress(zip(labels, rows, strict=True), "Intervals", len(rows)):
            test = self._anderson_rubin(row[None])
            pieces = test.pieces(alpha)
            limits.append(limits_of(pieces))
            if pieces is None:
                missing[label] = test.why_missing
            elif np.isinf(limits[-1]).any():
                irregular[label] = pieces
        if irregular:
            message = _irregular_sets(irregular, endogenous_names(self._design), alpha)
            warn(message, "EstimationWarning")
        if missing:
            *_, cause = missing.values()
            message = f"The Anderson-Rubin limits of {listed(list(missing))} are NaN. {cause}"
            warn(message, "EstimationWarning")
        return limits

    def ar_test(self, h: Any) -> TestResult:
        """Test a linear hypothesis in a way that weak instruments don't spoil.

        This is the test of Anderson and Rubin (1949), under the fit's covariance: if the endogenous
        coefficients are right, the instruments explain nothing of what those columns leave. It also
        rejects when the instruments aren't valid. ``conf_int(method="ar")`` inverts it.

        Parameters
        ----------
        h : str, dict, array or (R, q)
            See `t_test`. Endogenous coefficients that it leaves open take the values that suit it
            best. With robust errors, the test is then conservative.

        Returns
        -------
        TestResult
            The statistic is F, or chi-square if `tvalues` are normal.

        Examples
        --------
        >>> import isomodels as im
        >>> formula = "np.log(wage) ~ iso(exper) + [educ ~ motheduc + fatheduc]"
        >>> res = im.isoreg(formula, im.datasets.load("mroz").query("inlf == 1")).fit("HC1")
        >>> res.ar_test("educ = 0").df_num
        2
        """
        hypothesis = self._restrictions(h)
        self._warn_of_few_clusters()
        result = self._run_test("ar", hypothesis, {})
        if np.isnan(result.pvalue):
            cause = self._anderson_rubin(hypothesis.rows).why_missing
            warn(f"The Anderson-Rubin test is NaN. {cause}", "EstimationWarning")
        return result

    def _overidentification(self) -> tuple[TestResult, str | None]:
        """Return the test, and the reason if it is NaN."""
        errors = self._fitted.estimate.errors
        outcome, obstacle = overidentification(self._reduced_form("overid_test"), errors)
        author = "Hansen" if errors.robust else "Sargan"
        return titled(f"{author} test of the overidentifying restrictions", outcome), obstacle

    def overid_test(self) -> TestResult:
        """Test that the instruments agree with each other, given more of them than are needed.

        It is Sargan's test under ``cov_type="nonrobust"``, and Hansen's J under a robust
        covariance. A small p-value says that some instrument isn't valid, or that the effect
        differs between the groups that the instruments move. A large one doesn't show validity.

        Returns
        -------
        TestResult
            The statistic is chi-square, with a degree of freedom for each spare instrument.

        Examples
        --------
        >>> import isomodels as im
        >>> formula = "np.log(wage) ~ exper + I(exper**2) + [educ ~ motheduc + fatheduc]"
        >>> res = im.isoreg(formula, im.datasets.load("mroz").query("inlf == 1")).fit()
        >>> round(res.overid_test().statistic, 3)
        0.378
        """
        first = self._fitted.estimate.first_stage
        if first is not None and first.n_instruments == first.n_endogenous:
            raise ValueError(
                f"The model is exactly identified: {listed(endogenous_names(self._design))} uses "
                "up every instrument, so none is left to test. overid_test needs one more."
            )
        result, obstacle = self._overidentification()
        if obstacle:
            warn(f"The test of overidentification is NaN. {obstacle}", "EstimationWarning")
        return result
