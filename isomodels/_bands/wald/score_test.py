"""A quick test that a curve is flat, from its scores along a few curves of its shape.

The rest of the model is fitted on its fixed basis, so that nothing in the test depends on where a
step function happens to jump. The statistic is the largest of the scores' t ratios.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special

from isomodels._bands.wald.basis import FixedBasis
from isomodels._bands.wald.hats import Hats
from isomodels._bands.wald.instrumented import allowing_for_endogenous, holding_endogenous
from isomodels._inference.errors import count_clusters
from isomodels._inference.hypothesis import Outcome
from isomodels._linalg.ordering import position
from isomodels._shapes.known import trial_curves
from isomodels._solver.problem import Problem
from isomodels._types import Floats

# With up to this many groups, each also gets a trial curve of its own.
_FEW_GROUPS = 10
_N_DIRECTIONS = 2000


def _trial_coefficients(hats: Hats) -> Floats:
    """Return the trial curves at the knots. They bend only at the fixed knots."""
    support, parts = hats.support, []
    for numbers, run in zip(support.runs.values(), hats.runs, strict=True):
        observations, knots, fixed = hats.observations[numbers], hats.knots[run], hats.fixed[run]
        ranks = (observations.cumsum() - observations / 2) / observations.sum()
        values = support.values[knots]
        places = position(values, values)
        fixed_ranks = ranks[knots[fixed] - numbers.start]
        curves = trial_curves(support.spec, values[fixed], places[fixed], fixed_ranks)
        parts.append(np.column_stack([np.interp(places, places[fixed], y) for y in curves.T]))
    pooled = np.vstack(parts)
    if not 1 < len(parts) <= _FEW_GROUPS:
        return pooled
    return np.hstack([pooled, _group_levels(hats) * pooled[:, :1]])


def _group_levels(hats: Hats) -> Floats:
    """Return a column for each group, which is 1 at that group's knots."""
    sizes = [run.stop - run.start for run in hats.runs]
    return np.eye(len(sizes)).repeat(sizes, axis=0)


@cache
def _normal_draws(dimension: int) -> Floats:
    return np.random.default_rng(0).standard_normal((_N_DIRECTIONS, dimension))


def chance_of_largest(
    statistic: float, correlations: Floats, df: float, *, two_sided: bool
) -> float:
    """Return the chance that the largest of some correlated t ratios reaches `statistic`.

    Each ratio is sqrt(df) times the cosine between the residuals and a trial curve. The residuals'
    part in the span of those curves has a direction, which is averaged over with a fixed seed, and
    a length, whose law is known. So the answer is smooth, and is accurate far into the tail.
    """
    values, vectors = np.linalg.eigh(correlations)
    values, vectors = values[values > 1e-9], vectors[:, values > 1e-9]
    rank = len(values)
    directions = _normal_draws(len(correlations)) @ vectors
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    ratios = directions * np.sqrt(values) @ vectors.T
    # Each direction also stands for its opposite.
    reaches = (
        np.abs(ratios).max(axis=1) if two_sided else np.r_[ratios.max(axis=1), -ratios.min(axis=1)]
    )

    def longer_than(length: Floats, dimension: int) -> Floats:
        if df == np.inf:
            return np.asarray(special.chdtrc(dimension, length**2))
        total = max(df, rank + 1)
        share = np.minimum(length**2 / total, 1)
        return np.asarray(special.betainc((total - dimension) / 2, dimension / 2, 1 - share))

    same_side = reaches * statistic > 0
    beyond = longer_than(statistic / reaches[same_side], rank).sum() / len(reaches)
    if statistic <= 0:
        return float(1 - beyond)
    single = float(longer_than(np.array([statistic]), 1)[0]) / (1 if two_sided else 2)
    return float(np.clip(beyond, single, min(single * len(correlations), 1.0)))


def _given_totals(problem: Problem) -> float:
    """Return how much more a binomial score varies, given each level's total, than the fit says.

    Trials with a fixed total are drawn without replacement, which the fitted effects understate.
    """
    if problem.levels is None or not (problem.family.has_trials and problem.family.unit_scale):
        return 1.0
    n_trials = float(problem.weight.sum())
    return n_trials / max(n_trials - problem.levels.within(problem.weight).rank, 1.0)


def score_test(basis: FixedBasis, term_index: int) -> Outcome:
    """Test that one curve is flat. The outcome is NaN where the data can't give a test."""
    matrix, errors = basis.problem.matrix, basis.estimate.errors
    hats, columns = basis.hats[term_index], basis.columns[term_index]
    identity, start = np.eye(matrix.size), basis.start.copy()
    start[columns] = 0
    flat = np.hstack(
        [np.delete(identity, columns, axis=1), identity[:, columns] @ _group_levels(hats)]
    )
    if basis.estimate.instrumented:
        flat, start = holding_endogenous(basis.reduced_form, flat, start)
    # The constant already gives a single flat curve its level.
    is_unused = len(hats.runs) == 1 and basis.problem.problem.constant
    unused = list(basis.hats).index(term_index) if is_unused else None
    null = basis.problem.fit_within(flat, start, unused)
    scores = null.scores
    if errors.has_no_variance(scores):
        return Outcome(np.nan, np.nan)

    trials = identity[:, columns] @ _trial_coefficients(hats)
    left = trials - null.inverse @ null.gram @ trials
    before, after = (np.einsum("ij,ij->j", null.gram @ part, part) for part in (trials, left))
    if scores.coupling is not None:
        # The coupling alone can leave a trial nothing, as when strata absorb it.
        before = null.squares @ trials**2
    left = left[:, after > 1e-9 * before]
    if basis.estimate.instrumented:
        left = allowing_for_endogenous(basis.reduced_form, basis.problem, left)
    if errors.robust:
        cov = errors.meat(scores, matrix.apply(left))
    else:
        cov = scores.scale * left.T @ null.gram @ left * _given_totals(basis.problem.problem)
    # A variance that is rounding error, beside the model's own, belongs to absorbed clusters.
    expected = scores.scale * np.einsum("ij,ij->j", null.gram @ left, left)
    usable = cov.diagonal() > 1e-9 * expected
    if not usable.any():
        return Outcome(np.nan, np.nan)
    spreads = np.sqrt(cov.diagonal()[usable])
    ratios = matrix.sums(scores.values) @ left[:, usable] / spreads
    two_sided = hats.support.spec != hats.support.settled
    statistic = float(np.abs(ratios).max() if two_sided else ratios.max())

    n_clusters = min(map(count_clusters, errors.groups), default=np.inf)
    df = np.inf if scores.scale_is_known and not errors.robust else min(scores.df_resid, n_clusters)
    correlations = cov[np.ix_(usable, usable)] / np.outer(spreads, spreads)
    pvalue = chance_of_largest(statistic, correlations, df, two_sided=two_sided)
    # Even if every cluster agrees, chance gives that once in so many times.
    return Outcome(statistic, max(pvalue, 0.5 ** (n_clusters - two_sided)))
