"""Tests of a whole shape term. They have no chi-square limit, so the null is simulated.

Each compares two fits, and chooses any open direction again in every simulated sample. Responses
are drawn from the family, or under robust errors by the wild bootstrap.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isomodels._families.gaussian import GAUSSIAN
from isomodels._inference.errors import Errors
from isomodels._inference.hypothesis import Outcome
from isomodels._inference.linearisation import Linearisation
from isomodels._inference.resample import ReplicateFailed, check_resampling, replicate
from isomodels._linalg.bases import as_sparse, expand, ratio, sum_onto
from isomodels._regression.hypotheses.bootstrap import canonical_clusters
from isomodels._shapes import flat_cone, line_cones
from isomodels._solver.problem import Fit, Problem, State
from isomodels._solver.sample import Sample
from isomodels._solver.solve import solve, solve_like
from isomodels._types import Floats, Ints

_NO_FREEDOM = "The test needs residual degrees of freedom, and the fit leaves none."


@dataclass(frozen=True)
class _Pair:
    """A problem under the null, and one under the alternative."""

    null: Problem
    alternative: Problem

    def with_rows(self, **changes: Any) -> _Pair:
        return _Pair(replace(self.null, **changes), replace(self.alternative, **changes))

    def fits(self) -> tuple[Fit, Fit]:
        return solve(self.null), solve(self.alternative)

    def fits_like(self, null_state: State) -> tuple[Fit, Fit]:
        """Return the same fits sooner, from the null's optimum for a similar response."""
        null = solve_like(self.null, self.null.cones, null_state)
        fits = null, solve_like(self.alternative, null.problem.cones, null.state)
        return fits if all(fit.converged for fit in fits) else self.fits()

    def statistic(self, fits: tuple[Fit, Fit]) -> float:
        """Return the drop in scaled deviance or, if it gives the scale, n times that of its log."""
        if not all(fit.converged for fit in fits):
            raise ReplicateFailed("a fit did not converge")
        worse, better, problem = fits[0].deviance, fits[1].deviance, self.null
        if problem.family.unit_scale:
            return worse - better
        if not problem.family.deviance_gives_scale:
            if abs(worse - better) <= 1e-12 * (problem.weight @ problem.y):
                return 0.0
            scale = Linearisation(fits[1]).scale
            return (worse - better) / scale if scale > 0 else np.copysign(np.inf, worse - better)
        rounding = 1e-24 * (problem.weight @ problem.y**2 if problem.family.least_squares else 1)
        if min(worse, better) <= rounding:
            return 0.0 if max(worse, better) <= rounding else np.copysign(np.inf, worse - better)
        return float(np.count_nonzero(problem.weight) * np.log(worse / better))


def _free_columns(problem: Problem, place: int) -> Floats:
    """Return the linear columns, widened to span a free spline in one term's variables."""
    root = np.sqrt(problem.weight / problem.weight.sum())[:, None]
    basis = as_sparse(problem.cones[place].smooth_basis(problem.counts)).toarray()
    basis -= problem.x @ np.linalg.lstsq(problem.x * root, basis * root)[0]
    _, sizes, turns = np.linalg.svd(basis * root, full_matrices=False)
    return np.hstack([problem.x, basis @ turns[sizes > 1e-7].T / sizes[sizes > 1e-7]])


def _pair(sample: Sample, place: int, null: str) -> _Pair:
    options = [sample.options(term) for term in range(len(sample.specs))]
    full, others = sample.problem(options), options[:place] + options[place + 1 :]
    spec, points = sample.specs[place], sample.points[place]
    if null == "shape":
        return _Pair(full, replace(sample.problem(others), x=_free_columns(full, place)))
    if null == "linear":
        simple = [line_cones(spec, points, variable) for variable in range(len(points.columns))]
    else:
        simple = [] if points.group is None else [(flat_cone(points),)]
    return _Pair(sample.problem(others + simple), full)


@dataclass(frozen=True)
class _Plan:
    """The null's fit, and either its dispersion or the residuals to perturb."""

    pair: _Pair
    state: State
    eta: Floats
    extra: Floats
    scale: float
    residuals: Floats | None = None
    # The multiplier that each row takes; for HAC, how many neighbours a multiplier averages.
    units: Ints | None = None
    window: int = 1

    def redrawn(self, rng: np.random.Generator) -> dict[str, Any]:
        """Return the fields that a simulated sample changes in both problems."""
        problem = self.pair.null
        if self.residuals is None:
            return problem.loss.redrawn(problem, self.eta, self.extra, self.scale, rng)
        units = np.arange(len(self.eta)) if self.units is None else self.units
        signs = rng.choice([-1.0, 1.0], units.max() + self.window)
        # Moving sums are correlated as Bartlett's kernel is (Shao 2010).
        multipliers = np.convolve(signs, np.ones(self.window), "valid") / np.sqrt(self.window)
        # The problem is one of least squares, so its predictor is its mean.
        return {"y": self.eta + self.residuals * multipliers[units]}


