"""The matrix [x, B], used without ever being formed."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from isomodels._shapes.base import Basis, Blocks, pool, spread, width
from isomodels._types import Floats, Ints

# Dense work goes through the rows in pieces of about this many numbers, to stay in the cache.
_CHUNK_CELLS = 250_000


class Span:
    """The columns of x and then of each basis, less `shift` times the constant if that is given."""

    def __init__(self, x: Floats, bases: Sequence[Basis], shift: Floats | None = None) -> None:
        self.x, self.bases, self.shift = x, bases, shift
        self.slices, self.size = [], x.shape[1]
        for basis in bases:
            self.slices.append(slice(self.size, self.size + width(basis)))
            self.size += width(basis)
        placed = list(zip(bases, self.slices, strict=True))
        self._blocks = [(basis, own) for basis, own in placed if isinstance(basis, Blocks)]
        self._curves = [(basis, own) for basis, own in placed if not isinstance(basis, Blocks)]

    @cached_property
    def _indicators(self) -> sparse.csc_array:
        """The transposed block columns, in their places among all the columns."""
        rows, terms = len(self.x), len(self._blocks)
        places = np.empty((rows, terms), dtype=np.int32)
        for term, (basis, own) in enumerate(self._blocks):
            np.add(basis.labels, own.start, out=places[:, term], casting="unsafe")
        starts = np.arange(rows + 1, dtype=np.int32) * terms
        return sparse.csc_array((np.ones(places.size), places.ravel(), starts), (self.size, rows))

    def apply(self, coef: Floats) -> Floats:
        """Multiply by a vector or a matrix."""
        result = self.x @ coef[: self.x.shape[1]]
        for basis, own in zip(self.bases, self.slices, strict=True):
            result += spread(basis, coef[own])
        if self.shift is not None:
            result -= self.shift @ coef
        return result

    def _unshifted_sums(self, values: Floats) -> Floats:
        if values.ndim == 1:
            return np.concatenate([values @ self.x, *(pool(basis, values) for basis in self.bases)])
        sums: Floats = self._indicators @ values
        sums[: self.x.shape[1]] = self.x.T @ values
        for basis, own in self._curves:
            sums[own] = basis.T @ values
        return sums

    def sums(self, values: Floats) -> Floats:
        """Multiply the transpose by a vector or a matrix."""
        sums = self._unshifted_sums(values)
        if self.shift is not None:
            sums -= np.multiply.outer(self.shift, values.sum(axis=0))
        return sums

    def diagonal(self, weight: Floats) -> Floats:
        """Return the weighted sum of squares of each column, ignoring the shift."""
        squares = [basis if isinstance(basis, Blocks) else basis.power(2) for basis in self.bases]
        linear = np.einsum("i,ij,ij->j", weight, self.x, self.x)
        return np.concatenate([linear, *(pool(square, weight) for square in squares)])

    def gram(self, weight: Floats) -> Floats:
        """Return the weighted cross-products of the columns."""
        gram = np.zeros((self.size, self.size))
        for term, (basis, own) in enumerate(self._blocks):
            totals = None
            for other, place in self._blocks[:term]:
                cells = basis.labels * other.size
                cells += other.labels
                table = np.bincount(cells, weight, basis.size * other.size).reshape(basis.size, -1)
                gram[own, place], gram[place, own], totals = table, table.T, table.sum(axis=1)
            np.fill_diagonal(gram[own, own], pool(basis, weight) if totals is None else totals)
        dense, products = self._dense_products(weight)
        gram[:, dense], gram[dense] = products, products.T
        if self.shift is not None:
            cross = np.outer(
                self._unshifted_sums(weight) - self.shift * weight.sum() / 2, self.shift
            )
            gram -= cross + cross.T
        return gram

    def _dense_products(self, weight: Floats) -> tuple[Ints, Floats]:
        """Return the columns that aren't blocks, and their cross-products with all the columns."""
        places = [slice(0, self.x.shape[1]), *(own for _, own in self._curves)]
        dense = np.concatenate([np.arange(own.start, own.stop) for own in places])
        products = np.zeros((self.size, len(dense)))
        step = max(_CHUNK_CELLS // max(len(dense), 1), 2000)
        for start in range(0, len(self.x) if len(dense) else 0, step):
            rows = slice(start, start + step)
            columns = self.x[rows]
            if self._curves:
                columns = np.hstack(
                    [columns, *(basis[rows].toarray() for basis, _ in self._curves)]
                )
            weighted = columns * weight[rows, None]
            products[dense] += columns.T @ weighted
            if self._blocks:
                blocks = [Blocks(basis.labels[rows], basis.size) for basis, _ in self._blocks]
                places_of_blocks = np.concatenate([np.r_[own] for _, own in self._blocks])
                products[places_of_blocks] += Span(columns[:, :0], blocks)._indicators @ weighted
        return dense, products

    def quadratic(self, matrix: Floats) -> Floats:
        """Return the diagonal of span @ matrix @ span.T, for a span of bases alone."""
        result = np.zeros(len(self.x))
        for basis, own in self._blocks:
            for other, place in self._blocks:
                result += matrix[own, place][basis.labels, other.labels]
        for basis, own in self._curves:
            # Products of a curve with a block appear here only once, so they count double.
            columns = matrix[:, own].copy()
            for _, place in self._blocks:
                columns[place] *= 2
            result += np.ravel(basis.multiply(self.apply(columns)).sum(axis=1))
        return result
