"""The fits in the directions that `increasing="auto"` passed over.

The profile likelihood has a mode for each direction. An interval that is traced from the best one
alone would miss the others, so those that the data don't reject join in.
"""

from __future__ import annotations

from isomodels._inference.hypothesis import tail_chance
from isomodels._inference.linearisation import Linearisation
from isomodels._solver.problem import Fit
from isomodels._solver.solve import other_directions


def fits_in_other_directions(optimum: Linearisation, chosen: Fit) -> list[tuple[Fit, float]]:
    """Return the fit in each other direction, with the p-value of its rise in deviance.

    `chosen` is the optimum, as a fit of the problem in which the directions were compared.
    """
    return [
        (fit, tail_chance(optimum.scaled_rise(fit), 1, optimum.df_scale))
        for fit in other_directions(chosen)
    ]
