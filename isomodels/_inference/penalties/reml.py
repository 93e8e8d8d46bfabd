"""Restricted maximum likelihood for ridge penalties, from cross-products alone.

The model is z = Z u + fixed effects + noise, and each block of u has the penalty λ |u|². Let G
and b be Z'Z and Z'z once the fixed effects are projected out, and Λ the diagonal matrix of the
penalties. Minus twice the restricted log-likelihood is, but for a constant,

    log det(I + G / Λ) + misfit,    where    left = z'z - b'(G + Λ)⁻¹ b.

The misfit is `left` if the scale is known to be 1, and otherwise df * log(left).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from isomodels._linalg.cholesky import ridged_factor
from isomodels._types import Floats

_MOST_SWEEPS = 20
# What is left of the sum of squares is rounding once it falls below this share.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class RidgeModel:
    """A linear model with ridge penalties, with its fixed effects projected out."""

    gram: Floats
    sums: Floats
    # The response's sum of squares.
    total: float
    # The observations less the fixed effects; None if the scale is known to be 1.
    df: float | None
    # The coefficients that share each penalty.
    blocks: Sequence[slice]

    def _penalised_gram(self, strengths: Floats) -> Floats:
        sizes = [block.stop - block.start for block in self.blocks]
        return self.gram + np.diag(np.repeat(strengths, sizes))

    def coefficients(self, strengths: Floats) -> Floats:
        """Return the estimate of u under one strength for each block."""
        return _solve(self._penalised_gram(strengths), self.sums[:, None])[:, 0]

    def criterion(self, strengths: Floats, index: int, grid: Floats) -> Floats:
        """Return the criterion, but for a constant, at each strength in a grid for one block.

        With the other blocks eliminated, one eigendecomposition serves the whole grid.
        """
        inside = np.zeros(len(self.sums), dtype=bool)
        inside[self.blocks[index]] = True
        others = self._penalised_gram(strengths)[np.ix_(~inside, ~inside)]
        between = self.gram[np.ix_(~inside, inside)]
        through = _solve(others, np.column_stack([between, self.sums[~inside]]))
        gram = self.gram[np.ix_(inside, inside)] - between.T @ through[:, :-1]
        sums = self.sums[inside] - between.T @ through[:, -1]
        total = self.total - self.sums[~inside] @ through[:, -1]

        values, vectors = np.linalg.eigh(gram)
        values = values.clip(min=0)
        explained = ((sums @ vectors) ** 2 / (values + grid[:, None])).sum(axis=1)
        complexity = np.log1p(values / grid[:, None]).sum(axis=1)
        if self.df is None:
            return np.asarray(complexity - explained)
        left = np.maximum(total - explained, _ROUNDING * self.total or 1.0)
        return np.asarray(complexity + self.df * np.log(left))

    def best_strengths(self, grids: Floats, start: Floats) -> Floats:
        """Choose each block's strength from its row of `grids`, in turn, until none changes.

        The criterion can have two optima, so the whole grid is searched. Of strengths that the
        data can't tell apart, the first in the grid is taken.
        """
        strengths = start.copy()
        for _ in range(_MOST_SWEEPS if len(grids) > 1 else 1):
            before = strengths.copy()
            for index, grid in enumerate(grids):
                criterion = self.criterion(strengths, index, grid)
                strengths[index] = grid[np.argmax(criterion <= criterion.min() + 1e-6)]
            if (strengths == before).all():
                break
        return strengths


def _solve(gram: Floats, columns: Floats) -> Floats:
    """Solve with positive definite cross-products, which rounding may have left not quite so."""
    if not len(gram):
        return columns
    factor, _ = ridged_factor(gram, 1e-14)
    return np.asarray(linalg.cho_solve((factor, True), columns, check_finite=False))
