"""Weighted projections on the span of some bases, which may be collinear."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from isomodels._linalg.bases import Basis, Blocks, ratio, sum_onto, width
from isomodels._linalg.cholesky import MAX_DENSE, NEGLIGIBLE, dense_limit, unit_diagonal
from isomodels._linalg.coupling import Coupling
from isomodels._linalg.iterative import NormalEquations
from isomodels._linalg.ordering import distinct
from isomodels._linalg.span import Span
from isomodels._types import Floats, Ints

# A column depends on the others when they leave less than this share of its sum of squares.
_DEPENDENT = 1e-11


def _joined(blocks: list[Blocks], term: int) -> Blocks:
    """Join one term's blocks wherever two rows agree in every other term."""
    from scipy.sparse.csgraph import connected_components

    labels, size = blocks[term].labels, blocks[term].size
    cells: Ints = np.zeros(len(labels), dtype=np.intp)
    for other in blocks[:term] + blocks[term + 1 :]:
        cells = cells * other.size + other.labels
        if cells.max() >= len(cells):
            cells = distinct(cells)[1]
    # Each row links its block to that of one chosen row of its cell.
    chosen = np.empty(len(cells), dtype=np.intp)
    chosen[cells] = labels
    partners = chosen.take(cells)
    differ = (partners != labels).nonzero()[0]
    edges = np.ones(len(differ), dtype=bool), (labels[differ], partners[differ])
    count, joined = connected_components(sparse.coo_array(edges, (size, size)), directed=False)
    return Blocks(joined.astype(np.intp).take(labels), int(count))


def _used(labels: Ints) -> Blocks:
    """Return the blocks of some labels, numbered without the labels that never occur."""
    present = np.bincount(labels) > 0
    return Blocks((present.cumsum() - 1)[labels], int(present.sum()))


def _rank_of_many(bases: Sequence[Basis], weight: Floats) -> int:
    """Return the rank of too many blocks to factorise, or failing that an upper bound.

    A combination that vanishes takes equal values on two blocks of one term if two of their rows
    agree in all the other terms. Joining such blocks keeps the nullity, and soon leaves few.
    """
    live = weight > 0
    blocks = [_used(basis.labels[live]) for basis in bases if isinstance(basis, Blocks)]
    curves = [basis[live] for basis in bases if not isinstance(basis, Blocks)]
    total = left = sum(block.size for block in blocks)
    bound = total - len(blocks) + 1 + sum(width(curve) - 1 for curve in curves)
    if not blocks or (bound >= live.sum() and len(blocks) > 1):
        return min(bound, int(live.sum()))
    while left > dense_limit(0):
        for term in range(len(blocks)):
            blocks[term] = _joined(blocks, term)
        left, before = sum(block.size for block in blocks), left
        if left == before:
            break
    if left > MAX_DENSE:
        return min(bound, int(live.sum()))
    rank = Projector(blocks, np.ones(live.sum()), limit=MAX_DENSE).rank + total - left
    return min(rank + sum(width(curve) - 1 for curve in curves), int(live.sum()))


