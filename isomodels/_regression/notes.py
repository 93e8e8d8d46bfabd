"""What a reader should know about a fit, as the notes under its summary.

Each public function gives the notes of one kind that apply to a fit. A model picks its own.
"""

from __future__ import annotations

import numpy as np

from isomodels._inference.penalties.shrinkage import shrink_option, shrinkage_note
from isomodels._inference.penalties.smoothness import smoothness_note
from isomodels._linalg.ordering import position
from isomodels._messages import listed
from isomodels._regression.fitted import Fitted
from isomodels._regression.troubles import separating_directions
from isomodels._types import Floats

# The share of a combination's variance below which the curves can nearly absorb it.
_NEARLY_ABSORBED = 0.04


def shrinking_remedy(fitted: Fitted) -> str:
    """Return the sentence, after a space, that offers `shrink=True` where that would help."""
    problem = fitted.estimate.fit.problem
    if shrink_option(problem) or not problem.cones:
        return ""
    return " fit(shrink=True) keeps the ends of monotone curves finite."


def runaways(fitted: Fitted) -> list[str]:
    """Return the notes on splines that run away, and on mixes of steps that run off."""
    fit, notes, remedy = fitted.estimate.fit, [], shrinking_remedy(fitted)
    splines, far_rows = fit.runaway
    if splines:
        names = listed([fitted.design.terms[index].name for index in splines], spell=str)
        notes.append(
            f"An end of {names} runs away: {far_rows.sum():,} rows have a fitted mean within "
            "1e-13 of 0 or 1. The curve's height there means nothing, so those rows don't count "
            f"towards its centring or the intercept.{remedy}"
        )
    if len(fit.recessions) > separating_directions(fitted).shape[1]:
        parts = "steps" if fit.problem.levels is None else "steps or effects"
        notes.append(
            f"The fit keeps improving as a mix of {parts} runs off to infinity, so the likelihood "
            "has a supremum but no maximum. The fitted means are right, but the sizes of those "
            f"{parts} are arbitrary."
        )
    return notes


def _most_absorbed(fitted: Fitted) -> tuple[float, Floats]:
    """Return the least share of its variance that a combination keeps beside smooth curves.

    The combination itself comes second.
    """
    optimum = fitted.estimate.optimum
    share, direction = optimum.least_share_left(optimum.x_smooth)
    if not _NEARLY_ABSORBED <= share < 0.5:
        return share, direction
    # A spline in the ranks can't follow a variable's own tails, so look again with them.
    variables = [values for points in fitted.sample.points for values in points.columns]
    lines = [position(values, np.array([values.min(), values.max()])) for values in variables]
    projector = optimum.projector(optimum.smooth_bases, np.column_stack(lines))
    return optimum.least_share_left(projector.residuals(optimum.x))


def bias(fitted: Fitted) -> list[str]:
    """Return the note on columns that the curves nearly absorb, or that debiasing would move."""
    estimate, coordinates = fitted.estimate, fitted.coordinates
    if not (estimate.fit.problem.cones and estimate.optimum.n_slopes):
        return []
    share, direction = _most_absorbed(fitted)
    if share < _NEARLY_ABSORBED:
        sizes = np.abs(coordinates.to_params @ direction) * coordinates.spreads
        chief = sizes > 0.1 * sizes.max()
        names = fitted.design.quoted(chief)
        what = f"a combination of {names}" if chief.sum() > 1 else names
        note = (
            f"The curves can nearly absorb {what}, which is almost a function of their variables: "
            f"only {max(share, 0):.1%} of its variance is left beside them. Neither the plain "
            "estimate nor the debiased one deserves trust. Consider dropping the column or a "
            "curve."
        )
        return [note]
    # A binomial panel has a note of its own, since its effects bias it too.
    has_own_note = fitted.sample.levels is not None and fitted.sample.family.has_trials
    if estimate.debiased or estimate.instrumented or has_own_note:
        return []
    moves = np.abs(coordinates.to_params @ estimate.optimum.debiasing_step())
    large = (moves > estimate.cov.errors_of(coordinates.to_params) / 2) & (coordinates.spreads > 0)
    if not large.any():
        return []
    note = (
        f"fit(debias=True) would move {fitted.design.quoted(large)} by more than half a "
        "standard error. The plain estimate is biased when a column is correlated with a "
        "curve's variable."
    )
    return [note]


def _penalties(fitted: Fitted) -> list[str]:
    names = [term.name for term in fitted.design.terms]
    problem = fitted.estimate.fit.problem
    return list(filter(None, [shrinkage_note(problem, names), smoothness_note(problem, names)]))


def _unsettled_direction(fitted: Fitted) -> list[str]:
    if not any(pvalue > 0.05 for _, pvalue in fitted.estimate.other_directions):
        return []
    note = (
        "The data don't settle a direction that increasing='auto' chose. Wald intervals take "
        "it as given"
    )
    note += (
        "."
        if fitted.estimate.instrumented
        else "; likelihood-ratio intervals allow for the others."
    )
    return [note]


def _surfaces(fitted: Fitted) -> list[str]:
    surfaces = [term.name for term in fitted.design.terms if len(term.variables) > 1]
    if not (surfaces and fitted.coordinates.spreads.any()) or fitted.estimate.instrumented:
        return []
    note = (
        f"Beside the surface {listed(surfaces, spell=str)}, plain intervals for the coefficients "
        "may be far off, and no normal limit is proved for them. In simulations, they covered as "
        "little as half the time for a column correlated with the surface's variables. Use "
        "fit(debias=True) or method='el', which held their level."
    )
    return [note]


def curve_notes(fitted: Fitted) -> list[str]:
    """Return the notes on penalties, on directions that the data don't settle, and on surfaces."""
    return [*_penalties(fitted), *_unsettled_direction(fitted), *_surfaces(fitted)]
