"""What deserves a warning when a model is fitted. The summary repeats each one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from isomodels._messages import listed
from isomodels._regression.fitted import Fitted
from isomodels._regression.gaps import gap_message
from isomodels._regression.statistics import null_deviance
from isomodels._types import Floats, Mask
from isomodels._warn import Category

Trouble = tuple[str, Category]


def separating_directions(fitted: Fitted) -> Floats:
    """Return, as columns, the linear parts of the directions that run off to infinity."""
    fit, n_constant = fitted.estimate.fit, fitted.estimate.optimum.n_constant
    running = [
        recession.coef
        for recession in fit.recessions
        if np.abs(recession.coef[n_constant:]).sum() > 1e-6
    ]
    return np.reshape(running, (len(running), len(fit.state.coef))).T


def _lost_beyond_gaps(fitted: Fitted) -> Mask:
    """Mark the coefficients that aren't determined, except those that a gap's warning covers."""
    lost = fitted.estimate.cov.undetermined(fitted.coordinates.to_params)
    for gaps in fitted.estimate.fit.problem.gaps:
        if gaps.dummies is not None:
            lost[list(fitted.design.linear_terms[gaps.dummies])] = False
            lost[fitted.coordinates.spreads == 0] = False
    return lost


def _undetermined(fitted: Fitted) -> Iterator[Trouble]:
    """Yield the first reason, if any, why the model itself gives no standard error."""
    estimate, separating = fitted.estimate, separating_directions(fitted)
    if separating.size:
        names = fitted.design.quoted(fitted.coordinates.involved(separating))
        message = (
            f"Perfect separation by {names}: the likelihood keeps rising "
            "as the coefficient runs off to infinity. Its printed value is arbitrary, and it has "
            "no standard error; under cov_type='nonrobust', conf_int(method='lr') still bounds it "
            "on one side."
        )
        yield message, "PerfectSeparationWarning"
    elif estimate.has_no_variance and not estimate.optimum.df_resid:
        message = (
            "The fit leaves no residual degrees of freedom, so the standard errors are NaN. Use "
            "more rows or fewer terms, or smooth=True."
        )
        yield message, "EstimationWarning"
    elif estimate.has_no_variance:
        message = (
            f"The fit is perfect: every residual of {fitted.design.endog_name!r} is zero but for "
            "rounding, so the standard errors and tests are NaN. Check whether the response is "
            "constant, or was computed from the other variables."
        )
        yield message, "EstimationWarning"
    elif (lost := _lost_beyond_gaps(fitted)).any():
        cause = "the curves' steps happen to span it"
        if not estimate.fit.finite.any():
            cause = "every row is fitted exactly, at an end of the response's range"
        message = f"The standard error of {fitted.design.quoted(lost)} is NaN, because {cause}."
        yield message, "EstimationWarning"


def _robust_failures(fitted: Fitted) -> Iterator[str]:
    """Yield each way in which the residuals fail to give a coefficient its robust error."""
    estimate, to_params = fitted.estimate, fitted.coordinates.to_params
    errors, quoted = estimate.errors, fitted.design.quoted
    if not errors.robust or estimate.has_no_variance:
        return
    vanishing, negative = estimate.cov.vanishing(to_params), estimate.cov.negative(to_params)
    if vanishing.any():
        yield f"The standard error of {quoted(vanishing)} is NaN. {errors.why_zero}"
    if negative.any():
        yield f"The standard error of {quoted(negative)} is NaN. {errors.why_negative}"
    if (exact := estimate.leverage_one) is None:
        return
    leaning = exact.leaning(to_params) & ~vanishing & ~negative
    if leaning.any():
        labels = fitted.design.index[fitted.live][exact.rows].tolist()
        rows = f"row {listed(labels)} has" if len(labels) == 1 else f"rows {listed(labels)} have"
        yield (
            f"The {errors.kind} standard error of {quoted(leaning)} is too small, because {rows} "
            "leverage 1. Such a row is fitted exactly, so no residual shows its noise. Merge or "
            "drop a level with a single row, or use cov_type='nonrobust' for that coefficient."
        )


def _ruined_by_debiasing(fitted: Fitted) -> Iterator[str]:
    """Yield a message if the debiased fit is far worse than the plain one, and than a constant."""
    estimate = fitted.estimate
    plain, debiased = estimate.optimum.fit.deviance, estimate.fit.deviance
    if not estimate.debiased or debiased <= 2 * plain or estimate.has_no_variance:
        return
    if debiased > null_deviance(estimate.fit.problem):
        yield (
            f"Debiasing raised the deviance from {plain:.5g} to {debiased:.5g}, which is worse "
            "than a constant's, so the fitted values and curves are of no use. A curve may not "
            "have the shape that you stated, or an outlier may have upset the correction. Check "
            "the shapes with test_term(null='shape'), or fit without debias."
        )


def troubles(fitted: Fitted, own: Sequence[Trouble] = ()) -> list[Trouble]:
    """Return the message and the category of each warning, among them a model's `own`."""
    fit = fitted.estimate.fit
    found: list[Trouble] = []
    if not fit.converged:
        message = (
            f"The fit did not converge in {fit.n_iter} rounds (kkt_violation is "
            f"{fit.kkt_violation:.2g}). Raise maxiter or tol."
        )
        found.append((message, "ConvergenceWarning"))
    if fit.problem.gaps:
        found.append((gap_message(fitted.design, fit.problem.gaps), "EstimationWarning"))
    found += own
    found += _undetermined(fitted)
    found += [(message, "EstimationWarning") for message in _ruined_by_debiasing(fitted)]
    found += [(message, "EstimationWarning") for message in _robust_failures(fitted)]
    return found
