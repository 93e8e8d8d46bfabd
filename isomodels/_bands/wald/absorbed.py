"""The fit on the fixed basis when effects are absorbed, whose columns are taken within levels."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from itertools import combinations

import numpy as np
from scipy import sparse

from isomodels._bands.wald.unconstrained import BasisProblem, Information, Unconstrained
from isomodels._inference.scores import Columns, Scores
from isomodels._linalg.bases import as_sparse, dense, ratio, scale_rows
from isomodels._linalg.hat_matrix import HatMatrix
from isomodels._linalg.span import Span, row_chunks
from isomodels._linalg.within import Within
from isomodels._solver.loss import Derivatives
from isomodels._types import Floats, Ints


def _row_products(matrix: HatMatrix, table: Floats, labels: Ints) -> Floats:
    """Return the product of each row of a matrix with the row of a table that its label names."""
    n_dense = matrix.x.shape[1]
    products: Floats = np.einsum("ij,ij->i", matrix.x, table[:, :n_dense].take(labels, axis=0))
    for rows, block in zip(matrix.hats, matrix.slices, strict=True):
        left = table[labels, block.start + rows.left]
        right = table[labels, block.start + np.minimum(rows.left + 1, rows.size - 1)]
        products += left + rows.shares * (right - left)
    return products


def _pair_products(first: Floats, labels: Ints, second: Floats, other_labels: Ints) -> Floats:
    """Return the product of a row of one table with a row of another, for each pair of labels."""
    if len(first) * len(second) <= 4 * len(labels):
        return np.asarray((first @ second.T)[labels, other_labels])
    products = np.empty(len(labels))
    for rows in row_chunks(len(labels), first.shape[1]):
        products[rows] = np.einsum("ij,ij->i", first[labels[rows]], second[other_labels[rows]])
    return products


def quadratic_within(within: Within, matrix: HatMatrix, middle: Floats) -> Floats:
    """Return the diagonal of Z @ middle @ Z.T, where Z is what the effects leave of a matrix.

    Z is dense, so the square is multiplied out into terms that need only a few numbers a row.
    """
    levels, effects = within.levels, within.span_effects(matrix.span)
    pulled, result = effects @ middle, matrix.quadratic(middle)
    result += levels.expand(np.einsum("ij,ij->i", pulled, effects))
    sets = [(blocks.labels, here) for blocks, here in zip(levels.sets, levels.slices, strict=True)]
    for labels, here in sets:
        result -= 2 * _row_products(matrix, pulled[here], labels)
    for (labels, here), (other_labels, there) in combinations(sets, 2):
        result += 2 * _pair_products(pulled[here], labels, effects[there], other_labels)
    return result.clip(0)


def summed_within(
    within: Within, columns: sparse.csr_array, factors: Floats, membership: sparse.csr_array
) -> Floats:
    """Add up by cluster what the effects leave of some columns, with a factor on each row."""
    effects = within.span_effects(Span(np.zeros((len(factors), 0)), [columns]))
    adding = sparse.csr_array(scale_rows(membership, factors).T)
    sums = dense(adding @ columns)
    for blocks, here in zip(within.levels.sets, within.levels.slices, strict=True):
        sums -= (adding @ as_sparse(blocks)) @ effects[here]
    return sums


@dataclass(frozen=True)
class _ScoresWithin(Scores):
    """Scores whose sums over clusters don't need the dense columns that the effects leave."""

    def summed(self, columns: Columns, membership: sparse.csr_array) -> Columns:
        if isinstance(columns, np.ndarray):
            return super().summed(columns, membership)
        assert isinstance(self.coupling, Within)
        return summed_within(self.coupling, columns, self.values, membership)


class AbsorbingBasisProblem(BasisProblem):
    """A `BasisProblem` whose loss profiles out effects, which count as parameters in every way."""

    @property
    def _has_level(self) -> bool:
        return False

    def _within(self, rows: Derivatives) -> Within:
        assert isinstance(rows.coupling, Within)
        return rows.coupling

    def fit(self, start: Floats, *, separated: bool = False) -> Unconstrained:
        # Effects that rest on few trials each inflate a binomial fit, which Firth's term undoes.
        return super().fit(start, separated=separated or self.problem.family.has_trials)

    def _squared_error(self, eta: Floats) -> Derivatives:
        problem = self.problem
        return problem.loss.derivatives(problem, eta, problem.loss.evaluate(problem, eta, None)[1])

    def _row_variances(self, found: Information) -> Floats:
        within = self._within(found.rows)
        through_effects = ratio(within.leverages(), within.weight)
        return through_effects + quadratic_within(within, self.matrix, found.inverse)

    def _result(
        self, coef: Floats, found: Information, n_extra: int, *, converged: bool
    ) -> Unconstrained:
        within = self._within(found.rows)
        fit = super()._result(coef, found, within.rank, converged=converged)

        def contributions(columns: Floats) -> Floats:
            return within.residuals(columns) * found.rows.score[:, None]

        facts = {field.name: getattr(fit.scores, field.name) for field in fields(Scores)}
        return replace(fit, scores=replace(_ScoresWithin(**facts), score_residuals=contributions))
