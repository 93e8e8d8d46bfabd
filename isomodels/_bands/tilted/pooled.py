"""Some blocks of a step curve, pooled into the few pieces that a batch of limits can move apart.

With no slopes to refit, a piece's loss depends on its height alone. So the rows are visited at a
few heights, which all the searches share, and a Chebyshev series gives the loss between them.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from isomodels._bands.tilted.window import SortedRows, with_floor
from isomodels._types import Floats, Ints, Mask

_MOST_TERMS = 32


@cache
def _interpolation(n_terms: int) -> tuple[Floats, Floats]:
    """Return some points from -1 to 1, and what takes a function's values there to three series.

    They are those of its integral, of the function itself, and of its derivative.
    """
    points = chebyshev.chebpts2(n_terms)
    series = np.linalg.inv(chebyshev.chebvander(points, n_terms - 1))
    maps = np.zeros((3, n_terms + 1, n_terms))
    maps[0], maps[1, :-1] = chebyshev.chebint(series), series
    maps[2, :-2] = chebyshev.chebder(series)
    return points, maps


def _cuts_before(nodes: Ints, at_optimum: Floats, at_furthest: Floats) -> Mask:
    """Mark the nodes at which a block may start when any one of some `nodes` is raised.

    The other two arguments are the nodes' scores at the optimum, and at the greatest height that
    is tried. Only the nodes before the raised one are fitted anew. A new block among them starts
    above the optimum, and the block that precedes it ends below the greatest height.
    """
    first, last = nodes.min(), nodes.max()
    cuts = np.zeros(len(at_optimum) + 1, dtype=bool)
    running = np.append(0.0, at_furthest[:last].cumsum())
    cuts[: last + 1] = running <= np.minimum.accumulate(running)
    backwards = at_optimum[:first][::-1].cumsum()
    cuts[:first] &= (backwards >= np.maximum.accumulate(backwards).clip(0))[::-1]
    cuts[nodes] = True
    return cuts


class PooledWindow:
    """The blocks from `first` up to `stop`, with the methods of a `Window` whose nodes are pieces.

    It serves the limits on one side of some nodes, as far as the height `furthest`.
    """

    def __init__(
        self, curve: SortedRows, first: int, stop: int, side: int, nodes: Ints, furthest: float
    ) -> None:
        self.nodes = inside = slice(int(curve.block_edges[first]), int(curve.block_edges[stop]))
        heights, edges = curve.heights[inside], curve.node_edges[inside.start : inside.stop + 1]
        rows = curve.rows_of(inside)
        low, high = min(heights[0], furthest), max(heights[-1], furthest)
        self._middle, self._radius = (low + high) / 2, (high - low) / 2
        is_linear = curve.family.least_squares
        n_terms = 2 if is_linear else int(min(9 + 8 * self._radius, _MOST_TERMS))
        points, maps = _interpolation(n_terms)

        def scores_at(height: float) -> Floats:
            scores = curve.family.derivatives(curve.y[rows], curve.offset[rows] + height)[0]
            return scores * curve.weight[rows]

        def on_nodes(scores: Floats) -> Floats:
            """Sum scores onto the nodes, turned so that the limit is an upper one."""
            return np.asarray(side * np.add.reduceat(scores, edges[:-1] - edges[0])[::side])

        turned = nodes - inside.start if side > 0 else inside.stop - 1 - nodes
        scores = on_nodes(curve.at_optimum[0][rows]), on_nodes(scores_at(furthest))
        cuts = _cuts_before(turned, *scores)[::side]
        cuts[curve.block_edges[first:stop] - inside.start] = True
        # The first node of each piece, counted from the window's first, and its present height.
        self.starts = np.flatnonzero(cuts[:-1])
        self.heights = heights[self.starts]

        first_rows, tried = edges[self.starts] - edges[0], self._middle + self._radius * points
        series = maps @ [np.add.reduceat(scores_at(height), first_rows) for height in tried]
        sizes = np.abs(series[1]).sum(axis=1)
        left_out = 0.0 if is_linear else sizes[-3:].sum()
        # About how far a rise in deviance can be off, from the series' end and from rounding.
        self.error = float(2 * self._radius * (left_out + 1e-14 * sizes.sum()))
        series *= np.array([-2 * self._radius, 1, -1 / self._radius])[:, None, None]
        self._series = np.ascontiguousarray(series.T)
        self._deviance = float(self._on_pieces(self.heights[None])[0].sum())

    def _on_pieces(self, heights: Floats) -> Floats:
        """Return the deviance, the score and the curvature, each with a row for each trial."""
        places = (heights.T - self._middle) / self._radius
        terms = chebyshev.chebvander(places, self._series.shape[1] - 1)
        return np.ascontiguousarray((terms @ self._series).T)

    def evaluate(self, slopes: Floats, heights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the rise in deviance, and each piece's score and curvature."""
        # A series is of no use outside its range, so a parabola takes over there.
        within = heights.clip(self._middle - self._radius, self._middle + self._radius)
        deviance, score, curvature = self._on_pieces(within)
        curvature, beyond = with_floor(curvature, score), heights - within
        pull = curvature * beyond
        deviance += beyond * (pull - 2 * score)
        return deviance.sum(axis=1) - self._deviance, score - pull, curvature

    def at_nodes(self, values: Floats) -> Floats:
        """Lay the trials' values end to end."""
        return values.ravel()

    def slope_score(self, slopes: Floats, score: Floats) -> Floats:
        """Return the score of the slopes, of which there are none."""
        return np.zeros(slopes.shape)

    def slope_products(self, curvature: Floats, starts: Ints) -> tuple[Floats, Floats]:
        """Return the empty arrays that a `Window` with no slopes would."""
        return np.zeros((len(curvature), 0, 0)), np.zeros((len(starts), 0))
