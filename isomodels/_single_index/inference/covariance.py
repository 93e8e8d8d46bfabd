"""The sandwich covariance of the direction, and the covariance of combinations of coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isomodels._single_index.inference.jackknife import without_each_cluster
from isomodels._single_index.inference.scores import df_resid, exact_resid, orthogonal
from isomodels._single_index.solver.estimator import Estimator, slope_weights
from isomodels._single_index.solver.link import Link, centre_within, columns_along
from isomodels._single_index.solver.problem import IndexProblem, complement, unit, unit_jacobian
from isomodels._types import Floats, Mask


@dataclass(frozen=True)
class Contrasts:
    """Combinations of the coefficients, as functions of the direction.

    A combination that is marked `unit_free` is of the coefficients that give the index unit
    variance. The others are of the unit-length coefficients. A combination is zero on both scales
    or on neither, but only the first gives a test of zero that is free of the columns' units.
    """

    problem: IndexProblem
    rows: Floats
    unit_free: Mask | bool = False

    @property
    def _unit_free_rows(self) -> Floats:
        """The unit-free combinations as rows that multiply a direction, each of length one."""
        rows = self.rows @ self.problem.to_coefficients
        return np.array([unit(row) if row.any() else row for row in rows])

    def at(self, directions: Floats) -> Floats:
        """Return the combinations' values, in a row for each direction."""
        params = np.array([self.problem.params(direction) for direction in directions])
        return np.where(self.unit_free, directions @ self._unit_free_rows.T, params @ self.rows.T)

    def from_draws(self, draws: Floats) -> Floats:
        """Return the combinations' covariance over some directions."""
        if len(draws) < 2:
            return np.full((len(self.rows), len(self.rows)), np.nan)
        return np.atleast_2d(np.cov(self.at(draws), rowvar=False))

    def from_cov(self, direction: Floats, cov: Floats) -> Floats:
        """Return the combinations' covariance by the delta method, given the direction's."""
        to_coefficients = self.problem.to_coefficients
        of_params = self.rows @ unit_jacobian(to_coefficients @ direction) @ to_coefficients
        gradient = np.where(self.unit_free, self._unit_free_rows.T, of_params.T).T
        return np.asarray(gradient @ cov @ gradient.T)


def sandwich(problem: IndexProblem, link: Link, estimator: Estimator) -> Floats:
    """Return a plug-in covariance of the direction.

    The columns are centred within the link's blocks in the Jacobian as well as in the score. Where
    the link is steep its blocks are single rows, which say nothing about the direction. A Jacobian
    from smoothed columns would count those rows as the most telling of all.

    Under clusters it is the jackknife's: the sum of the squared moves from leaving out each one.
    """
    tangent = complement(link.direction)
    columns = columns_along(problem.sample, link, tangent)
    within_blocks = centre_within(columns, link.weights, link.edges)
    slope = slope_weights(link)
    instruments = orthogonal(link, columns) if estimator.debias else within_blocks
    if estimator.efficient:
        instruments = instruments * slope[:, None]
    gradients = within_blocks * slope[:, None]

    if problem.clusters is None:
        weighted = instruments.T * link.weights
        influence = tangent @ np.linalg.solve(weighted @ gradients, weighted * exact_resid(link))
        correction = len(link.index) / df_resid(link, tangent.shape[1])
        return np.asarray(influence @ influence.T * correction)
    scores, jacobians = without_each_cluster(link, problem.clusters, instruments, gradients)
    moves = tangent @ np.linalg.solve(jacobians, scores[:, :, None])[:, :, 0].T
    return np.asarray(moves @ moves.T)
