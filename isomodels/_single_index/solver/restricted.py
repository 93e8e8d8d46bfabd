"""The fit of a direction under linear restrictions on its unit-length coefficients."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from isomodels._single_index.solver.estimator import Estimator
from isomodels._single_index.solver.link import Link, fit_link
from isomodels._single_index.solver.problem import IndexProblem, complement, unit, unit_jacobian
from isomodels._single_index.solver.search import linear_direction
from isomodels._solver.sample import Sample
from isomodels._types import Floats

# Slack for a restriction typed to a few digits, or computed, to meet the sphere at one point.
ON_SPHERE = 1e-9
# MINPACK's status when it gives up.
_OUT_OF_STEPS = 5


@dataclass(frozen=True)
class RestrictedFit:
    """The link under some restrictions, and the moves of its direction that they leave free."""

    link: Link
    converged: bool
    # An orthonormal basis, with a column for each move.
    free_moves: Floats


def nearest_point(rows: Floats, target: Floats) -> Floats:
    """Return the shortest vector that meets some independent restrictions."""
    sizes = np.abs(rows).max(axis=1)
    return np.asarray(np.linalg.lstsq(rows / sizes[:, None], target / sizes)[0], dtype=np.float64)


def fit_restricted(
    problem: IndexProblem, rows: Floats, target: Floats, unrestricted: Floats
) -> RestrictedFit | None:
    """Fit the direction under `rows @ params == target`, or return None if none meets that.

    The rows are independent. `unrestricted` is the direction fitted without restrictions.
    """
    restricts_all = len(rows) == len(unrestricted)
    if not target.any():
        return None if restricts_all else fit_in_subspace(problem, rows, unrestricted)

    # The restrictions cut the unit sphere in a smaller sphere, in two points, in one or in none.
    centre = nearest_point(rows, target)
    squared_radius = 1 - float(centre @ centre)
    if abs(squared_radius) <= (ON_SPHERE if restricts_all else 1e-15):
        return _best_of(problem.sample, [problem.direction(centre)])
    if squared_radius < 0 or restricts_all:
        return None
    cut = _Slice(problem, centre, math.sqrt(squared_radius), _null_space(rows))
    if cut.axes.shape[1] == 1:
        ends = [centre + sign * cut.radius * cut.axes[:, 0] for sign in (1, -1)]
        return _best_of(problem.sample, [problem.direction(end) for end in ends])

    # A score test that allows for the free moves needs only a consistent estimate of them. Solving
    # the score here would be no better, and fails near a pole, where the slice curves tightly.
    position, converged = cut.nearest(unrestricted)
    link = fit_link(problem.sample, unit(cut.point(position)))
    return RestrictedFit(link, converged, cut.tangent(position))


def _null_space(rows: Floats) -> Floats:
    """Return an orthonormal basis of what some independent rows, of any sizes, send to zero."""
    return complement(np.column_stack([unit(row) for row in rows]))


def _best_of(sample: Sample, directions: list[Floats]) -> RestrictedFit:
    """Return the fit with the least sum of squares, when only a few directions are allowed."""
    links = [fit_link(sample, direction) for direction in directions]
    best = min(links, key=lambda link: link.ssr)
    return RestrictedFit(best, True, np.empty((len(best.direction), 0)))


def fit_in_subspace(problem: IndexProblem, rows: Floats, unrestricted: Floats) -> RestrictedFit:
    """Fit the smaller index model that restrictions to zero leave, whatever the columns' units."""
    sample, axes = problem.sample, _null_space(rows @ problem.to_coefficients)
    if axes.shape[1] == 1:
        return _best_of(sample, [axes[:, 0], -axes[:, 0]])
    smaller = replace(sample, x=sample.x @ axes)
    # If the hypothesis is true, nearly all of the direction lies in the subspace. If little of it
    # does, that part is a poor start.
    projection = unrestricted @ axes
    start = unit(projection) if projection @ projection > 0.5 else linear_direction(smaller)
    fit = Estimator().solve(smaller, start)
    link = replace(fit.link, direction=axes @ fit.link.direction)
    return RestrictedFit(link, fit.converged, axes @ complement(fit.link.direction))


@dataclass(frozen=True)
class _Slice:
    """The directions whose params are `centre + radius * axes @ position`, for a unit position."""

    problem: IndexProblem
    centre: Floats
    radius: float
    axes: Floats

    def point(self, position: Floats) -> Floats:
        """Return a multiple of the direction at a position."""
        params = self.centre + self.radius * (self.axes @ position)
        return self.problem.from_coefficients @ params

    def tangent(self, position: Floats) -> Floats:
        """Return an orthonormal basis of the direction's moves within the slice."""
        moves = self.problem.from_coefficients @ self.axes @ complement(position)
        basis = np.linalg.qr(np.column_stack((self.point(position), moves)))[0]
        return np.asarray(basis[:, 1:], dtype=np.float64)

    def nearest(self, direction: Floats) -> tuple[Floats, bool]:
        """Return the position whose index is most like a direction's, and whether it was found."""
        from scipy.optimize import leastsq

        point_jacobian = self.radius * self.problem.from_coefficients @ self.axes

        def misfit(position: Floats) -> Floats:
            # The last entry holds the position near unit length, which the others don't see.
            apart = unit(self.point(unit(position))) - direction
            return np.append(apart, (position @ position - 1) / 2)

        def jacobian(position: Floats) -> Floats:
            outer = unit_jacobian(self.point(unit(position)))
            return np.vstack((outer @ point_jacobian @ unit_jacobian(position), position))

        start = self.problem.params(direction) @ self.axes
        start = unit(start if start.any() else np.ones(len(start)))
        found, *_, status = leastsq(misfit, start, Dfun=jacobian, full_output=True, maxfev=2000)
        return unit(found), status != _OUT_OF_STEPS
