"""Rows of leverage one, whose noise no residual can show."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isomodels._inference.covariance import involves
from isomodels._inference.influence import Influence
from isomodels._inference.linearisation import Linearisation
from isomodels._linalg.bases import ratio
from isomodels._types import Floats, Ints, Mask

# A leverage within this distance of 1 is 1, and one within it of 0 is 0.
_LEVERAGE_TOLERANCE = 1e-7
# An estimate leans on some rows if they make up more than this share of its variance.
_LEANING_SHARE = 0.1


@dataclass(frozen=True)
class LeverageOne:
    """The rows that the linear columns fit exactly, whatever their response.

    Their residuals are zero, so any method that reads the variance from the residuals takes them
    to be free of noise. A row that is alone on a step isn't one of them: no slope depends on it.
    """

    rows: Ints
    # The covariance that the model gives the coefficients, at unit scale: from these rows, and all.
    part: Floats
    whole: Floats
    lost: Floats

    @classmethod
    def find(cls, linear: Linearisation, influence: Influence) -> LeverageOne | None:
        """Return those rows of a fit, or None if it has none."""
        # Leverages are costly, so they are worked out only if some row has both of the symptoms.
        squares = ratio(linear.scores**2, linear.weight)
        rows = np.flatnonzero((squares <= 1e-12 * squares.mean()) & (linear.weight > 0))
        # Among a million rows one has both by chance, and with effects the leverages take seconds.
        least = _LEVERAGE_TOLERANCE if linear.fit.problem.levels is None else 1e-3
        rows = rows[linear.slope_leverages(rows) > least]
        if len(rows) and linear.blocks.dense:
            each = linear.leverages[rows] / linear.fit.problem.counts[rows]
            rows = rows[each > 1 - _LEVERAGE_TOLERANCE]
        else:
            rows = rows[linear.slope_leverages(rows) > 0.5]
        if not len(rows):
            return None
        moves = influence.rows[rows] @ influence.mix
        part = (moves.T * linear.weight[rows]) @ moves
        whole = influence.mix.T @ influence.information(linear.row_scores) @ influence.mix
        return cls(rows, part, whole, influence.lost)

    def leaning(self, combinations: Floats) -> Mask:
        """Mark the combinations of coefficients that owe much of their variance to these rows."""
        excess = self.part - _LEANING_SHARE * self.whole
        leans = np.einsum("ij,ij->i", combinations @ excess, combinations) > 0
        return np.asarray(leans & ~involves(combinations, self.lost))
