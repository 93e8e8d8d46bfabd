"""What a window's quadratic leaves out about the other blocks, when the slopes are refitted.

A change in the slopes moves the rows of those blocks very little. So it takes just two more terms
of Taylor's series to give their loss, and only a few of their steps can appear or vanish. Each
correction comes with an estimate of its own error.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from isomodels._bands.tilted.window import SortedRows
from isomodels._linalg.bases import ratio
from isomodels._shapes.pava import pava_in_runs, run_lengths
from isomodels._types import Floats, Ints

# The spacing of the differences that give the curvature's derivatives.
_SPACING = 0.01
# Taylor's series isn't trusted for a row that moves further than this.
_LONGEST_MOVE = 0.25
# Few enough values to stay in the processor's cache.
_CELLS = 40_000


class FarBlocks:
    """The whole curve as a function of the slopes, which every window's correction draws on."""

    def __init__(self, curve: SortedRows) -> None:
        self._curve, self._gram = curve, curve.all_slope_derivatives[1]
        self._inverse = np.linalg.pinv(self._gram, hermitian=True)
        score, curvature = curve.at_optimum
        # The curvature, the score, and how the score falls with each slope.
        on_rows = np.vstack([curvature, score, curve.within_blocks * curvature])
        self._sums = np.add.reduceat(on_rows, curve.node_edges[:-1], axis=1)

    @cached_property
    def _thresholds(self) -> Floats:
        """For each node, the least change in the slopes at which a block could start there.

        A change is measured by the root of its quadratic. Steps appear where the running score
        turns negative, and Cauchy's inequality bounds how far a change can move that.
        """
        running = self._sums[1:].cumsum(axis=1) - self._sums[1:]
        spreads = np.einsum("ij,ij->j", running[1:], self._inverse @ running[1:])
        thresholds = ratio(running[0], np.sqrt(spreads.clip(0)))
        thresholds[self._curve.block_edges[:-1]] = -np.inf
        return thresholds

    @cached_property
    def _series(self) -> Floats:
        """Each row's deviance as a series in its move, beyond the window's quadratic.

        The first two rows hold the coefficients of the third and fourth powers. The other two tell
        the error: the size of the fifth's, and what the curvature's floor added to the second's.
        """
        curve = self._curve
        far_below, below, here, above, far_above = (
            curve.weight * curve.family.derivatives(curve.y, curve.eta + count * _SPACING)[1]
            for count in range(-2, 3)
        )
        third = (8 * (above - below) - (far_above - far_below)) / (12 * _SPACING) / 3
        fourth = (above - 2 * here + below) / _SPACING**2 / 12
        fifth = (far_above - far_below - 2 * (above - below)) / (2 * _SPACING**3) / 60
        return np.array([third, fourth, np.abs(fifth), curve.at_optimum[1] - here])

    def _higher_terms(
        self, nodes: slice, slopes: Floats, starts: Ints
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return what the series adds to the rise, to its error, and to the two kinds of score.

        Those are the scores of the slopes, and of the pieces that begin at `starts`.
        """
        curve, count = self._curve, len(slopes)
        rise, error = np.zeros((2, count))
        slope_score, piece_score = np.zeros(slopes.shape), np.zeros((count, len(starts)))
        if curve.family.least_squares:
            return rise, error, slope_score, piece_score
        series, step = self._series.copy(), max(_CELLS // len(curve.y), 1)
        series[:, curve.rows_of(nodes)] = 0
        of_score, first_rows = -1.5 * series[0], curve.node_edges[starts]
        for some in (slice(first, first + step) for first in range(0, count, step)):
            powers = slopes[some] @ curve.within_blocks
            powers *= powers
            longest, floored = np.sqrt(powers.max(axis=1)), powers @ series[3]
            scores = powers * of_score
            slope_score[some] = scores @ curve.within_blocks.T
            piece_score[some] = np.add.reduceat(scores, first_rows, axis=1)
            powers *= powers
            rise[some] = powers @ series[1]
            next_term = longest * (powers @ series[2])
            error[some] = np.where(longest < _LONGEST_MOVE, next_term + floored, np.inf)
        # The cubic term is of degree 3 in the slopes, so its score gives its value too.
        rise -= (slope_score * slopes).sum(axis=1) / 1.5
        return rise, error, slope_score, piece_score

    def correction(
        self, nodes: slice, slopes: Floats, heights: Floats, cutoffs: Floats
    ) -> tuple[Floats, Floats]:
        """Return what to add to the rise in deviance of a window's trials, and its likely error.

        The error is infinite if the other blocks would pass the window's own `heights`.
        """
        curve, count = self._curve, len(slopes)
        longest = np.sqrt(((slopes @ self._gram) * slopes).sum(axis=1).max())
        starts = np.flatnonzero(self._thresholds <= 1.25 * longest)
        rise, error, slope_score, score = self._higher_terms(nodes, slopes, starts)
        far = (starts < nodes.start) | (starts >= nodes.stop)
        sums, starts = np.add.reduceat(self._sums, starts, axis=1)[:, far], starts[far]
        score = score[:, far] + sums[1] - slopes @ sums[2:]
        block_means = curve.block_means[:, curve.blocks_of(starts)]
        following = curve.heights[starts] - slopes @ block_means

        # The pieces take their best rising fit, from where they were as whole blocks.
        add, weight = np.add.reduceat, np.tile(sums[0], count)
        target = following + score / sums[0]
        firsts = pava_in_runs(target.ravel(), weight, np.arange(count) * len(starts))
        levels = add(weight * target.ravel(), firsts) / add(weight, firsts)
        fitted = levels.repeat(run_lengths(firsts, target.size)).reshape(target.shape)
        moves = fitted - following
        rise += (moves * (moves * sums[0] - 2 * score)).sum(axis=1)
        slope_score += (score - moves * sums[0]) @ block_means.T - moves @ sums[2:].T

        # The slopes respond in turn. The window's share in their curvature is known only roughly.
        far_gram = self._gram - curve.slope_derivatives(curve.rows_of(nodes))[1]
        gain, most_gain = (
            ((slope_score @ inverse) * slope_score).sum(axis=1)
            for inverse in (self._inverse, np.linalg.pinv(far_gram, hermitian=True))
        )
        # Their response also uses up some of the cutoff, which has an effect of the second order.
        used = rise + 2 * (slope_score * slopes).sum(axis=1)
        error += np.abs(most_gain - gain) + used**2 / (4 * cutoffs)
        rise -= gain
        # Rounding may have hidden a step from PAVA.
        error += (1e-15 * count * np.abs(target).max(axis=1)) ** 2 * sums[0].sum()
        if not curve.family.least_squares:
            error += (moves**2 * np.abs(following - curve.heights[starts] + moves)) @ sums[0]
        below = fitted[:, starts < nodes.start].max(axis=1, initial=-np.inf)
        above = fitted[:, starts >= nodes.stop].min(axis=1, initial=np.inf)
        return rise, np.where((below <= heights[:, 0]) & (heights[:, -1] <= above), error, np.inf)
