"""A problem without its constraints, in which the penalised splines are random effects.

The smoothness is chosen in this model, because a constraint that binds leaves the likelihood with
no simple integral. A term that has no penalty stands in it as its small smooth basis.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy import linalg, sparse

from isomodels._inference.penalties.reml import RidgeModel
from isomodels._linalg.absorbing import AbsorbingProjector
from isomodels._linalg.bases import as_sparse, ratio
from isomodels._linalg.projection import Projector
from isomodels._linalg.span import Span
from isomodels._linalg.within import Within
from isomodels._solver.problem import Problem
from isomodels._types import Floats

# A spline's level or line repeats the other columns when they leave less than this share of it.
_DEPENDENT = 1e-10


@dataclass(frozen=True)
class Position:
    """A predictor, with the loss's extra parameters there and the splines' wiggles in it."""

    eta: Floats
    extra: Floats
    deviance: float
    # The coefficients whose sum of squares, block by block, is each curve's roughness.
    wiggles: Floats


@dataclass(frozen=True)
class WorkingModel:
    """The weighted least-squares model of one scoring step."""

    ridge: RidgeModel
    # The step in the coefficients of `FreeSplines.span` is `constant + slopes @ change`, for any
    # change in the wiggles.
    constant: Floats
    slopes: Floats
    # The weighted sum of squares of each B-spline.
    node_weights: Floats


def _split_by_roughness(root: Floats) -> tuple[Floats, Floats]:
    """Return, as columns, the curves that aren't rough at all, and a right inverse of `root`."""
    rank = len(root)
    rotation, triangle = np.linalg.qr(root.T, mode="complete")
    inverse = linalg.solve_triangular(triangle[:rank], rotation[:, :rank].T).T
    return rotation[:, rank:], inverse


class FreeSplines:
    """The columns of the unconstrained model, given the roughness of each penalised term."""

    def __init__(self, problem: Problem, roots: dict[int, list[Floats]]) -> None:
        self.problem = problem
        cones = problem.cones
        others = [cone for index, cone in enumerate(cones) if index not in roots]
        self._fixed = [cone.smooth_basis(problem.counts) for cone in others]
        self._splines = Span(problem.x[:, :0], [cones[index].rows for index in roots])
        self.span = Span(problem.x, [*self._fixed, *self._splines.bases])
        straight, wiggly = zip(
            *(_split_by_roughness(np.vstack(r)) for r in roots.values()), strict=True
        )
        self._straight, self._wiggly = linalg.block_diag(*straight), linalg.block_diag(*wiggly)
        sizes = [len(root) for parts in roots.values() for root in parts]
        self.blocks = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]

    def _at(self, eta: Floats, wiggles: Floats, near: Floats | None) -> Position:
        deviance, extra = self.problem.loss.evaluate(self.problem, eta, near)
        return Position(eta, extra, deviance, wiggles)

    def start(self) -> Position:
        """Return the model with only a level."""
        problem = self.problem
        eta = problem.offset + problem.loss.starting_level(problem)
        return self._at(eta, np.zeros(self._wiggly.shape[1]), None)

    def working_model(self, at: Position) -> WorkingModel:
        """Linearise at a position, and project out everything that has no penalty."""
        problem = self.problem
        known_scale = problem.family.unit_scale
        # With the expected information, the working residuals give Pearson's statistic.
        differentiate = problem.loss.derivatives if known_scale else problem.loss.information
        derivatives = differentiate(problem, at.eta, at.extra)
        score, weight = derivatives.score, derivatives.curvature
        fixed = Projector(self._fixed, weight, problem.x, coupling=derivatives.coupling)
        if isinstance(derivatives.coupling, Within):
            fixed = AbsorbingProjector(self._fixed, derivatives.coupling, problem.x)
        gram = self._splines.gram(weight)
        node_weights = gram.diagonal().copy()
        between = self._products(fixed, weight)
        if derivatives.coupling is not None:
            gram -= derivatives.coupling.gram(self._splines)

        # The score rides along as a last column, so that it is projected with the splines.
        sums, total = self._splines.sums(score), score @ ratio(score, weight)
        table = np.block([[gram, sums[:, None]], [sums, total]])
        between = np.column_stack([between, fixed.span.sums(score)])
        on_fixed = fixed.solve(between)
        table -= between.T @ on_fixed

        straight = np.vstack([self._straight, np.zeros(self._straight.shape[1])])
        straight /= np.sqrt(node_weights @ self._straight**2 + 1e-300)
        inverse, n_straight = linalg.pinvh(
            straight.T @ table @ straight, atol=_DEPENDENT, rtol=0, return_rank=True
        )
        kept = linalg.block_diag(self._wiggly, 1.0)
        kept -= straight @ (inverse @ (straight.T @ table @ kept))
        table = kept.T @ table @ kept

        # So far the response is the working residual. Add the wiggles that are already fitted.
        gram, sums, total = table[:-1, :-1], table[:-1, -1], table[-1, -1]
        fitted = gram @ at.wiggles
        total += at.wiggles @ (2 * sums + fitted)
        df = None if known_scale else max(problem.counts.sum() - fixed.rank - n_straight, 0)
        ridge = RidgeModel(gram, sums + fitted, max(total, 0.0), df, self.blocks)
        effects = np.vstack([-on_fixed @ kept, kept[:-1]])
        return WorkingModel(ridge, -effects[:, -1], effects[:, :-1], node_weights)

    def _products(self, fixed: Projector, weight: Floats) -> Floats:
        """Return the information between the fixed columns and the B-splines."""
        blocks = []
        for basis in map(as_sparse, self._splines.bases):
            weighted = sparse.diags_array(weight) @ basis
            with_bases = [(as_sparse(other).T @ weighted).toarray() for other in self._fixed]
            products = np.vstack([(weighted.T @ self.problem.x).T, *with_bases])
            if fixed.coupling is not None:
                coupled = fixed.coupling.times(basis.toarray())
                products -= fixed.span.weighted_sums(coupled, np.ones(len(weight)))
            blocks.append(products)
        return np.hstack(blocks)

    def step(self, at: Position, model: WorkingModel, strengths: Floats) -> tuple[Position, float]:
        """Take the scoring step, halved until it does good; also return what it gained."""

        def objective(position: Position) -> float:
            roughness = [np.square(position.wiggles[block]).sum() for block in self.blocks]
            return float(position.deviance + strengths @ roughness)

        change = model.ridge.coefficients(strengths) - at.wiggles
        move = self.span.apply(model.constant + model.slopes @ change)
        for share in 0.5 ** np.arange(20):
            trial = self._at(at.eta + share * move, at.wiggles + share * change, at.extra)
            if (gain := objective(at) - objective(trial)) >= 0:
                return trial, gain
        return at, 0.0
