"""The debiased fit of an ordinal model."""

from __future__ import annotations

from dataclasses import replace

from isomodels._inference.estimate import refit_curves
from isomodels._inference.inflation import deflated_slopes
from isomodels._inference.linearisation import Linearisation
from isomodels._ordinal.loss import OrdinalLoss
from isomodels._solver.problem import Fit


def debiased(optimum: Linearisation) -> Fit:
    """Move the slopes along the orthogonal score, and refit the curves and thresholds there."""
    fit, limit = optimum.fit, optimum.fit.limiting_loss
    assert isinstance(limit, OrdinalLoss)
    slopes = deflated_slopes(optimum)
    # The bounds that ran off stay away: a finite step can't bring them back.
    in_limit = replace(fit.problem, loss=replace(limit, partings=()))
    refit = refit_curves(replace(fit, problem=in_limit, recessions=()), slopes)
    return limit.completed(replace(refit, problem=fit.problem))
