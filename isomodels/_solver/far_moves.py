"""A better Newton step, where only a few rows move far enough to leave the quadratic model.

Those rows lie in the short blocks at the ends of a curve. They alone would need further rounds, at
the price of a pass over all the rows each. Here they get those rounds by themselves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from isomodels._linalg.span import Span
from isomodels._solver.quadratic import Point, QuadraticModel
from isomodels._types import Floats, Mask

# With fewer rows for each coefficient, a whole round costs little more than one of these.
_ROWS_FOR_EACH = 100
# A move is far if it passes this share of the furthest, and this share of the rows is a few.
_FAR_SHARE = 1 / 30
_FEW_ROWS = 1 / 20
# One Newton step is right to rounding after a shorter move, and can't be trusted after a longer.
_SHORTEST, _LONGEST = 1e-4, 2.0
_ROUNDS = 2


def corrected_step(
    model: QuadraticModel,
    point: Point,
    span: Span,
    equations: tuple[Floats, Floats],
    step: Floats,
    solve: Callable[[Floats, Floats], tuple[Floats, Mask]],
) -> tuple[Floats, Mask] | None:
    """Return what `solve` gives once the far rows' own loss is used; None if that wouldn't pay.

    `equations` holds the model's Hessian and negative gradient, for which `solve` gave `step`.
    """
    problem, (hessian, gradient) = model.problem, equations
    if not model.is_sum_over_rows or len(problem.y) < _ROWS_FOR_EACH * max(span.size, 200):
        return None
    moves = np.abs(span.apply(step))
    moves *= problem.weight > 0
    rows = np.flatnonzero(moves > _FAR_SHARE * moves.max())
    if not _SHORTEST < moves.max() < _LONGEST or len(rows) > _FEW_ROWS * len(moves):
        return None
    far, few = span.take(rows), replace(problem, y=problem.y[rows], weight=problem.weight[rows])
    for _ in range(_ROUNDS):
        moves = far.apply(step)
        there = problem.loss.derivatives(few, point.eta[rows] + moves, point.extra)
        step, binding = solve(
            hessian + far.gram(there.curvature - model.curvature.weight[rows]),
            gradient + far.sums(there.score + there.curvature * moves - model.score[rows]),
        )
    return step, binding
