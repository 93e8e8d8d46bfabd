"""`smooth="auto"`: the penalty on each spline's roughness, and the choice of its strength.

The strengths maximise the restricted likelihood of the model without its constraints. Outside
least squares that is the likelihood of the working model, and the choice is made again after each
scoring step, as in penalised quasi-likelihood. The solver then fits the shapes under it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from isomodels._inference.penalties.free_splines import FreeSplines
from isomodels._linalg.bases import width
from isomodels._messages import listed
from isomodels._shapes.base import Cone
from isomodels._solver.penalty import NodePenalty, Penalty
from isomodels._solver.problem import Problem
from isomodels._types import Floats

# The strengths to try, as ratios of the penalty's curvature to the data's. At the first a spline is
# a line, and the solver still has digits to spare. At the last the penalty is all but gone.
_GRID = np.logspace(7, -6, 131)
# The choice of strengths factorises a dense matrix with this many rows at most.
_MOST_COEFFICIENTS = 2000
_START = 1e2
_MOST_STEPS = 25
# Scoring stops once a step lowers the penalised deviance by less than this share of the scale.
_SETTLED = 0.05


@dataclass(frozen=True)
class RoughnessPenalty(Penalty):
    """Adds a strength times each penalised curve's roughness to the deviance."""

    # For each term, one strength for each entry of its cone's `roughness`.
    strengths: tuple[tuple[float, ...], ...]

    def on(self, cone: Cone[Any], term_index: int) -> NodePenalty | None:
        if not (roots := cone.roughness()):
            return None
        pairs = zip(self.strengths[term_index], roots, strict=True)
        return NodePenalty.quadratic(np.vstack([np.sqrt(size) * root for size, root in pairs]))


def is_smoothed(problem: Problem) -> bool:
    """Say whether any of a problem's curves has a penalty on its roughness."""
    return any(isinstance(rule, RoughnessPenalty) for rule in problem.penalties)


def _units(roots: dict[int, list[Floats]], node_weights: Floats, blocks: list[slice]) -> Floats:
    """Return the strength at which each penalty's curvature is about that of its curve's data."""
    squares = np.square(linalg.block_diag(*map(np.vstack, roots.values())))
    curvatures = [squares[block].sum(axis=0) for block in blocks]
    return np.array([node_weights[each > 0].mean() / each.max() for each in curvatures])


def _choose_strengths(problem: Problem, roots: dict[int, list[Floats]]) -> Floats:
    splines = FreeSplines(problem, roots)
    position = splines.start()
    model = splines.working_model(position)
    units = _units(roots, model.node_weights, splines.blocks)
    grids, strengths = np.outer(units, _GRID), _START * units
    for _ in range(_MOST_STEPS):
        strengths = model.ridge.best_strengths(grids, strengths)
        if problem.loss.is_least_squares(problem):
            break
        position, gain = splines.step(position, model, strengths)
        scale = model.ridge.total / model.ridge.df if model.ridge.df else 1.0
        if gain <= _SETTLED * scale:
            break
        model = splines.working_model(position)
    return strengths


def with_smoothness(problem: Problem) -> Problem:
    """Return the problem with a penalty, chosen from the data, on each term that asks for one."""
    size = sum(width(cone.rows) for cone in problem.cones if cone.is_smoothed)
    if size > _MOST_COEFFICIENTS:
        raise ValueError(
            f"smooth='auto' needs {size:,} coefficients in this model, and the limit is "
            f"{_MOST_COEFFICIENTS:,}. Use smooth=True, or merge some of the groups."
        )
    by_term = [cone.roughness() for cone in problem.cones]
    roots = {term_index: parts for term_index, parts in enumerate(by_term) if parts}
    if not roots:
        return problem
    chosen = iter(_choose_strengths(problem, roots).tolist())
    penalty = RoughnessPenalty(tuple(tuple(next(chosen) for _ in parts) for parts in by_term))
    others = (rule for rule in problem.penalties if not isinstance(rule, RoughnessPenalty))
    return replace(problem, penalties=(*others, penalty))


def smoothness_note(problem: Problem, names: list[str]) -> str | None:
    """Return what a summary should say of the penalised splines, given the shape terms' names."""
    if not is_smoothed(problem):
        return None
    smoothed = [name for name, cone in zip(names, problem.cones, strict=False) if cone.roughness()]
    return (
        f"The smoothness of {listed(smoothed, spell=str)} was chosen by REML, from the data. A "
        "curve's effective degrees of freedom (edf) are 1 for a straight line, and 0 if it is "
        "flat."
    )
