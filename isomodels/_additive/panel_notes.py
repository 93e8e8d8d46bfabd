"""What a summary says of absorbed effects: their levels, the rows they cost, and their bias."""

from __future__ import annotations

import numpy as np

from isomodels._messages import shorten
from isomodels._regression.fitted import Fitted
from isomodels._results.layout import Facts

# With fewer trials than this in an average level, debiasing a binomial fit can overshoot.
_FEWEST_TRIALS = 5


def effect_facts(fitted: Fitted) -> Facts:
    """Return each set of effects with its number of levels."""
    effects = fitted.design.effects
    sets = () if effects is None else effects.sets
    return [(f"{shorten(own.name, 18)} effects", f"{own.codes.shape[1]:,}") for own in sets]


def _rows(count: int) -> str:
    return "1 row was" if count == 1 else f"{count:,} rows were"


def dropped_for_effects(fitted: Fitted) -> list[str]:
    """Return the notes on singletons, and on levels with no finite effect."""
    effects, notes = fitted.design.effects, []
    if effects is None:
        return []
    if effects.n_singletons:
        what = "a singleton" if effects.n_singletons == 1 else "singletons"
        notes.append(
            f"{_rows(effects.n_singletons)} dropped as {what}. A row that is alone in a level is "
            "fitted exactly by its effect."
        )
    if effects.n_separated:
        always = "always 0 or always 1" if np.isfinite(fitted.sample.family.ceiling) else "always 0"
        notes.append(
            f"{_rows(effects.n_separated)} dropped in levels whose response is {always}, and whose "
            "effect therefore has no finite estimate."
        )
    return notes


def short_panel(fitted: Fitted) -> list[str]:
    """Return the note on the bias that comes of estimating each effect from few observations."""
    estimate, to_params = fitted.estimate, fitted.coordinates.to_params
    problem = estimate.optimum.fit.problem
    if (levels := problem.levels) is None:
        return []
    each = problem.observations.sum() / levels.sets[levels.largest].size
    if fitted.dispersion is not None and fitted.dispersion.choice == "ml" and each < 20:
        note = (
            f"With {each:.3g} observations for each effect, maximum likelihood makes alpha too "
            "small, and the plain standard errors with it. Use dispersion='adjusted', or clusters."
        )
        return [note]
    if not problem.family.has_trials:
        return []
    cause = f"Each effect rests on only {each:.3g} trials on average, which inflates the estimates"
    if each < _FEWEST_TRIALS:
        note = (
            f"{cause}, by up to twice. With so few, debias=True can overshoot, so neither estimate "
            "nor its interval deserves trust. A linear probability model has no such bias."
        )
        return [note]
    if estimate.debiased or not len(to_params):
        return []
    moves = np.abs(to_params @ estimate.optimum.debiasing_step())
    if not (large := moves > estimate.cov.errors_of(to_params) / 3).any():
        return []
    note = (
        f"{cause}. Use fit(debias=True), which would move {fitted.design.quoted(large)} by more "
        "than a third of a standard error."
    )
    return [note]