class Projector:
    """The weighted least-squares projection on some bases and, if given, some dense columns.

    With a coupling the weight matrix is diag(weight) less that coupling. Directions to which it
    gives no weight, such as the level in a Cox model, add nothing to the rank of a dense span.
    """

    def __init__(
        self,
        bases: Sequence[Basis],
        weight: Floats,
        columns: Floats | None = None,
        limit: int | None = None,
        *,
        coupling: Coupling | None = None,
    ) -> None:
        self.weight, self.coupling = weight, coupling
        self.span = Span(np.zeros((len(weight), 0)) if columns is None else columns, bases)
        # The rows of a ridge penalty on the span's coefficients; see `penalised`.
        self.root = np.zeros((0, self.span.size))
        # The rank needs a factorisation too, so it pays for longer here than in the solver.
        self.dense = self.span.size <= (limit or min(2 * dense_limit(len(weight)), MAX_DENSE))

    def penalised(self, root: Floats) -> Projector:
        """Turn an unused projector into the smoother whose penalty is |root @ coef|**2."""
        smoother = copy(self)
        smoother.root = root
        return smoother

    def _coupled_gram(self, coupling: Coupling) -> Floats:
        # An error here changes what is left of a column's variance only by its square.
        return coupling.rough_gram(self.span)

    @cached_property
    def _factor(self) -> tuple[Ints, Floats, Floats]:
        """The independent columns, their lengths, and the Cholesky factor of their correlations."""
        gram = self.span.gram(self.weight)
        if len(self.root):
            gram += self.root.T @ self.root
        lengths = unit_diagonal(gram)
        if self.coupling is not None:
            gram -= self._coupled_gram(self.coupling) / np.outer(lengths, lengths)
        if not (gram.diagonal() > _DEPENDENT).any():
            return np.zeros(0, dtype=np.intp), np.zeros(0), np.zeros((0, 0))
        factor, pivots, rank, _ = linalg.lapack.dpstrf(gram.T, tol=_DEPENDENT, overwrite_a=1)
        kept = pivots[:rank].astype(np.intp) - 1
        # Padding the factor with an identity spares a copy of it.
        factor[:, rank:] = np.eye(len(factor), len(factor) - rank, -rank)
        return kept, lengths[kept], factor

    @cached_property
    def _equations(self) -> NormalEquations:
        root = sparse.csr_array(self.root)
        penalty = root.T @ root if len(self.root) else None
        return NormalEquations(self.span, self.weight, coupling=self.coupling, penalty=penalty)

    @cached_property
    def rank(self) -> int:
        """The dimension of the span, on the rows that have weight."""
        return self._find_rank()

    def _find_rank(self) -> int:
        if self._is_diagonal:
            return int(np.count_nonzero(self._inverse_totals))
        if self.dense:
            return len(self._factor[0])
        return _rank_of_many(self.span.bases, self.weight) + int(self.span.x.shape[1])

    def _solve_dense(self, sums: Floats) -> Floats:
        """Solve by the factor, with a coefficient of zero for each dependent column."""
        kept, lengths, factor = self._factor
        coef = np.zeros(sums.shape)
        if sums[kept].size:
            scaled = np.zeros(sums.shape)
            scaled[: len(kept)] = sums[kept] / lengths[:, None]
            coef[kept] = linalg.lapack.dpotrs(factor, scaled)[0][: len(kept)] / lengths[:, None]
        return coef

    @property
    def _is_diagonal(self) -> bool:
        """Whether the span is one set of blocks, whose projection is their means."""
        bases = self.span.bases
        alone = len(bases) == 1 and self.span.size == width(bases[0]) and not len(self.root)
        return alone and isinstance(bases[0], Blocks) and self.coupling is None

    @cached_property
    def _inverse_totals(self) -> Floats:
        """One over each lone block's weight, or zero where a factorisation would drop the block."""
        totals = sum_onto(self.span.bases[0], self.weight)
        has_weight = totals > _DEPENDENT * NEGLIGIBLE * totals.max(initial=0)
        return ratio(np.ones(len(totals)), totals * has_weight)

    def solve(self, sums: Floats) -> Floats:
        """Solve the normal equations for each column of `sums`."""
        if self._is_diagonal:
            return sums * self._inverse_totals[:, None]
        if self.dense:
            return self._solve_dense(sums)
        coef = np.zeros(sums.shape)
        for column, right_side in enumerate(sums.T):
            coef[:, column], met = self._equations.solve(right_side, 1e-9, 2000)
            if not met and self.span.size <= MAX_DENSE:
                return self._solve_dense(sums)
            if not met:
                return np.full(sums.shape, np.nan)
        return coef

    def coefficients(self, columns: Floats) -> Floats:
        """Return the coefficients of each column's projection."""
        sums = self.span.weighted_sums(columns, self.weight)
        if self.coupling is not None:
            sums -= self.span.weighted_sums(self.coupling.times(columns), np.ones(len(columns)))
        return self.solve(sums)

    def residuals(self, columns: Floats) -> Floats:
        """Return what is left of each column after projecting."""
        fitted = self.span.apply(self.coefficients(columns))
        return np.subtract(columns, fitted, out=fitted)

    def representer(self, shares: Floats) -> Floats:
        """Return the vector whose weighted product with any column is `shares @` its projection."""
        return self.span.apply(self.solve(self.span.sums(shares)[:, None])[:, 0])

    def leverages(self) -> Floats:
        """Return the diagonal of the hat matrix, for bases alone and with no coupling."""
        bases = self.span.bases
        if len(bases) == 1 and isinstance(bases[0], Blocks):
            return ratio(self.weight, sum_onto(bases[0], self.weight)[bases[0].labels])
        return self.weight * self.span.quadratic(self._inverse())

    def _inverse(self) -> Floats:
        if self.span.size > MAX_DENSE:
            raise ValueError(
                f"Leverages aren't available past {MAX_DENSE:,} steps in all. Use cov_type='HC1'."
            )
        return self._solve_dense(np.eye(self.span.size))
