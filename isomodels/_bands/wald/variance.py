"""The variance of any linear combination of an unconstrained fit's coefficients. It holds no rows.

A point on a curve may rest on only a few rows or clusters, as it does in a tail. Their own
residuals then say little about its variance, and a sandwich would be too small. So a robust
variance is drawn towards that of a simple working model, the more the fewer they are.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from isomodels._bands.wald.absorbed import summed_within
from isomodels._bands.wald.inverse import compact, times
from isomodels._bands.wald.unconstrained import Unconstrained
from isomodels._inference.covariance import least_scale
from isomodels._inference.errors import Errors, cluster_sums, count_clusters
from isomodels._inference.errors.clustered import is_nested
from isomodels._inference.scores import Columns, product
from isomodels._linalg.bases import Blocks, as_sparse, ratio, sum_onto
from isomodels._linalg.hat_matrix import HatMatrix
from isomodels._linalg.within import Within
from isomodels._types import Floats, Ints, Mask

# The working model's variance counts for as much as this many rows or clusters.
_PRIOR_DF = 4.0
# With dummies the sandwich is left as it is, unless it rests on fewer rows or clusters than this.
_TOO_FEW = 2.5


def _quadratic(rows: Floats, middle: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", times(rows, middle), rows))


@dataclass(frozen=True)
class Thinness:
    """What tells how many rows or clusters an estimate rests on, and allows for their fewness."""

    # Takes a combination to its weights on the columns, with each curve's level in the constant.
    to_weights: Floats
    # The weighted sum of squares of each column.
    squares: Floats
    # For the rows, or for each set of clusters: the sum over them of the products of their shares
    # in each pair of columns.
    overlaps: tuple[Floats, ...]
    # The covariance under equal variances.
    independent: Floats
    # For each set of clusters, what a unit variance of their shared errors adds to that; an
    # estimate of this variance, which is NaN where the basis absorbs the clusters; and the ratio
    # to `independent` below which an addition is rounding.
    shared: tuple[tuple[Floats, float, float], ...]

    @cached_property
    def _compact_overlaps(self) -> list[Columns]:
        return [compact(overlap) for overlap in self.overlaps]

    def effective_units(self, combinations: Floats) -> Floats:
        """Return (sum of s)^2 / (sum of s^2), where s is each unit's part in a variance."""
        parts = times(combinations, self.to_weights) ** 2 * self.squares
        total = parts.sum(axis=1) ** 2
        sums = (np.einsum("ij,ij->i", parts @ overlap, parts) for overlap in self._compact_overlaps)
        counts = [ratio(total, squares) for squares in sums]
        return np.asarray(np.maximum(np.min(counts, axis=0), 1.0))

    def working_variance(self, combinations: Floats) -> Floats:
        """Return the variance if the rows of a cluster are all equally correlated."""
        variance = independent = _quadratic(combinations, self.independent)
        for unit_cov, size, least in self.shared:
            added = _quadratic(combinations, unit_cov)
            # A comparison within the clusters doesn't feel their shared errors, known or not.
            is_felt = added > least * independent
            variance = variance + np.where(is_felt, added * size, 0.0)
        return variance


@dataclass(frozen=True)
class Variances:
    """The covariance of an unconstrained fit, with the degrees of freedom of its t references."""

    cov: Floats
    # The covariance that the model itself implies, at unit scale.
    inverse: Floats
    # Directions in which the coefficients aren't determined, as columns.
    lost: Floats
    # The degrees of freedom of the model's own tests, which are infinite for a normal reference.
    df: float
    # The most that an estimate resting on clusters may have; None to leave `df` as it is.
    cluster_df: float | None
    # Whether the user asked for normal references.
    always_normal: bool
    thinness: Thinness | None
    # Why a variance would be NaN, as the end of a sentence.
    why_missing: str
    # A robust variance is zero, to rounding, if it is below the model's own at this scale.
    least_scale: float = 0.0

    def is_lost(self, combinations: Floats) -> Mask:
        """Mark the combinations that the data don't determine."""
        sizes = np.abs(combinations).max(axis=1, initial=0)
        return np.asarray(np.abs(combinations @ self.lost).max(axis=1, initial=0) > 1e-6 * sizes)

    def of(self, combinations: Floats, *, dummies: bool) -> tuple[Floats, Floats]:
        """Return each combination's variance and degrees of freedom; NaN if there is no variance.

        `dummies` says that the curves in question have a knot at every value.
        """
        variance, df = _quadratic(combinations, self.cov), np.full(len(combinations), self.df)
        if self.thinness is None:
            if self.least_scale:
                floor = self.least_scale * _quadratic(combinations, self.inverse)
                variance = np.where(variance < floor, np.nan, variance)
            return np.maximum(variance, 0.0), df
        units = self.thinness.effective_units(combinations)
        working = self.thinness.working_variance(combinations)
        # Two-way clustering can give a negative variance.
        variance = np.where(variance < -1e-9 * np.abs(working), np.nan, np.maximum(variance, 0.0))
        # Fitting the estimate has used up one of its units.
        pooled_df = units - 1 + _PRIOR_DF
        pooled = (units * variance + _PRIOR_DF * working) / pooled_df
        as_it_is = dummies & (units > _TOO_FEW)
        if self.cluster_df is not None:
            df = np.minimum(np.where(as_it_is, units, pooled_df), self.cluster_df)
        elif not self.always_normal:
            df = np.where(as_it_is, df, np.minimum(df, pooled_df))
        return np.where(as_it_is, variance, pooled), df


