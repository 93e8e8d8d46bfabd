"""The inflation of the effects in a model of ranks, such as an ordinal or a Cox model."""

from __future__ import annotations

from isomodels._inference.linearisation import Linearisation
from isomodels._types import Floats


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


def deflated_slopes(optimum: Linearisation) -> Floats:
    """Return the slopes after one step along the orthogonal score, less their inflation."""
    slopes = (optimum.fit.state.coef + optimum.debiasing_step())[optimum.n_constant :]
    return slopes * max(1 - inflation(optimum), 0.5)
