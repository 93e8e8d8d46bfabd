"""The normal equations of too many steps to factorise, solved by conjugate gradients."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from isomodels._linalg.bases import Blocks, as_sparse, compose, expand, ratio, sum_onto, width
from isomodels._linalg.cholesky import ridged_factor
from isomodels._linalg.coupling import Coupling
from isomodels._linalg.short_blocks import ShortBlocks
from isomodels._linalg.span import Span
from isomodels._types import Floats

# The columns that the coarse model has for all the terms together.
_COARSE = 320
# A solve is long if its error must fall by more than this factor.
_LONG_SOLVE = 1e-3


class NormalEquations:
    """Solves (span.T @ (diag(weight) - coupling) @ span + penalty) @ coef = sums iteratively.

    Terms resemble each other in their smooth parts, and hardly at all step by step. So the
    preconditioner solves a coarse model exactly, with neighbouring steps joined, and treats what
    varies within its blocks as orthogonal.
    """

    def __init__(
        self,
        span: Span,
        weight: Floats,
        like: NormalEquations | None = None,
        *,
        coupling: Coupling | None = None,
        penalty: sparse.csr_array | None = None,
    ) -> None:
        """Build the coarse model, or borrow that of equations with much the same blocks."""
        self._span, self._matrix, self._weight = span, span.for_many_products(), weight
        self._coupling, self._penalty = coupling, penalty
        self._squares = span.diagonal(weight)
        if penalty is not None:
            self._squares += penalty.diagonal()
        borrowed = None if like is None else like._match(span)
        each = max(_COARSE // max(len(span.bases), 1), 16)
        joins = borrowed or [_runs(width(basis), each) for basis in span.bases]
        self._join = _all_joins(span.x.shape[1], joins)
        self._inverse_squares = _inverse(self._squares)
        self._inverse_joined = _inverse(sum_onto(self._join, self._squares))
        self._coarse: Span
        self._factor: Floats
        if like is not None and borrowed:
            self._coarse, self._factor = like._coarse, like._factor
            return
        bases = [compose(*pair) for pair in zip(span.bases, joins, strict=True)]
        shift = None if span.shift is None else sum_onto(self._join, span.shift)
        self._coarse = Span(span.x, bases, shift)
        gram = self._coarse.gram(weight)
        if penalty is not None:
            join = as_sparse(self._join)
            gram += (join.T @ penalty @ join).toarray()
        # Blocks that are collinear now may not be for a borrower, so the ridge is a firm one.
        self._factor = ridged_factor(gram, 1e-5)[0]

    def _match(self, span: Span) -> list[Blocks] | None:
        """Put each of a span's blocks in a coarse one, if few rows then land in the wrong place."""
        joins = []
        for fine, coarse in zip(span.bases, self._coarse.bases, strict=True):
            if not (isinstance(fine, Blocks) and isinstance(coarse, Blocks)):
                return None
            labels = np.zeros(fine.size, dtype=np.intp)
            labels[fine.labels] = coarse.labels
            some = slice(None, None, len(fine.labels) // 5000 + 1)
            if np.mean(labels[fine.labels[some]] != coarse.labels[some]) > 0.03:
                return None
            joins.append(Blocks(labels, coarse.size))
        return joins

    @cached_property
    def _short_blocks(self) -> ShortBlocks | None:
        if self._matrix is self._span:
            return None
        totals = self._squares[self._span.x.shape[1] :]
        return ShortBlocks.find(as_sparse(self._matrix.bases[0]), self._weight, totals)

    def _preconditioner(self, rtol: float) -> Callable[[Floats], Floats]:
        """Return a rough solver. Only a long solve repays the building of the better one."""
        if rtol > _LONG_SOLVE or self._short_blocks is None:
            return self._precondition
        return partial(self._short_blocks.around, self._precondition)

    def _precondition(self, sums: Floats) -> Floats:
        joined = sum_onto(self._join, sums)
        coarse = lapack.dpotrs(self._factor, joined, lower=1)[0]
        coarse -= joined * self._inverse_joined
        return sums * self._inverse_squares + expand(self._join, coarse) * (self._squares > 0)

    def _times(self, coef: Floats) -> Floats:
        """Multiply some coefficients by the matrix of the equations."""
        values = self._matrix.apply(coef)
        weighted = self._weight * values
        if self._coupling is not None:
            weighted -= self._coupling.times(values[:, None])[:, 0]
        product = self._matrix.sums(weighted)
        if self._penalty is not None:
            product += self._penalty @ coef
        # The slight ridge stops rounding errors from growing along collinear steps.
        product += 1e-13 * self._squares * coef
        return product

    def solve(self, sums: Floats, rtol: float, maxiter: int) -> tuple[Floats, bool]:
        """Return the coefficients, and whether the error fell by the factor `rtol`."""
        coef, left = np.zeros(len(sums)), sums.copy()
        precondition = self._preconditioner(rtol)
        direction = precondition(left)
        error = left @ direction
        goal = rtol**2 * error
        for _ in range(maxiter):
            if error <= goal:
                break
            product = self._times(direction)
            if not (curvature := direction @ product) > 0:
                break
            coef += error / curvature * direction
            left -= error / curvature * product
            towards = precondition(left)
            before, error = error, left @ towards
            direction = towards + error / before * direction
        return coef, bool(error <= goal)


def _inverse(squares: Floats) -> Floats:
    """Return the reciprocals, with zero for a column that has no weight to speak of."""
    return ratio(np.ones(len(squares)), squares * (squares > 1e-300))


def _all_joins(n_linear: int, joins: list[Blocks]) -> Blocks:
    """Return the coarse column of every column of a span, given those within each basis."""
    labels, size = [np.arange(n_linear)], n_linear
    for join in joins:
        labels.append(join.labels + size)
        size += join.size
    return Blocks(np.concatenate(labels), size)


def _runs(size: int, count: int) -> Blocks:
    """Join consecutive columns into at most `count` runs."""
    count = min(size, count)
    return Blocks(np.arange(size) * count // size, count)
