"""What the tests of `rows @ coef == target` that fit the model again have in common.

Each is built once for its rows and then called at many targets, which is how intervals and
regions are found.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from isomodels._inference.estimate import Estimate
from isomodels._inference.hypothesis import Outcome, two_sided
from isomodels._inference.invert import NoInterval, crossing
from isomodels._inference.refit import checked
from isomodels._progress import progress
from isomodels._solver.problem import Fit
from isomodels._solver.restrict import Restriction
from isomodels._types import Floats
from isomodels._warn import warn


@dataclass(frozen=True)
class Search:
    """Where the search for a limit starts from, its first step, and how far it may go."""

    centre: float
    step: float
    horizon: float = np.inf


class RefittingTest(ABC):
    """A test that fits the model again under the hypothesis, each time from the fit before."""

    _why_no_limit = "the search found no value that the test rejects. Use method='wald'."

    def __init__(self, estimate: Estimate, rows: Floats, fit: Fit | None = None) -> None:
        self.estimate, self.rows = estimate, rows
        fit = estimate.optimum.fit if fit is None else fit
        # Whether the mean's range has an end, near which the likelihood is almost flat.
        self._has_plateau = fit.problem.family.floor > -np.inf
        self.restriction = Restriction.build(fit, rows)
        self._last: Fit | None = None
        # Whether a search met a fit that didn't converge.
        self._stalled = False

    def _refit(self, target: Floats) -> Fit:
        self._last = self.restriction.solve(target, self._last)
        return self._last

    @abstractmethod
    def signed(self, target: Floats, fit: Fit) -> tuple[Outcome, float]:
        """Return the outcome, and a number that is positive if the first target is too high.

        `fit` is the optimum under the hypothesis.
        """

    def __call__(self, target: Floats) -> Outcome:
        if self.restriction.fixes_level and not self.restriction.fit.finite.any():
            # The level is a mean over the rows with a finite fit, and there are none.
            message = (
                "The test is NaN: every row is fitted exactly, at an end of the response's range, "
                "so the fit has no level to test. Leave the intercept out of the hypothesis."
            )
            warn(message, "EstimationWarning")
            return Outcome(np.nan, np.nan, len(target))
        return self.signed(target, checked(self._refit(target)))[0]

    def centre(self) -> Floats:
        """Return a target at or near the one that the test likes best."""
        return self.rows @ self.restriction.fit.centred()[0]

    @property
    def _unit(self) -> float:
        """The change in a single row's target that moves the predictor by about 1."""
        return float(np.linalg.norm(self.rows))

    @property
    def _extent(self) -> float:
        """The size of the whole linear part, in the units of a single row's target."""
        return self._unit * max(float(np.linalg.norm(self.restriction.fit.state.coef)), 1.0)

    def _search(self) -> Search:
        """Return a search that is guided by the standard error, as far as that can be trusted."""
        error = self.estimate.cov.errors_of(self.rows)[0]
        if not error > 0:
            # Separation leaves no standard error, and the estimate far out on a plateau.
            return Search((self.rows @ self.restriction.fit.state.coef)[0], self._unit)
        # Near separation the error can be enormous, and a step of that size would leave the data.
        return Search(self.centre()[0], min(error, self._extent) if self._has_plateau else error)

    def _limit(self, side: int, critical: float, search: Search) -> float:
        """Return the lower (`side` -1) or upper (+1) limit of a single row, or else NaN."""
        trials = progress(itertools.count(), "Limit")

        def signed_root(value: float) -> float:
            next(trials)
            target = np.array([value])
            fit = self._refit(target)
            if not fit.converged:
                # A limit found past a fit that failed would only look right.
                self._last, self._stalled = None, True
                return np.nan
            outcome, sign = self.signed(target, fit)
            return float(np.copysign(outcome.z, sign))

        start = search.centre + side * critical * search.step
        limit = crossing(signed_root, side * critical, start, search.step, horizon=search.horizon)
        # A search that runs off to the wrong side has met no value that the test accepts.
        return np.nan if limit == -side * np.inf else limit

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the targets of a single row that aren't rejected."""
        if self.estimate.has_no_variance:
            # The fit has given its warning.
            return np.nan, np.nan
        if self.restriction.fixes_level and self.estimate.cov.undetermined(self.rows)[0]:
            raise NoInterval("the fit doesn't determine its level.")
        self._stalled = False
        critical, search = two_sided(alpha, None), self._search()
        lower, upper = self._limit(-1, critical, search), self._limit(1, critical, search)
        if lower > upper:
            lower = upper = np.nan
        if self._stalled:
            cause = "a fit under the hypothesis did not converge, as happens near separation."
            raise NoInterval(cause, (lower, upper), "ConvergenceWarning")
        if np.isnan(lower) or np.isnan(upper):
            raise NoInterval(self._why_no_limit, (lower, upper))
        return lower, upper
