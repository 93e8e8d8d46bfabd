"""Runaway splines: an optimum that is finite, but so far out that it is an end in all but name.

Where a stretch of a logit has no events, a spline falls as far as its pieces let it. One event just
inside its first piece can stop it at -1e9. The rows out there are fitted exactly, to rounding, and
an average over them would make nonsense of the intercept.
"""

from __future__ import annotations

import numpy as np

from isomodels._linalg.bases import Blocks
from isomodels._shapes.base import Face
from isomodels._solver.loss import Loss
from isomodels._solver.rows import Rows
from isomodels._types import Floats, Mask

# A spline has run away when it takes a row beyond this on the link scale.
_FAR = 30.0


def runaway_splines(
    problem: Rows, loss: Loss, faces: tuple[Face, ...], eta: Floats, extra: Floats
) -> tuple[list[int], Mask]:
    """Return the indices of the splines that have run away, and the rows at their ends.

    Those rows are the ones that are fitted as closely as a logit beyond 30 fits its row.
    """
    none = list[int](), np.zeros(len(eta), dtype=bool)
    splines = [
        term_index
        for term_index, cone in enumerate(problem.cones)
        if not (isinstance(cone.rows, Blocks) or problem.penalised[term_index])
    ]
    if not splines or (sides := loss.open_sides(problem)) is None:
        return none
    finite = np.isfinite(eta) & (problem.weight > 0)
    eta = np.where(finite, eta, 0.0)
    far = sides * eta > _FAR
    if not far.any():
        return none
    score = loss.derivatives(problem, eta, extra).score
    at_end = finite & (sides != 0) & (np.abs(score) < np.exp(-_FAR) * problem.weight)
    near_weight = problem.weight * (finite & ~at_end)
    if not near_weight.any():
        return none

    def outward(values: Floats) -> Floats:
        """Return how far the far rows lie beyond the mean of the near ones."""
        return np.asarray((sides * (values - np.average(values, weights=near_weight)))[far])

    # An outlier in a linear column can take a row just as far, and that is no fault of a curve's.
    runaways = []
    for term_index in splines:
        effect = np.zeros(len(eta))
        faces[term_index].add_to(effect, problem.cones[term_index].rows)
        if (outward(effect) > outward(eta) / 2).any():
            runaways.append(term_index)
    return (runaways, at_end) if runaways else none
