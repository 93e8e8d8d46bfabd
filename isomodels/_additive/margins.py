"""Average marginal effects of the linear columns, with the delta method through the curves too."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from isomodels._inference.covariance import Influence, sandwich
from isomodels._inference.estimate import Estimate
from isomodels._types import Floats


def marginal_effects(estimate: Estimate, rows: Floats) -> tuple[Floats, Floats]:
    """Return `rows @ coef` times the mean's average slope, and the covariance of that."""
    fit, linear, influence = estimate.fit, estimate.optimum, estimate.influence
    problem = fit.problem
    shares = problem.observations
    slopes, bends = problem.family.mean_slopes(fit.finite_eta)
    slopes = slopes * fit.finite * shares / shares.sum()
    average, changes, values = slopes.sum(), slopes * bends, rows @ estimate.coef
    # One more estimate joins the coefficients: the average slope, with them held fixed.
    extended = Influence(
        np.column_stack([influence.rows, linear.through_blocks(changes)]),
        linalg.block_diag(influence.mix, 1.0),
        np.vstack([influence.lost, np.zeros((1, influence.lost.shape[1]))]),
    )
    direct = average * rows + np.outer(values, changes @ linear.x_blocks)
    joint = sandwich(linear.row_scores, estimate.errors, extended)
    cov = joint.of(np.column_stack([direct, values]))
    # A coefficient that ran off to infinity has no effect that could be stated.
    return np.where(estimate.cov.undetermined(rows), np.nan, average * values), cov
