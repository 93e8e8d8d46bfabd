"""The basic bootstrap interval for coefficients, resampling rows or clusters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isomodels._inference.covariance import involves
from isomodels._inference.errors import Errors
from isomodels._inference.estimate import Estimate, debiased_fit
from isomodels._inference.linearisation import Linearisation
from isomodels._inference.resample import ReplicateFailed, basic_intervals, replicate
from isomodels._inference.validity import require
from isomodels._linalg.bases import ratio
from isomodels._solver.problem import Fit, Problem
from isomodels._solver.sample import Sample
from isomodels._solver.solve import solve
from isomodels._types import Floats, Ints


def canonical_clusters(errors: Errors, order: Ints) -> Ints | None:
    """Relabel the clusters as the ordered rows first meet them, so that labels don't matter."""
    if not errors.groups:
        return None
    first = np.unique(errors.groups[0][order], return_index=True)[1]
    return np.asarray(first.argsort().argsort()[errors.groups[0]])


@dataclass(frozen=True)
class _Plan:
    """What a worker needs in order to draw a resample and fit it."""

    fit: Fit
    rows: Floats
    debias: bool
    # The unit that each row is drawn with, and how many observations or clusters each unit is.
    units: Ints
    # For binomial trials, a second line of units: the failures, and then the successes.
    sizes: Floats

    def problem(self, rng: np.random.Generator) -> Problem:
        """Return the problem of one resample."""
        total, problem = self.sizes.sum(), self.fit.problem
        drawn = rng.multinomial(max(round(total), 1), self.sizes.ravel() / total).astype(float)
        if self.sizes.ndim == 1:
            times = (drawn / self.sizes)[self.units]
            return replace(problem, weight=problem.weight * times, counts=problem.counts * times)
        failures, successes = drawn.reshape(2, -1)[:, self.units]
        return replace(
            problem, y=ratio(successes, failures + successes), weight=failures + successes
        )


def _redraw(plan: _Plan, rng: np.random.Generator) -> Floats:
    """Return the combinations of coefficients in one resample."""
    linear = Linearisation(solve(plan.problem(rng), plan.fit.state))
    fit = debiased_fit(linear) if plan.debias else linear.fit
    if not fit.converged:
        raise ReplicateFailed("the fit did not converge")
    lost = (linear.orthogonal if plan.debias else linear.plain).lost
    if involves(plan.rows, lost).any():
        raise ReplicateFailed("the resample doesn't determine a coefficient")
    # The intercept is the level over the original rows, whichever of them were drawn.
    original = replace(fit.problem, weight=plan.fit.finite_weight)
    return plan.rows @ replace(fit, problem=original).centred()[0]


def _units(estimate: Estimate, sample: Sample) -> tuple[Ints, Floats]:
    """Return the `units` and `sizes` of a plan, numbered by the rows' contents."""
    order = sample.canonical_order()
    clusters = canonical_clusters(estimate.errors, order)
    if clusters is not None:
        return clusters, np.ones(clusters.max() + 1)
    if estimate.errors.splits_trials(estimate.fit.problem):
        failures_and_successes = sample.weight * [1 - sample.y, sample.y]
        return order.argsort(), failures_and_successes[:, order]
    return order.argsort(), sample.counts[order]


def bootstrap_intervals(
    estimate: Estimate, sample: Sample, rows: Floats, alpha: float, **resampling: int
) -> Floats:
    """Return two limits for each of `rows @ coef`; NaN where the fit doesn't determine it."""
    require("bootstrap", estimate)
    units, sizes = _units(estimate, sample)
    limits = np.full((len(rows), 2), np.nan)
    known = ~estimate.cov.undetermined(rows)
    known &= [estimate.residuals_show_noise(row[None], "The bootstrap") for row in rows]
    if known.any():
        plan = _Plan(estimate.optimum.fit, rows[known], estimate.debiased, units, sizes)
        values = replicate(_redraw, plan, label="Bootstrap", **resampling).values
        limits[known] = basic_intervals(rows[known] @ estimate.coef, values, alpha)
    return limits
