"""Fits under a hypothesis, which tests and bands share."""

from __future__ import annotations

from isomodels._solver.problem import Fit
from isomodels._warn import warn


def checked(fit: Fit) -> Fit:
    """Return a restricted fit, with a warning if it stopped short."""
    if not fit.converged:
        message = (
            "A fit under the hypothesis did not converge, so the result is approximate or NaN."
        )
        warn(message, "ConvergenceWarning")
    return fit
