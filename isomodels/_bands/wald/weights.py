"""The weights of the fixed basis's fit, on a scale at which they measure information."""

from __future__ import annotations

import numpy as np

from isomodels._inference.estimate import Estimate


def weight_unit(estimate: Estimate) -> float:
    """Return the prior weight that counts as one observation of the family.

    A family with no scale takes its weights, and the size of its response, at face value. Robust
    errors don't, so neither must the knots nor the variance that a sandwich is drawn towards.
    """
    problem = estimate.optimum.fit.problem
    if not (estimate.errors.robust and problem.family.unit_scale):
        return 1.0
    scores = estimate.optimum.row_scores
    is_binary = problem.family.has_trials and np.isin(problem.y, (0, 1)).all()
    # Single trials can't be overdispersed.
    if problem.family.has_variance and not is_binary and scores.df_resid >= 1:
        pearson = scores.mean_square * scores.n_obs
        if pearson > 0 and not scores.is_perfect:
            return pearson / scores.df_resid
    return float(problem.weight.sum() / problem.counts.sum())
