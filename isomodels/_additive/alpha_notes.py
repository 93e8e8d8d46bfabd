"""What a reader should know about a negative binomial's estimated alpha."""

from __future__ import annotations

import numpy as np

from isomodels._inference.dispersion import LARGEST_ALPHA
from isomodels._regression.fitted import Fitted
from isomodels._regression.troubles import Trouble

_RUNS_OFF = (
    f"Alpha was still rising at {LARGEST_ALPHA:,.0f}. Either the model is far from the counts, or "
    "too few are above zero. Change the terms, or give dispersion= a number."
)
_NO_RESIDUALS = (
    "Every row is fitted exactly, so nothing is left to estimate alpha from, and it is taken as 0. "
    "Use more rows or fewer terms, or give dispersion= a number."
)
_POISSON = (
    "The counts vary no more than Poisson's, so alpha is 0, with no standard error, and this is "
    "the Poisson fit. If they vary less, family='quasipoisson' allows for that."
)
_NO_PEAK = "Alpha has no standard error, because these counts say too little about it."


def alpha_troubles(fitted: Fitted) -> list[Trouble]:
    """Return the warning for an alpha that the data couldn't estimate."""
    dispersion = fitted.dispersion
    if dispersion is None or not dispersion.estimated:
        return []
    if dispersion.alpha == LARGEST_ALPHA:
        return [(_RUNS_OFF, "EstimationWarning")]
    if not (dispersion.alpha or fitted.estimate.optimum.df_resid):
        return [(_NO_RESIDUALS, "EstimationWarning")]
    return []


def alpha_notes(fitted: Fitted) -> list[str]:
    """Return the note that says why alpha has no standard error, unless a warning has."""
    dispersion = fitted.dispersion
    if dispersion is None or not dispersion.estimated or alpha_troubles(fitted):
        return []
    if not np.isnan(dispersion.std_error):
        return []
    return [_NO_PEAK if dispersion.alpha else _POISSON]
