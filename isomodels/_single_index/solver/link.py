"""The isotonic link along one direction, and what is computed from its blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isomodels._solver.sample import Sample
from isomodels._types import Floats, Ints

# The index has unit variance. Rows that tie in exact arithmetic (equal rows, or whole numbers
# along a direction such as (1, 1)) come out this close, and must share one level.
TIE = 1e-11
# Two values that differ by less than this share of their size differ only by rounding.
ROUNDING = 1e-13


@dataclass(frozen=True)
class Link:
    """The isotonic regression of y on one index.

    A *block* is a run of rows that share one fitted level. Every array over rows is in the order
    of the index.
    """

    direction: Floats
    # The sample's rows, from the lowest index to the highest.
    order: Ints
    index: Floats
    weights: Floats
    resid: Floats
    # Where each block begins, and last the number of rows.
    edges: Ints
    levels: Floats

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return float(self.weights @ self.resid**2)

    def on_rows(self, per_block: Floats) -> Floats:
        """Repeat each block's value for every row in the block."""
        return per_block.repeat(np.diff(self.edges))

    def unsort(self, values: Floats) -> Floats:
        """Put values back in the sample's row order."""
        unsorted = np.empty_like(values)
        unsorted[self.order] = values
        return unsorted


def fit_link(sample: Sample, direction: Floats, blocks: tuple[Ints, Floats] | None = None) -> Link:
    """Regress y isotonically on the index of a direction.

    `blocks` holds the answer's edges and levels, where they are known already.
    """
    index = sample.x @ direction
    order = index.argsort()
    index, y, weights = index[order], sample.y[order], sample.weight[order]
    apart = index[1:] - index[:-1] > TIE
    tie_edges = None
    if not apart.all():
        tie_edges = np.concatenate(([0], apart.nonzero()[0] + 1, [len(y)]))
        index = index[tie_edges[:-1]].repeat(np.diff(tie_edges))
    if blocks is not None:
        edges, fitted = blocks[0], blocks[1].repeat(np.diff(blocks[0]))
    elif tie_edges is None:
        fitted, edges = isotonic_fit(y, weights)
    else:
        # Each run of tied rows is fitted as one row, at its mean and with its total weight.
        starts = tie_edges[:-1]
        totals = np.add.reduceat(weights, starts)
        fitted, edges = isotonic_fit(np.add.reduceat(weights * y, starts) / totals, totals)
        fitted, edges = fitted.repeat(np.diff(tie_edges)), tie_edges[edges]
    return Link(direction, order, index, weights, y - fitted, edges, fitted[edges[:-1]])


def isotonic_fit(y: Floats, weights: Floats) -> tuple[Floats, Ints]:
    """Return the rising fit to values in order, and the edges of its blocks."""
    from scipy.optimize import isotonic_regression

    fit = isotonic_regression(y, weights=weights)
    fitted, edges = fit.x, fit.blocks
    # Neighbours with one mean, common with a 0/1 response, must not be parted by rounding error.
    levels = fitted[edges[:-1]]
    is_jump = levels[1:] - levels[:-1] > ROUNDING * np.abs(levels[1:])
    if not is_jump.all():
        edges = edges[np.concatenate(([True], is_jump, [True]))]
    return fitted, edges


def block_centres(link: Link) -> Floats:
    """Return the weighted mean of the index in each block."""
    starts = link.edges[:-1]
    totals = np.add.reduceat(link.weights, starts)
    return np.add.reduceat(link.weights * link.index, starts) / totals


def link_slope(link: Link) -> Floats:
    """Return a smoothed slope of the link at each row.

    It is the difference quotient of the broken line through the blocks' centres. The window
    narrows as n^(-1/7), which is the rate for a derivative.
    """
    if len(link.levels) == 1:
        return np.zeros(len(link.index))
    centres = block_centres(link)
    half_width = 1.5 * len(link.index) ** (-1 / 7)
    middle = link.index.clip(centres[0], centres[-1])
    low = np.maximum(middle - half_width, centres[0])
    high = np.minimum(middle + half_width, centres[-1])
    rise = np.interp(high, centres, link.levels) - np.interp(low, centres, link.levels)
    slope: Floats = rise / (high - low)
    return slope


def centre_within(columns: Floats, weights: Floats, edges: Ints) -> Floats:
    """Subtract from each run of rows its weighted mean."""
    starts = edges[:-1]
    means = np.add.reduceat(columns * weights[:, None], starts)
    means /= np.add.reduceat(weights, starts)[:, None]
    centred: Floats = columns - means.repeat(edges[1:] - starts, axis=0)
    return centred


def columns_along(sample: Sample, link: Link, moves: Floats) -> Floats:
    """Return how each row's index changes under some moves of the direction, in index order."""
    return (sample.x @ moves).take(link.order, axis=0)
