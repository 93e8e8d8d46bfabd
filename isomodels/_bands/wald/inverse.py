"""The inverse of the fixed basis's cross-products, and products with matrices of that size.

With `by=` there can be thousands of knots, but each meets only its two neighbours. Using that keeps
the work in proportion to a matrix's entries, where it would otherwise grow as the cube of its side.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from isomodels._linalg.cholesky import unit_diagonal
from isomodels._types import Floats

# A column depends on the others if they leave less than this share of its sum of squares.
_DEPENDENT = 1e-10
# With no more columns than this, dense arithmetic is the quicker.
_FEW = 400
# Sparse arithmetic pays if no more than this share of the entries is in use.
_SPARSE = 0.05


@dataclass(frozen=True)
class Inverse:
    """The inverse of some cross-products, over as many columns as are independent."""

    matrix: Floats
    rank: int
    # If given, the matrix is the first plus the product of the other two, which are thin.
    parts: tuple[sparse.csr_array, Floats, Floats] | None = None

    def sandwich(self, meat: Floats) -> Floats:
        """Return `matrix @ meat @ matrix`, for a symmetric `meat`."""
        if self.parts is None:
            return self.matrix @ meat @ self.matrix
        banded, left, right = self.parts
        half = np.ascontiguousarray((banded @ meat + left @ (right @ meat)).T)
        return np.asarray(banded @ half + left @ (right @ half))


def _pivoted(scaled: Floats) -> Inverse:
    """Invert cross-products whose diagonal was 1 before any columns were eliminated."""
    inverse = np.zeros(scaled.shape)
    if not scaled.diagonal().max(initial=0) > _DEPENDENT:
        return Inverse(inverse, 0)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(scaled, tol=_DEPENDENT)
    kept = pivots[:rank].astype(np.intp) - 1
    upper = np.triu(linalg.lapack.dpotri(factor[:rank, :rank])[0])
    inverse[np.ix_(kept, kept)] = upper + np.triu(upper, 1).T
    return Inverse(inverse, int(rank))


def _inverse_of_runs(gram: Floats, hats: slice) -> sparse.csr_array | None:
    """Invert the products of some hats, and leave the rest zero; None if they are near singular.

    They are tridiagonal, and fall apart into a run for each group.
    """
    diagonal, beside = gram.diagonal()[hats], gram.diagonal(1)[hats.start : hats.stop - 1]
    pivots, multipliers, failed = linalg.lapack.dpttrf(diagonal, beside)
    if failed or (pivots < 1e-6 * diagonal).any():
        return None
    starts = np.flatnonzero(np.r_[True, beside == 0])
    lengths = np.diff(starts, append=len(diagonal))
    # One solve gives the first column of every run's inverse, another the second, and so on.
    firsts, numbers = starts.repeat(lengths), np.arange(lengths.max())
    units = (np.arange(len(diagonal)) - firsts)[:, None] == numbers
    solved = linalg.lapack.dpttrs(pivots, multipliers, units.astype(float))[0]
    rows, columns = (numbers < lengths.repeat(lengths)[:, None]).nonzero()
    cells = hats.start + rows, hats.start + firsts[rows] + columns
    return sparse.csr_array((solved[rows, columns], cells), gram.shape)


def generalised_inverse(gram: Floats, hats: slice | None = None) -> Inverse:
    """Invert cross-products. Those of the columns in `hats`, if any, must be tridiagonal."""
    is_long = hats is not None and hats.stop - hats.start > _FEW
    banded = _inverse_of_runs(gram, hats) if hats and is_long else None
    if hats is None or banded is None:
        scaled = gram.copy()
        lengths = unit_diagonal(scaled)
        found = _pivoted(scaled)
        return Inverse(found.matrix / np.outer(lengths, lengths), found.rank)
    # Each other column is replaced by what the hats leave of it, on the scale of its own length.
    others = np.delete(np.arange(len(gram)), hats)
    left = -(banded @ gram[:, others])
    left[others, np.arange(len(others))] = 1
    left /= unit_diagonal(gram[np.ix_(others, others)])
    rest = _pivoted(left.T @ gram @ left)
    right = rest.matrix @ left.T
    matrix, entries = left @ right, banded.tocoo()
    matrix[entries.row, entries.col] += entries.data
    return Inverse(matrix, rest.rank + hats.stop - hats.start, (banded, left, right))


def times(rows: Floats, matrix: Floats) -> Floats:
    """Return `rows @ matrix`, sooner if the rows differ from each other in only a few entries."""
    if len(matrix) <= _FEW or len(rows) < 3:
        return rows @ matrix
    common = np.median(rows[[0, len(rows) // 2, -1]], axis=0)
    if np.count_nonzero(rows != common) > _SPARSE * rows.size:
        return rows @ matrix
    return np.asarray(sparse.csr_array(rows - common) @ matrix + common @ matrix)


def compact(matrix: Floats) -> Floats | sparse.csr_array:
    """Return a matrix in the form that is quicker to multiply by."""
    is_sparse = len(matrix) > _FEW and np.count_nonzero(matrix) <= _SPARSE * matrix.size
    return sparse.csr_array(matrix) if is_sparse else matrix
