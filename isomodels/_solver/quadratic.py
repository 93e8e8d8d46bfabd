"""The objective at a point, and the quadratic model of it that every step minimises."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np
from scipy import sparse

from isomodels._linalg.iterative import NormalEquations
from isomodels._linalg.span import Span, cross
from isomodels._solver.loss import FAMILY_LOSS
from isomodels._solver.problem import Problem, State
from isomodels._types import Floats


@dataclass(frozen=True)
class Point:
    """A state with its predictor, and the parts of the objective there."""

    state: State
    eta: Floats
    deviance: float
    extra: Floats
    penalty: float

    @classmethod
    def at(cls, problem: Problem, state: State, near: Point | None = None) -> Point:
        """Evaluate a state. The search for any extra parameters starts from those of `near`."""
        eta = problem.predictor(state)
        deviance, extra = problem.loss.evaluate(problem, eta, None if near is None else near.extra)
        return cls(state, eta, deviance, extra, problem.penalty(state))

    @property
    def objective(self) -> float:
        """The quantity that the solver minimises."""
        return self.deviance + self.penalty


class Curvature:
    """The second derivatives of half the objective. For least squares they never change."""

    def __init__(self, problem: Problem, weight: Floats) -> None:
        self.problem, self.weight = problem, weight
        self.root_total = sqrt(weight.sum())
        # The diagonal at each cone's nodes, with that of the penalties.
        self.node_weights = list(problem.at_nodes(weight, 1))
        self._lent = dict[int, Floats]()
        for term_index, penalty in problem.node_penalties.items():
            node_weights = self.node_weights[term_index]
            self._lent[term_index] = penalty.lent_curvature(node_weights)
            added = self._lent[term_index] + np.square(penalty.root).sum(axis=0)
            self.node_weights[term_index] = node_weights + added

    @cached_property
    def linear_gram(self) -> Floats:
        """The weighted cross-products of the linear columns."""
        return cross(self.problem.x, self.weight, self.problem.x)

    def of_penalties(self, state: State) -> sparse.csr_array | None:
        """Return the penalties' Hessian in a state's coefficients, or None if it is zero."""
        entries, rows, columns = [], [], []
        for term_index, penalty in self.problem.node_penalties.items():
            face, start = state.faces[term_index], state.slices[term_index].start
            lent = face.collect(self._lent[term_index])
            if len(penalty.root):
                root = penalty.root_on(face)
                block = root.T @ root + np.diag(lent)
                row, column = block.nonzero()
                entries.append(block[row, column])
            else:
                row = column = lent.nonzero()[0]
                entries.append(lent[row])
            rows.append(start + row)
            columns.append(start + column)
        if not any(map(len, entries)):
            return None
        cells = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.concatenate(entries), cells), shape=(state.size, state.size))


class QuadraticModel:
    """The first and second derivatives of half the objective at a point.

    Its methods take any state that has the point's curves, on whatever faces.
    """

    def __init__(
        self, problem: Problem, point: Point, ridge: float, known: Curvature | None = None
    ) -> None:
        """Differentiate at a point. `known` is the curvature, if that is the same everywhere."""
        derivatives = problem.loss.derivatives(problem, point.eta, point.extra)
        self.problem, self.score = problem, derivatives.score
        self._coupling, self._ridge = derivatives.coupling, ridge
        if known is None:
            # A badly misfitted row has a score but next to no curvature. Like the ridge, the floor
            # gives way if it holds the fit back.
            known = Curvature(
                problem, np.maximum(derivatives.curvature, 1e3 * ridge * np.abs(self.score))
            )
        self.curvature = known
        self._penalty_scores = {
            term_index: penalty.score(point.state.faces[term_index].values())
            for term_index, penalty in problem.node_penalties.items()
        }

    @property
    def is_sum_over_rows(self) -> bool:
        """Whether each row has a loss of its own, which can be worked out without the others."""
        return self.problem.loss == FAMILY_LOSS

    def node_scores(self) -> Iterator[Floats]:
        """Yield the negative gradient at each cone's nodes."""
        for term_index, scores in enumerate(self.problem.at_nodes(self.score, -1)):
            of_penalty = self._penalty_scores.get(term_index)
            yield scores if of_penalty is None else scores + of_penalty

    def gradient(self, state: State, span: Span) -> Floats:
        """Return the negative gradient in a state's coefficients."""
        gradient = span.sums(self.score)
        for term_index, penalty_score in self._penalty_scores.items():
            gradient[state.slices[term_index]] += state.faces[term_index].collect(penalty_score)
        return gradient

    def hessian(self, state: State, span: Span) -> Floats:
        """Return the Hessian in a state's coefficients, as a dense matrix."""
        hessian = span.gram(self.curvature.weight, self.curvature.linear_gram)
        if self._coupling is not None:
            # What is held back gives a ridge to the directions that the loss can't see at all.
            hessian -= (1 - max(self._ridge, 1e-12)) * self._coupling.rough_gram(span)
        if (penalties := self.curvature.of_penalties(state)) is not None:
            hessian += penalties.toarray()
        return hessian

    def equations(self, state: State, span: Span, like: NormalEquations | None) -> NormalEquations:
        """Return the Newton equations in a state's coefficients, for solving iteratively."""
        weight, penalty = self.curvature.weight, self.curvature.of_penalties(state)
        return NormalEquations(span, weight, like, coupling=self._coupling, penalty=penalty)
