"""The way from a start to the optimum, for a problem whose directions are settled.

Each round, every cone adds the generators that the residuals call for, a Newton step finds the
best point on the enlarged faces, and what was not used is merged away. It stops on the full
optimality conditions: no generator has a positive score, and those in use have a score of zero.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from isomodels._linalg.cholesky import MAX_DENSE, dense_limit
from isomodels._progress import progress
from isomodels._solver.absorbed import with_effects_added
from isomodels._solver.descent import Descent
from isomodels._solver.least_range import with_least_range
from isomodels._solver.light_rows import settle_light_rows
from isomodels._solver.problem import Fit, Problem, State
from isomodels._solver.separation.aside import set_aside, without_noise
from isomodels._solver.separation.parting import PartingLoss
from isomodels._solver.separation.recession import FAR, Recession, far_steps, find_recession
from isomodels._types import Floats

OnLarge = Callable[[Problem], None]

# With fewer rows a refit is quick anyway. Near separation it may also have several optima, with
# different numbers of steps, and the one nearest to the warm start is wanted.
_ROWS_TO_RESCALE = 200
# In this many rounds the solver has tried all its kinds of step, and has looked for a recession.
_PATIENCE = 13
_FAR_FROM_OPTIMAL = 1e-5


def _cold_start(problem: Problem) -> State:
    """Return the state with flat curves and no slopes."""
    coef = np.zeros(problem.x.shape[1])
    if problem.constant:
        coef[0] = problem.loss.starting_level(problem)
    return State(coef, tuple(cone.flat() for cone in problem.cones))


def _rescaled(problem: Problem, warm: State, eta: Floats) -> tuple[State, float]:
    """Return about the best multiple of a state whose predictor is `eta`, and its objective.

    Near separation the optimum grows in proportion to the offset. Newton's method is slow to
    follow it, because nearly every row has lost its curvature.
    """
    moves = eta - problem.offset

    def trial(factor: float) -> tuple[float, float]:
        penalty = problem.penalty(warm.moved(factor * warm.flat()))
        return problem.deviance(problem.offset + factor * moves) + penalty, factor

    best = trial(1.0)
    pays = np.ptp(eta) > FAR and len(eta) >= _ROWS_TO_RESCALE
    for step in 2 ** (0.5 ** np.arange(7 if pays else 0)):
        best = min(best, trial(best[1] * step), trial(best[1] / step))
    return warm.moved(best[1] * warm.flat()), best[0]


def _better_start(problem: Problem, warm: State) -> State:
    """Return the warm start or, if it is far out, the better of a multiple of it and a cold one."""
    if problem.loss.is_least_squares(problem):
        return warm
    eta = problem.predictor(warm)
    if np.abs(eta).max(initial=0) < 20:
        return warm
    cold = _cold_start(problem)
    warm, warm_objective = _rescaled(problem, warm, eta)
    return cold if problem.deviance(problem.predictor(cold)) < warm_objective else warm


def _is_slow(size: int, n_rows: int, n_iter: int) -> bool:
    """Say whether a fit with so many coefficients, after so many rounds, will take a long time."""
    iterative = size > dense_limit(n_rows)
    return (iterative and (4 * size > n_rows or n_iter > 7)) or n_iter > 40


def _is_stuck(objectives: list[float], violation: float) -> bool:
    """Say whether the last rounds gained nothing, though the optimum is still far away.

    That happens where the optimum lies beyond the range of the arithmetic.
    """
    if len(objectives) <= _PATIENCE or violation < _FAR_FROM_OPTIMAL:
        return False
    # One step on a quadratic would gain at least the square of the violation.
    least_gain = 1e-2 * min(violation, 1e-2) ** 2
    return objectives[-1] > objectives[-1 - _PATIENCE] * (1 - least_gain)


def _after_recession(
    descent: Descent, sides: Floats, recessions: list[Recession]
) -> Problem | None:
    """Look for a recession, note it, and return the problem that it leaves; None without one."""
    problem = descent.problem
    if isinstance(problem.loss, PartingLoss):
        loss = problem.loss.parted(problem, descent.point)
        if loss is None:
            return None
        return without_noise(replace(problem, loss=loss), loss.live_rows(problem))
    recession = find_recession(problem, descent.point.state, descent.model.score, sides)
    if recession is None:
        return None
    recessions.append(recession)
    return set_aside(problem, recession.rows)


def _descend(
    descent: Descent, sides: Floats | None, n_iter: int, on_slow: Callable[[], None] | None
) -> tuple[Descent, list[Recession], int]:
    """Take rounds until the fit is optimal or has had all that it may.

    Whenever a recession turns up, its rows are set aside and the descent starts afresh. This
    returns the last descent, the recessions, and the number of rounds, counted on from `n_iter`.
    """
    recessions, objectives = list[Recession](), list[float]()
    rounds = progress(itertools.count(), "Fitting")
    while True:
        next(rounds)
        problem, larger = descent.problem, descent.examine()
        converged, since_start = descent.violation <= problem.tol, len(objectives)
        # Newton's method needs fewer rounds than this, unless some rows are running off.
        overdue = since_start >= 10 and since_start % (3 if since_start < 30 else 12) == 1
        if sides is not None and overdue and on_slow is not None:
            # A column that the curves absorb stalls it too, and costs far less to find.
            on_slow()
            on_slow = None
        if sides is not None and (converged or overdue) and larger.size <= MAX_DENSE:
            left = _after_recession(descent, sides, recessions)
            if left is not None:
                descent, objectives = Descent(left, _cold_start(left)), []
                continue
        if converged:
            descent.polish(larger)
            settle_light_rows(descent)
        objectives.append(descent.point.objective)
        if converged or n_iter >= problem.maxiter or _is_stuck(objectives, descent.violation):
            return descent, recessions, n_iter
        if on_slow is not None and _is_slow(larger.size, len(problem.y), n_iter):
            on_slow()
            on_slow = None
        descent.advance(larger)
        n_iter += 1


def solve_directed(
    problem: Problem,
    start: State | None,
    on_large: OnLarge | None,
    *,
    sweep: bool = False,
    may_recede: bool = True,
) -> Fit:
    """Return the optimum over `problem.cones`, whatever other directions there are.

    `may_recede` is False if the problem is known to have no recession, so that none is looked for.
    """
    limit = problem.loss.limit(problem)
    sides = limit.loss.open_sides(problem)
    working = set_aside(problem, limit.aside)
    if limit.loss is not problem.loss:
        working = replace(working, loss=limit.loss)
    state = _cold_start(working) if start is None else _better_start(working, start)
    origin = np.zeros(len(state.coef))
    if problem.loss.is_least_squares(problem):
        # Taking the start off the response once keeps a large mean out of every later rounding.
        origin, state = state.coef, replace(state, coef=origin)
        y = problem.y - problem.offset - problem.x @ origin
        working = replace(working, y=y, offset=np.broadcast_to(0.0, y.shape))

    descent = Descent(working, state)
    n_iter = int(start is None and descent.start_coarsely())
    if sweep and problem.cones:
        descent.sweep()
    on_slow = None if on_large is None else lambda: on_large(problem)
    descent, recessions, n_iter = _descend(descent, sides if may_recede else None, n_iter, on_slow)

    point, steps, far_effects = descent.point, tuple[State, ...](), None
    eta = point.eta + problem.offset + problem.x @ origin if descent.least_squares else point.eta
    if sides is not None:
        start_at = eta if problem.levels is None else eta + point.extra
        steps, far_effects = far_steps(problem, recessions, start_at, sides)
        for rows in limit.aside & (sides != 0), *(recession.rows for recession in recessions):
            eta[rows] = sides[rows] * np.inf
    fit = Fit(
        problem,
        replace(point.state, coef=point.state.coef + origin),
        eta,
        deviance=max(point.deviance, 0.0),
        converged=descent.violation <= problem.tol,
        n_iter=n_iter,
        kkt_violation=descent.violation,
        infinite_ends=limit.infinite_ends,
        recessions=steps,
        penalty=max(point.penalty, 0.0),
        extra=point.extra,
        limiting_loss=limit.loss,
        far_effects=far_effects,
    )
    if isinstance(descent.problem.loss, PartingLoss):
        fit = descent.problem.loss.completed(fit)
    return with_least_range(fit if problem.levels is None else with_effects_added(fit))
