"""Covariances of the coefficients, from their influence and an assumption about the errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from isomodels._inference.linearisation import Influence, Linearisation
from isomodels._linalg.bases import Blocks, as_sparse, ratio
from isomodels._linalg.ordering import distinct
from isomodels._linalg.span import cross
from isomodels._solver.problem import Problem
from isomodels._solver.sample import whole_counts
from isomodels._types import Floats, Ints
from isomodels._warn import keep_filters

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC", "smooth")


@dataclass(frozen=True)
class Errors:
    """What is assumed about the errors. The options are those of statsmodels' `cov_kwds`."""

    kind: str = "nonrobust"
    # One or two sets of cluster codes, each running from 0 without gaps.
    groups: tuple[Ints, ...] = ()
    # HAC: the weight of each lag, from lag 0.
    lag_weights: Floats | None = None
    use_correction: bool = False
    df_correction: bool = True
    use_t: bool | None = None

    @property
    def robust(self) -> bool:
        """Whether the likelihood's own variance is distrusted."""
        return self.kind not in ("nonrobust", "smooth")

    @property
    def dependent(self) -> bool:
        """Whether rows may be correlated."""
        return self.kind in ("cluster", "HAC")

    def splits_trials(self, problem: Problem) -> bool:
        """Say whether the rows hold several binomial trials, which are taken as independent."""
        mixed = problem.family.has_trials and ((problem.y > 0) & (problem.y < 1)).any()
        return bool(mixed) and not self.robust

    def reference_df(self, linear: Linearisation) -> float | None:
        """Return the degrees of freedom of t and F references, or None for normal ones."""
        if self.use_t is False or (self.use_t is None and linear.df_scale is None):
            return None
        if self.groups and self.df_correction:
            return float(min(group.max() for group in self.groups))
        return linear.df_resid


def cluster_sums(scores: Floats, group: Ints) -> Floats:
    """Add up the rows of each cluster."""
    return np.asarray(as_sparse(Blocks(group, int(group.max()) + 1)).T @ scores)


def _clustered(linear: Linearisation, errors: Errors, scores: Floats) -> Floats:
    def one_way(group: Ints) -> Floats:
        sums = cluster_sums(scores, group)
        factor = len(sums) / (len(sums) - 1) * (linear.n_obs - 1) / linear.df_resid
        return np.asarray(sums.T @ sums * (factor if errors.use_correction else 1))

    first, *others = errors.groups
    if not others:
        return one_way(first)
    both = distinct(first * (others[0].max() + 1) + others[0])[1]
    return one_way(first) + one_way(others[0]) - one_way(both)


def _autocorrelated(linear: Linearisation, errors: Errors, scores: Floats) -> Floats:
    with keep_filters():
        from statsmodels.stats.sandwich_covariance import S_hac_simple

    assert errors.lag_weights is not None
    counts = whole_counts(linear.fit.problem.counts)
    single = (scores / counts[:, None]).repeat(counts, axis=0)
    weights: Callable[[Any], Floats | None] = lambda _: errors.lag_weights  # noqa: E731
    meat = S_hac_simple(single, min(len(errors.lag_weights), len(single)) - 1, weights)
    return np.asarray(meat * (linear.n_obs / linear.df_resid if errors.use_correction else 1))


def score_variances(linear: Linearisation, errors: Errors) -> Floats:
    """Estimate the variance of each row's score, for independent rows."""
    if has_no_variance(linear, errors):
        return np.full(len(linear.weight), np.nan)
    if not errors.robust:
        return linear.scale * linear.weight
    counts = linear.fit.problem.counts
    squares = linear.scores**2 / counts
    if errors.kind == "HC1":
        squares *= linear.n_obs / linear.df_resid
    elif errors.kind != "HC0":
        # A row alone on its step has leverage 1 and no residual, and adds nothing.
        rest = 1 - linear.leverages / counts
        squares = ratio(squares, (rest > 1e-9) * rest ** (1 if errors.kind == "HC2" else 2))
    return squares


def meat(linear: Linearisation, errors: Errors, rows: Floats) -> Floats:
    """Return the covariance of `rows.T @ scores`."""
    if errors.dependent:
        method = _clustered if errors.groups else _autocorrelated
        return method(linear, errors, rows * linear.scores[:, None])
    return cross(rows, score_variances(linear, errors), rows)


def has_no_variance(linear: Linearisation, errors: Errors) -> bool:
    """Say whether a variance must be estimated from residuals that have no freedom."""
    return not linear.df_resid and (errors.robust or linear.df_scale is not None)


@dataclass(frozen=True)
class Covariance:
    """The covariance of the solver's coefficients, and the directions that it doesn't cover."""

    matrix: Floats
    lost: Floats

    def undetermined(self, rows: Floats) -> Any:
        """Mark the combinations of coefficients that the fit doesn't determine."""
        overlap = np.abs(rows @ self.lost).max(axis=1, initial=0)
        return overlap > 1e-6 * np.abs(rows).max(axis=1, initial=0)

    def of(self, rows: Floats) -> Floats:
        """Return the covariance of `rows @ coef`, with NaN for what isn't determined."""
        result, lost = rows @ self.matrix @ rows.T, self.undetermined(rows)
        result[lost] = result[:, lost] = np.nan
        return np.asarray((result + result.T) / 2)

    def errors_of(self, rows: Floats) -> Floats:
        """Return the standard errors of `rows @ coef`."""
        variances = np.einsum("ij,ij->i", rows @ self.matrix, rows)
        return np.sqrt(np.where(self.undetermined(rows) | (variances < 0), np.nan, variances))


def covariance(linear: Linearisation, errors: Errors, influence: Influence) -> Covariance:
    """Return the covariance of an estimate with the given influence."""
    size = influence.mix.shape[1]
    if has_no_variance(linear, errors):
        return Covariance(np.full((size, size), np.nan), influence.lost)
    matrix = influence.mix.T @ meat(linear, errors, influence.rows) @ influence.mix
    if errors.kind == "smooth" and linear.df_scale is not None:
        # Cheng's (2.15) divides the residual sum of squares by n.
        matrix *= linear.df_resid / linear.n_obs
    return Covariance(matrix, influence.lost)
