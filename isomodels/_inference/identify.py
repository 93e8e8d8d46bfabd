"""Whether some combination of the linear columns itself has the shape of the terms.

If one does, the optimum isn't unique. Such a combination is made only of generators whose score is
zero at the optimum, whatever the response. So one fit usually clears every column, and only
combinations that survive need a fit of their own.
"""

from __future__ import annotations

import numpy as np

from isomodels._inference.linearise import Linearisation
from isomodels._shapes.base import compose, width
from isomodels._solver.descent import dense_limit
from isomodels._solver.families import GAUSSIAN
from isomodels._solver.problem import Cones, Fit, Problem
from isomodels._solver.solve import solve
from isomodels._solver.span import cross, times
from isomodels._types import Floats

_FEW_ROWS = 50_000


def _suspects(linear: Linearisation) -> Floats:
    """Return orthonormal slope directions that hold every absorbed combination."""
    fit, problem = linear.fit, linear.fit.problem
    everything = np.eye(problem.x.shape[1])[:, 1:]
    # The scores of a perfect fit are rounding errors, whose size the response sets.
    rounding = 1e-8 * (problem.weight @ problem.y**2)
    least = 1e-7 * np.sqrt(max(fit.deviance, rounding, 1e-300) * linear.weight.mean())
    scores, weights = problem.at_nodes(linear.scores, -1), problem.at_nodes(linear.weight, 1)
    terms = zip(problem.cones, fit.state.faces, scores, weights, strict=True)
    widened = [cone.widen(face, score, weight, least) for cone, face, score, weight in terms]
    size = sum(map(width, widened))
    if fit.kkt_violation > 1e-8 or size > dense_limit(len(problem.y)):
        return everything
    if size > sum(len(face.coef) for face in fit.state.faces):
        bases = [compose(cone.rows, own) for cone, own in zip(problem.cones, widened, strict=True)]
        linear = Linearisation(fit, bases=bases)
    left = cross(linear.x_blocks, linear.weight, linear.x_blocks)[1:, 1:]
    values, vectors = np.linalg.eigh(left)
    return np.asarray(everything @ vectors[:, values <= 1e-7 * linear.weight.sum()])


def _least_squares(y: Floats, x: Floats, cones: Cones) -> Fit:
    ones = np.ones(len(y))
    return solve(Problem(y, x, ones, np.zeros(len(y)), GAUSSIAN, cones, ones))


def _probe(problem: Problem) -> Floats:
    """Return the suspects that are left by a fit to noise on a few of the rows.

    Noise has few steps, and what is identified on some of the rows is identified on all. Rows are
    drawn in proportion to their leverage, so that a rare dummy's are among them.
    """
    rng, x = np.random.default_rng(0), problem.x
    chances = np.einsum("ij,ij->i", x, x)
    chances *= max(200, 30 * x.shape[1]) / chances.sum()
    rows = (rng.random(len(x)) < chances).nonzero()[0]
    cones = tuple(cone.on_rows(rows) for cone in problem.cones)
    noise = rng.standard_normal(len(rows))
    return _suspects(Linearisation(_least_squares(noise, np.asfortranarray(x[rows]), cones)))


def absorbed_direction(problem: Problem, linear: Linearisation | None = None) -> Floats | None:
    """Return a direction of the coefficients that the curves can absorb exactly, if any."""
    size = problem.x.shape[1]
    if not problem.cones or size == 1:
        return None
    # The fit at hand is the cheaper witness on few rows, and the probe on many.
    few = len(problem.y) <= _FEW_ROWS
    if linear is not None and few and not _suspects(linear).size:
        return None
    suspects = _probe(problem)
    if suspects.size and linear is not None and not few and not _suspects(linear).size:
        return None

    # Complete them to a basis of the slopes. The probe finds them only roughly, so each trial
    # leaves all the later directions free.
    basis = np.eye(size)
    basis[1:, 1:] = np.linalg.qr(suspects[1:], mode="complete")[0]
    for place in range(1, suspects.shape[1] + 1):
        rest = basis[:, np.r_[0, place + 1 : size]]
        for direction in basis[:, place], -basis[:, place]:
            target = problem.x @ direction
            fit = _least_squares(target, times(problem.x, rest), problem.cones)
            if fit.deviance < 1e-16 * (target @ target):
                return np.asarray(direction - rest @ fit.state.coef)
    return None
