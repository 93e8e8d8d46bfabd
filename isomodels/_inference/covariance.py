"""The covariance of an estimate, from its influence and an assumption about the errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from isomodels._inference.errors import Errors
from isomodels._inference.influence import Influence
from isomodels._inference.scores import Scores
from isomodels._types import Floats, Mask

# A variance is zero, to rounding, below this share of what equal, independent errors would give.
_ROUNDING = 1e-13
# A combination involves a direction if it has more than this share of its size along it.
_OVERLAP = 1e-6

Flaw = Literal["zero", "negative"]


def involves(rows: Floats, directions: Floats) -> Mask:
    """Mark the combinations of coefficients that change along some of the directions."""
    overlap = np.abs(rows @ directions).max(axis=1, initial=0)
    return np.asarray(overlap > _OVERLAP * np.abs(rows).max(axis=1, initial=0))


def _variances(rows: Floats, matrix: Floats) -> Floats:
    """Return the diagonal of `rows @ matrix @ rows.T`."""
    return np.asarray(np.einsum("ij,ij->i", rows @ matrix, rows))


@dataclass(frozen=True)
class Covariance:
    """The covariance of the solver's coefficients, and the directions that it doesn't cover."""

    matrix: Floats
    lost: Floats
    # For a robust estimate, a covariance so small that one below it is rounding error.
    floor: Floats | None = None
    # The most restrictions that can be tested at once.
    max_restrictions: float = np.inf

    def without_last(self) -> Covariance:
        """Return the covariance of all the coefficients but the last."""
        floor = None if self.floor is None else self.floor[:-1, :-1]
        return replace(self, matrix=self.matrix[:-1, :-1], lost=self.lost[:-1], floor=floor)

    def undetermined(self, rows: Floats) -> Mask:
        """Mark the combinations of coefficients that the fit doesn't determine."""
        return involves(rows, self.lost)

    def vanishing(self, rows: Floats) -> Mask:
        """Mark the combinations whose estimated variance is zero but for rounding."""
        if self.floor is None:
            return np.zeros(len(rows), dtype=bool)
        tiny = np.abs(_variances(rows, self.matrix)) < _variances(rows, self.floor)
        return np.asarray(tiny & ~self.undetermined(rows))

    def negative(self, rows: Floats) -> Mask:
        """Mark the combinations whose estimated variance is below zero by more than rounding."""
        return np.asarray((_variances(rows, self.matrix) < 0) & ~self._unknown(rows))

    def _unknown(self, rows: Floats) -> Mask:
        return self.undetermined(rows) | self.vanishing(rows)

    def flaw(self, rows: Floats) -> Flaw | None:
        """Say whether some mix of the combinations has a variance that is zero, or negative.

        Either one rules out their joint test.
        """
        if self.floor is None or self.undetermined(rows).any():
            return None
        if len(rows) > self.max_restrictions:
            return "zero"
        # Orthonormal rows span the same hypothesis, and keep the columns' units out of it.
        basis = np.linalg.qr(rows.T)[0]
        cov, floor = basis.T @ self.matrix @ basis, basis.T @ self.floor @ basis
        if np.linalg.eigvalsh(cov + floor)[0] < 0:
            return "negative"
        return "zero" if np.linalg.eigvalsh(cov - floor)[0] < 0 else None

    def of(self, rows: Floats) -> Floats:
        """Return the covariance of `rows @ coef`, with NaN for what the data can't give."""
        result, unknown = rows @ self.matrix @ rows.T, self._unknown(rows)
        result[unknown] = result[:, unknown] = np.nan
        return np.asarray((result + result.T) / 2)

    def errors_of(self, rows: Floats) -> Floats:
        """Return the standard errors of `rows @ coef`, with NaN for what the data can't give."""
        variances = _variances(rows, self.matrix)
        return np.sqrt(np.where(self._unknown(rows) | (variances < 0), np.nan, variances))


def least_scale(scores: Scores) -> float:
    """Return a scale so small that a robust variance below the model's at that scale is zero."""
    # A ratio of sums, since one outlier of tiny working weight can swamp Pearson's statistic.
    scale = scores.values @ (scores.values / scores.counts) / (scores.weight.sum() or 1.0)
    return _ROUNDING * float(scale) + scores.rounding


def sandwich(scores: Scores, errors: Errors, influence: Influence) -> Covariance:
    """Return the covariance of an estimate with the given influence."""
    mix, size = influence.mix, influence.mix.shape[1]
    if errors.has_no_variance(scores):
        return Covariance(np.full((size, size), np.nan), influence.lost)
    by_model = mix.T @ influence.information(scores) @ mix
    if not errors.robust:
        factor = scores.scale * errors.coefficient_factor(scores)
        return Covariance(factor * by_model, influence.lost)
    matrix = mix.T @ errors.meat(scores, influence.rows) @ mix
    floor = least_scale(scores) * by_model
    # Large clusters can make the variances far larger than that, and their rounding with them.
    floor += np.diag(10 * np.finfo(float).eps * np.abs(matrix.diagonal()))
    return Covariance(matrix, influence.lost, floor, errors.max_restrictions)
