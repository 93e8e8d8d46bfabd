"""Which rows the search for each limit needs, and which searches can share them.

A search runs on a window of the blocks that it is likely to move. Its answer stands if the other
blocks are then seen not to matter. Otherwise it goes on, with all the rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from isomodels._bands.tilted.far import FarBlocks
from isomodels._bands.tilted.pooled import PooledWindow
from isomodels._bands.tilted.rounds import Searches, settle
from isomodels._bands.tilted.window import SortedRows, Window
from isomodels._linalg.memory import keep_freed_memory
from isomodels._progress import progress
from isomodels._types import Floats, Ints, Mask

# The rows of all the searches that go on together: enough that Python's own time doesn't count.
_CELLS = 100_000
# A window allows for this many times the cutoff, since its extent comes from a quadratic.
_MARGIN = 1.5
# A short cut may leave an error of this share of the cutoff, or two millionths of a half-width.
_NEGLIGIBLE = 4e-6
# Outside least squares, a limit that may lie further than this from the curve isn't pooled.
_LONGEST_POOLED = 2.0


def _reach(curve: SortedRows, side: int, nodes: Ints, cutoffs: Floats) -> tuple[Ints, Floats]:
    """Return the furthest block that each limit is likely to move, and how far it may lie."""
    blocks = curve.blocks_of(nodes)
    gaps = np.r_[np.inf, np.diff(curve.heights[curve.block_edges[:-1]]), np.inf][int(side > 0) :]
    before = np.append(0.0, curve.at_optimum[1].cumsum())[curve.node_edges]
    ends = (
        (nodes, curve.block_edges[blocks + 1])
        if side > 0
        else (curve.block_edges[blocks], nodes + 1)
    )
    # The weight that is carried along, its pull, and the rise in deviance that is still to come.
    mass, pull, left = before[ends[1]] - before[ends[0]], np.zeros(len(nodes)), _MARGIN * cutoffs
    travel, going = np.zeros(len(nodes)), np.arange(len(nodes))
    while len(going):
        gap = gaps[blocks[going]]
        step = left / (pull + np.sqrt(pull**2 + mass * left))
        travel[going] += np.minimum(step, gap)
        goes_on = step > gap
        going, gap, mass, pull, left = (part[goes_on] for part in (going, gap, mass, pull, left))
        left, pull = (left - gap * (2 * pull + gap * mass)).clip(0), pull + gap * mass
        blocks[going] += side
        mass = mass + curve.block_weights[blocks[going]]
    return blocks, travel


def _batches(firsts: Ints, stops: Ints, cells: int) -> Iterator[slice]:
    """Group consecutive searches, given the rows that each needs."""
    start = 0
    while start < len(firsts):
        ahead = slice(start, start + _CELLS // 50)
        lengths = np.maximum.accumulate(stops[ahead]) - np.minimum.accumulate(firsts[ahead])
        count = max(int((lengths * np.arange(1, len(lengths) + 1)).searchsorted(cells)), 1)
        yield slice(start, start + count)
        start += count


class _OneSide:
    """The lower or the upper limits at some sorted nodes. Its methods take the numbers of some."""

    def __init__(
        self, curve: SortedRows, side: int, nodes: Ints, x0: Floats, cutoffs: Floats
    ) -> None:
        self._curve, self._side = curve, side
        self._nodes, self._x0, self._cutoffs = nodes, x0, cutoffs
        self._blocks = curve.blocks_of(nodes)
        reach, self._travel = _reach(curve, side, nodes, cutoffs)
        self._first, self._stop = np.sort([self._blocks, reach], axis=0) + np.array([[0], [1]])
        self._at_once = max(_CELLS // len(curve.y), 1)
        self._bounds = np.r_[-np.inf, curve.heights, np.inf]

    @cached_property
    def _whole(self) -> Window:
        return Window(self._curve, 0, len(self._curve.block_weights), self._at_once)

    @cached_property
    def _far(self) -> FarBlocks:
        return FarBlocks(self._curve)

    def _start(self, some: Ints, nodes: Ints, heights: Floats) -> Searches:
        """Return searches that stand at the optimum, given its `heights` in a window."""
        x0, cutoffs = self._x0[some], self._cutoffs[some]
        tilt = self._side * np.sqrt(cutoffs * self._curve.block_weights[self._blocks[some]])
        at_optimum = np.zeros(len(some)), np.zeros(x0.shape), np.tile(heights, (len(some), 1))
        return Searches(nodes, x0, cutoffs, tilt, *at_optimum)

    def _settle(self, window: Window | PooledWindow, searches: Searches) -> Floats:
        settled = settle(window, searches, damped=not self._curve.family.least_squares)
        return np.where(settled, searches.values, np.nan)

    def _stays_inside(self, nodes: slice, searches: Searches) -> Mask:
        """Mark the searches whose window hasn't passed the blocks on either side of it."""
        below, above = self._bounds[[nodes.start, nodes.stop + 1]]
        return np.asarray((below <= searches.heights[:, 0]) & (searches.heights[:, -1] <= above))

    def _on_pieces(self, some: Ints) -> Floats:
        """Return the limits that a pooled window gives, and NaN for the others."""
        curve, side, nodes = self._curve, self._side, self._nodes[some]
        furthest = side * (side * curve.heights[nodes] + self._travel[some]).max()
        blocks = self._first[some].min(), self._stop[some].max()
        window = PooledWindow(curve, *blocks, side, nodes, furthest)
        is_precise = window.error < _NEGLIGIBLE * self._cutoffs[some]
        if not is_precise.any():
            return np.full(len(some), np.nan)
        pieces = window.starts.searchsorted(nodes - window.nodes.start, "right") - 1
        searches = self._start(some, pieces, window.heights)
        limits = self._settle(window, searches)
        stands = is_precise & (side * limits <= side * furthest)
        return np.where(stands & self._stays_inside(window.nodes, searches), limits, np.nan)

    def _corrected(self, nodes: slice, near: Searches) -> Floats:
        """Return the limits of settled searches after allowing for the other blocks, or NaN."""
        if not len(self._curve.columns):
            return np.where(self._stays_inside(nodes, near), near.values, np.nan)
        rise, error = self._far.correction(nodes, near.slopes, near.heights, near.cutoff)
        # At a limit, the deviance rises by twice the tilt for each unit that the limit moves.
        return np.where(
            error < _NEGLIGIBLE * near.cutoff, near.values - rise / (2 * near.tilt), np.nan
        )

    def _on_all_rows(self, nodes: slice, near: Searches) -> Floats:
        """Finish some searches that began in a window, and return their limits."""
        curve = self._curve
        moved = curve.heights[curve.block_edges[:-1]] - near.slopes @ curve.block_means
        heights = moved.repeat(np.diff(curve.block_edges), axis=1)
        heights[:, nodes] = near.heights
        now = replace(
            near, node=near.node + nodes.start, last_change=0 * near.tilt, heights=heights
        )
        return self._settle(self._whole, now)

    def _on_rows(self, some: Ints) -> Floats:
        """Return the limits from a window of rows, or from all the rows where that won't do."""
        curve = self._curve
        window = Window(curve, self._first[some].min(), self._stop[some].max(), len(some))
        inside = window.nodes
        near = self._start(some, self._nodes[some] - inside.start, curve.heights[inside])
        limits = self._settle(window, near)
        if inside == slice(0, len(curve.heights)):
            return limits
        if (settled := ~np.isnan(limits)).any():
            limits[settled] = self._corrected(inside, near.take(settled))
        rest = np.flatnonzero(np.isnan(limits))
        for start in range(0, len(rest), self._at_once):
            part = rest[start : start + self._at_once]
            limits[part] = self._on_all_rows(inside, near.take(part))
        return limits

    def found(self) -> Iterator[tuple[int, float]]:
        """Yield the number of each search with its limit, as they come."""
        curve, is_left = self._curve, np.ones(len(self._nodes), dtype=bool)
        if not len(curve.columns):
            longest = np.inf if curve.family.least_squares else _LONGEST_POOLED
            near = np.flatnonzero(self._travel < longest)
            # Each search brings pieces of its own to a batch, so these batches are smaller.
            for batch in _batches(self._nodes[near], self._nodes[near] + 1, _CELLS // 4):
                limits = self._on_pieces(some := near[batch])
                is_left[some] = np.isnan(limits)
                yield from zip(some[~is_left[some]], limits[~is_left[some]], strict=True)
        left, block_rows = np.flatnonzero(is_left), curve.node_edges[curve.block_edges]
        for batch in _batches(block_rows[self._first[left]], block_rows[self._stop[left]], _CELLS):
            yield from zip(left[batch], self._on_rows(left[batch]), strict=True)


def tilted_limits(curve: SortedRows, side: int, nodes: Ints, x0: Floats, cutoffs: Floats) -> Floats:
    """Return the lower (`side` -1) or upper limits of the curve plus the linear part's change.

    `cutoffs` are rises in deviance. A limit is NaN where these quick steps don't settle, and a
    slower search has to find it.
    """
    limits, order = np.empty(len(nodes)), nodes.argsort(kind="stable")
    keep_freed_memory()
    with np.errstate(all="ignore"):
        searches = _OneSide(curve, side, nodes[order], x0[order], cutoffs[order])
        for number, limit in progress(searches.found(), "Intervals", len(nodes)):
            limits[order[number]] = limit
    return limits
