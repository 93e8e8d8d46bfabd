"""Whether some combination of the linear columns itself has the shape of the terms.

If one does, the optimum isn't unique. Such a combination is made only of generators whose score is
zero at the optimum, whatever the response. So one fit usually clears every column, and only
combinations that survive need a fit of their own.
"""

from __future__ import annotations

import numpy as np

from isomodels._inference.linearise import Linearisation
from isomodels._shapes.base import compose, width
from isomodels._solver.coordinates import Coordinates
from isomodels._solver.descent import dense_limit
from isomodels._solver.families import GAUSSIAN
from isomodels._solver.problem import Cones, Fit, Problem
from isomodels._solver.solve import solve
from isomodels._solver.span import cross, times
from isomodels._types import Floats, Ints

_FEW_ROWS = 50_000
# A column is absorbed when less than this share of its variance is left, as for collinearity.
_ABSORBED = 1e-14


def _suspects(linear: Linearisation) -> Floats:
    """Return orthonormal slope directions that hold every absorbed combination."""
    fit, problem = linear.fit, linear.fit.problem
    everything = np.eye(problem.x.shape[1])[:, 1:]
    widened = linear.widened_faces()
    size = sum(map(width, widened))
    if not fit.converged or size > dense_limit(len(problem.y)):
        return everything
    if size > sum(len(face.coef) for face in fit.state.faces):
        bases = [compose(cone.rows, own) for cone, own in zip(problem.cones, widened, strict=True)]
        linear = Linearisation(fit, bases=bases)
    left = cross(linear.x_blocks, linear.weight, linear.x_blocks)[1:, 1:]
    values, vectors = np.linalg.eigh(left)
    return np.asarray(everything @ vectors[:, values <= 1e-4 * linear.weight.sum()])


def _least_squares(y: Floats, x: Floats, cones: Cones) -> Fit:
    ones = np.ones(len(y))
    return solve(Problem(y, x, ones, np.zeros(len(y)), GAUSSIAN, cones, ones))


def _probe(problem: Problem, size: int) -> Fit:
    """Fit noise on some of the rows: about `size` of them, and as many again by their leverage.

    Noise has few steps, and what is identified on some of the rows is identified on all. Drawing
    by leverage brings in the rows of a rare dummy.
    """
    rng, x = np.random.default_rng(0), problem.x
    chances = np.einsum("ij,ij->i", x, x)
    chances = (chances / chances.sum() + 1 / len(x)) * size
    rows = (rng.random(len(x)) < chances).nonzero()[0]
    cones = tuple(cone.on_rows(rows) for cone in problem.cones)
    noise = rng.standard_normal(len(rows))
    return _least_squares(noise, np.asfortranarray(x[rows]), cones)


def _absorbing(problem: Problem, target: Floats, x: Floats) -> Floats | None:
    """Return coefficients for which `target - x @ coef` or its negative has the shape, if any."""
    for sign in 1, -1:
        fit = _least_squares(sign * target, x, problem.cones)
        if fit.deviance < _ABSORBED * (target @ target):
            return sign * fit.state.coef
    return None


def _has_shape(problem: Problem, column: Floats) -> bool:
    scaled = column - column[0]
    scaled /= np.abs(scaled).max()
    return _absorbing(problem, scaled - scaled.mean(), problem.x[:, :1]) is not None


def absorbed_columns(
    problem: Problem, exog: Floats, coordinates: Coordinates, linear: Linearisation | None = None
) -> Ints | None:
    """Return the user's columns in a combination that the curves can absorb exactly, if any."""
    size = problem.x.shape[1]
    if not problem.cones or size == 1:
        return None
    # The fit at hand is the cheaper witness on few rows, and the probe on many.
    few = len(problem.y) <= _FEW_ROWS
    if linear is not None and few and not _suspects(linear).size:
        return None
    rows = max(200, 20 * (size + sum(len(cone.flat().coef) for cone in problem.cones)))
    probe = _probe(problem, rows)
    suspects = _suspects(Linearisation(probe))
    if suspects.size and linear is not None and not few and not _suspects(linear).size:
        return None
    if suspects.size and rows < len(problem.y):
        probe = _probe(problem, 8 * rows)
        suspects = _suspects(Linearisation(probe))
    if not suspects.size:
        return None

    # The probe's coefficients tend to run off along the absorbed combination, so that goes first.
    turn = np.linalg.qr((probe.state.coef @ suspects)[:, None], mode="complete")[0]
    suspects = suspects @ turn
    sizes = np.abs(coordinates.to_params @ suspects[:, 0]) * coordinates.spreads
    for column in np.argsort(-sizes)[:3]:
        if sizes[column] and _has_shape(problem, exog[:, column]):
            return np.array([column])

    # Complete them to a basis of the slopes. The probe finds them only roughly, so each trial
    # leaves all the later directions free.
    basis = np.eye(size)
    basis[1:, 1:] = np.linalg.qr(suspects[1:], mode="complete")[0]
    for place in range(1, suspects.shape[1] + 1):
        rest = basis[:, np.r_[0, place + 1 : size]]
        found = _absorbing(problem, problem.x @ basis[:, place], times(problem.x, rest))
        if found is not None:
            return coordinates.involved((basis[:, place] - rest @ found)[:, None])
    return None
