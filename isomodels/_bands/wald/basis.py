"""The linear columns and every curve's fixed basis, as one matrix, and the fit on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isomodels._bands.support import Blend, Support
from isomodels._bands.wald.absorbed import AbsorbingBasisProblem
from isomodels._bands.wald.hats import Hats, choose_hats
from isomodels._bands.wald.instrumented import second_stage
from isomodels._bands.wald.unconstrained import BasisProblem
from isomodels._bands.wald.variance import Variances, estimate_variances
from isomodels._bands.wald.weights import weight_unit
from isomodels._inference.estimate import Estimate
from isomodels._inference.instruments.reduced_form import ReducedForm
from isomodels._inference.scores import Scores
from isomodels._linalg.bases import Basis, as_sparse
from isomodels._linalg.hat_matrix import HatMatrix, HatRows
from isomodels._types import Floats, Ints, Mask

# The covariance is a dense matrix, so the time grows as the cube of the number of coefficients.
MOST_COEFFICIENTS = 3000


@dataclass(frozen=True)
class CurveBlock:
    """One curve's part of a `BasisFit`."""

    hats: Hats
    columns: slice
    # The mean of each hat function over the rows that the shape fit is centred on.
    means: Floats
    # For each knot, -1 or 1 if its rows all lie in a run of the least or the greatest possible
    # response at an end of the curve, and otherwise 0. The data don't bound that side of it.
    runs_off: Ints
    # Where effects absorb the levels of a curve's groups, each is centred alone: a row for each
    # knot then holds the means of its own group's hat functions.
    group_means: Floats | None = None

    def centred_by_group(self) -> CurveBlock:
        """Return the block with each group's curve centred alone."""
        group_means = np.zeros((len(self.means), len(self.means)))
        for run in self.hats.runs:
            group_means[run, run] = self.means[run] / (self.means[run].sum() or 1.0)
        return replace(self, group_means=group_means)

    def weights(self, blend: Blend, *, in_contrast: bool) -> tuple[Floats, Mask]:
        """Return the weights on the knots of some centred values, and the sides left open."""
        weights = self.hats.weights(blend)
        pulls = weights[:, self.runs_off != 0] * self.runs_off[self.runs_off != 0]
        open_sides = np.column_stack([(pulls < 0).any(axis=1), (pulls > 0).any(axis=1)])
        if in_contrast or self.group_means is None:
            return weights - self.means, open_sides
        return weights - weights @ self.group_means, open_sides


@dataclass(frozen=True)
class BasisFit:
    """The unconstrained estimate and its variances, from which every Wald interval is made."""

    coef: Floats
    variances: Variances
    # The curves of one variable, under their terms' numbers.
    blocks: dict[int, CurveBlock]
    # The mean of each column that isn't one of the model's linear columns, and 0 for those.
    means: Floats


