"""The fits in the directions that `increasing="auto"` passed over.

The profile likelihood has a mode for each direction. An interval that is traced from the best one
alone would miss the others, so those that the data don't reject join in.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from math import prod

from isomodels._inference.hypothesis import tail_chance
from isomodels._inference.linearisation import Linearisation
from isomodels._solver.problem import Fit
from isomodels._solver.solve import ALL_DIRECTIONS_UP_TO, solve


def fits_in_other_directions(optimum: Linearisation) -> list[tuple[Fit, float]]:
    """Return the fit in each other direction, with the p-value of its rise in deviance."""
    problem, rivals = optimum.fit.problem, []
    best = problem.cones
    if prod(map(len, problem.choices)) <= ALL_DIRECTIONS_UP_TO:
        others = list(product(*problem.choices)) if problem.choices else []
    else:
        places = enumerate(problem.choices)
        others = [(*best[:k], cone, *best[k + 1 :]) for k, own in places for cone in own]
    for cones in others:
        if any(new is not old for new, old in zip(cones, best, strict=True)):
            fit = solve(replace(problem, cones=cones, choices=()))
            rise = max(fit.deviance - optimum.fit.deviance, 0.0)
            scaled = rise / optimum.scale if optimum.scale else float("inf")
            rivals.append((fit, tail_chance(scaled, 1, optimum.df_scale)))
    return rivals
