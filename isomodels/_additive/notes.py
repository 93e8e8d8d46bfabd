"""What a reader should know about a fit: warnings when it is made, and notes in its summary."""

from __future__ import annotations

import numpy as np

from isomodels._additive.fitted import Fitted
from isomodels._inference.dispersion import LARGEST_ALPHA
from isomodels._inference.shrinkage import is_shrunk, shrinkage_note
from isomodels._linalg.ordering import position
from isomodels._linalg.projection import Projector
from isomodels._messages import listed
from isomodels._types import Floats
from isomodels._warn import Category

# The share of a combination's variance below which the curves can nearly absorb it.
_NEARLY_ABSORBED = 0.04


def _separating(fitted: Fitted) -> Floats:
    """Return, as columns, the linear parts of the directions that run off to infinity."""
    fit, n_constant = fitted.estimate.fit, fitted.estimate.optimum.n_constant
    running = [step.coef for step in fit.recessions if np.abs(step.coef[n_constant:]).sum() > 1e-6]
    return np.reshape(running, (len(running), len(fit.state.coef))).T


def troubles(fitted: Fitted) -> list[tuple[str, Category]]:
    """Return what deserves a warning."""
    estimate, found = fitted.estimate, list[tuple[str, Category]]()
    fit, separating = estimate.fit, _separating(fitted)
    if not fit.converged:
        message = (
            f"The fit did not converge in {fit.n_iter} rounds (kkt_violation is "
            f"{fit.kkt_violation:.2g}). Raise maxiter or tol."
        )
        found.append((message, "ConvergenceWarning"))
    if (
        fitted.dispersion
        and fitted.dispersion.estimated
        and fitted.dispersion.alpha == LARGEST_ALPHA
    ):
        message = (
            "Alpha has no finite estimate, since too few counts are above zero for so many "
            "parameters. Use fewer terms, or give dispersion= a number."
        )
        found.append((message, "EstimationWarning"))
    if separating.size:
        names = fitted.design.quoted(fitted.coordinates.involved(separating))
        message = (
            f"Perfect separation by {names}: the likelihood keeps rising "
            "as the coefficient runs off to infinity. Its printed value is arbitrary, and it has "
            "no standard error; conf_int(method='lr') still bounds it on one side."
        )
        found.append((message, "PerfectSeparationWarning"))
    elif estimate.errors.has_no_variance(estimate.optimum.row_scores):
        message = (
            "The fit leaves no residual degrees of freedom, so the standard errors are NaN. Use "
            "more rows or fewer terms, or smooth=True."
        )
        found.append((message, "EstimationWarning"))
    elif (lost := estimate.cov.undetermined(fitted.coordinates.to_params)).any():
        cause = "the curves' steps happen to span it"
        if not fit.finite.any():
            cause = "every row is fitted exactly, at an end of the response's range"
        message = f"The standard error of {fitted.design.quoted(lost)} is NaN, because {cause}."
        found.append((message, "EstimationWarning"))
    return found


def _infinite_rows(fitted: Fitted) -> list[str]:
    fit, notes = fitted.estimate.fit, []
    remedy = " fit(shrink=True) keeps the ends of monotone curves finite."
    if is_shrunk(fit.problem) or not fit.problem.cones:
        remedy = ""
    ends = [
        f"{count:,} at exactly {int(side > 0)}"
        for side in (-np.inf, np.inf)
        if (count := np.count_nonzero(fit.eta == side))
    ]
    if ends:
        notes.append(
            f"Some rows are fitted at an end of the mean's range ({' and '.join(ends)}). They "
            f"are infinite on the link scale, and have no weight in the standard errors.{remedy}"
        )
    runaways, far_rows = fit.runaway
    if runaways:
        names = listed([fitted.design.terms[index].name for index in runaways], spell=str)
        notes.append(
            f"An end of {names} runs away: {far_rows.sum():,} rows are fitted at an end of the "
            "mean's range, to within 1e-13. The curve's size there means nothing, and those rows "
            f"are left out of its centring and of the intercept.{remedy}"
        )
    if len(fit.recessions) > _separating(fitted).shape[1]:
        notes.append(
            "The likelihood reaches its supremum only as a mix of steps runs off to infinity. "
            "The fitted means are right, but the sizes of those steps are arbitrary."
        )
    return notes


def _bias(fitted: Fitted) -> list[str]:
    estimate, to_params = fitted.estimate, fitted.coordinates.to_params
    optimum = estimate.optimum
    if not optimum.fit.problem.cones or optimum.x.shape[1] == optimum.n_constant:
        return []
    share, direction = optimum.least_share_left(optimum.x_smooth)
    if _NEARLY_ABSORBED <= share < 0.5:
        # A spline in the ranks can't follow a variable's own tails, so look again with them.
        columns = [own for points in fitted.sample.points for own in points.columns]
        lines = np.column_stack(
            [position(own, np.array([own.min(), own.max()])) for own in columns]
        )
        left = Projector(optimum.smooth_bases, optimum.weight, lines).residuals(optimum.x)
        share, direction = optimum.least_share_left(left)
    if share < _NEARLY_ABSORBED:
        sizes = np.abs(to_params @ direction) * fitted.coordinates.spreads
        chief = sizes > 0.1 * sizes.max()
        what = "a combination of " * int(chief.sum() > 1) + fitted.design.quoted(chief)
        return [
            (
                f"The curves can nearly absorb {what}: only {max(share, 0):.1%} of its variance is "
                "left beside smooth functions of their variables. Neither the plain estimate "
                "nor the debiased one deserves trust."
            )
        ]
    if estimate.debiased:
        return []
    moves = np.abs(to_params @ optimum.debiasing_step())
    large = (moves > estimate.cov.errors_of(to_params) / 2) & (fitted.coordinates.spreads > 0)
    if not large.any():
        return []
    return [
        (
            f"fit(debias=True) would move {fitted.design.quoted(large)} by more than half a "
            "standard error. The plain estimate is biased when a column is correlated with a "
            "curve's variable."
        )
    ]


def notes(fitted: Fitted) -> list[str]:
    """Return the notes for the summary."""
    found = [message for message, _ in troubles(fitted)] + _infinite_rows(fitted) + _bias(fitted)
    names = [term.name for term in fitted.design.terms]
    if shrinking := shrinkage_note(fitted.estimate.fit.problem, names):
        found.append(shrinking)
    if fitted.dispersion and fitted.dispersion.estimated and not fitted.dispersion.alpha:
        found.append(
            "The counts vary no more than Poisson's, so alpha is 0, with no standard error, and "
            "this is the Poisson fit. If they vary less, family='quasipoisson' allows for that."
        )
    if any(chance > 0.05 for _, chance in fitted.estimate.other_directions):
        found.append(
            "The data don't settle a direction that increasing='auto' chose. Wald intervals take "
            "it as given; likelihood-ratio intervals allow for the others."
        )
    terms, slopes = fitted.design.terms, fitted.coordinates.spreads.any()
    if slopes and (surfaces := [term.name for term in terms if len(term.variables) > 1]):
        found.append(
            f"Beside {', '.join(surfaces)} the coefficients are consistent (Cheng 2009), but no "
            "normal limit is proved. In simulations, plain intervals for a column correlated "
            "with the surface's variables covered as little as half the time. Those from "
            "debias=True and method='el' held their level."
        )
    return found