class FixedBasis:
    """The matrix that stands in for a fitted model's columns and curves."""

    def __init__(self, estimate: Estimate, supports: Sequence[Support]) -> None:
        self.estimate = estimate
        cones = estimate.fit.problem.cones
        self._supports = {k: own for k, own in enumerate(supports) if not cones[k].multivariate}

    @cached_property
    def hats(self) -> dict[int, Hats]:
        """The knots of each curve of one variable, under its term's number."""
        self._check_size(self._least_size)
        return {k: choose_hats(self.estimate, own, k) for k, own in self._supports.items()}

    @cached_property
    def _least_size(self) -> int:
        """A lower bound on `size` that needs no choice of knots, since each end has one."""
        runs = (run for support in self._supports.values() for run in support.runs.values())
        return len(self.estimate.coef) + sum(min(run.stop - run.start, 2) for run in runs)

    def is_larger_than(self, size: int) -> bool:
        """Say whether there are more than so many coefficients, at once if there are far more."""
        return self._least_size > size or self.size > size

    @staticmethod
    def _check_size(size: int) -> None:
        if size > MOST_COEFFICIENTS:
            raise ValueError(
                f"Wald intervals for curves need at least {size:,} coefficients in this model, and "
                f"the limit is {MOST_COEFFICIENTS:,}. Merge some groups or levels, or fit the "
                "groups apart with subset=."
            )

    @property
    def size(self) -> int:
        """The number of linear columns and knots."""
        return len(self.estimate.coef) + sum(len(hats.knots) for hats in self.hats.values())

    @cached_property
    def problem(self) -> BasisProblem:
        """The loss over the basis's coefficients. A surface enters as a small spline basis."""
        self._check_size(self.size)
        problem = self.estimate.optimum.fit.problem
        if (unit := weight_unit(self.estimate)) != 1:
            problem = replace(problem, weight=problem.weight / unit)
        if self.estimate.first_stage is not None:
            problem = second_stage(problem, self.reduced_form)
        surfaces = [as_sparse(basis).toarray() for basis in self._surfaces()]
        x = np.hstack([problem.x, *surfaces]) if surfaces else problem.x
        kind = BasisProblem if problem.levels is None else AbsorbingBasisProblem
        scores = self.estimate.optimum.row_scores
        return kind(problem, HatMatrix(x, self._rows()), scores.scale, scores.rounding)

    def _surfaces(self) -> list[Basis]:
        problem = self.estimate.optimum.fit.problem
        return [cone.smooth_basis(problem.counts) for cone in problem.cones if cone.multivariate]

    def _rows(self) -> list[HatRows]:
        return [hats.at(hats.support.row_numbers) for hats in self.hats.values()]

    @cached_property
    def reduced_form(self) -> ReducedForm:
        """In a model with instruments, the reduced form with this basis for the curves."""
        linear, first = self.estimate.optimum, self.estimate.first_stage
        assert first is not None
        bases = [*(rows.as_basis() for rows in self._rows()), *self._surfaces()]
        return ReducedForm(
            linear, first.instruments, linear.with_constant(bases), self.estimate.coef
        )

    @property
    def columns(self) -> dict[int, slice]:
        """Where each curve's knots lie among the coefficients."""
        return dict(zip(self.hats, self.problem.matrix.slices, strict=True))

    @cached_property
    def start(self) -> Floats:
        """The shape fit as coefficients of the basis, with its infinite ends drawn in."""
        estimate, start = self.estimate, np.zeros(self.problem.matrix.size)
        start[: len(estimate.coef)] = estimate.coef
        for term_index, hats in self.hats.items():
            heights = estimate.curve(term_index, hats.support.observed.take(hats.knots))
            finite = heights[np.isfinite(heights)]
            start[self.columns[term_index]] = heights.clip(
                finite.min(initial=0), finite.max(initial=0)
            )
        return start

    def _at_bounds(self) -> Ints:
        """Return -1 or 1 for a knot whose rows all have the least or greatest possible response."""
        problem, matrix = self.problem.problem, self.problem.matrix
        sides = np.zeros(matrix.size, dtype=np.intp)
        if (open_sides := problem.loss.open_sides(problem)) is None:
            return sides
        for side in -1, 1:
            sides[matrix.sums((open_sides != side).astype(float)) == 0] = side
        sides[: matrix.x.shape[1]] = 0
        return sides

    @cached_property
    def fitted(self) -> BasisFit:
        """The fit with no constraint."""
        matrix, at_bounds = self.problem.matrix, self._at_bounds()
        fit = self.problem.fit(self.start, separated=bool(at_bounds.any()))
        weight = self.estimate.fit.centring_weight
        means = matrix.sums(weight / weight.sum())
        means[: len(self.estimate.coef)] = 0
        variances, blocks = estimate_variances(fit, matrix, self.estimate.errors), {}
        for term_index, columns in self.columns.items():
            hats = self.hats[term_index]
            runs_off = np.concatenate([_end_runs(at_bounds[columns][run]) for run in hats.runs])
            blocks[term_index] = CurveBlock(hats, columns, means[columns], runs_off)
            if self.estimate.fit.problem.levels is not None and len(hats.runs) > 1:
                blocks[term_index] = _centred_by_group(blocks[term_index], variances)
        return BasisFit(fit.coef * self._deflation(fit.scores), variances, blocks, means)

    def _deflation(self, scores: Scores) -> float:
        """Return the factor that undoes the fit's inflation. A model of dummies is left alone."""
        only_dummies = all(hats.are_dummies for hats in self.hats.values())
        if only_dummies or not self.problem.problem.loss.inflates_basis:
            return 1.0
        return max(scores.df_resid / scores.n_obs, 0.5)


def _centred_by_group(block: CurveBlock, variances: Variances) -> CurveBlock:
    """Centre each group's curve alone, if the data say nothing of any group's level."""
    alone = block.centred_by_group()
    assert alone.group_means is not None
    firsts = [run.start for run in block.hats.runs]
    levels = np.zeros((len(firsts), len(variances.cov)))
    levels[:, block.columns] = alone.group_means[firsts] - block.means
    return alone if variances.is_lost(levels).all() else block


def _end_runs(sides: Ints) -> Ints:
    """Keep the entries that are part of an unbroken run from either end, and make the rest 0."""
    from_first = np.logical_and.accumulate(sides == sides[0])
    from_last = np.logical_and.accumulate(sides[::-1] == sides[-1])[::-1]
    return np.asarray(sides * (from_first | from_last))