def _shared_errors(
    fit: Unconstrained, columns: sparse.csr_array, codes: Ints
) -> tuple[Floats, float]:
    """Return the covariance and the variance in `Thinness.shared`, by the method of moments."""
    scores = fit.scores
    clusters = Blocks(codes, count_clusters(codes))
    weight, totals = sum_onto(clusters, scores.weight), sum_onto(clusters, scores.values)
    within = scores.coupling
    if not isinstance(within, Within):
        sums = _weighted_cluster_sums(columns, scores.weight, codes)
    elif any(is_nested(blocks, codes) for blocks in within.levels.sets):
        # The effects take up whatever the rows of a cluster share.
        return np.zeros(fit.inverse.shape), 0.0
    else:
        sums = summed_within(within, columns, scores.weight, as_sparse(clusters))
    unit_cov = fit.sandwich(product(sums, sums))
    means = sparse.diags_array(ratio(np.ones(len(weight)), weight)) @ sums
    df_between = len(weight) - np.sum(fit.inverse * product(sums, means)) - (not fit.has_level)
    if df_between < 0.5:
        return unit_cov, np.nan
    mean_square = totals @ ratio(totals, weight) / df_between
    return unit_cov, float(max(mean_square - scores.scale, 0.0) / weight.mean())


def _weighted_cluster_sums(columns: sparse.csr_array, weight: Floats, codes: Ints) -> Floats:
    entries = columns.data * weight.repeat(np.diff(columns.indptr))
    weighted = sparse.csr_array((entries, columns.indices, columns.indptr), columns.shape)
    return cluster_sums(weighted, codes)  # type: ignore[no-any-return]


def _thinness(fit: Unconstrained, matrix: HatMatrix, errors: Errors) -> Thinness:
    scores, squares = fit.scores, fit.squares
    to_weights, masses = fit.inverse.copy(), matrix.sums(scores.weight)
    for block in matrix.slices:
        level = to_weights[:, block] @ masses[block] / (masses[block].sum() or 1.0)
        to_weights[:, block] -= level[:, None]
        to_weights[:, 0] += level
    squared, overlaps, shared = HatMatrix(matrix.x, matrix.hats, squared=True), [], []
    independent = scores.scale * fit.inverse
    for codes in errors.groups:
        parts = _weighted_cluster_sums(squared.as_sparse(), scores.weight, codes)
        overlaps.append(product(parts, parts))
        unit_cov, size = _shared_errors(fit, matrix.as_sparse(), codes)
        shared.append((unit_cov, size, 1e-9 * unit_cov.trace() / independent.trace()))
    if not errors.groups:
        overlaps.append(squared.gram(scores.weight**2 / scores.counts))
    to_shares = ratio(np.ones(len(squares)), squares)
    shares = tuple(overlap * np.outer(to_shares, to_shares) for overlap in overlaps)
    return Thinness(to_weights, squares, shares, independent, tuple(shared))


def estimate_variances(fit: Unconstrained, matrix: HatMatrix, errors: Errors) -> Variances:
    """Work out the covariance of the kind that the user asked for."""
    scores, inverse, thinness = fit.scores, fit.inverse, None
    why_missing = (
        "the clusters can't give their variance: a curve's values absorb the clusters, or a "
        "two-way variance is negative. Use other clusters, or cov_type='HC1'."
    )
    if not fit.converged:
        why_missing = (
            "the unconstrained fit that they are based on didn't converge. Use fewer terms."
        )
        cov = np.full(inverse.shape, np.nan)
    elif errors.has_no_variance(scores):
        why_missing = "the fit leaves no residuals from which to estimate a variance."
        cov = np.full(inverse.shape, np.nan)
    elif not errors.robust:
        cov = scores.scale * inverse
    else:
        if errors.dependent or scores.score_residuals is not None:
            meat = errors.meat(scores, matrix.as_sparse())
        else:
            meat = matrix.gram(errors.row_variances(scores))
        cov = fit.sandwich(meat)
        thinness = _thinness(fit, matrix, errors) if matrix.hats else None
    dropped = inverse.diagonal() == 0
    dropped[:1] |= not fit.has_level
    lost = -(inverse @ fit.gram[:, dropped])
    lost[dropped] += np.eye(lost.shape[1])
    lost /= np.abs(lost).max(axis=0, initial=0)
    df = errors.reference_df(scores)
    always_normal, cluster_df = errors.use_t is False, None
    if errors.groups and errors.df_correction and not always_normal:
        cluster_df = float(min(codes.max() for codes in errors.groups))
    df = np.inf if df is None else df
    least = least_scale(scores) if errors.robust else 0.0
    return Variances(
        cov, inverse, lost, df, cluster_df, always_normal, thinness, why_missing, least
    )
