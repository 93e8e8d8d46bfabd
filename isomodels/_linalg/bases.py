"""Tall sparse matrices whose columns are the blocks of a step function, or B-splines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from isomodels._types import Floats, Ints, Numbers


@dataclass(frozen=True)
class Blocks:
    """A 0/1 matrix with a single 1 in each row, kept as the column of that 1."""

    labels: Ints
    size: int


@dataclass(frozen=True)
class Permutation(Blocks):
    """Blocks that have one row each, so that a sum onto them has nothing to add."""


Basis: TypeAlias = Blocks | sparse.csr_array


def width(basis: Basis) -> int:
    """Return the number of columns."""
    return basis.size if isinstance(basis, Blocks) else int(basis.shape[1])


def expand(basis: Basis, coef: Floats) -> Floats:
    """Turn coefficients into a value for each row, which is basis @ coef."""
    if isinstance(basis, Blocks):
        return coef.take(basis.labels, axis=0)
    return np.asarray(basis @ coef)


def sum_onto(basis: Basis, values: Floats) -> Floats:
    """Sum one value for each row onto the columns, which is basis.T @ values."""
    if isinstance(basis, Permutation):
        sums = np.empty(basis.size)
        sums[basis.labels] = values
        return sums
    if isinstance(basis, Blocks):
        return np.bincount(basis.labels, values, basis.size).astype(float, copy=False)
    return np.asarray(basis.T @ values)


def as_sparse(basis: Basis) -> sparse.csr_array:
    """Return the basis as a sparse matrix."""
    if not isinstance(basis, Blocks):
        return basis
    rows = len(basis.labels)
    parts = np.ones(rows), basis.labels, np.arange(rows + 1)
    return sparse.csr_array(parts, shape=(rows, basis.size))


def sparse_rows(entries: Floats, columns: Numbers, size: int) -> sparse.csr_array:
    """Return the matrix of `size` columns whose every row has the same number of entries."""
    starts = np.arange(0, entries.size + 1, entries.shape[1], dtype=columns.dtype)
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(entries), size))


def side_by_side(sets: Sequence[Blocks]) -> sparse.csr_array:
    """Return several sets of blocks as one matrix, whose products take one pass over the rows."""
    n_rows, size = len(sets[0].labels), 0
    index_type = np.int32 if n_rows * len(sets) < 2**31 else np.intp
    columns = np.empty((len(sets), n_rows), dtype=index_type)
    for blocks, out in zip(sets, columns, strict=True):
        np.add(blocks.labels, size, out=out, casting="unsafe")
        size += blocks.size
    return sparse_rows(np.ones((n_rows, len(sets))), columns.T, size)


def compose(outer: Basis, inner: Basis) -> Basis:
    """Return outer @ inner."""
    if not isinstance(outer, Blocks):
        return outer @ as_sparse(inner)
    if isinstance(inner, Blocks):
        return Blocks(inner.labels.take(outer.labels), inner.size)
    return inner[outer.labels]


def dense(matrix: Any) -> Floats:
    """Return a matrix as an array, whether it is one or is sparse."""
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def scale_rows(matrix: Floats | sparse.csr_array, factors: Floats) -> Floats | sparse.csr_array:
    """Multiply each row by its factor, and keep a sparse matrix sparse."""
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    rows = matrix.tocsr()
    entries = rows.data * factors.repeat(np.diff(rows.indptr))
    # SciPy may later sort a matrix's indices in place, so the two must not share them.
    return sparse.csr_array((entries, rows.indices.copy(), rows.indptr.copy()), rows.shape)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Return top / bottom, and 0 where there is no weight below the line."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0))
