"""The one solver, for every family and every mix of shapes.

Each round, every cone adds the generators that the residuals call for, a Newton step finds the
best point on the enlarged faces, and what was not used is merged away. It stops on the full
optimality conditions: no generator has a positive score, and those in use have a score of zero.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np

from isomodels._shapes.base import Face, pool, ratio, spread
from isomodels._solver.families import Gaussian
from isomodels._solver.infinite import find_drift, open_sides, peel_ends
from isomodels._solver.problem import Cones, Fit, Problem, State
from isomodels._solver.steps import conjugate_gradients, exact_step
from isomodels._types import Floats

# With more coefficients than this, a dense factorisation is not even a last resort.
MAX_DENSE = 6000
# How far along the link scale a drift carries its rows: their means are then exact to rounding.
_FAR = 40.0
_ALL_DIRECTIONS_UP_TO = 64


def dense_limit(n_rows: int) -> int:
    """Return the size up to which factorising costs no more than iterating over the rows."""
    return min(max(int((2e4 * n_rows) ** (1 / 3)), 1000), MAX_DENSE)


@dataclass(frozen=True)
class _Point:
    """A state with its predictor and deviance."""

    state: State
    eta: Floats
    deviance: float

    @classmethod
    def at(cls, problem: Problem, state: State) -> _Point:
        eta = problem.predictor(state)
        return cls(state, eta, problem.deviance(eta))


class _Descent:
    """The solver's rounds on a problem whose infinite rows, as far as known, have no weight."""

    def __init__(self, problem: Problem, state: State) -> None:
        self.problem, self.quadratic = problem, isinstance(problem.family, Gaussian)
        self.point = _Point.at(problem, state)
        self.violation, self.stalls, self.node_weights = np.inf, 0, list[Floats]()
        # Scores are measured against the residuals, but a perfect fit needs some other unit.
        self.least_unit = 1e-3 * np.sqrt(problem.weight @ problem.y**2)

    def _linearise(self) -> None:
        problem = self.problem
        score, curvature = problem.family.derivatives(problem.y, self.point.eta)
        self.score = problem.weight * score
        if self.quadratic:
            self.weight = problem.weight
        else:
            # A badly misfitted row has a score but next to no curvature.
            self.weight = problem.weight * np.maximum(curvature, 1e-6 * np.abs(score))
            self.least_unit = 1e-3 * np.sqrt(self.weight.sum())
        if not (self.quadratic and self.node_weights):
            self.node_weights = problem.at_nodes(self.weight, 1)
        self.unit: float = max(np.sqrt(max(self.point.deviance, 0)), self.least_unit) or 1.0
        self.length = np.sqrt(self.weight.sum()) or 1.0
        self.least_slack: float = 1e-10 * self.unit / self.length

    def examine(self) -> State:
        """Measure the distance from optimality, and return the state on enlarged faces."""
        self._linearise()
        problem, state = self.problem, self.point.state
        self.gradient = [self.score @ problem.x]
        worst, faces = np.abs(self.gradient[0]).max(initial=0) / self.length, []
        scores = problem.at_nodes(self.score, -1)
        least = 0.1 * min(problem.tol, 1e-9) * self.unit
        terms = zip(problem.cones, state.faces, scores, self.node_weights, strict=True)
        for cone, face, score, weight in terms:
            imbalance = ratio(np.abs(face.collect(score)), np.sqrt(face.collect(weight))).max()
            larger, violation = cone.refine(face, score, weight, least)
            worst = max(worst, imbalance, violation)
            faces.append(larger)
            self.gradient.append(larger.collect(score))
        self.violation = float(worst / self.unit)
        return State(state.coef, tuple(faces))

    def _tightened(self, state: State) -> _Point:
        pairs = zip(state.faces, self.node_weights, strict=True)
        faces = tuple(face.tightened(self.least_slack, weight) for face, weight in pairs)
        return _Point.at(self.problem, State(state.coef, faces))

    def step_exactly(self, state: State) -> None:
        """Take the Newton step that respects the shapes, halving it until the deviance falls."""
        gram = self.problem.span(state.faces).gram(self.weight)
        step, binding = exact_step(state, gram, np.concatenate(self.gradient), self.least_slack)
        whole, faces = state.moved(state.flat() + step), list[Face]()
        for face, weight in zip(whole.faces, self.node_weights, strict=True):
            mine, binding = np.split(binding, [len(face.slack(face.coef))])
            faces.append(face.merged(mine, face.collect(weight)) if mine.any() else face)
        trial = self._tightened(State(whole.coef, tuple(faces)))
        while not (self.quadratic or self._improves(trial)):
            step /= 2
            trial = self._tightened(state.moved(state.flat() + step))
        self.point = trial

    def _improves(self, trial: _Point) -> bool:
        if trial.deviance < self.point.deviance:
            return True
        # This close, the quadratic model is right and the difference of deviances is rounding.
        return not np.abs(trial.eta - self.point.eta)[self.weight > 0].max(initial=0) > 1e-4

    def sweep(self) -> None:
        """Backfit once: refit the linear part, and then each curve, with the rest held fixed."""
        problem, state = self.problem, self.point.state
        for damping in (1, 4, 16, 64):
            weight = damping * self.weight
            shift = np.linalg.lstsq((problem.x.T * weight) @ problem.x, self.score @ problem.x)[0]
            score, faces = self.score - weight * (problem.x @ shift), []
            for cone, face, mass in zip(problem.cones, state.faces, self.node_weights, strict=True):
                faces.append(cone.project(face, pool(cone.rows, score), damping * mass))
                score -= weight * spread(cone.rows, faces[-1].values() - face.values())
            trial = _Point.at(problem, State(state.coef + shift, tuple(faces)))
            if trial.deviance <= self.point.deviance:
                self.point = trial
                return
            if self.quadratic:
                return

    def step_iteratively(self, state: State) -> None:
        """Take rough Newton steps, merging the blocks that cross, until none does."""
        start, best = self.point, self.point
        for _ in range(12):
            span = self.problem.span(state.faces)
            step, _ = conjugate_gradients(span, self.weight, span.sums(self.score), 1e-2, 200)
            self.point = self._tightened(state.moved(state.flat() + step))
            best = min(self.point, best, key=lambda point: point.deviance)
            if len(self.point.state.flat()) == span.size:
                break
            state = self.point.state
            self._linearise()
        if self.point.deviance > best.deviance * (1 + 1e-13):
            self.point = best
        self.stalls += self.point is start

    def advance(self, state: State) -> None:
        """Take one round's step, by the method that suits the number of coefficients."""
        size, n_rows = len(state.flat()), len(self.problem.y)
        if size <= (MAX_DENSE if self.stalls > 1 else dense_limit(n_rows)):
            self.step_exactly(state)
            return
        before = self.point.deviance
        if self.problem.anchors is None:
            self.sweep()
            if self.point.deviance < 0.8 * before:
                return
            state = self.examine()
        self.step_iteratively(state)


