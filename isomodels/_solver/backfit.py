"""Backfitting with momentum, for fits whose steps are too many to treat all at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isomodels._linalg.bases import expand, ratio, sum_onto
from isomodels._solver.problem import Problem, State
from isomodels._types import Floats

_MOST_MOMENTUM = 0.9


@dataclass(frozen=True)
class Sweep:
    """Where a sweep ends: a state, its curves at the nodes, and its working residuals."""

    state: State
    curves: list[Floats]
    residuals: Floats


@dataclass(frozen=True)
class Backfitting:
    """Lowers the penalised sum of squares of the working residuals, one term at a time."""

    problem: Problem
    weight: Floats
    node_weights: list[Floats]
    # The inverse of the linear columns' weighted cross-products.
    inverse: Floats

    def _sweep(self, now: Sweep, before: Sweep, momentum: float) -> Sweep:
        """Refit the linear part and then each curve, from a point beyond `now`."""
        x, coef, residuals = self.problem.x, now.state.coef, now.residuals
        if momentum:
            coef = coef + momentum * (coef - before.state.coef)
            residuals = residuals + momentum * (residuals - before.residuals)
        weighted = self.weight * residuals
        shift = self.inverse @ (weighted @ x)
        residuals = residuals - np.matmul(x, shift, out=weighted)
        faces, curves = list(now.state.faces), list(now.curves)
        for term_index, cone in enumerate(self.problem.cones):
            mass, start = self.node_weights[term_index], curves[term_index]
            score = sum_onto(cone.rows, np.multiply(self.weight, residuals, out=weighted))
            penalty = self.problem.node_penalties.get(term_index)
            if penalty is not None:
                score += penalty.score(start)
            if momentum:
                lead = momentum * (start - before.curves[term_index])
                score += mass * lead
                start = start + lead
            # A quadratic penalty ties the nodes together, which a projection can't allow for.
            if penalty is None or not len(penalty.root):
                faces[term_index] = cone.project(faces[term_index], score, mass)
            if faces[term_index] is not now.state.faces[term_index]:
                curves[term_index] = faces[term_index].values()
            residuals -= expand(cone.rows, curves[term_index] - start)
        return Sweep(State(coef + shift, tuple(faces)), curves, residuals)

    def run(self, state: State, score: Floats) -> Iterator[tuple[State, float]]:
        """Yield ever better states, each with its gain, until rounding errors take over.

        Nesterov's momentum, dropped whenever it overshoots (O'Donoghue and Candès 2015), takes
        about the square root of the sweeps that plain backfitting does.
        """
        curves = [face.values() for face in state.faces]
        now = before = Sweep(state, curves, ratio(score, self.weight))
        streak = 0
        while True:
            momentum = min(max(streak - 1, 0) / (streak + 2), _MOST_MOMENTUM)
            after = self._sweep(now, before, momentum)
            change = now.residuals - after.residuals
            weighted = self.weight * change
            gain = float(weighted @ change + 2 * (weighted @ after.residuals))
            for term_index, penalty in self.problem.node_penalties.items():
                gain += penalty.deviance(now.curves[term_index]) - penalty.deviance(
                    after.curves[term_index]
                )
            if gain > 0:
                before, now, streak = now, after, streak + 1
                yield now.state, gain
            elif momentum:
                streak = 0
            else:
                return


def inverse_of(gram: Floats) -> Floats:
    """Return the pseudo-inverse of the linear columns' cross-products."""
    return np.asarray(np.linalg.pinv(gram, rtol=1e-13, hermitian=True)) if gram.size else gram
