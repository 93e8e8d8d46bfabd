"""Residuals that are about standard normal when the model is right, in any family."""

from __future__ import annotations

import numpy as np
from scipy import special

from isomodels._inference.estimate import Estimate
from isomodels._types import Floats, Ints

# Rows are repeated by their frequencies up to this total, and in proportion beyond it.
_MOST_REPEATS = 100_000
# These have mean 0 and variance 1 when the model is right, but needn't be normal.
PEARSON = "Pearson residual"

# Their name, and each observation's fitted mean and residual.
Residuals = tuple[str, Floats, Floats]


def normal_residuals(estimate: Estimate) -> Residuals:
    """Return the residuals' name, and each observation's fitted mean and residual.

    Counts get the randomised quantile residuals of Dunn and Smyth (1996), since any others fall
    in stripes. The quasi families and Tweedie's get Pearson's, since zeros pull the mean of their
    deviance residuals down. Rows that are fitted at an end of the mean's range have none.
    """
    fit, problem = estimate.fit, estimate.fit.problem
    rows = observations(problem.counts * fit.finite)
    family, y, eta = problem.family, problem.y[rows], fit.eta[rows]
    mean, weight = family.mean(eta), (problem.weight / problem.counts)[rows]
    chances = family.count_chances(y, mean, weight)
    if chances is not None:
        return quantile_residuals(mean, *chances)
    # With no degrees of freedom left the scale is 0 or NaN.
    scale = estimate.reported.scale if estimate.reported.scale > 0 else 1.0
    if not (family.unit_scale or family.deviance_gives_scale):
        spread = np.sqrt(scale * family.information(eta) / weight)
        return PEARSON, mean, family.derivatives(y, eta)[0] / spread
    squares = np.maximum(weight * family.deviance(y, eta), 0)
    name = "Standardised residual" if family.least_squares else "Deviance residual"
    return name, mean, np.sign(y - mean) * np.sqrt(squares / scale)


def quantile_residuals(mean: Floats, below: Floats, up_to: Floats) -> Residuals:
    """Draw residuals, given the chance of a smaller response than each and of one no larger."""
    drawn = below + np.random.default_rng(0).random(len(mean)) * (up_to - below)
    return "Quantile residual", mean, special.ndtri(drawn.clip(1e-16, 1 - 1e-16))


def observations(counts: Floats) -> Ints:
    """Return each row as often as it was observed."""
    total, n_rows = counts.sum(), np.count_nonzero(counts)
    size = max(n_rows, min(round(total), _MOST_REPEATS))
    places: Floats = (np.arange(size) + 0.5) * (total / max(size, 1))
    return counts.cumsum().searchsorted(places)
