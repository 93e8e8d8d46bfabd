"""Notes on assumptions that the data contradict: a curve's direction, and a family's variance."""

from __future__ import annotations

import numpy as np
from scipy import special

from isomodels._additive.fitted import Fitted
from isomodels._inference.hypothesis import two_sided
from isomodels._linalg.bases import Blocks, expand, ratio
from isomodels._linalg.ordering import distinct
from isomodels._types import Floats, Numbers

# The chance of each note where its assumption just holds.
_LEVEL = 0.001
# A variance is far from the family's if it is more than this many times as large, or as small.
_FAR = 1.5
# Rows that expect fewer events than this have Pearson residuals with too long a tail to judge by.
_FEWEST_EVENTS = 0.05


def _centred_ranks(values: Numbers, counts: Floats, weight: Floats) -> Floats:
    """Return the midranks of some values, as shares, less their weighted mean."""
    codes = distinct(values)[1]
    shares = np.bincount(codes, counts) / counts.sum()
    ranks = (shares.cumsum() - shares / 2)[codes]
    return np.asarray(ranks - weight @ ranks / weight.sum())


def _trend_opposes(fitted: Fitted, term_index: int, sign: int) -> bool:
    """Say whether a line in the variable's ranks, in place of the curve, has the other sign."""
    estimate, points = fitted.estimate, fitted.sample.points[term_index]
    linear, fit = estimate.optimum, estimate.optimum.fit
    problem, weight = fit.problem, linear.weight
    curve = expand(problem.cones[term_index].rows, fit.state.faces[term_index].values())
    # The scores that the rows would have without this curve.
    partial = linear.scores + weight * curve
    group = np.zeros(len(points), dtype=np.intp) if points.group is None else points.group
    levels = Blocks(group, int(group.max()) + 1)
    ranks = sign * _centred_ranks(points.columns[0], problem.counts, weight)
    if points.group is None and ranks @ partial >= 0:
        return False

    bases = problem.bases(fit.state.faces)
    bases[term_index] = levels
    column = linear.projector(bases, problem.x[:, linear.n_constant :]).residuals(ranks[:, None])
    if not weight @ column[:, 0] ** 2 > 1e-10 * (weight @ ranks**2):
        return False
    # The larger variance guards against a model that is wrong about its own.
    scores = linear.row_scores
    assumed = estimate.errors.meat(scores, column)[0, 0]
    observed = scores.outer_products(column, 1 / problem.counts)[0, 0]
    margin = two_sided(2 * _LEVEL, estimate.df) * np.sqrt(max(assumed, observed))
    return bool(column[:, 0] @ partial < -margin)


def contradicted_directions(fitted: Fitted) -> list[str]:
    """Return a note for each curve whose stated direction the data clearly oppose."""
    if fitted.estimate.has_no_variance or not fitted.estimate.optimum.weight.any():
        return []
    notes = []
    for term_index, term in enumerate(fitted.design.terms):
        spec, rises = term.spec, term.spec.increasing[0]
        along_one_line = len(term.variables) == 1 and spec.pairs is None and spec.peak is None
        if not along_one_line or rises in (None, "auto"):
            continue
        if _trend_opposes(fitted, term_index, 1 if rises else -1):
            stated, seen = ("rise", "falls") if rises else ("fall", "rises")
            notes.append(
                f"The data contradict the direction of {term.name}. It is constrained to {stated}, "
                f"but the response {seen} with {term.variables[0].name}, so the curve misses that "
                f"trend. Use increasing={not rises}, or increasing='auto'."
            )
    return notes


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
    too_wide = dispersion > _FAR and chance_above < _LEVEL
    too_narrow = dispersion < 1 / _FAR and 1 - chance_above < _LEVEL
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
