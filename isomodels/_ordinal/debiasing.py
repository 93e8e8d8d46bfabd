"""The debiased fit of an ordinal model."""

from __future__ import annotations

from dataclasses import replace

from isomodels._inference.estimate import refit_curves
from isomodels._inference.linearisation import Linearisation
from isomodels._ordinal.loss import OrdinalLoss
from isomodels._solver.problem import Fit


def _deflation(optimum: Linearisation, loss: OrdinalLoss) -> float:
    """Return one less the number of columns and finite steps for each observation, at least 1/2.

    Each parameter soaks up some of the latent noise, and the noise sets the scale of the slopes.
    So they come out too large by about that share. A model with no curve is left as it is.
    """
    fit = optimum.fit
    n_obs = fit.problem.counts @ fit.finite
    if not (fit.problem.cones and n_obs):
        return 1.0
    size = max(optimum.rank - optimum.n_infinite_steps - (loss.n_levels - 1), 0)
    return float(max(1 - size / n_obs, 0.5))


def debiased(optimum: Linearisation) -> Fit:
    """Move the slopes along the orthogonal score, and refit the curves and thresholds there."""
    fit, limit = optimum.fit, optimum.fit.limiting_loss
    assert isinstance(limit, OrdinalLoss)
    slopes = (fit.state.coef + optimum.debiasing_step())[1:] * _deflation(optimum, limit)
    # The bounds that ran off stay away: a finite step can't bring them back.
    in_limit = replace(fit.problem, loss=replace(limit, partings=()))
    refit = refit_curves(replace(fit, problem=in_limit, recessions=()), slopes)
    return limit.completed(replace(refit, problem=fit.problem))
