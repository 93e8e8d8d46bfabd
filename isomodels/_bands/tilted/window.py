"""Some blocks of a step curve row by row, with the rest of the model as a quadratic in the slopes.

Holding a curve at a point moves the few blocks beside it a long way, and the others hardly at all.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isomodels._families.base import Family
from isomodels._types import Floats, Ints

# A badly misfitted row has a score but next to no curvature, so it is lent this share of its score.
_LEAST_CURVATURE = 1e-4


def with_floor(curvature: Floats, score: Floats) -> Floats:
    """Return a curvature that is positive, and not negligible beside its score."""
    least = np.abs(score)
    least *= _LEAST_CURVATURE
    least += 1e-30
    return np.maximum(curvature, least, out=least)


@dataclass(frozen=True)
class SortedRows:
    """The finite rows of a rising step curve, in its order, and the optimum on them."""

    family: Family
    y: Floats
    weight: Floats
    # The predictor at the optimum, less the curve.
    offset: Floats
    # A row for each linear column whose slope is refitted.
    columns: Floats
    # The first row of each node, and the first node of each block. Both end with the total.
    node_edges: Ints
    block_edges: Ints
    heights: Floats

    @cached_property
    def eta(self) -> Floats:
        """The predictor at the optimum."""
        return np.asarray(self.offset + self.heights.repeat(np.diff(self.node_edges)))

    @cached_property
    def deviances(self) -> Floats:
        """Each row's deviance at the optimum, before its weight."""
        return self.family.deviance(self.y, self.eta)

    def derivatives(self, y: Floats, eta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Return the weighted score and curvature of some rows."""
        score, curvature = self.family.derivatives(y, eta)
        if self.family.least_squares:
            return score * weight, weight
        floored = with_floor(curvature, score)
        return score * weight, np.multiply(floored, weight, out=floored)

    def rows_of(self, nodes: slice) -> slice:
        """Return the rows of some consecutive nodes."""
        return slice(int(self.node_edges[nodes.start]), int(self.node_edges[nodes.stop]))

    def blocks_of(self, nodes: Ints) -> Ints:
        """Return the block that holds each node."""
        return self.block_edges.searchsorted(nodes, "right") - 1

    @cached_property
    def at_optimum(self) -> tuple[Floats, Floats]:
        """Each row's weighted score and curvature at the optimum."""
        return self.derivatives(self.y, self.eta, self.weight)

    @cached_property
    def block_weights(self) -> Floats:
        """The curvature in each block."""
        return np.add.reduceat(self.at_optimum[1], self.node_edges[self.block_edges[:-1]])

    @cached_property
    def block_means(self) -> Floats:
        """Each column's mean in each block. A block falls by this much as the slope rises by 1."""
        firsts = self.node_edges[self.block_edges[:-1]]
        sums = np.add.reduceat(self.columns * self.at_optimum[1], firsts, axis=1)
        return np.asarray(sums / self.block_weights)

    @cached_property
    def within_blocks(self) -> Floats:
        """The columns less those means."""
        lengths = np.diff(self.node_edges[self.block_edges])
        return np.asarray(self.columns - self.block_means.repeat(lengths, axis=1))

    def slope_derivatives(self, rows: slice) -> tuple[Floats, Floats]:
        """Return the slopes' score and curvature in some whole blocks, whose heights follow."""
        (score, curvature), within = self.at_optimum, self.within_blocks[:, rows]
        return within @ score[rows], (within * curvature[rows]) @ within.T

    @cached_property
    def all_slope_derivatives(self) -> tuple[Floats, Floats]:
        """The same, over all the rows."""
        return self.slope_derivatives(slice(None))


class Window:
    """The blocks from `first` up to `stop`. Its methods take a row of values for each trial."""

    def __init__(self, curve: SortedRows, first: int, stop: int, n_trials: int) -> None:
        self._curve = curve
        self.nodes = slice(int(curve.block_edges[first]), int(curve.block_edges[stop]))
        edges = curve.node_edges[self.nodes.start : self.nodes.stop + 1]
        self._rows = rows = curve.rows_of(self.nodes)
        self._edges = edges - edges[0]
        self._has_ties = self._edges[-1] >= len(edges)
        self._columns = np.ascontiguousarray(curve.columns[:, rows])
        self._y = np.tile(curve.y[rows], n_trials)
        self._weight = np.tile(curve.weight[rows], n_trials)
        # The score and curvature of the slopes in the other blocks.
        total, inside = curve.all_slope_derivatives, curve.slope_derivatives(rows)
        self._far_score, self._far_curvature = total[0] - inside[0], total[1] - inside[1]

    def at_nodes(self, values: Floats) -> Floats:
        """Sum the trials' values on the rows onto the nodes, and lay the trials end to end."""
        if self._has_ties:
            values = np.add.reduceat(values, self._edges[:-1], axis=1)
        return values.ravel()

    def evaluate(self, slopes: Floats, heights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the rise in deviance, and each row's score and curvature.

        `slopes` are changes from the optimum.
        """
        curve, rows = self._curve, self._rows
        if not slopes.any() and (heights == curve.heights[self.nodes]).all():
            score, curvature = (np.tile(part[rows], (len(heights), 1)) for part in curve.at_optimum)
            return np.zeros(len(heights)), score, curvature
        eta = heights.repeat(np.diff(self._edges), axis=1) if self._has_ties else heights
        eta = eta + curve.offset[rows]
        if len(self._columns):
            eta += slopes @ self._columns
        y, weight = self._y[: eta.size], self._weight[: eta.size]
        changes = curve.family.deviance(y, eta.ravel()).reshape(eta.shape)
        changes -= curve.deviances[rows]
        far = ((slopes @ self._far_curvature - 2 * self._far_score) * slopes).sum(axis=1)
        score, curvature = curve.derivatives(y, eta.ravel(), weight)
        rise = changes @ curve.weight[rows] + far
        return rise, score.reshape(eta.shape), curvature.reshape(eta.shape)

    def slope_score(self, slopes: Floats, score: Floats) -> Floats:
        """Return the slopes' score, with the window's heights held."""
        return np.asarray(score @ self._columns.T + self._far_score - slopes @ self._far_curvature)

    @cached_property
    def _fixed_products(self) -> tuple[Floats, Floats]:
        """The columns' cross-products under least squares, and their sums before each node."""
        weighted = self._columns * self._curve.weight[self._rows]
        before = np.pad(weighted.cumsum(axis=1), [(0, 0), (1, 0)])[:, self._edges]
        return weighted @ self._columns.T + self._far_curvature, before.T.copy()

    def slope_products(self, curvature: Floats, starts: Ints) -> tuple[Floats, Floats]:
        """Return the slopes' curvature in each trial, and the weighted columns' sums in some runs.

        `starts` holds the runs' first nodes, with the trials end to end.
        """
        n_trials, n_rows = curvature.shape
        n_nodes = len(self._edges) - 1
        trials, nodes = np.divmod(starts, n_nodes)
        if self._curve.family.least_squares:
            products, before = self._fixed_products
            stops = np.append(nodes[1:], 0)
            stops[stops == 0] = n_nodes
            return np.tile(products, (n_trials, 1, 1)), before[stops] - before[nodes]
        size = len(self._columns)
        products, sums = np.empty((n_trials, size, size)), np.empty((len(starts), size))
        first_rows = trials * n_rows + self._edges[nodes]
        for index, column in enumerate(self._columns):
            weighted = curvature * column
            sums[:, index] = np.add.reduceat(weighted.ravel(), first_rows)
            products[:, index] = weighted @ self._columns.T
        return products + self._far_curvature, sums
