"""The matrix [x, B], used without ever being formed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import Basis, Blocks, compose, expand, side_by_side, sum_onto, width
from isomodels._types import Floats, Ints

# Dense work goes in pieces of about this many numbers: they stay in the cache, and fresh memory
# for a whole temporary matrix costs more than the arithmetic on it.
_CHUNK_CELLS = 32_000


def row_chunks(n_rows: int, n_columns: int) -> Iterator[slice]:
    """Cut the rows of a tall matrix into pieces that suit the cache."""
    step = max(_CHUNK_CELLS // max(n_columns, 1), 2000)
    return (slice(start, start + step) for start in range(0, n_rows, step))


def cross(left: Floats, weight: Floats, right: Floats) -> Floats:
    """Return left.T @ diag(weight) @ right."""
    if left is right and left.shape[1] <= 12 and len(left) > 5000 and left.strides[0] == 8:
        return _narrow_square(left, weight)
    total = np.zeros((left.shape[1], right.shape[1]))
    for rows in row_chunks(*left.shape):
        total += (left[rows].T * weight[rows]) @ right[rows]
    return total


def _narrow_square(columns: Floats, weight: Floats) -> Floats:
    """Return `cross` of a few contiguous columns with themselves, by one triangle alone."""
    upper = np.zeros((columns.shape[1], columns.shape[1]))
    for rows in row_chunks(len(columns), 1):
        some = columns[rows]
        for index, column in enumerate(some.T):
            upper[index, index:] += (column * weight[rows]) @ some[:, index:]
    return upper + np.triu(upper, 1).T


def times(tall: Floats, coef: Floats) -> Floats:
    """Return tall @ coef with its columns contiguous, which is how the solver reads them."""
    return (coef.T @ tall.T).T


class Span:
    """The columns of x and then of each basis, less `shift` times the constant if that is given.

    Its products need only sums within blocks. In the loops below, `here` and `there` are the slices
    of the coefficients that belong to one basis and to another.
    """

    def __init__(self, x: Floats, bases: Sequence[Basis], shift: Floats | None = None) -> None:
        self.x, self.bases, self.shift = x, bases, shift
        self.slices, self.size = list[slice](), x.shape[1]
        for basis in bases:
            self.slices.append(slice(self.size, self.size + width(basis)))
            self.size += width(basis)
        placed = list(zip(bases, self.slices, strict=True))
        self._blocks = [(basis, here) for basis, here in placed if isinstance(basis, Blocks)]
        self._sparse = [(basis, here) for basis, here in placed if not isinstance(basis, Blocks)]

    def take(self, rows: Ints) -> Span:
        """Return the span on some of its rows."""
        return Span(self.x[rows], [compose(Blocks(rows, 0), b) for b in self.bases], self.shift)

    def for_many_products(self) -> Span:
        """Return the same matrix in a form that takes longer to build, and less to multiply."""
        if self._sparse or len(self._blocks) < 2:
            return self
        return Span(self.x, [side_by_side([basis for basis, _ in self._blocks])], self.shift)

    def apply(self, coef: Floats) -> Floats:
        """Multiply by a vector or a matrix."""
        linear = coef[: self.x.shape[1]]
        if len(linear):
            result = times(self.x, linear)
        elif coef.ndim == 1 and len(self.bases) == 1 and self.shift is None:
            return expand(self.bases[0], coef)
        else:
            result = np.zeros((len(self.x), *coef.shape[1:]), order="F")
        for basis, here in self._sparse:
            result += basis @ coef[here]
        if coef.ndim == 1:
            for basis, here in self._blocks:
                result += expand(basis, coef[here])
        else:
            self._add_block_values(coef, result)
        if self.shift is not None:
            result -= self.shift @ coef
        return result

    def _add_block_values(self, coef: Floats, out: Floats) -> None:
        """Add the blocks' part of the product with a matrix, a few of its columns at a time."""
        step = max(_CHUNK_CELLS // max(len(out), 1), 1)
        for rows, start in product(self._row_runs(), range(0, coef.shape[1], step)):
            columns = slice(start, start + step)
            for basis, here in self._blocks:
                out.T[columns, rows] += coef[here, columns].T.take(basis.labels[rows], axis=1)

    def _unshifted_sums(self, values: Floats) -> Floats:
        return np.concatenate([values @ self.x, *(sum_onto(basis, values) for basis in self.bases)])

    def sums(self, values: Floats) -> Floats:
        """Multiply the transpose by a vector."""
        sums = self._unshifted_sums(values)
        if self.shift is not None:
            sums -= self.shift * values.sum()
        return sums

    def weighted_sums(self, columns: Floats, weight: Floats) -> Floats:
        """Multiply the transpose by some columns, each times the weights."""
        sums = np.zeros((self.size, columns.shape[1]))
        sums[: self.x.shape[1]] = cross(self.x, weight, columns)
        self._add_basis_sums(columns, weight, sums)
        if self.shift is not None:
            sums -= np.outer(self.shift, weight @ columns)
        return sums

    def _add_basis_sums(self, columns: Floats, weight: Floats, out: Floats) -> None:
        """Add each basis's weighted sums of the columns to its rows of `out`."""
        for index, column in enumerate(columns.T if self._sparse else ()):
            for splines, here in self._sparse:
                out[here, index] += sum_onto(splines, column * weight)
        if self._blocks:
            self._add_block_sums(columns, weight, out)

    def _add_block_sums(self, columns: Floats, weight: Floats, out: Floats) -> None:
        """Sum the columns two at a time, as complex numbers, which costs little more than one."""
        n_pairs, is_odd = divmod(columns.shape[1], 2)
        sums = np.zeros((n_pairs, self.size), dtype=complex)
        for rows in self._row_runs():
            some, mass = columns[rows], weight[rows]
            pair = np.empty(len(mass), dtype=complex)
            for index in range(n_pairs):
                np.multiply(some[:, 2 * index], mass, out=pair.real)
                np.multiply(some[:, 2 * index + 1], mass, out=pair.imag)
                for basis, here in self._blocks:
                    np.add.at(sums[index, here], basis.labels[rows], pair)
            if is_odd:
                last = some[:, -1] * mass
                for basis, here in self._blocks:
                    out[here, 2 * n_pairs] += np.bincount(basis.labels[rows], last, basis.size)
        out[:, 0 : 2 * n_pairs : 2] += sums.real.T
        out[:, 1 : 2 * n_pairs : 2] += sums.imag.T

    def _row_runs(self) -> list[slice]:
        """Cut the rows so that their labels stay in the cache while each column is visited."""
        step = max(_CHUNK_CELLS, 4 * self.size)
        return [slice(start, start + step) for start in range(0, len(self.x), step)]

    def diagonal(self, weight: Floats) -> Floats:
        """Return the weighted sum of squares of each column, ignoring the shift."""
        squares = [basis if isinstance(basis, Blocks) else basis.power(2) for basis in self.bases]
        linear = [(column * column) @ weight for column in self.x.T]
        return np.concatenate([linear, *(sum_onto(square, weight) for square in squares)])

    def gram(self, weight: Floats, linear: Floats | None = None) -> Floats:
        """Return the weighted cross-products of the columns; `linear` is those of x, if known."""
        gram, size = np.zeros((self.size, self.size)), self.x.shape[1]
        gram[:size, :size] = cross(self.x, weight, self.x) if linear is None else linear
        self._add_basis_sums(self.x, weight, gram)
        gram[:size, size:] = gram[size:, :size].T
        self._add_block_products(weight, gram)
        self._add_sparse_products(weight, gram)
        if self.shift is not None:
            halfway = self._unshifted_sums(weight) - self.shift * weight.sum() / 2
            correction = np.outer(halfway, self.shift)
            gram -= correction + correction.T
        return gram

    def _add_block_products(self, weight: Floats, gram: Floats) -> None:
        """Fill in the products of the blocks with each other, which are tables of weights."""
        for index, (basis, here) in enumerate(self._blocks):
            totals = None
            for other, there in self._blocks[:index]:
                table = _table(basis, other, weight)
                gram[here, there], gram[there, here] = table, table.T
                # A table's margin gives the diagonal, and saves a pass over the rows.
                totals = table.sum(axis=1) if totals is None else totals
            if totals is None:
                totals = sum_onto(basis, weight)
            np.fill_diagonal(gram[here, here], totals)

    def _add_sparse_products(self, weight: Floats, gram: Floats) -> None:
        """Fill in the products of the bases that aren't blocks with every basis."""
        for index, (splines, here) in enumerate(self._sparse):
            counts = np.diff(splines.indptr)
            entries, size = splines.data * weight.repeat(counts), splines.shape[1]
            for basis, there in self._blocks:
                cells = (basis.labels * size).repeat(counts) + splines.indices
                table = np.bincount(cells, entries, basis.size * size).reshape(-1, size)
                gram[there, here], gram[here, there] = table, table.T
            weighted = type(splines)((entries, splines.indices, splines.indptr), splines.shape)
            others = self._sparse[: index + 1]
            tables = _products([other for other, _ in others], weighted)
            for (_, there), products in zip(others, tables, strict=True):
                gram[there, here], gram[here, there] = products, products.T

    def quadratic(self, matrix: Floats) -> Floats:
        """Return the diagonal of span @ matrix @ span.T, for a span of bases alone."""
        result = np.zeros(len(self.x))
        for basis, here in self._blocks:
            for other, there in self._blocks:
                result += matrix[here, there][basis.labels, other.labels]
        for basis, here in self._sparse:
            # Products of a sparse basis with a block appear here only once, so they count double.
            columns = matrix[:, here].copy()
            for _, there in self._blocks:
                columns[there] *= 2
            result += np.ravel(basis.multiply(self.apply(columns)).sum(axis=1))
        return result


def _table(first: Blocks, second: Blocks, weight: Floats) -> Floats:
    """Return the weight in each pair of blocks."""
    size = first.size * second.size
    step = max(8 * _CHUNK_CELLS, 4 * size)

    def part(rows: slice) -> Floats:
        cells = first.labels[rows] * second.size
        cells += second.labels[rows]
        return sum_onto(Blocks(cells, size), weight[rows])

    table = part(slice(step))
    for start in range(step, len(weight), step):
        table += part(slice(start, start + step))
    return table.reshape(first.size, second.size)


def _products(lefts: list[sparse.csr_array], right: sparse.csr_array) -> list[Floats]:
    """Return left.T @ right for each left, through dense pieces unless `right` is too wide."""
    if right.shape[1] > 64:
        return [np.asarray((left.T @ right).toarray()) for left in lefts]
    if right.shape[0] * right.shape[1] <= 64 * _CHUNK_CELLS:
        dense = right.toarray()
        return [np.asarray(left.T @ dense) for left in lefts]
    pieces = [
        _products([left[rows] for left in lefts], right[rows])
        for rows in row_chunks(right.shape[0], 1)
    ]
    return [np.sum(tables, axis=0) for tables in zip(*pieces, strict=True)]
