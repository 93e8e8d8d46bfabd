"""Fit a single-index direction under linear restrictions on its unit-length coefficients."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from isomodels._single_index.solver.link import Sample, complement, fit_link, unit, unit_jacobian
from isomodels._single_index.solver.search import IndexFit, linear_direction, solve_score
from isomodels._types import Floats

# Slack for a restriction typed to a few digits, or computed, to meet the sphere at one point.
ON_SPHERE = 1e-9
# MINPACK's status when it gives up.
_OUT_OF_STEPS = 5


@dataclass(frozen=True)
class RestrictedFit:
    """A fit under restrictions, and an orthonormal basis of the moves that they leave free."""

    fit: IndexFit
    free: Floats


def nearest_point(matrix: Floats, values: Floats) -> Floats:
    """Return the shortest vector that meets independent restrictions."""
    size = np.abs(matrix).max(axis=1)
    return np.asarray(np.linalg.lstsq(matrix / size[:, None], values / size)[0], dtype=np.float64)


def fit_restricted(
    sample: Sample, matrix: Floats, values: Floats, near: Floats
) -> RestrictedFit | None:
    """Fit a direction among unit vectors a with `matrix @ a = values`; None if there are none.

    The rows of `matrix` are independent. `near` is the direction fitted without restrictions.
    """
    if not values.any():
        return _fit_in_subspace(sample, matrix, near) if len(matrix) < len(near) else None
    centre = nearest_point(matrix, values)
    room = 1 - float(centre @ centre)
    if abs(room) <= (ON_SPHERE if len(matrix) == len(near) else 1e-15):
        return _best_of(sample, [sample.direction(centre)])
    if room < 0 or len(matrix) == len(near):
        return None
    surface = _Slice(sample, centre, math.sqrt(room), complement(_rows_to_unit(matrix)))
    if surface.axes.shape[1] == 1:
        ends = [centre + sign * surface.radius * surface.axes[:, 0] for sign in (1, -1)]
        return _best_of(sample, [sample.direction(end) for end in ends])
    # A score test that allows for the free moves needs only a consistent estimate of them. Solving
    # the score here would be no better, and fails near a pole, where the slice curves tightly.
    position, converged = surface.nearest(near)
    link = fit_link(sample, unit(surface.point(position)))
    return RestrictedFit(IndexFit(link, converged, 0, math.nan), surface.tangent(position))


def _rows_to_unit(matrix: Floats) -> Floats:
    """Return the rows, at unit length, as columns."""
    return np.column_stack([unit(row) for row in matrix])


def _best_of(sample: Sample, directions: list[Floats]) -> RestrictedFit:
    link = min((fit_link(sample, each) for each in directions), key=lambda link: link.ssr)
    return RestrictedFit(IndexFit(link, True, 0, 0.0), np.empty((len(link.direction), 0)))


def _fit_in_subspace(sample: Sample, matrix: Floats, near: Floats) -> RestrictedFit:
    """Restrictions to zero leave a smaller index model, whatever the columns' units."""
    axes = complement(_rows_to_unit(matrix @ sample.basis))
    if axes.shape[1] == 1:
        return _best_of(sample, [axes[:, 0], -axes[:, 0]])
    smaller = replace(sample, z=sample.z @ axes)
    shadow = near @ axes
    # Under a true hypothesis the shadow is nearly all of the direction; otherwise it means little.
    fit = solve_score(smaller, unit(shadow) if shadow @ shadow > 0.5 else linear_direction(smaller))
    link = replace(fit.link, direction=axes @ fit.link.direction)
    return RestrictedFit(replace(fit, link=link, ahead=None), axes @ complement(fit.link.direction))


@dataclass(frozen=True)
class _Slice:
    """Directions whose unit-length coefficients are `centre + radius * axes @ v`, for unit v."""

    sample: Sample
    centre: Floats
    radius: float
    axes: Floats

    def point(self, position: Floats) -> Floats:
        """Return a multiple of the direction at a position v."""
        return self.sample.root @ (self.centre + self.radius * (self.axes @ position))

    def tangent(self, position: Floats) -> Floats:
        """Return an orthonormal basis of the direction's moves within the slice."""
        moves = self.sample.root @ self.axes @ complement(position)
        basis = np.linalg.qr(np.column_stack((self.point(position), moves)))[0]
        return np.asarray(basis[:, 1:], dtype=np.float64)

    def nearest(self, direction: Floats) -> tuple[Floats, bool]:
        """Return the position whose index is most correlated with that of a direction."""
        from scipy.optimize import leastsq

        lift = self.radius * self.sample.root @ self.axes

        def misfit(v: Floats) -> Floats:
            return np.append(unit(self.point(unit(v))) - direction, (v @ v - 1) / 2)

        def jacobian(v: Floats) -> Floats:
            return np.vstack((unit_jacobian(self.point(unit(v))) @ lift @ unit_jacobian(v), v))

        start = unit(self.sample.basis @ direction) @ self.axes
        start = unit(start if start.any() else np.ones(len(start)))
        found, *_, status = leastsq(misfit, start, Dfun=jacobian, full_output=True, maxfev=2000)
        return unit(found), status != _OUT_OF_STEPS
