"""The blocks of few rows, which slow conjugate gradients unless they are solved for exactly.

Two long blocks of different terms share few of their rows, and so are nearly orthogonal. Two short
ones can be all but the same column. Each meets only a few others, so their equations are sparse.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import scale_rows
from isomodels._linalg.cholesky import SparseFactor
from isomodels._types import Floats, Ints

# A block is short when it has no more weight than this many average rows.
_SHORT = 10
# These keep the factor sparse: the most blocks, and how many others each may meet on average.
_MOST_BLOCKS = 5000
_MOST_NEIGHBOURS = 2
_RIDGE = 1e-6


@dataclass(frozen=True)
class ShortBlocks:
    """Some columns of a matrix of blocks, and their weighted products with all of its columns."""

    columns: Ints
    products: sparse.csr_array
    # That of their products with each other.
    factor: SparseFactor

    @classmethod
    def find(cls, blocks: sparse.csr_array, weight: Floats, totals: Floats) -> ShortBlocks | None:
        """Return the shortest blocks, given each block's total weight; None if none is of use."""
        short = np.flatnonzero((totals > 1e-9 * weight.mean()) & (totals <= _SHORT * weight.mean()))
        columns = short[totals[short].argsort(kind="stable")][:_MOST_BLOCKS]
        if len(columns) < 2:
            return None
        rows = np.flatnonzero(blocks @ np.bincount(columns, minlength=len(totals)))
        part = blocks[rows]
        products = sparse.csr_array(part[:, columns].T @ scale_rows(part, weight[rows]))
        own, count = products[:, columns], len(columns)
        while own.nnz > (1 + _MOST_NEIGHBOURS) * count + 1000:
            count = count * 3 // 4
            own = own[:count, :count]
        factor = SparseFactor(own + sparse.diags_array(_RIDGE * own.diagonal()))
        return cls(columns[:count], products[:count], factor)

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.products.T

    def around(self, precondition: Callable[[Floats], Floats], sums: Floats) -> Floats:
        """Solve for the short blocks before a preconditioner and after, which keeps it symmetric.

        The blocks' entries come last in `sums`, after those of any dense columns.
        """
        blocks = slice(len(sums) - self.products.shape[1], None)
        own, left = sums[blocks][self.columns], sums.copy()
        left[blocks] -= self._transposed @ self.factor.solve(own)
        coef = precondition(left)
        coef[blocks][self.columns] += self.factor.solve(own - self.products @ coef[blocks])
        return coef
