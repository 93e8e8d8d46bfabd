"""Residuals that are about standard normal when the model is right, in any family."""

from __future__ import annotations

import numpy as np
from scipy import special

from isomodels._inference.estimate import Estimate
from isomodels._types import Floats, Ints

# Rows are repeated by their frequencies up to this total, and in proportion beyond it.
_MOST_REPEATS = 100_000


def normal_residuals(estimate: Estimate) -> tuple[str, Floats, Floats]:
    """Return the residuals' name, and each observation's fitted mean and residual.

    Counts get the randomised quantile residuals of Dunn and Smyth (1996), since any others fall
    in stripes. Rows that are fitted at an end of the mean's range have none.
    """
    fit, problem = estimate.fit, estimate.fit.problem
    rows = _observations(problem.counts * fit.finite)
    family, y, eta = problem.family, problem.y[rows], fit.eta[rows]
    mean, weight = family.mean(eta), (problem.weight / problem.counts)[rows]
    chances = family.count_chances(y, mean, weight)
    if chances is not None:
        below, up_to = chances
        drawn = below + np.random.default_rng(0).random(len(y)) * (up_to - below)
        return "Quantile residual", mean, special.ndtri(drawn.clip(1e-16, 1 - 1e-16))
    squares = np.maximum(weight * family.deviance(y, eta), 0)
    # With no degrees of freedom left the scale is 0 or NaN.
    scale = estimate.reported.scale if estimate.reported.scale > 0 else 1.0
    name = "Standardised residual" if family.least_squares else "Deviance residual"
    return name, mean, np.sign(y - mean) * np.sqrt(squares / scale)


def _observations(counts: Floats) -> Ints:
    """Return each row as often as it was observed."""
    total, n_rows = counts.sum(), np.count_nonzero(counts)
    size = max(n_rows, min(round(total), _MOST_REPEATS))
    places: Floats = (np.arange(size) + 0.5) * (total / max(size, 1))
    return counts.cumsum().searchsorted(places)