def _cold_start(problem: Problem) -> State:
    coef = np.zeros(problem.x.shape[1])
    total = problem.weight.sum()
    if problem.constant and total:
        family, offset = problem.family, problem.weight @ problem.offset / total
        mean = problem.weight @ problem.y / total
        if family.floor < mean < family.ceiling:
            coef[0] = family.link(np.array([mean]))[0] - offset
    return State(coef, tuple(cone.flat() for cone in problem.cones))


def _solve_directed(
    problem: Problem, start: State | None, on_large: Callable[[Problem], None] | None
) -> Fit:
    aside, escapes = peel_ends(problem)
    working = replace(problem, weight=problem.weight * ~aside) if aside.any() else problem
    state = start or _cold_start(working)
    origin = np.zeros(len(state.coef))
    if isinstance(problem.family, Gaussian):
        # Taking the start off the response once keeps a large mean out of every later rounding.
        origin, state = state.coef, replace(state, coef=origin)
        y = problem.y - problem.offset - problem.x @ origin
        working = replace(working, y=y, offset=np.broadcast_to(0.0, y.shape))

    descent, drifts = _Descent(working, state), []
    bounded, n_iter, since_start = problem.family.floor > -np.inf, 0, 0
    while True:
        larger = descent.examine()
        converged, point = descent.violation <= problem.tol, descent.point
        size = len(larger.flat())
        # Newton's method needs fewer rounds than this, unless some rows are running off.
        overdue = since_start >= 10 and since_start % 3 == 1
        search = bounded and (converged or overdue) and size <= MAX_DENSE
        if search and (found := find_drift(working, point.state, point.eta)):
            drifts.append(found)
            aside = aside | found[0]
            working = replace(working, weight=problem.weight * ~aside)
            descent, since_start = _Descent(working, _cold_start(working)), 0
            continue
        if converged or n_iter >= problem.maxiter:
            break
        if on_large is not None and size > dense_limit(len(aside)):
            on_large(problem)
            on_large = None
        descent.advance(larger)
        n_iter, since_start = n_iter + 1, since_start + 1

    state = replace(point.state, coef=point.state.coef + origin)
    eta = point.eta + problem.offset + problem.x @ origin if descent.quadratic else point.eta
    sides, far = open_sides(problem) if bounded else eta, list[State]()
    reached, unshifted = eta, replace(problem, offset=np.zeros(len(eta)))
    for rows, direction in reversed(drifts):
        effect = unshifted.predictor(direction)
        distance = ((_FAR * sides[rows] - reached[rows]) / effect[rows]).max(initial=0)
        far.append(direction.moved(distance * direction.flat()))
        reached = reached + distance * effect
    eta[aside] = sides[aside] * np.inf
    deviance, kkt = max(point.deviance, 0.0), descent.violation
    return Fit(problem, state, eta, deviance, converged, n_iter, kkt, escapes, tuple(far))


def solve(
    problem: Problem,
    start: State | None = None,
    on_large: Callable[[Problem], None] | None = None,
) -> Fit:
    """Return the optimum, over the open directions too.

    `start` must lie in `problem.cones`. `on_large` is called once before the faces grow too many
    for exact steps, so that a check can run before the slow part of a fit.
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

    if prod(map(len, problem.choices)) <= _ALL_DIRECTIONS_UP_TO:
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
