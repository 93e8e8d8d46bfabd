"""A tall matrix of some dense columns and some sets of hat functions, with two entries a row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise, product

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import Basis, Blocks, sparse_rows
from isomodels._linalg.span import Span, cross
from isomodels._types import Floats, Ints


@dataclass(frozen=True)
class HatRows:
    """A matrix whose row i has 1 - shares[i] in column left[i], and shares[i] in the next."""

    left: Ints
    shares: Floats
    size: int

    def dense(self) -> Floats:
        """Return the matrix itself."""
        matrix, rows = np.zeros((len(self.left), self.size + 1)), np.arange(len(self.left))
        matrix[rows, self.left] = 1 - self.shares
        matrix[rows, self.left + 1] = self.shares
        return matrix[:, :-1]

    def as_basis(self) -> Basis:
        """Return the matrix in the form that a projection takes."""
        if not self.shares.any():
            return Blocks(self.left, self.size)
        columns = np.column_stack([self.left, np.minimum(self.left + 1, self.size - 1)])
        return sparse_rows(np.column_stack([1 - self.shares, self.shares]), columns, self.size)


class HatMatrix:
    """The columns of x and then of each set of hats. With `squared`, every entry is squared."""

    def __init__(self, x: Floats, hats: Sequence[HatRows], *, squared: bool = False) -> None:
        self.hats = hats
        self.x = x**2 if squared else x
        # For each set of hats, the entries in its left columns and in its right ones.
        self._entries = [(1 - rows.shares, rows.shares) for rows in hats]
        if squared:
            self._entries = [(left**2, right**2) for left, right in self._entries]
        edges = list(accumulate((rows.size for rows in hats), initial=x.shape[1]))
        self.slices, self.size = [slice(*pair) for pair in pairwise(edges)], edges[-1]

    @cached_property
    def _hat_part(self) -> sparse.csr_array:
        """The whole matrix with zeros in place of x."""
        n_rows, width = len(self.x), 2 * len(self.hats)
        entries, columns = np.empty((width, n_rows)), np.empty((width, n_rows), dtype=np.int32)
        for term, (rows, block) in enumerate(zip(self.hats, self.slices, strict=True)):
            for side in 0, 1:
                entries[2 * term + side] = self._entries[term][side]
                # A row at the last knot has no share in a next column.
                columns[2 * term + side] = np.minimum(rows.left + side, rows.size - 1)
            columns[2 * term : 2 * term + 2] += block.start
        starts = np.arange(n_rows + 1, dtype=np.int32 if entries.size < 2**31 else np.intp) * width
        return sparse.csr_array((entries.T.ravel(), columns.T.ravel(), starts), (n_rows, self.size))

    def as_sparse(self) -> sparse.csr_array:
        """Return the matrix itself."""
        hat_part, n_dense = self._hat_part, self.x.shape[1]
        n_rows, width = len(self.x), n_dense + 2 * len(self.hats)
        dense_columns = np.broadcast_to(np.arange(n_dense, dtype=np.int32), self.x.shape)
        entries = np.hstack([self.x, hat_part.data.reshape(n_rows, -1)])
        columns = np.hstack([dense_columns, hat_part.indices.reshape(n_rows, -1)])
        parts = entries.ravel(), columns.ravel(), np.arange(n_rows + 1) * width
        return sparse.csr_array(parts, (n_rows, self.size))

    @cached_property
    def span(self) -> Span:
        """The same matrix as a `Span`."""
        return Span(self.x, [self._hat_part[:, self.x.shape[1] :]] if self.hats else [])

    def apply(self, coef: Floats) -> Floats:
        """Multiply by a vector or a matrix."""
        return np.asarray(self._hat_part @ coef + self.x @ coef[: self.x.shape[1]])

    def sums(self, values: Floats) -> Floats:
        """Multiply the transpose by a vector."""
        sums: Floats = self._hat_part.T @ values
        sums[: self.x.shape[1]] = values @ self.x
        return sums

    def gram(self, weight: Floats) -> Floats:
        """Return the weighted cross-products of the columns."""
        n_dense = self.x.shape[1]
        gram = np.zeros((self.size, self.size))
        gram[:, :n_dense] = self._hat_part.T @ np.multiply(self.x, weight[:, None], order="C")
        gram[:n_dense] = gram[:, :n_dense].T
        gram[:n_dense, :n_dense] = cross(self.x, weight, self.x)
        for term, block in enumerate(self.slices):
            weighted = [weight * entries for entries in self._entries[term]]
            self._fill_own_products(term, weighted, gram[block, block])
            for other, other_block in enumerate(self.slices[:term]):
                table = self._table(term, weighted, other)
                gram[block, other_block], gram[other_block, block] = table, table.T
        return gram

    def _fill_own_products(self, term: int, weighted: list[Floats], out: Floats) -> None:
        """Fill in the products of one set of hats with itself, which are tridiagonal."""
        rows, (left, right) = self.hats[term], self._entries[term]
        lefts, both, rights = (
            np.bincount(rows.left, products, rows.size)
            for products in (weighted[0] * left, weighted[0] * right, weighted[1] * right)
        )
        np.fill_diagonal(out, lefts + np.append(0.0, rights[:-1]))
        np.fill_diagonal(out[1:], both[:-1])
        np.fill_diagonal(out[:, 1:], both[:-1])

    def _table(self, term: int, weighted: list[Floats], other: int) -> Floats:
        """Return the products of one set of hats, given its weighted entries, with another."""
        first, second = self.hats[term], self.hats[other]
        cells = first.left * second.size + second.left
        table = np.zeros((first.size + 1, second.size + 1))
        for down, across in product((0, 1), repeat=2):
            products = weighted[down] * self._entries[other][across]
            sums = np.bincount(cells, products, first.size * second.size)
            table[down : down + first.size, across : across + second.size] += sums.reshape(
                first.size, second.size
            )
        return table[:-1, :-1]

    def quadratic(self, middle: Floats) -> Floats:
        """Return the diagonal of `self @ middle @ self.T`, for a symmetric `middle`."""
        n_dense = self.x.shape[1]
        mixed = self.x @ middle[:n_dense, :n_dense] + self._hat_part @ (2 * middle[:, :n_dense])
        result: Floats = np.einsum("ij,ij->i", mixed, self.x)
        for term, block in enumerate(self.slices):
            for other, other_block in enumerate(self.slices[: term + 1]):
                table = np.pad(middle[block, other_block] * (1 if other == term else 2), (0, 1))
                cells = self.hats[term].left * table.shape[1] + self.hats[other].left
                for down, across in product((0, 1), repeat=2):
                    shifted = table.ravel()[down * table.shape[1] + across :]
                    entries = self._entries[term][down] * self._entries[other][across]
                    result += shifted.take(cells) * entries
        return result
