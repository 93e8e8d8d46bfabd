"""Checks of whether the data say enough about the direction for its inference to hold."""

from __future__ import annotations

import numpy as np

from isomodels._inference.hypothesis import tail_chance
from isomodels._single_index.inference.scores import df_resid, exact_resid
from isomodels._single_index.solver.link import Link, centre_within, columns_along
from isomodels._single_index.solver.problem import IndexProblem, complement
from isomodels._solver.sample import Sample
from isomodels._types import Floats, Ints, Mask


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


def least_overlap(sample: Sample, link: Link) -> float:
    """Measure how far some combination of the columns is from being a function of the index.

    The result is the least share of a combination's variance that is left within the link's blocks.
    It is relative to what columns independent of the index would leave, so it is about 1 for them.
    """
    tangent = complement(link.direction)
    within_blocks = centre_within(columns_along(sample, link, tangent), link.weights, link.edges)
    shares = link.weights / link.weights.sum()
    least_variance = np.linalg.eigvalsh((within_blocks.T * shares) @ within_blocks)[0]

    block_shares = link.on_rows(np.add.reduceat(shares, link.edges[:-1]))
    expected_variance = float(shares @ (1 - shares / block_shares))
    # The least of several variances is smaller by chance: the Marchenko-Pastur law's lower edge.
    aspect_ratio = (tangent.shape[1] - 1) / df_resid(link, 0)
    return float(least_variance / (expected_variance * (1 - aspect_ratio**0.5) ** 2))


def separating_columns(exog: Floats, events: Mask) -> Ints:
    """Return the columns on which the events and the other rows overlap at one value at most."""

    def separates(column: Floats) -> bool:
        with_event, without = column[events], column[~events]
        return bool(with_event.min() >= without.max() or without.min() >= with_event.max())

    return np.flatnonzero([separates(column) for column in exog.T])


def signal_pvalue(sample: Sample) -> float:
    """Test that the response is unrelated to the columns, by the F test for its ranks."""
    n_rows, n_columns = sample.x.shape
    _, level, counts = np.unique(sample.y, return_inverse=True, return_counts=True)
    centred_ranks = (counts.cumsum() - counts / 2 - n_rows / 2)[level]
    columns = sample.x - sample.x.mean(axis=0)
    products = centred_ranks @ columns
    explained = float(products @ np.linalg.lstsq(columns.T @ columns, products)[0])
    unexplained = float(centred_ranks @ centred_ranks) - explained
    df = n_rows - n_columns - 1
    return tail_chance(explained * df / unexplained, n_columns, df) if unexplained > 0 else 0.0
