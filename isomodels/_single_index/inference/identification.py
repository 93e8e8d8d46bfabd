"""Checks of whether the data say enough about the direction for its inference to hold."""

from __future__ import annotations

import numpy as np

from isomodels._inference.errors.clustered import cluster_sums
from isomodels._inference.hypothesis import tail_chance
from isomodels._single_index.inference.scores import df_resid, exact_resid
from isomodels._single_index.solver.link import Link, centre_within, columns_along
from isomodels._single_index.solver.problem import IndexProblem, complement
from isomodels._solver.sample import Sample
from isomodels._types import Floats, Ints, Mask

# Below this overlap, a combination of columns counts as a function of the index. Most badly biased
# fits in simulations fell below it.
_LEAST_OVERLAP = 0.3
# With discrete columns the resamples collapse before the estimate does, so the bar is higher.
_LEAST_DISCRETE_OVERLAP = 0.4
# A column with no more values than this, each seen twice on average, counts as discrete.
_FEW_VALUES = 20


def is_discrete(column: Floats) -> bool:
    """Say whether a column has few values. Its first rows usually settle that at little cost."""
    most = min(_FEW_VALUES, len(column) // 2)
    return all(len(np.unique(part)) <= most for part in (column[:200], column))


def parting_columns(problem: IndexProblem, link: Link, discrete: Ints) -> Ints:
    """Return the columns of a combination that is nearly a function of the index, if any is.

    A coefficient is learnt from rows that differ in its column and share an index. A strong dummy
    leaves few such rows. The `discrete` columns are suspected first.
    """
    none = np.zeros(0, dtype=np.intp)
    if df_resid(link, len(link.direction) - 1) <= 0 or not exact_resid(link).any():
        return none
    overlap, move = least_overlap(problem.sample, link)
    if overlap >= _LEAST_DISCRETE_OVERLAP:
        return none
    if discrete.size:
        span = problem.span_of(discrete)
        variances, axes = np.linalg.eigh(_within_blocks_cov(problem.sample, link, span))
        parting = variances < _LEAST_DISCRETE_OVERLAP * _expected_variance(link)
        if parting.any():
            return _main_columns(problem, span @ axes[:, parting])
    if overlap >= _LEAST_OVERLAP:
        return none
    return _main_columns(problem, move[:, None])


def _main_columns(problem: IndexProblem, moves: Floats) -> Ints:
    """Return the columns that make up much of some moves."""
    sizes = np.linalg.norm(problem.to_coefficients @ moves, axis=1) * problem.coordinates.spreads
    return np.flatnonzero(sizes > 0.4 * sizes.max())


def _within_blocks_cov(sample: Sample, link: Link, moves: Floats) -> Floats:
    """Return the covariance that some combinations of the columns keep within the link's blocks."""
    centred = centre_within(columns_along(sample, link, moves), link.weights, link.edges)
    return np.asarray((centred.T * (link.weights / link.weights.sum())) @ centred)


def _expected_variance(link: Link) -> float:
    """Return the variance that a whitened column unrelated to the index keeps within blocks."""
    shares = link.weights / link.weights.sum()
    block_shares = link.on_rows(np.add.reduceat(shares, link.edges[:-1]))
    return float(shares @ (1 - shares / block_shares))


def unresisted_columns(problem: IndexProblem, link: Link) -> Ints:
    """Return the columns that take part in a move of the direction that no residual resists.

    There is such a move after a perfect fit, under separation, and when the link's steps span a
    column.
    """
    within_blocks = centre_within(
        problem.sample.x.take(link.order, axis=0), link.weights, link.edges
    )
    shares = link.weights * (exact_resid(link) != 0) / link.weights.sum()
    variances, axes = np.linalg.eigh((within_blocks.T * shares) @ within_blocks)
    moves = axes[:, variances < 1e-14]
    # The steps may span the index itself, along which a move changes nothing.
    if np.abs(complement(link.direction).T @ moves).max(initial=0) < 1e-9:
        return np.zeros(0, dtype=np.intp)
    return problem.involved(moves)


def least_overlap(sample: Sample, link: Link) -> tuple[float, Floats]:
    """Measure how far some combination of the columns is from being a function of the index.

    The result is the least share of a combination's variance that is left within the link's blocks.
    It is relative to what columns independent of the index would leave, so it is about 1 for them.
    The combination itself is returned with it.
    """
    tangent = complement(link.direction)
    variances, axes = np.linalg.eigh(_within_blocks_cov(sample, link, tangent))
    # The least of several variances is smaller by chance: the Marchenko-Pastur law's lower edge.
    aspect_ratio = (tangent.shape[1] - 1) / df_resid(link, 0)
    expected = _expected_variance(link) * (1 - aspect_ratio**0.5) ** 2
    return float(variances[0] / expected), tangent @ axes[:, 0]


def separating_columns(exog: Floats, events: Mask) -> Ints:
    """Return the columns on which the events and the other rows overlap at one value at most."""

    def separates(column: Floats) -> bool:
        with_event, without = column[events], column[~events]
        return bool(with_event.min() >= without.max() or without.min() >= with_event.max())

    return np.flatnonzero([separates(column) for column in exog.T])


def signal_pvalue(problem: IndexProblem) -> float:
    """Test that the response is unrelated to the columns, by the F test for its ranks."""
    sample = problem.sample
    n_rows, n_columns = sample.x.shape
    _, level, counts = np.unique(sample.y, return_inverse=True, return_counts=True)
    centred_ranks = (counts.cumsum() - counts / 2 - n_rows / 2)[level]
    columns = sample.x - sample.x.mean(axis=0)
    products = centred_ranks @ columns
    explained = float(products @ np.linalg.lstsq(columns.T @ columns, products)[0])
    unexplained = float(centred_ranks @ centred_ranks) - explained
    df = n_rows - n_columns - 1
    if problem.clusters is not None and unexplained > 0:
        # Rao and Scott's correction: divide by the factor by which clusters raise the variance.
        resid = centred_ranks - columns @ np.linalg.lstsq(columns, centred_ranks)[0]
        scores = columns * resid[:, None]
        clustered = float((cluster_sums(scores, problem.clusters) ** 2).sum())
        unexplained *= clustered / (float((scores**2).sum()) or 1.0)
    return tail_chance(explained * df / unexplained, n_columns, df) if unexplained > 0 else 0.0
