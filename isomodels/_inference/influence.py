"""An estimator to first order, as a linear function of the rows' scores."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from isomodels._inference.scores import Scores
from isomodels._linalg.projection import Projector
from isomodels._linalg.span import cross
from isomodels._types import Floats

# A combination of unit-variance columns is lost when less than this share of it is left.
LOST_SHARE = 1e-10


class Influence:
    """An estimator, to first order: its errors are `(rows @ mix).T @ scores`.

    `rows` holds the columns whose scores it sets to zero, and `mix` inverts their Jacobian. The
    columns of `lost` are the directions in which the coefficients aren't determined.
    """

    def __init__(self, rows: Floats, mix: Floats, lost: Floats) -> None:
        self.rows, self.mix, self.lost = rows, mix, lost

    def information(self, scores: Scores) -> Floats:
        """Return the covariance that the model gives the scores of `rows`, at unit scale."""
        return scores.information(self.rows)


def inverted(
    jacobian: Floats, total: float, size: int, level_moves: Floats | None
) -> tuple[Floats, Floats]:
    """Return `mix` and `lost` for `size` coefficients, of which the slopes come last.

    `jacobian` is that of the slopes' scores, and `total` is the sum of the working weights.
    `level_moves` says how the constant moves with each slope, or is None if there is no level.
    """
    slopes = slice(size - len(jacobian), None)
    left, singular_values, right = np.linalg.svd(jacobian)
    kept = singular_values > LOST_SHARE * total
    inverse = (left[:, kept] / singular_values[kept]) @ right[kept]
    with_slopes, mix = np.eye(size)[:, slopes], np.zeros((size, size))
    if level_moves is not None:
        with_slopes[0], mix[0, 0] = level_moves, 1 / total
    mix[slopes] = inverse @ with_slopes.T
    return mix, with_slopes @ right[~kept].T


class ProjectedColumns:
    """Xb, the slopes' columns after projecting out B, known through the normal equations alone.

    The projection must be an orthogonal one in its weights, with no penalty and no coupling.
    """

    def __init__(self, blocks: Projector, columns: Floats) -> None:
        self.blocks, self.columns = blocks, columns
        sums = blocks.span.weighted_sums(columns, blocks.weight)
        self.coef = blocks.solve(sums)
        information = cross(columns, blocks.weight, columns) - sums.T @ self.coef
        self.information = (information + information.T) / 2

    def beside_level(self, level_coef: Floats) -> Floats:
        """Return Xb, after a first column that is B times `level_coef`."""
        rows = self.blocks.span.apply(np.column_stack([level_coef, -self.coef]))
        rows[:, 1:] += self.columns
        return rows


class PlainInfluence(Influence):
    """The influence of a fit's own constant and slopes, with `rows` made only on demand.

    They take as much memory as the data, and the model's own covariance doesn't need them. The
    level is the mean predictor under `prior_weight`, less the columns' part in it.
    """

    def __init__(self, projected: ProjectedColumns, prior_weight: Floats) -> None:
        blocks, total = projected.blocks, projected.blocks.weight.sum()
        self._projected, size = projected, len(projected.information) + 1
        # The level's column lies in B, so its score is uncorrelated with those of Xb.
        self._information = np.zeros((size, size))
        self._information[1:, 1:] = projected.information
        self._level_coef: Floats | None = None
        if prior_weight is blocks.weight:
            # The level's column is then the constant.
            self._information[0, 0] = total
            level_moves = -(prior_weight @ projected.columns) / total
        else:
            shares = blocks.span.sums(prior_weight) / prior_weight.sum()
            self._level_coef = total * blocks.solve(shares[:, None])[:, 0]
            self._information[0, 0] = total * shares @ self._level_coef
            level_moves = -shares @ projected.coef
        self.mix, self.lost = inverted(projected.information, total, size, level_moves)

    @cached_property
    def rows(self) -> Floats:  # type: ignore[override]
        """The level's column, and then Xb."""
        if self._level_coef is not None:
            return self._projected.beside_level(self._level_coef)
        rows = self._projected.beside_level(np.zeros(len(self._projected.coef)))
        rows[:, 0] = 1.0
        return rows

    def information(self, scores: Scores) -> Floats:
        return self._information
