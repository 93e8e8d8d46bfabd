"""The two problems that a test of a whole term compares, and the statistic that compares them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isomodels._inference.linearisation import Linearisation
from isomodels._inference.resample import ReplicateFailed
from isomodels._linalg.bases import as_sparse
from isomodels._shapes import flat_cone, line_cones
from isomodels._solver.problem import Cones, Fit, Problem, State
from isomodels._solver.sample import Sample
from isomodels._solver.solve import solve, solve_like
from isomodels._types import Floats


def _converged(fit: Fit) -> Fit:
    if not fit.converged:
        raise ReplicateFailed("a fit did not converge")
    return fit


def _solved_like(problem: Problem, cones: Cones, state: State) -> Fit:
    """Return the optimum from a warm start or, if that fails, from a cold one."""
    fit = solve_like(problem, cones, state)
    return fit if fit.converged else _converged(solve(problem))


def _statistic(null_deviance: float, alternative: Fit) -> float:
    """Return the drop in scaled deviance or, if it gives the scale, n times that of its log."""
    worse, better, problem = null_deviance, alternative.deviance, alternative.problem
    if problem.family.unit_scale:
        return worse - better
    if not problem.family.deviance_gives_scale:
        if abs(worse - better) <= 1e-12 * (problem.weight @ problem.y):
            return 0.0
        scale = Linearisation(alternative).scale
        return (worse - better) / scale if scale > 0 else np.copysign(np.inf, worse - better)
    rounding = 1e-24 * (problem.weight @ problem.y**2 if problem.family.least_squares else 1)
    if min(worse, better) <= rounding:
        return 0.0 if max(worse, better) <= rounding else np.copysign(np.inf, worse - better)
    return float(np.count_nonzero(problem.weight) * np.log(worse / better))


@dataclass(frozen=True)
class Pair:
    """A problem under the null, and one under the alternative."""

    null: Problem
    alternative: Problem

    def with_rows(self, **changes: Any) -> Pair:
        """Return the pair with the same fields changed in both problems."""
        return Pair(replace(self.null, **changes), replace(self.alternative, **changes))

    def fits(self) -> tuple[Fit, Fit]:
        """Return the optimum under the null, and that under the alternative."""
        return solve(self.null), solve(self.alternative)

    @staticmethod
    def statistic(null: Fit, alternative: Fit) -> float:
        """Return the statistic of the two optima."""
        return _statistic(_converged(null).deviance, _converged(alternative))

    def _null_near(
        self, alternative: Fit, cones: Cones, state: State
    ) -> tuple[Cones, State, float]:
        """Return a point of the null near the alternative's optimum, and its deviance.

        The line or the levels that stand in for the tested curve come from `cones` and `state`.
        """
        null, best = self.null, alternative.state
        shared = dict(zip(map(id, alternative.problem.cones), best.faces, strict=True))
        cones = tuple(
            next((option for option in options if id(option) in shared), cone)
            for cone, options in zip(cones, null.choices or [()] * len(cones), strict=True)
        )
        faces = (shared.get(id(cone), face) for cone, face in zip(cones, state.faces, strict=True))
        near = State(best.coef.copy(), tuple(faces))
        eta = replace(null, cones=cones).predictor(near)
        if null.constant:
            level = np.average(alternative.problem.predictor(best) - eta, weights=null.weight)
            near.coef[0] += level
            eta += level
        with np.errstate(all="ignore"):
            return cones, near, null.deviance(eta)

    def reaches(self, value: float, cones: Cones, state: State) -> bool:
        """Say whether the statistic is at least `value`, given the null's fit to similar rows.

        Any point of the null puts an upper bound on the statistic. Where that bound falls short,
        the answer is known without the null's optimum.
        """
        alternative = _solved_like(self.alternative, cones, state)
        if self.null.x is self.alternative.x:
            cones, state, deviance = self._null_near(alternative, cones, state)
            if np.isfinite(deviance) and _statistic(deviance, alternative) < value:
                return False
        statistic = self.statistic(_solved_like(self.null, cones, state), alternative)
        if np.isnan(statistic):
            raise ReplicateFailed("the result was NaN")
        return statistic >= value


def _free_columns(problem: Problem, term_index: int) -> Floats:
    """Return the linear columns, widened to span a free spline in one term's variables."""
    root = np.sqrt(problem.weight / problem.weight.sum())[:, None]
    basis = as_sparse(problem.cones[term_index].smooth_basis(problem.counts)).toarray()
    basis -= problem.x @ np.linalg.lstsq(problem.x * root, basis * root)[0]
    _, sizes, turns = np.linalg.svd(basis * root, full_matrices=False)
    free = basis @ turns[sizes > 1e-7].T / sizes[sizes > 1e-7]
    return np.asfortranarray(np.hstack([problem.x, free]))


def term_pair(sample: Sample, term_index: int, null: str) -> Pair:
    """Return the problems that test whether a term is "flat" or "linear", or has its "shape"."""
    options = [sample.options(term) for term in range(len(sample.specs))]
    full, others = sample.problem(options), options[:term_index] + options[term_index + 1 :]
    spec, points = sample.specs[term_index], sample.points[term_index]
    if null == "shape":
        return Pair(full, replace(sample.problem(others), x=_free_columns(full, term_index)))
    if null == "linear":
        simple = [line_cones(spec, points, variable) for variable in range(len(points.columns))]
    else:
        simple = [] if points.group is None else [(flat_cone(points),)]
    return Pair(sample.problem(others + simple), full)
