"""Rows whose weight is so slight that the deviance can't tell whether they are fitted well.

The solver's tolerance is on the deviance, and the scores of such rows are lost in sums with the
others'. Yet a node that only they occupy has a value, which the user sees. So once the rest has
converged, steps go on until the fitted values themselves stand still.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from isomodels._linalg.bases import sum_onto
from isomodels._solver.descent import Descent
from isomodels._solver.problem import Problem
from isomodels._types import Mask

# Rows with less than this share of the greatest weight need the extra steps.
_SLIGHT = 1e-5
# Weights are taken in bands of this ratio, within which no score is lost beside another.
_BAND = 1e-3
# The first ridge is too slight to hold back the light rows, and the second keeps a step precise.
_RIDGES = (1e-15, 1e-11)
_MOST_PASSES = 50


def _light_nodes(problem: Problem) -> Iterator[list[Mask]]:
    """Mark each cone's light nodes, and then again and again those that are light among them."""
    weights = [sum_onto(cone.rows, problem.weight) for cone in problem.cones]
    left = np.concatenate(weights)
    limit = _BAND * left.max()
    while True:
        yield [weight < limit for weight in weights]
        left = left[(left > 0) & (left < limit)]
        limit = _BAND * left.max(initial=0)
        if not (left < limit).any():
            return


def settle_light_rows(descent: Descent) -> None:
    """Bring a converged descent to the optimum for its lightest rows too, if it has such rows."""
    problem = descent.problem
    heaviest = problem.weight.max(initial=0)
    lightest = problem.weight.min(initial=heaviest, where=problem.weight > 0)
    if not problem.cones or lightest >= _SLIGHT * heaviest:
        return
    converged, bands = (descent.point, descent.violation), list(_light_nodes(problem))
    for ridge in _RIDGES:
        for _ in range(_MOST_PASSES):
            moved = [descent.step_for_light_nodes(light, ridge) for light in bands]
            if not any(moved):
                break
    descent.examine()
    if not descent.violation <= problem.tol:
        descent.point, descent.violation = converged
