"""Whether some combination of the linear columns itself has the shape of the terms.

If one does, the optimum isn't unique. Such a combination is made only of generators whose score is
zero at the optimum, whatever the response. So one fit usually clears every column, and only
combinations that survive need a fit of their own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isomodels._families.gaussian import GAUSSIAN
from isomodels._inference.linearisation import Linearisation
from isomodels._linalg.bases import compose, expand, ratio, sum_onto, width
from isomodels._linalg.cholesky import dense_limit
from isomodels._linalg.span import times
from isomodels._linalg.whitening import Coordinates
from isomodels._linalg.within import Levels
from isomodels._solver.absorbed import absorbing
from isomodels._solver.loss import FAMILY_LOSS
from isomodels._solver.problem import Cones, Fit, Problem
from isomodels._solver.solve import solve
from isomodels._types import Floats, Ints, Mask

_FEW_ROWS = 50_000
# A column is absorbed when less than this share of its variance is left, as for collinearity.
_ABSORBED = 1e-14


class AbsorbedError(ValueError):
    """The curves can take over the effect of some linear columns, whose indices are `columns`."""

    def __init__(self, message: str, columns: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.columns = columns


def _suspects(linear: Linearisation, *, patient: bool) -> Floats:
    """Return orthonormal slope directions that hold every absorbed combination.

    Unless it is `patient`, it clears nothing by a fit that has too many steps to factorise.
    """
    fit, problem = linear.fit, linear.fit.problem
    everything = np.eye(problem.x.shape[1])[:, 1:]
    if problem.penalties:
        # A penalty gives every generator a cost, so this fit's scores clear nothing.
        return everything
    widened = linear.widened_faces()
    size = sum(map(width, widened))
    if not fit.converged or (size > dense_limit(len(problem.y)) and not patient):
        return everything
    if size > sum(len(face.coef) for face in fit.state.faces):
        bases = [
            compose(cone.rows, face) for cone, face in zip(problem.cones, widened, strict=True)
        ]
        linear = Linearisation(fit, bases=bases)
    left = linear.slope_information()
    if not np.isfinite(left).all():
        return everything
    values, vectors = np.linalg.eigh(left)
    return np.asarray(everything @ vectors[:, values <= 1e-4 * linear.weight.sum()])


def _least_squares(y: Floats, x: Floats, cones: Cones, levels: Levels | None) -> Problem:
    ones = np.ones(len(y))
    return absorbing(Problem(y, x, ones, np.zeros(len(y)), GAUSSIAN, cones, ones), levels)


def _fewest_coefficients(problem: Problem) -> int:
    return int(problem.x.shape[1]) + sum(len(cone.flat().coef) for cone in problem.cones)


def _in_a_few_groups(problem: Problem, chances: Floats, rng: np.random.Generator) -> Mask:
    """Mark the rows of a few `by=` groups, drawn by their rows' chances, if groups are costly."""
    for cone in problem.cones:
        groups = cone.separate_groups()
        if groups is not None and groups.size > (wanted := 30 + 5 * problem.x.shape[1]):
            shares = sum_onto(groups, chances) / chances.sum()
            return np.asarray(rng.random(groups.size) < wanted * shares)[groups.labels]
    return np.ones(len(chances), dtype=bool)


def _probe(problem: Problem) -> Fit:
    """Fit noise on a few of the rows.

    Noise has few steps, and what is identified on some of the rows is identified on all. Half the
    rows are drawn by their leverage, which brings in those of a rare dummy.
    """
    rng, x = np.random.default_rng(0), problem.x
    fewest = _fewest_coefficients(problem)
    chances = np.einsum("ij,ij->i", x, x)
    chances = (chances / chances.sum() + 1 / len(x)) * max(200, 20 * fewest)
    draws, levels = rng.random(len(x)), problem.levels
    if levels is not None:
        # A row says nothing without others of its level, so whole levels are drawn.
        blocks = levels.sets[levels.largest]
        means = ratio(sum_onto(blocks, chances), sum_onto(blocks, np.ones(len(x))))
        chances = expand(blocks, means) * (2 + (levels.size - blocks.size) / 20)
        draws = draws.take(blocks.labels % len(x))
    else:
        draws[~_in_a_few_groups(problem, chances, rng)] = np.inf
    rows = (draws < chances).nonzero()[0]
    cones = tuple(cone.on_rows(rows) for cone in problem.cones)
    y, levels = rng.standard_normal(len(rows)), levels and levels.take(rows)
    noise = _least_squares(y, np.asfortranarray(x[rows]), cones, levels)
    # An absorbed column lets the steps multiply until they fit the noise. Don't wait for that.
    fit = solve(replace(noise, maxiter=4))
    for _ in range(30):
        if fit.converged or fit.state.size > 4 * fewest + 500:
            break
        fit = solve(replace(noise, maxiter=1), fit.state)
    return fit


