"""The one solver, for every family and every mix of shapes.

Each round, every cone adds the generators that the residuals call for, a Newton step finds the
best point on the enlarged faces, and what was not used is merged away. It stops on the full
optimality conditions: no generator has a positive score, and those in use have a score of zero.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from isomodels._linalg.cholesky import MAX_DENSE, dense_limit
from isomodels._solver.descent import Descent
from isomodels._solver.infinite import find_recession, open_sides, peel_ends
from isomodels._solver.problem import Cones, Fit, Problem, State

# How far along the link scale a drift carries its rows: their means are then exact to rounding.
_FAR = 40.0
# With more combinations than this, only one term's direction is changed at a time.
ALL_DIRECTIONS_UP_TO = 64


def _cold_start(problem: Problem) -> State:
    coef, family, weight = np.zeros(problem.x.shape[1]), problem.family, problem.weight
    total = weight.sum()
    if problem.constant and total:
        mean = weight @ problem.y / total
        offset = family.typical_offset(problem.offset, weight / total)
        if family.floor < mean < family.ceiling:
            coef[0] = family.link(np.array([mean]))[0] - offset
    return State(coef, tuple(cone.flat() for cone in problem.cones))


def _better_start(problem: Problem, warm: State) -> State:
    """Return the warm start, unless it is so far out that a cold one is better."""
    if problem.family.least_squares:
        return warm
    eta = problem.predictor(warm)
    if np.abs(eta).max(initial=0) < 20:
        return warm
    cold = _cold_start(problem)
    return cold if problem.deviance(problem.predictor(cold)) < problem.deviance(eta) else warm


def _solve_directed(
    problem: Problem, start: State | None, on_large: Callable[[Problem], None] | None
) -> Fit:
    aside, infinite_ends = peel_ends(problem)
    working = replace(problem, weight=problem.weight * ~aside) if aside.any() else problem
    state = _cold_start(working) if start is None else _better_start(working, start)
    origin = np.zeros(len(state.coef))
    if problem.family.least_squares:
        # Taking the start off the response once keeps a large mean out of every later rounding.
        origin, state = state.coef, replace(state, coef=origin)
        y = problem.y - problem.offset - problem.x @ origin
        working = replace(working, y=y, offset=np.broadcast_to(0.0, y.shape))

    descent, recessions = Descent(working, state), []
    n_iter = int(start is None and descent.approach())
    bounded, since_start = problem.family.floor > -np.inf, 0
    while True:
        larger = descent.examine()
        converged, point = descent.violation <= problem.tol, descent.point
        size = larger.size
        # Newton's method needs fewer rounds than this, unless some rows are running off.
        overdue = since_start >= 10 and since_start % 3 == 1
        search = bounded and (converged or overdue) and size <= MAX_DENSE
        if search and (found := find_recession(working, point.state, point.eta)):
            recessions.append(found)
            aside = aside | found[0]
            working = replace(working, weight=problem.weight * ~aside)
            descent, since_start = Descent(working, _cold_start(working)), 0
            continue
        if converged or n_iter >= problem.maxiter:
            break
        slow = size > dense_limit(len(aside)) and (4 * size > len(aside) or n_iter > 7)
        if on_large is not None and (slow or n_iter > 40):
            on_large(problem)
            on_large = None
        descent.advance(larger)
        n_iter, since_start = n_iter + 1, since_start + 1

    if converged:
        descent.polish(larger)
    point = descent.point
    state = replace(point.state, coef=point.state.coef + origin)
    eta = point.eta + problem.offset + problem.x @ origin if descent.quadratic else point.eta
    sides, far = open_sides(problem) if bounded else eta, list[State]()
    reached, unshifted = eta, replace(problem, offset=np.zeros(len(eta)))
    for rows, direction in reversed(recessions):
        effect = unshifted.predictor(direction)
        distance = ((_FAR * sides[rows] - reached[rows]) / effect[rows]).max(initial=0)
        far.append(direction.moved(distance * direction.flat()))
        reached = reached + distance * effect
    eta[aside] = sides[aside] * np.inf
    deviance, kkt = max(point.deviance, 0.0), descent.violation
    return Fit(problem, state, eta, deviance, converged, n_iter, kkt, infinite_ends, tuple(far))


def solve(
    problem: Problem,
    start: State | None = None,
    on_large: Callable[[Problem], None] | None = None,
) -> Fit:
    """Return the optimum, over the open directions too.

    `start` must lie in `problem.cones`. `on_large` is called once if the fit turns out slow, so
    that a check can run without waiting for the end.
    """
    best = _solve_directed(problem, start, on_large)

    def attempt(cones: Cones) -> bool:
        nonlocal best
        if all(new is old for new, old in zip(cones, best.problem.cones, strict=True)):
            return False
        fit = _solve_directed(replace(problem, cones=cones), None, on_large)
        better = fit.deviance < best.deviance * (1 - 1e-10)
        best = fit if better else best
        return better

    if prod(map(len, problem.choices)) <= ALL_DIRECTIONS_UP_TO:
        for cones in product(*problem.choices) if problem.choices else ():
            attempt(cones)
        return best
    improved = True
    while improved:
        improved = False
        for place, options in enumerate(problem.choices):
            for cone in options:
                cones = best.problem.cones
                improved |= attempt((*cones[:place], cone, *cones[place + 1 :]))
    return best
