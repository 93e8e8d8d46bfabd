"""Solving for the smaller sets of effects, once the largest has been eliminated."""

from __future__ import annotations

from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from isomodels._linalg.bases import dense, ratio
from isomodels._linalg.cholesky import SparseFactor
from isomodels._types import Floats

Table: TypeAlias = Floats | sparse.csr_array

# With more levels than this, the equations are solved by iterating.
MOST_FACTORISED = 2000
# A level depends on the others when they leave less than this share of its weight.
_DEPENDENT = 1e-11
# Iterating stops once the error has fallen by this factor.
_ACCURACY = 1e-11
_MOST_ITERATIONS = 300
_RIDGE = 1e-11


class FactorisedSchur:
    """The matrix `own - table.T @ shares`, by a pivoted Cholesky factor that reveals its rank."""

    def __init__(self, own: Table, table: Table, shares: Table) -> None:
        matrix = dense(own) - dense(table.T @ shares)
        scales = ratio(np.ones(len(matrix)), np.sqrt(own.diagonal()))
        matrix *= np.outer(scales, scales)
        self.rank, self._kept, self._factor = 0, np.zeros(0, dtype=np.intp), np.zeros((0, 0))
        if (matrix.diagonal() > _DEPENDENT).any():
            factor, pivots, self.rank, _ = lapack.dpstrf(matrix.T, tol=_DEPENDENT, overwrite_a=1)
            self._kept = pivots[: self.rank].astype(np.intp) - 1
            self._factor = np.asfortranarray(factor[: self.rank, : self.rank])
        self._scales = scales[self._kept, None]

    def solve(self, sums: Floats) -> Floats:
        """Solve for each column of `sums`, with zero for every dependent level."""
        coef = np.zeros(sums.shape)
        if self.rank and sums.size:
            solved = lapack.dpotrs(self._factor, sums[self._kept] * self._scales)[0]
            coef[self._kept] = solved * self._scales
        return coef


class IteratedSchur:
    """The same matrix, by conjugate gradients, for sets that are all large.

    They converge quickly where many rows link the levels, as job changes link firms. Where few do,
    they are slow, but a sparse factorisation is then cheap, and takes over.
    """

    def __init__(self, own: Table, table: Table, shares: Table) -> None:
        self._own, self._table, self._shares = map(sparse.csr_array, (own, table, shares))
        self._totals = self._own.diagonal()
        diagonal = self._totals - self._table.multiply(self._shares).sum(axis=0)
        diagonal[diagonal <= _DEPENDENT * self._totals] = 0
        self._inverse_diagonal = ratio(np.ones(len(diagonal)), diagonal)[:, None]
        self._is_slow = False

    def _times(self, coef: Floats) -> Floats:
        return np.asarray(self._own @ coef - self._table.T @ (self._shares @ coef))

    @cached_property
    def _factor(self) -> SparseFactor:
        ridge = sparse.diags_array(_RIDGE * self._totals + (self._totals == 0))
        return SparseFactor(self._own - self._table.T @ self._shares + ridge)

    def _iterate(self, sums: Floats, sizes: Floats, accuracy: float) -> Floats | None:
        """Return the solution, or None if it is slow to come."""
        coef, left = np.zeros(sums.shape), sums.copy()
        direction = left * self._inverse_diagonal
        error = np.einsum("ij,ij->j", left, direction)
        # Rounding leaves a part that no coefficients explain, which must not be chased.
        goal = np.maximum(accuracy**2 * error, 1e-28 * sizes)
        for _ in range(_MOST_ITERATIONS):
            if not (unmet := error > goal).any():
                return coef
            product = self._times(direction)
            length = ratio(error * unmet, np.einsum("ij,ij->j", direction, product))
            coef += length * direction
            left -= length * product
            towards = left * self._inverse_diagonal
            before, error = error, np.einsum("ij,ij->j", left, towards)
            direction = towards + ratio(error * unmet, before) * direction
        return None

    def solve(self, sums: Floats, sizes: Floats, accuracy: float = _ACCURACY) -> Floats:
        """Solve for each column of `sums`, a difference of sums whose squares were `sizes`."""
        if not self._is_slow and (coef := self._iterate(sums, sizes, accuracy)) is not None:
            return coef
        self._is_slow, coef = True, np.zeros(sums.shape)
        # Each pass after the first takes away the ridge's error.
        for _ in range(3):
            coef += self._factor.solve(sums - self._times(coef))
        return coef

    def products(self, sums: Floats, sizes: Floats, *, rough: bool) -> Floats:
        """Return `sums.T @ solve(sums)`, in a form whose error is the square of the solution's.

        That error can only make it smaller.
        """
        coef = self.solve(sums, sizes, 3e-3 if rough else 1e-7)
        return np.asarray((2 * sums - self._times(coef)).T @ coef)