def _absorbing(problem: Problem, target: Floats, x: Floats) -> Floats | None:
    """Return coefficients for which `target - x @ coef` or its negative has the shape, if any."""
    for sign in 1, -1:
        fit = solve(_least_squares(sign * target, x, problem.cones, problem.levels))
        if fit.deviance < _ABSORBED * (target @ target):
            return sign * fit.state.coef
    return None


def _has_shape(problem: Problem, columns: Floats) -> bool:
    """Say whether the curves can absorb the first column, plus some combination of the others."""
    scaled = columns - columns[0]
    scaled /= np.abs(scaled).max(axis=0)
    scaled -= scaled.mean(axis=0)
    scaled /= scaled.std(axis=0)
    free = np.asfortranarray(np.column_stack([problem.x[:, 0], scaled[:, 1:]]))
    if problem.levels is not None:
        # What has the shape without the help of any effects is far quicker to find.
        if _absorbing(replace(problem, loss=FAMILY_LOSS), scaled[:, 0], free) is not None:
            return True
        scaled[:, 0] /= problem.levels.within(np.ones(len(free))).residuals(scaled[:, 0]).std()
    return _absorbing(problem, scaled[:, 0], free) is not None


def absorbed_columns(
    problem: Problem, exog: Floats, coordinates: Coordinates, linear: Linearisation | None = None
) -> Ints | None:
    """Return the user's columns in a combination that the curves can absorb exactly, if any."""
    size = problem.x.shape[1]
    if not problem.cones or size == 1:
        return None
    # The fit at hand is the cheaper witness on few rows, and the probe on many.
    probe_is_large = _fewest_coefficients(problem) > max(len(problem.y) / 1000, 100)
    few = len(problem.y) <= _FEW_ROWS or problem.levels is not None or probe_is_large
    if linear is not None and few and not _suspects(linear, patient=probe_is_large).size:
        return None
    probe = _probe(problem)
    suspects = _suspects(Linearisation(probe), patient=probe_is_large)
    if not suspects.size or (linear is not None and not _suspects(linear, patient=True).size):
        return None

    # The probe's coefficients tend to run off along the absorbed combination, so that goes first.
    rotation = np.linalg.qr((probe.state.coef @ suspects)[:, None], mode="complete")[0]
    suspects = suspects @ rotation
    few_columns = _among_chief_columns(problem, exog, coordinates, suspects[:, 0])
    return _among_suspects(problem, coordinates, suspects) if few_columns is None else few_columns


def _among_chief_columns(
    problem: Problem, exog: Floats, coordinates: Coordinates, direction: Floats
) -> Ints | None:
    """Return the one or few largest columns of a suspect direction, if they alone are absorbed.

    An absorbed combination often stays so when a little of any other column is added, and the
    user needs to hear only of those that matter.
    """
    sizes = np.abs(coordinates.to_params @ direction) * coordinates.spreads
    ranked = np.argsort(-sizes)[: np.count_nonzero(sizes)]
    candidates = list(ranked[:3, None])
    chief = ranked[sizes[ranked] > sizes.max() / 20]
    if 1 < len(chief) < len(ranked):
        candidates.append(chief)
    for columns in candidates:
        if _has_shape(problem, exog[:, columns]):
            return np.sort(columns)
    return None


def _among_suspects(problem: Problem, coordinates: Coordinates, suspects: Floats) -> Ints | None:
    """Try each suspect direction in turn, and return the columns of the first that is absorbed."""
    # Complete them to a basis of the slopes. The probe finds them only roughly, so each trial
    # leaves all the later directions free.
    size = problem.x.shape[1]
    basis = np.eye(size)
    basis[1:, 1:] = np.linalg.qr(suspects[1:], mode="complete")[0]
    for trial in range(1, suspects.shape[1] + 1):
        tried, free = basis[:, trial], basis[:, np.r_[0, trial + 1 : size]]
        coef = _absorbing(problem, problem.x @ tried, times(problem.x, free))
        if coef is not None:
            return coordinates.involved((tried - free @ coef)[:, None])
    return None