def _simulate(plan: _Plan, rng: np.random.Generator) -> float:
    return plan.pair.statistic(plan.pair.with_rows(**plan.redrawn(rng)).fits_like(plan.state))


def _as_least_squares(pair: _Pair) -> _Pair:
    """Return the weighted least-squares problems of one scoring step from the null's fit."""
    linear = Linearisation(solve(pair.null))
    if not linear.weight.any():
        raise ValueError(_NO_FREEDOM)
    y = linear.fit.finite_eta + ratio(linear.scores, linear.weight)
    return pair.with_rows(y=y, weight=linear.weight, family=GAUSSIAN)


def _ramped(fit: Fit, flat: int | None = None) -> Floats:
    """Return the predictor with each step curve joined up by lines, and one curve made flat.

    A fit leaves another pattern in its residuals on a flat stretch than on a slope. Simulating
    from the steps themselves would pass that on to a term whose variable is correlated with theirs.
    """
    problem, eta = fit.problem, fit.eta.copy()
    for place, (cone, face) in enumerate(zip(problem.cones, fit.state.faces, strict=True)):
        if place == flat:
            eta -= expand(cone.rows, fit.centred()[1][place])
        elif fit.finite.any():
            ramp = cone.ramp(face, sum_onto(cone.rows, fit.finite_weight))
            if ramp is not None:
                eta += expand(cone.rows, ramp - face.values())
    return eta


def _flattened(fit: Fit, place: int) -> tuple[Floats, Floats]:
    """Make one curve flat, where a shape is hardest to tell from free; return eta and extras."""
    problem = fit.problem
    if problem.family.least_squares:
        return _ramped(fit, place), fit.extra
    cones = problem.cones[:place] + problem.cones[place + 1 :]
    flat = solve(replace(problem, cones=cones, choices=()))
    return _ramped(flat), flat.extra


def term_test(sample: Sample, errors: Errors, place: int, null: str, **resampling: int) -> Outcome:
    """Test that a term is flat, or linear, or that it has its shape."""
    check_resampling(**resampling)
    order = np.arange(len(sample.y)) if errors.serial else sample.canonical_order()
    clusters = canonical_clusters(errors, order)
    sample, rows = sample.repeated(order)
    pair = _pair(sample, place, null)
    if errors.robust and not sample.family.least_squares:
        pair = _as_least_squares(pair)
    fits = pair.fits()
    eta, extra = (
        _flattened(fits[0], place) if null == "shape" else (_ramped(fits[0]), fits[0].extra)
    )
    noise = Linearisation(fits[0])
    if null == "shape" and errors.robust:
        # A flexible curve soaks up large or shared errors, which a line leaves alone.
        working = {name: getattr(pair.null, name) for name in ("y", "weight", "family")}
        noise = Linearisation(solve(replace(_pair(sample, place, "linear").null, **working)))
    elif null == "shape":
        noise = min(noise, Linearisation(fits[1]), key=lambda own: own.scale)
    if not noise.df_resid or noise.df_scale == 0:
        raise ValueError(_NO_FREEDOM)
    plan = _Plan(pair, fits[0].state, eta, extra, noise.scale)
    if errors.robust:
        residuals = ratio(noise.scores, noise.weight)
        residuals *= np.sqrt(noise.n_obs / noise.df_resid)
        window = 1 if errors.lag_weights is None else len(errors.lag_weights)
        units = None if clusters is None else clusters[rows]
        plan = replace(plan, residuals=residuals, units=units, window=window)
    try:
        observed = pair.statistic(fits)
    except ReplicateFailed as error:
        raise RuntimeError(f"The test can't be made: {error}.") from None
    simulated = replicate(_simulate, plan, label="Term test", **resampling).values
    reached = np.count_nonzero(simulated >= observed - 1e-7)
    statistic = observed if null == "shape" else max(observed, 0.0)
    return Outcome(statistic, (1 + reached) / (1 + len(simulated)))
