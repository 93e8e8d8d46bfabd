"""The note on a variance that the family fixes, and that the data contradict."""

from __future__ import annotations

import numpy as np
from scipy import special

from isomodels._linalg.bases import ratio
from isomodels._regression.directions import NOTE_LEVEL
from isomodels._regression.fitted import Fitted

# A variance is far from the family's if it is more than this many times as large, or as small.
_FAR = 1.5
# Rows that expect fewer events than this have Pearson residuals with too long a tail to judge by.
_FEWEST_EVENTS = 0.05


def wrong_dispersion(fitted: Fitted) -> list[str]:
    """Return a note if the errors rest on a variance that the family fixes, and it is far off."""
    estimate = fitted.estimate
    linear, problem = estimate.optimum, estimate.optimum.fit.problem
    if estimate.errors.robust or not problem.family.unit_scale:
        return []
    if fitted.dispersion and fitted.dispersion.estimated:
        return []
    family = problem.family
    if family.has_trials and not estimate.errors.splits_trials(problem):
        # The mean of a 0/1 response settles its variance.
        return []
    events = linear.weight / problem.counts
    judged = events >= _FEWEST_EVENTS
    counts = problem.counts[judged]
    df = counts.sum() - linear.rank
    if df < 1:
        return []
    pearson = linear.scores[judged] @ ratio(linear.scores, linear.weight)[judged] / linear.scale
    dispersion = pearson / df
    # A squared Pearson residual has a variance of about 2 + 1 / events. A chi-square with fewer
    # degrees of freedom allows for the second part (Satterthwaite 1946).
    effective_df = 2 * df / np.average(2 + 1 / events[judged], weights=counts)
    chance_above = special.chdtrc(effective_df, dispersion * effective_df)
    too_wide = dispersion > _FAR and chance_above < NOTE_LEVEL
    too_narrow = dispersion < 1 / _FAR and 1 - chance_above < NOTE_LEVEL
    if not (too_wide or too_narrow):
        return []
    kind, more, small = ("over", "more", "small") if too_wide else ("under", "less", "large")
    families = (
        "family='negative_binomial' or 'quasipoisson'" if too_wide else "family='quasipoisson'"
    )
    if family.has_trials:
        families = "family='quasibinomial'"
    return [
        (
            f"The response is {kind}dispersed: it varies {more} than the {family.name} family "
            f"assumes (Pearson's chi2/df is {linear.pearson / linear.df_resid:.2f}), so the "
            f"standard errors are too {small}. Use robust errors, as with cov_type='HC1', or "
            f"{families}."
        )
    ]
