"""The debiased fit of an ordinal model."""

from __future__ import annotations

from dataclasses import replace

from isomodels._inference.estimate import refit_curves
from isomodels._inference.linearisation import Linearisation
from isomodels._ordinal.loss import OrdinalLoss
from isomodels._solver.problem import Fit


def inflation(linear: Linearisation) -> float:
    """Return the number of columns and finite steps for each observation that has a finite fit.

    Each parameter soaks up some of the latent noise, and the noise sets the scale of the effects.
    So they come out too large by about this share. It is taken as 0 in a model with no curve.
    """
    fit = linear.fit
    n_obs = fit.problem.counts @ fit.finite
    if not (fit.problem.cones and n_obs):
        return 0.0
    return float(max(linear.rank - linear.n_infinite_steps - len(fit.extra), 0) / n_obs)


def debiased(optimum: Linearisation) -> Fit:
    """Move the slopes along the orthogonal score, and refit the curves and thresholds there."""
    fit, limit = optimum.fit, optimum.fit.limiting_loss
    assert isinstance(limit, OrdinalLoss)
    slopes = (fit.state.coef + optimum.debiasing_step())[1:] * max(1 - inflation(optimum), 0.5)
    # The bounds that ran off stay away: a finite step can't bring them back.
    in_limit = replace(fit.problem, loss=replace(limit, partings=()))
    refit = refit_curves(replace(fit, problem=in_limit, recessions=()), slopes)
    return limit.completed(replace(refit, problem=fit.problem))
