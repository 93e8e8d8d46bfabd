"""Empirical likelihood tests of a single-index direction, with the orthogonal score."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isomodels._inference.el_dual import el_statistic
from isomodels._inference.errors.clustered import cluster_sums, count_clusters
from isomodels._inference.hypothesis import Outcome, tail_chance, two_sided
from isomodels._inference.invert import crossing
from isomodels._single_index.inference.covariance import Contrasts, sandwich
from isomodels._single_index.inference.jackknife import pseudo_scores
from isomodels._single_index.inference.scores import (
    backward_scores,
    df_resid,
    orthogonal,
    real_combinations,
    row_scores,
)
from isomodels._single_index.solver.estimator import Estimator, slope_weights
from isomodels._single_index.solver.link import Link, columns_along, fit_link
from isomodels._single_index.solver.problem import IndexProblem, complement, unit
from isomodels._single_index.solver.restricted import fit_restricted
from isomodels._types import Floats
from isomodels._warn import warn

_POLE = math.pi / 2
# In standard errors. The statistic jumps by more than this whenever two rows change places.
_TOLERANCE = 0.02


def orthogonal_test(
    problem: IndexProblem, link: Link, free_moves: Floats, calibration: str | None
) -> tuple[Outcome, Floats]:
    """Test a restricted fit, whose direction was free to make the moves in `free_moves`.

    The second result is the move of the direction that the scores ask for.
    """
    tested_moves = complement(np.column_stack((link.direction, free_moves)))
    n_tested = tested_moves.shape[1]
    moves = np.column_stack((tested_moves, free_moves))
    columns = orthogonal(link, columns_along(problem.sample, link, moves))
    tested, free = columns[:, :n_tested], columns[:, n_tested:]
    if free.size:
        # An error in the free coordinates moves each residual by the link's slope times their
        # columns, so that is the weight under which the tested columns must be orthogonal to them.
        root_weights = np.sqrt(link.weights * slope_weights(link))[:, None]
        coef = np.linalg.lstsq(free * root_weights, tested * root_weights, rcond=1e-9)[0]
        tested = tested - free @ coef
    wanted_move = tested_moves @ ((link.weights * link.resid) @ tested)

    tested, clusters = real_combinations(link, tested), problem.clusters
    if clusters is None:
        scores, df = row_scores(link, tested), df_resid(link, free_moves.shape[1])
    else:
        scores, df = pseudo_scores(link, clusters, tested, free), count_clusters(clusters) - 1
    if (backward := backward_scores(problem.sample, link)) is not None:
        if clusters is not None:
            backward = cluster_sums(backward, clusters[link.order])
        scores = np.column_stack((scores, backward))
        n_tested += 1
    if clusters is not None and n_tested > df:
        warn(too_few_clusters(n_tested, len(scores)), "EstimationWarning")
        return Outcome(math.nan, math.nan, n_tested), wanted_move
    statistic = el_statistic(scores)
    # A perfect fit has no degrees of freedom, but is no evidence against the hypothesis.
    if calibration == "chi2" or statistic == 0:
        return Outcome(statistic, tail_chance(statistic, n_tested, None), n_tested), wanted_move
    return _hotelling(statistic, n_tested, df, len(scores)), wanted_move


def too_few_clusters(n_tested: int, n_clusters: int) -> str:
    """Return the message for a joint test that the clusters can't support."""
    return (
        f"A test of {n_tested} restrictions needs more than {n_clusters} clusters. "
        "Test fewer at once."
    )


