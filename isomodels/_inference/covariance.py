"""The covariance of an estimate, from its influence and an assumption about the errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isomodels._inference.errors import Errors
from isomodels._inference.scores import Scores
from isomodels._types import Floats, Mask


@dataclass(frozen=True)
class Influence:
    """An estimator, to first order: its errors are `(rows @ mix).T @ scores`.

    `rows` holds the columns whose scores it sets to zero, and `mix` inverts their Jacobian.
    """

    rows: Floats
    mix: Floats
    # Directions in which the coefficients aren't determined, as columns.
    lost: Floats


def involves(rows: Floats, directions: Floats) -> Mask:
    """Mark the combinations of coefficients that change along some of the directions."""
    overlap = np.abs(rows @ directions).max(axis=1, initial=0)
    return np.asarray(overlap > 1e-6 * np.abs(rows).max(axis=1, initial=0))


@dataclass(frozen=True)
class Covariance:
    """The covariance of the solver's coefficients, and the directions that it doesn't cover."""

    matrix: Floats
    lost: Floats

    def undetermined(self, rows: Floats) -> Mask:
        """Mark the combinations of coefficients that the fit doesn't determine."""
        return involves(rows, self.lost)

    def of(self, rows: Floats) -> Floats:
        """Return the covariance of `rows @ coef`, with NaN for what isn't determined."""
        result, lost = rows @ self.matrix @ rows.T, self.undetermined(rows)
        result[lost] = result[:, lost] = np.nan
        return np.asarray((result + result.T) / 2)

    def errors_of(self, rows: Floats) -> Floats:
        """Return the standard errors of `rows @ coef`."""
        variances = np.einsum("ij,ij->i", rows @ self.matrix, rows)
        return np.sqrt(np.where(self.undetermined(rows) | (variances < 0), np.nan, variances))


def sandwich(scores: Scores, errors: Errors, influence: Influence) -> Covariance:
    """Return the covariance of an estimate with the given influence."""
    size = influence.mix.shape[1]
    if errors.has_no_variance(scores):
        return Covariance(np.full((size, size), np.nan), influence.lost)
    meat = errors.meat(scores, influence.rows) * errors.coefficient_factor(scores)
    return Covariance(influence.mix.T @ meat @ influence.mix, influence.lost)
