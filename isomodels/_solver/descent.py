"""The solver's rounds: the test of optimality, and the steps that lower the deviance."""

from __future__ import annotations

from dataclasses import dataclass
from math import sqrt

import numpy as np

from isomodels._linalg.bases import ratio
from isomodels._linalg.cholesky import MAX_DENSE, RIDGE, dense_limit
from isomodels._linalg.iterative import NormalEquations
from isomodels._linalg.span import Span, cross
from isomodels._shapes.base import Face
from isomodels._solver.backfit import Backfitting, inverse_of
from isomodels._solver.problem import TOL, Problem, State
from isomodels._solver.steps import exact_step
from isomodels._types import Floats, Mask

# With fewer rows than this, the cost of a round is mostly Python's, so only their number counts.
_MANY_ROWS = 3000
_COARSE_SIZE = 320
_LEAST_RIDGE = 1e-15
# Deviances within this factor can't be told apart.
_ROUNDING = 1 + 1e-13


@dataclass(frozen=True)
class Point:
    """A state with its predictor and deviance."""

    state: State
    eta: Floats
    deviance: float

    @classmethod
    def at(cls, problem: Problem, state: State) -> Point:
        eta = problem.predictor(state)
        return cls(state, eta, problem.deviance(eta))


class Descent:
    """The solver's rounds on a problem whose infinite rows, as far as known, have no weight."""

    def __init__(self, problem: Problem, state: State) -> None:
        self.problem, self.quadratic = problem, problem.family.least_squares
        self.point = Point.at(problem, state)
        self.violation, self._stalls, self._ridge = np.inf, 0, RIDGE
        self.node_weights = list[Floats]()
        self._linear_gram: Floats | None = None
        self._equations: NormalEquations | None = None
        # Scores are measured against the residuals, but a perfect fit needs some other unit.
        self.least_unit = 1e-3 * sqrt(problem.weight @ problem.y**2)

    def _linearise(self) -> None:
        problem = self.problem
        score, curvature = problem.family.derivatives(problem.y, self.point.eta)
        self.score = np.multiply(score, problem.weight, out=score)
        if not (self.quadratic and self.node_weights):
            self.weight = problem.weight
            if not self.quadratic:
                # A badly misfitted row has a score but next to no curvature. Like the ridge, the
                # floor gives way if it holds the fit back.
                floor = 1e3 * self._ridge * np.abs(score)
                self.weight = problem.weight * np.maximum(curvature, floor)
                self.least_unit = 1e-3 * sqrt(self.weight.sum())
            self.node_weights, self._linear_gram = problem.at_nodes(self.weight, 1), None
        self.unit = max(sqrt(max(self.point.deviance, 0)), self.least_unit) or 1.0
        self.length = sqrt(self.weight.sum()) or 1.0
        self.least_slack = 1e-10 * self.unit / self.length

    @property
    def linear_gram(self) -> Floats:
        """The weighted cross-products of the linear columns."""
        if self._linear_gram is None:
            self._linear_gram = cross(self.problem.x, self.weight, self.problem.x)
        return self._linear_gram

    def approach(self) -> bool:
        """Come close from a cold start, by means that are cheap when there are many rows.

        A coarse model settles how the terms share their smooth parts, which backfitting is slow to
        do. Backfitting then finds nearly all the steps, which leaves few inequalities to bind.
        Returns whether it applied.
        """
        problem, state = self.problem, self.point.state
        if len(problem.y) < _MANY_ROWS or problem.anchors is not None:
            return False
        most = _COARSE_SIZE // max(len(problem.cones), 1)
        coarse = State(state.coef, tuple(cone.coarse(most) for cone in problem.cones))
        if coarse.size == state.size:
            return False
        alone = len(problem.cones) == 1 and len(state.coef) == problem.constant
        for _ in range(0 if alone else 1 if self.quadratic else 2):
            self._linearise()
            span = problem.span(coarse.faces)
            self.step_exactly(coarse, span, span.sums(self.score))
            coarse = self.point.state
        self._linearise()
        self.sweep()
        return True

    def examine(self) -> State:
        """Measure the distance from optimality, and return the state on enlarged faces."""
        self._linearise()
        problem, state = self.problem, self.point.state
        gradient = [self.score @ problem.x]
        worst, faces = np.abs(gradient[0]).max(initial=0) / self.length, []
        scores = problem.at_nodes(self.score, -1)
        least = 0.1 * min(problem.tol, 1e-9) * self.unit
        terms = zip(problem.cones, state.faces, scores, self.node_weights, strict=True)
        for cone, face, score, weight in terms:
            imbalance = ratio(np.abs(face.collect(score)), np.sqrt(face.collect(weight))).max()
            larger, violation = cone.refine(face, score, weight, least)
            worst = max(worst, imbalance, violation)
            faces.append(larger)
            gradient.append(larger.collect(score))
        before, self.violation = self.violation, float(worst / self.unit)
        self.gradient = np.concatenate(gradient)
        self._sluggish = self.violation > max(1e-3 * before, 1e-14)
        if self.violation > before / 2 and self.violation < 1e-4:
            # The ridge holds back a direction that is nearly free, as between sparse knots.
            self._ridge = max(self._ridge / 100, _LEAST_RIDGE)
        return State(state.coef, tuple(faces))

    def _tightened(self, state: State) -> Point:
        pairs = zip(state.faces, self.node_weights, strict=True)
        faces = tuple(face.tightened(self.least_slack, weight) for face, weight in pairs)
        return Point.at(self.problem, State(state.coef, faces))

    def _merged(self, state: State, tight: Mask) -> State:
        faces = list[Face]()
        for face, weight in zip(state.faces, self.node_weights, strict=True):
            mine, tight = tight[: face.n_slacks], tight[face.n_slacks :]
            faces.append(face.merged(mine, face.collect(weight)) if mine.any() else face)
        return State(state.coef, tuple(faces))

    def step_exactly(self, state: State, span: Span, gradient: Floats) -> None:
        """Take the Newton step that respects the shapes, halving it until the deviance falls."""
        gram = span.gram(self.weight, self.linear_gram)
        step, binding = exact_step(state, gram, gradient, self.least_slack, self._ridge)
        trial = self._tightened(self._merged(state.moved(state.flat() + step), binding))
        while not (self.quadratic or self._improves(trial)):
            step /= 2
            trial = self._tightened(state.moved(state.flat() + step))
        self.point = trial

    def _improves(self, trial: Point) -> bool:
        if trial.deviance < self.point.deviance:
            return True
        # This close, the quadratic model is right and the difference of deviances is rounding.
        return not np.abs(trial.eta - self.point.eta)[self.weight > 0].max(initial=0) > 1e-4

    def _backfitted(self, damping: float) -> State:
        """Sweep while that pays: briefly as a rule, but at length if blocks hold few rows."""
        state, left = self.point.state, self.point.deviance
        masses = (
            [damping * mass for mass in self.node_weights] if damping > 1 else self.node_weights
        )
        weight = damping * self.weight if damping > 1 else self.weight
        method = Backfitting(self.problem, weight, masses, inverse_of(damping * self.linear_gram))
        for count, (better, gain) in enumerate(method.run(self.point.state, self.score), 1):
            state, left = better, left - gain
            unit = max(sqrt(max(left, 0)), self.least_unit)
            pays = gain > 0.03 * left or 4 * state.size > len(weight)
            # Beside one curve, conjugate gradients finish in a step for each linear column.
            done = len(state.faces) == 1 or gain < (0.3 * self.problem.tol * unit) ** 2
            if done or not pays or count == 100:
                break
        return state

    def sweep(self) -> None:
        """Backfit the quadratic model, with more curvature if the likelihood needs it."""
        for damping in (1, 4, 16, 64):
            trial = Point.at(self.problem, self._backfitted(damping))
            if self.quadratic or self._improves(trial):
                self.point = trial
                return

    def _rough_step(self, state: State, gradient: Floats | None) -> tuple[Floats, float]:
        """Return a Newton step that ignores the inequalities, and the gain that it promises."""
        span = self.problem.span(state.faces)
        gradient = span.sums(self.score) if gradient is None else gradient
        # Once the blocks have settled, one accurate step saves several rounds.
        rtol = 1e-2
        if self.violation < 1e-4:
            rtol = min(max(0.1 * self.problem.tol / self.violation, 1e-6), rtol)
        like = self._equations if self.quadratic else None
        self._equations = NormalEquations(span, self.weight, like)
        step, _ = self._equations.solve(gradient, rtol, 200)
        return step, float(step @ gradient)

    def step_boldly(self, state: State) -> bool:
        """Take rough steps, each time merging all that crosses; say whether they did any good."""
        start = best = self.point
        step, promised = self._rough_step(state, self.gradient)
        for _ in range(12):
            self.point = self._tightened(state.moved(state.flat() + step))
            if self.point.deviance < best.deviance * _ROUNDING:
                best = self.point
            kept_promise = self.point.deviance < (start.deviance - promised / 2) * _ROUNDING
            if kept_promise or self.point.state.size == state.size:
                break
            state = self.point.state
            self._linearise()
            step, _ = self._rough_step(state, None)
        self.point = best
        return best.deviance < (start.deviance - promised / 100) * _ROUNDING

    def step_carefully(self, state: State) -> None:
        """Take back the new generators that a rough step moves the wrong way, until none is left.

        A short enough step must then lower the deviance (Lawson and Hanson 1974).
        """
        self._linearise()
        while True:
            here, (step, promised) = state.flat(), self._rough_step(state, None)
            wrong = (state.slack(here) <= self.least_slack) & (state.slack(step) < 0)
            if not wrong.any():
                break
            state = self._merged(state, wrong)
        for share in 0.5 ** np.arange(30):
            trial = self._tightened(state.moved(here + share * step))
            if trial.deviance < (self.point.deviance - share * promised / 4) * _ROUNDING:
                self.point = trial
                return

    def polish(self, state: State) -> None:
        """Go on past the tolerance if the last round crept there, and so may be far from done.

        Along a direction that is nearly free, a tiny score can hide a real gain.
        """
        if state.size > dense_limit(len(self.problem.y)) or self.problem.tol > TOL:
            return
        best = self.point, self.violation
        for _ in range(8):
            if not self._sluggish and self.violation <= self.problem.tol:
                break
            self._ridge = max(self._ridge / 100, _LEAST_RIDGE)
            self.step_exactly(state, self.problem.span(state.faces), self.gradient)
            state = self.examine()
            if self.violation <= self.problem.tol and self.point.deviance <= best[0].deviance:
                best = self.point, self.violation
        self.point, self.violation = best

    def advance(self, state: State) -> None:
        """Take one round's step, by the method that suits the number of coefficients."""
        size, n_rows = state.size, len(self.problem.y)
        if size <= (MAX_DENSE if self._stalls > 8 else dense_limit(n_rows)):
            self.step_exactly(state, self.problem.span(state.faces), self.gradient)
            return
        before = self.point.deviance
        if self.problem.anchors is None and 4 * size > n_rows:
            self.sweep()
            if self.point.deviance < 0.8 * before:
                return
            state = self.examine()
            if self.violation <= self.problem.tol:
                return
        if not self.step_boldly(state):
            self._stalls += 1
            self.step_carefully(self.examine())
