"""The solver's rounds: the test of optimality, and the steps that lower the objective."""

from __future__ import annotations

from math import sqrt

import numpy as np

from isomodels._linalg.bases import ratio
from isomodels._linalg.cholesky import MAX_DENSE, RIDGE, dense_limit
from isomodels._linalg.iterative import NormalEquations
from isomodels._linalg.span import Span
from isomodels._shapes.base import Face
from isomodels._solver.backfit import Backfitting, inverse_of
from isomodels._solver.far_moves import corrected_step
from isomodels._solver.problem import TOL, Problem, State
from isomodels._solver.quadratic import Curvature, Point, QuadraticModel
from isomodels._solver.steps import exact_step
from isomodels._types import Floats, Mask

# With fewer rows than this, the cost of a round is mostly Python's, so only their number counts.
_MANY_ROWS = 3000
# The coefficients that the coarse start has for all the terms together.
_COARSE_SIZE = 320
_LEAST_RIDGE = 1e-15
# Objectives within this factor can't be told apart.
_ROUNDING = 1 + 1e-13


class Descent:
    """The solver's rounds on a problem whose infinite rows, as far as known, have no weight.

    In each round `examine` finds the generators to add, and then `advance` moves `point`.
    """

    model: QuadraticModel

    def __init__(self, problem: Problem, state: State) -> None:
        self.problem, self.point = problem, Point.at(problem, state)
        self.least_squares = problem.loss.is_least_squares(problem)
        # The largest breach of the optimality conditions, when they were last examined.
        self.violation = np.inf
        self._stalls, self._ridge = 0, RIDGE
        self._equations: NormalEquations | None = None
        self._fixed_curvature = Curvature(problem, problem.weight) if self.least_squares else None
        # Scores are measured against the residuals, but a perfect fit needs some other unit.
        self._least_unit = 1e-3 * sqrt(problem.weight @ problem.y**2)

    def _linearise(self) -> None:
        """Build the quadratic model at the current point, and the units that go with it."""
        self.model = QuadraticModel(self.problem, self.point, self._ridge, self._fixed_curvature)
        root_total = self.model.curvature.root_total
        if not self.least_squares:
            self._least_unit = 1e-3 * root_total
        self._unit = max(sqrt(max(self.point.objective, 0)), self._least_unit) or 1.0
        self._least_slack = 1e-10 * self._unit / (root_total or 1.0)

    def start_coarsely(self) -> bool:
        """Come close from a cold start, by means that are cheap when there are many rows.

        A coarse model settles how the terms share their smooth parts, which backfitting is slow to
        do. Backfitting then finds nearly all the steps, which leaves few inequalities to bind.
        This returns False, and does nothing, where that wouldn't pay.
        """
        problem, state = self.problem, self.point.state
        if len(problem.y) < _MANY_ROWS or problem.anchors is not None:
            return False
        most = _COARSE_SIZE // max(len(problem.cones), 1)
        coarse = State(state.coef, tuple(cone.coarse(most) for cone in problem.cones))
        if coarse.size == state.size <= _COARSE_SIZE:
            return False
        n_steps = 1 if self.least_squares else 2
        if coarse.size == state.size or coarse.size > dense_limit(len(problem.y)):
            # There are so many groups that their levels alone make a large model.
            n_steps = 0
        if len(problem.cones) == 1 and len(state.coef) == problem.constant:
            # A curve that is alone has nothing to share.
            n_steps = 0
        for _ in range(n_steps):
            self._linearise()
            span = problem.span(coarse.faces)
            self._newton_step(coarse, span, self.model.gradient(coarse, span))
            coarse = self.point.state
        self.sweep()
        return True

    def sweep(self) -> None:
        """Refit the curves in turn, which finds most steps once the smooth parts are right."""
        self._linearise()
        self._backfit()

    def examine(self) -> State:
        """Measure the distance from optimality, and return the state on enlarged faces."""
        self._linearise()
        problem, state, curvature = self.problem, self.point.state, self.model.curvature
        gradient, faces = [self.model.score @ problem.x], []
        worst = np.abs(gradient[0]).max(initial=0) / (curvature.root_total or 1.0)
        negligible = 0.1 * min(problem.tol, 1e-9) * self._unit
        scores, weights = self.model.node_scores(), curvature.node_weights
        for cone, face, score, weight in zip(
            problem.cones, state.faces, scores, weights, strict=True
        ):
            imbalance = ratio(np.abs(face.collect(score)), np.sqrt(face.collect(weight))).max()
            larger, violation = cone.refine(face, score, weight, negligible)
            worst = max(worst, imbalance, violation)
            faces.append(larger)
            gradient.append(larger.collect(score))
        before, self.violation = self.violation, float(worst / self._unit)
        self._gradient = np.concatenate(gradient)
        self._sluggish = self.violation > max(1e-3 * before, 1e-14)
        if before / 2 < self.violation < 1e-4:
            # The ridge holds back a direction that is nearly free, as between sparse knots.
            self._relax_ridge()
        return State(state.coef, tuple(faces))

    def advance(self, state: State) -> None:
        """Take one round's step from an examined state, by the method that suits its size."""
        size, n_rows = state.size, len(self.problem.y)
        if size <= (MAX_DENSE if self._stalls > 8 else dense_limit(n_rows)):
            self._newton_step(state, self.problem.span(state.faces), self._gradient)
            return
        if self.problem.anchors is None and 4 * size > n_rows:
            before = self.point.objective
            self._backfit()
            if self.point.objective < 0.8 * before:
                return
            state = self.examine()
            if self.violation <= self.problem.tol:
                return
        if not self._pooled_newton_steps(state):
            self._stalls += 1
            self._active_set_step(self.examine())

    def polish(self, state: State) -> None:
        """Go on past the tolerance if the last round crept there, and so may be far from done.

        Along a direction that is nearly free, a tiny score can hide a real gain.
        """
        if state.size > dense_limit(len(self.problem.y)) or self.problem.tol > TOL:
            return
        best, best_violation = self.point, self.violation
        for _ in range(8):
            if not self._sluggish and self.violation <= self.problem.tol:
                break
            self._relax_ridge()
            self._newton_step(state, self.problem.span(state.faces), self._gradient)
            state = self.examine()
            if self.violation <= self.problem.tol and self.point.objective <= best.objective:
                best, best_violation = self.point, self.violation
        self.point, self.violation = best, best_violation

    def step_for_light_nodes(self, light: list[Mask], ridge: float) -> bool:
        """Take a Newton step on the faces that some light nodes ask for; say if a row moved.

        The objective can't see such a step, so a limit on its length stands in for a line search.
        """
        self._ridge = ridge
        self._linearise()
        start, weights = self.point, self.model.curvature.node_weights
        scores = self.model.node_scores()
        terms = zip(self.problem.cones, start.state.faces, scores, weights, light, strict=True)
        faces = tuple(
            cone.refine_light(face, score, weight, nodes)
            for cone, face, score, weight, nodes in terms
        )
        state = State(start.state.coef, faces)
        if state.size > MAX_DENSE:
            return False
        span = self.problem.span(faces)
        hessian, gradient = self.model.hessian(state, span), self.model.gradient(state, span)
        step, binding = exact_step(state, hessian, gradient, self._least_slack, self._ridge)
        length = np.abs(span.apply(step)[self.problem.weight > 0]).max()
        if self.least_squares or length <= 1:
            self.point = self._pooled(self._merged(state.moved(state.flat() + step), binding))
        else:
            self.point = self._pooled(state.moved(state.flat() + step / length))
        return bool(length > 100 * self._least_slack)

    def _relax_ridge(self) -> None:
        self._ridge = max(self._ridge / 100, _LEAST_RIDGE)

    def _pooled(self, state: State) -> Point:
        """Pool the blocks of a state that touch or cross, and evaluate it."""
        pairs = zip(state.faces, self.model.curvature.node_weights, strict=True)
        faces = tuple(face.tightened(self._least_slack, weight) for face, weight in pairs)
        return Point.at(self.problem, State(state.coef, faces), self.point)

    def _merged(self, state: State, tight: Mask) -> State:
        """Return the state on the smaller faces where the marked slacks are zero."""
        faces = list[Face]()
        for face, weight in zip(state.faces, self.model.curvature.node_weights, strict=True):
            marked, tight = tight[: face.n_slacks], tight[face.n_slacks :]
            faces.append(face.merged(marked, face.collect(weight)) if marked.any() else face)
        return State(state.coef, tuple(faces))

    def _accepts(self, trial: Point) -> bool:
        """Say whether to move to a point that lowers the quadratic model."""
        if self.least_squares or trial.objective < self.point.objective:
            return True
        # This close, the quadratic model is right and the difference of objectives is rounding.
        moves = np.abs(trial.eta - self.point.eta)[self.model.curvature.weight > 0]
        return not moves.max(initial=0) > 1e-4

    def _newton_step(self, state: State, span: Span, gradient: Floats) -> None:
        """Take the exact Newton step that respects the shapes, halving it until it does good."""

        def solve(hessian: Floats, gradient: Floats) -> tuple[Floats, Mask]:
            return exact_step(state, hessian, gradient, self._least_slack, self._ridge)

        def reached(step: Floats, binding: Mask) -> Point:
            return self._pooled(self._merged(state.moved(state.flat() + step), binding))

        equations = self.model.hessian(state, span), gradient
        step, binding = solve(*equations)
        if not self.least_squares:
            better = corrected_step(self.model, self.point, span, equations, step, solve)
            if better is not None and self._accepts(trial := reached(*better)):
                self.point = trial
                return
        trial = reached(step, binding)
        while not self._accepts(trial):
            step /= 2
            trial = self._pooled(state.moved(state.flat() + step))
        self.point = trial

    def _backfit(self) -> None:
        """Backfit the quadratic model, with more curvature if the likelihood needs it."""
        for damping in (1, 4, 16, 64):
            trial = Point.at(self.problem, self._sweeps(damping), self.point)
            if self._accepts(trial):
                self.point = trial
                return

    def _sweeps(self, damping: float) -> State:
        """Sweep while that pays: briefly as a rule, but at length if blocks hold few rows."""
        curvature, state, remaining = self.model.curvature, self.point.state, self.point.objective
        weight, node_weights = curvature.weight, curvature.node_weights
        if damping > 1:
            weight, node_weights = damping * weight, [damping * mass for mass in node_weights]
        inverse = inverse_of(damping * curvature.linear_gram)
        sweeps = Backfitting(self.problem, weight, node_weights, inverse)
        for count, (better, gain) in enumerate(sweeps.run(state, self.model.score), 1):
            state, remaining = better, remaining - gain
            unit = max(sqrt(max(remaining, 0)), self._least_unit)
            pays = gain > 0.03 * remaining or 4 * state.size > len(weight)
            # Beside one curve, conjugate gradients finish in a step for each linear column.
            done = len(state.faces) == 1 or gain < (0.3 * self.problem.tol * unit) ** 2
            if done or not pays or count == 100:
                break
        return state

    def _truncated_newton(self, state: State, gradient: Floats | None) -> tuple[Floats, float]:
        """Return a rough Newton step that ignores the inequalities, and the gain it promises."""
        span = self.problem.span(state.faces)
        if gradient is None:
            gradient = self.model.gradient(state, span)
        # Once the blocks have settled, one accurate step saves several rounds.
        rtol = 1e-2
        if self.violation < 1e-4:
            rtol = min(max(0.1 * self.problem.tol / self.violation, 1e-6), rtol)
        like = self._equations if self.least_squares else None
        self._equations = self.model.equations(state, span, like)
        step, _ = self._equations.solve(gradient, rtol, 200)
        return step, float(step @ gradient)

    def _pooled_newton_steps(self, state: State) -> bool:
        """Take truncated Newton steps, pooling the violators after each; say if that did good."""
        start = best = self.point
        step, promised = self._truncated_newton(state, self._gradient)
        for _ in range(12):
            self.point = self._pooled(state.moved(state.flat() + step))
            if self.point.objective < best.objective * _ROUNDING:
                best = self.point
            kept_promise = self.point.objective < (start.objective - promised / 2) * _ROUNDING
            if kept_promise or self.point.state.size == state.size:
                break
            state = self.point.state
            self._linearise()
            step, _ = self._truncated_newton(state, None)
        self.point = best
        return best.objective < (start.objective - promised / 100) * _ROUNDING

    def _active_set_step(self, state: State) -> None:
        """Take back the new generators that a Newton step moves the wrong way, until none is left.

        A short enough step must then lower the objective (Lawson and Hanson 1974).
        """
        self._linearise()
        while True:
            here = state.flat()
            step, promised = self._truncated_newton(state, None)
            wrong_way = (state.slack(here) <= self._least_slack) & (state.slack(step) < 0)
            if not wrong_way.any():
                break
            state = self._merged(state, wrong_way)
        for share in 0.5 ** np.arange(30):
            trial = self._pooled(state.moved(here + share * step))
            if trial.objective < (self.point.objective - share * promised / 4) * _ROUNDING:
                self.point = trial
                return
