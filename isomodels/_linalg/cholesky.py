"""Factorisations of cross-products, and the sizes up to which dense ones pay."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from isomodels._types import Floats

# Steps of different terms can be collinear. This ridge, relative to the diagonal, pulls towards the
# current point and not towards zero, so it picks the shortest step and leaves the optimum alone.
RIDGE = 1e-9
# A column is all but zero when its sum of squares is below this share of the largest.
NEGLIGIBLE = 1e-30


def _squared_lengths(gram: Floats) -> Floats:
    """Return the diagonal, with its largest entry standing in for any that is all but zero."""
    squares = gram.diagonal()
    largest = squares.max(initial=0) or 1.0
    return np.where(squares > NEGLIGIBLE * largest, squares, largest)


def unit_diagonal(gram: Floats) -> Floats:
    """Scale cross-products in place to a unit diagonal, and return the columns' lengths."""
    lengths: Floats = np.sqrt(_squared_lengths(gram))
    gram *= 1 / lengths
    gram *= 1 / lengths[:, None]
    return lengths


def ridged_factor(gram: Floats, ridge: float = RIDGE) -> tuple[Floats, Floats]:
    """Add a slight ridge in place; return the lower Cholesky factor, and the ridge."""
    squares, added = _squared_lengths(gram), 0.0
    while ridge < 1:
        gram.flat[:: len(gram) + 1] += (ridge - added) * squares
        factor, failed = lapack.dpotrf(gram.T, lower=1)
        if not failed:
            return factor, ridge * squares
        added, ridge = ridge, 100 * ridge
    raise np.linalg.LinAlgError("The fit overflowed; rescale the response or the weights.")


class SparseFactor:
    """The factor of a sparse positive definite matrix. Unlike SciPy's, it can be pickled."""

    def __init__(self, matrix: Any) -> None:
        from scipy.sparse.linalg import splu

        self._matrix = sparse.csc_array(matrix)
        self._factor = splu(
            self._matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseFactor, (self._matrix,)

    def solve(self, sums: Floats) -> Floats:
        """Solve for a vector, or for each column of a matrix."""
        return np.asarray(self._factor.solve(sums))


# With more coefficients than this, a dense factorisation is not even a last resort.
MAX_DENSE = 6000


def dense_limit(n_rows: int) -> int:
    """Return the size up to which factorising costs no more than iterating over the rows."""
    return min(max(int((2e4 * n_rows) ** (1 / 3)), 1000), MAX_DENSE)