@dataclass(frozen=True)
class VoidTest:
    """A test that the data can't give. It warns of the reason, and returns NaN."""

    estimates: Floats
    reason: str
    # The test to use when every target is zero, if that one still holds.
    of_zero: Callable[[Floats], Outcome] | None = None

    def __call__(self, target: Floats) -> Outcome:
        if self.of_zero is not None and not target.any():
            return self.of_zero(target)
        warn(self.reason, "EstimationWarning")
        return Outcome(math.nan, math.nan, len(target))

    def centre(self) -> Floats:
        """Return the estimates."""
        return self.estimates

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return NaN limits, of which `fit` has warned."""
        return math.nan, math.nan


def _hotelling(statistic: float, n_tested: int, df: int, n_scores: int) -> Outcome:
    """Refer -2 log R to the F law of Hotelling's statistic.

    That allows for a covariance that was estimated from `n_scores` scores with `df` degrees of
    freedom.
    """
    df_denom = df - n_tested + 1
    if df_denom <= 0:
        return Outcome(statistic, math.nan, n_tested, 0)
    pvalue = tail_chance(statistic * df_denom / n_scores, n_tested, df_denom)
    return Outcome(statistic, pvalue, n_tested, df_denom)


@dataclass(frozen=True)
class DirectionTest:
    """A test of a whole direction, of any length: as many restrictions as coefficients."""

    problem: IndexProblem
    rows: Floats
    test: Callable[[Link], Outcome]

    def __call__(self, target: Floats) -> Outcome:
        if not target.any():
            return Outcome(math.inf, 0.0, len(target) - 1)
        coefficients = np.asarray(np.linalg.solve(self.rows, unit(target)), dtype=np.float64)
        return self.test(fit_link(self.problem.sample, self.problem.direction(coefficients)))

    def centre(self) -> Floats:
        """Refuse, since a region for every coefficient has no inside to trace rays from."""
        raise ValueError(
            "A region for all the coefficients lies on the unit sphere, and has no boundary to "
            "trace. Use contains, or conf_int."
        )

    def interval(self, alpha: float) -> tuple[float, float]:
        """Refuse, since a direction is not one number."""
        raise ValueError("A whole direction has no interval. Use conf_region.")


@dataclass(frozen=True)
class RestrictionTest:
    """The orthogonal test of `rows @ params == target`, for independent rows and any target."""

    problem: IndexProblem
    unrestricted: Link
    rows: Floats
    calibration: str | None = None
    # If this is false, there are no residuals to say how far the direction can move.
    determined: bool = True

    def __call__(self, target: Floats) -> Outcome:
        return self._signed(target)[0]

    def centre(self) -> Floats:
        """Return the estimates."""
        return self.rows @ self.problem.params(self.unrestricted.direction)

    def _signed(self, target: Floats) -> tuple[Outcome, float]:
        """Return the outcome, and a number that is positive if the first target is too high."""
        problem = self.problem
        fit = fit_restricted(problem, self.rows, target, self.unrestricted.direction)
        if fit is None:
            return Outcome(math.inf, 0.0, len(target)), float(target[0])
        outcome, wanted_move = orthogonal_test(problem, fit.link, fit.free_moves, self.calibration)
        # Far from the estimate there may be no crossing, and the verdict doesn't hang on one.
        if not fit.converged and outcome.pvalue > 1e-6:
            message = "A fit under the hypothesis did not converge, so the result is approximate."
            warn(message, "ConvergenceWarning")
        params, change = problem.params(fit.link.direction), problem.to_coefficients @ wanted_move
        along_sphere = change - params * (params @ change)
        return outcome, -float(self.rows[0] @ along_sphere)

    def _rough_error(self) -> float:
        """Return a standard error that only tells the search where to start, or else 0."""
        link = self.unrestricted
        if df_resid(link, len(link.direction) - 1) <= 0:
            return 0.0
        try:
            cov = sandwich(self.problem, link, Estimator())
        except np.linalg.LinAlgError:
            return 0.0
        variance = Contrasts(self.problem, self.rows).from_cov(link.direction, cov)[0, 0]
        return math.sqrt(max(variance, 0.0))

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the targets of a single row that aren't rejected.

        A target is `largest * sin(angle)`. The search is over the angle, in which the test is
        nearly linear right up to the sphere's poles.
        """
        if not self.determined:
            return math.nan, math.nan
        largest = math.hypot(*self.rows[0].tolist())
        estimate = math.asin(_within(float(self.centre()[0]) / largest, 1.0))
        relative_error = self._rough_error() / largest
        angle_error = relative_error / max(math.cos(estimate), math.sqrt(relative_error))
        angle_error = min(angle_error, 0.3) if angle_error > 0 else 0.1
        critical = two_sided(alpha, None)

        def signed_root(angle: float) -> float:
            if abs(angle) >= _POLE:
                return math.copysign(math.inf, angle)
            outcome, side = self._signed(np.array([largest * math.sin(angle)]))
            # Away from the estimate, the side is known better than a score's sign can tell it.
            if abs(angle - estimate) > 4 * angle_error or not side:
                side = angle - estimate
            return math.copysign(outcome.z, side)

        def limit(side: int) -> float:
            # A pole is a whole direction, whose test has more degrees of freedom than those beside
            # it. Stopping short of a pole that isn't rejected would miss it far too often.
            if self(np.array([side * largest])).pvalue > alpha:
                return side * largest
            start = _within(estimate + side * critical * angle_error, _POLE)
            angle = crossing(signed_root, side * critical, start, angle_error, _TOLERANCE)
            return largest * math.sin(_within(angle, _POLE))

        return limit(-1), limit(1)


def _within(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)
