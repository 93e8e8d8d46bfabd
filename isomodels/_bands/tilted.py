"""Likelihood-ratio limits for many points of a step curve at once.

A limit is the most that `x0 @ slopes + curve(z0)` can be while the deviance rises by no more than a
cutoff. So it minimises half the deviance less a *tilt* times that quantity, at the tilt that uses
up the cutoff. Each round, PAVA finds the blocks for the last tilt, and one Newton step on them
gives the heights, the slopes and the next tilt. The arrays hold a row for each limit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from isomodels._bands.window import SortedRows, Window
from isomodels._linalg.memory import keep_freed_memory
from isomodels._progress import progress
from isomodels._shapes.pava import pava_in_runs, run_lengths
from isomodels._types import Floats, Ints, Mask

# A search ends with a step that is worth less than this share of the cutoff, and so moves the limit
# by under 1e-4 standard errors. The error that it leaves is of a still higher order.
_SETTLED = 5e-5
_MOST_ROUNDS = 25
# Outside least squares, no block moves further than this in one step.
_LONGEST_STEP = 2.0
# The rows of all the searches that go on together: enough that Python's own time doesn't count.
_CELLS = 150_000


@dataclass
class _Searches:
    """Some limits on one side, and where the search for each stands."""

    # The node that is moved, counted from the window's first.
    node: Ints
    x0: Floats
    cutoff: Floats
    # It is negative for a lower limit.
    tilt: Floats
    last_change: Floats
    # The slopes' changes from the optimum, and the curve at the window's nodes.
    slopes: Floats
    heights: Floats

    def take(self, some: Ints | Mask | slice) -> Self:
        return type(self)(*(values[some] for values in vars(self).values()))

    def put(self, some: Ints, other: Self) -> None:
        for name, values in vars(other).items():
            getattr(self, name)[some] = values

    @property
    def values(self) -> Floats:
        """The curve at the node, plus the change in the linear part."""
        at_node = self.heights[np.arange(len(self.node)), self.node]
        return np.asarray(at_node + (self.x0 * self.slopes).sum(axis=1))


def _pieces(now: _Searches, score: Floats, weight: Floats) -> tuple[Ints, Ints]:
    """Return the first nodes of the present blocks, and of the runs that PAVA need not look into.

    A new block can start only after nodes whose scores fall short of their block's mean.
    """
    heights, n_nodes = now.heights.ravel(), now.heights.shape[1]
    is_start = np.empty(len(heights), dtype=bool)
    np.not_equal(heights[1:], heights[:-1], out=is_start[1:])
    is_start[::n_nodes] = True
    starts = is_start.nonzero()[0]
    means = np.add.reduceat(score, starts) / np.add.reduceat(weight, starts)
    shortfall = means.repeat(run_lengths(starts, len(heights)))
    shortfall *= weight
    shortfall -= score
    is_start[1:] |= shortfall.cumsum()[:-1] > 0
    return starts, is_start.nonzero()[0]


def _tilted_blocks(now: _Searches, score: Floats, weight: Floats) -> tuple[Ints, Ints, Mask]:
    """Return the first nodes of the present blocks, and of the best ones at the present slopes.

    It also marks the searches in which rounding can't have hidden a block that matters.
    """
    firsts = np.arange(0, now.heights.size, now.heights.shape[1])
    tilted = score.copy()
    tilted[firsts + now.node] += now.tilt
    starts, pieces = _pieces(now, tilted, weight)
    piece_weight = np.add.reduceat(weight, pieces)
    target = now.heights.ravel()[pieces] + np.add.reduceat(tilted, pieces) / piece_weight
    if not np.isfinite(target).all():
        raise np.linalg.LinAlgError("A search overflowed.")
    runs = pieces.searchsorted(firsts)
    blur = 1e-15 * len(runs) * np.maximum.reduceat(np.abs(target), runs)
    is_sharp = blur**2 * np.add.reduceat(piece_weight, runs) < 1e-3 * _SETTLED * now.cutoff
    return starts, pieces[pava_in_runs(target, piece_weight, runs)], is_sharp


def _outer_sums(rows: Floats, firsts: Ints) -> Floats:
    """Return `run.T @ run` for each run of rows."""
    lengths = run_lengths(firsts, len(rows))
    padded = np.zeros((len(firsts), lengths.max(), rows.shape[1]))
    padded[np.arange(lengths.max()) < lengths[:, None]] = rows
    return np.asarray(padded.transpose(0, 2, 1) @ padded)


def _next_tilt(now: _Searches, square: Floats) -> tuple[Floats, Mask]:
    """Return the tilt whose square is given, or a safer one; and mark where it is the former."""
    change = np.copysign(np.sqrt(square.clip(0)), now.tilt) - now.tilt
    # Two sets of blocks can send the tilt to and fro between them.
    swings = change * now.last_change < -0.5 * now.last_change**2
    change = np.where(swings, -now.last_change / 2, np.where(square > 0, change, change / 2))
    return now.tilt + change, (square > 0) & ~swings


def _advance(window: Window, now: _Searches, *, damped: bool) -> Floats:
    """Take one round in place, and return what its step was worth as a share of the cutoff."""
    add, n_nodes = np.add.reduceat, now.heights.shape[1]
    rise, row_score, row_weight = window.evaluate(now.slopes, now.heights)
    score, weight = window.at_nodes(row_score), window.at_nodes(row_weight)
    old_starts, starts, is_sharp = _tilted_blocks(now, score, weight)

    # A cell is the overlap of an old block and a new one. First each moves to its new block's mean.
    origins, cells = np.arange(0, len(score), n_nodes), np.union1d(old_starts, starts)
    first_cells, in_blocks = cells.searchsorted(origins), cells.searchsorted(starts)
    cell_score, cell_weight = add(score, cells), add(weight, cells)
    products, cell_sums = window.slope_products(row_weight, cells)
    old, mass = now.heights.ravel()[cells], add(cell_weight, in_blocks)
    level = add(cell_weight * old, in_blocks) / mass
    moves = level.repeat(run_lengths(in_blocks, len(cells))) - old
    worth = add(cell_weight * moves**2, first_cells)
    rise += worth - 2 * add(cell_score * moves, first_cells)

    # The blocks are eliminated from Newton's equations, for the score and for a unit of tilt.
    firsts, own = starts.searchsorted(origins), starts.searchsorted(origins + now.node, "right") - 1
    block_score, means = add(cell_score, in_blocks), add(cell_sums, in_blocks) / mass[:, None]
    products -= _outer_sums(means * np.sqrt(mass)[:, None], firsts)
    gradient = window.slope_score(now.slopes, row_score)
    gradient -= add(cell_sums * moves[:, None], first_cells)
    gradient -= add(means * block_score[:, None], firsts)
    sides = np.stack([gradient, now.x0 - means[own]], axis=2)
    solved = np.linalg.solve(products, sides)
    gain, variance = (sides * solved).sum(axis=1).T
    gain, variance = gain + add(block_score**2 / mass, firsts), variance + 1 / mass[own]

    tilt, is_newton = _next_tilt(now, (now.cutoff - rise + gain) / variance)
    slope_step = solved[:, :, 0] + tilt[:, None] * solved[:, :, 1]
    block_score[own] += tilt
    n_blocks = run_lengths(firsts, len(starts))
    step = block_score / mass - (means * slope_step.repeat(n_blocks, axis=0)).sum(axis=1)
    worth += add(block_score**2 / mass, firsts) + (tilt - now.tilt) ** 2 * variance
    worth += ((gradient + tilt[:, None] * sides[:, :, 1]) * slope_step).sum(axis=1)

    share = np.ones(len(tilt))
    if damped:
        share = _LONGEST_STEP / np.maximum.reduceat(np.abs(step), firsts).clip(_LONGEST_STEP)
    level += step * share.repeat(n_blocks)
    now.tilt, now.last_change = tilt, tilt - now.tilt
    now.slopes = now.slopes + share[:, None] * slope_step
    now.heights = level.repeat(run_lengths(starts, len(score))).reshape(-1, n_nodes)
    return np.where(is_sharp & is_newton & (share == 1), worth / now.cutoff, np.inf)


def _settle(curve: SortedRows, window: Window, searches: _Searches) -> Mask:
    """Carry on some searches in place until they end, and mark those that did."""
    settled, active = np.zeros(len(searches.node), dtype=bool), np.arange(len(searches.node))
    now = searches.take(active)
    for _ in range(_MOST_ROUNDS):
        try:
            done = np.abs(_advance(window, now, damped=not curve.family.least_squares)) < _SETTLED
        except np.linalg.LinAlgError:
            break
        searches.put(active[done], now.take(done))
        settled[active[done]] = True
        going_on = ~done & np.isfinite(now.values) & np.isfinite(now.slopes).all(axis=1)
        if not going_on.all():
            active, now = active[going_on], now.take(going_on)
        if not len(active):
            break
    return settled


def _reach(curve: SortedRows, side: int, cutoff: float) -> Ints:
    """Return, for each block, the furthest one on a side that a limit there is likely to move."""
    heights, weights = curve.heights[curve.block_edges[:-1]][::side], curve.block_weights[::side]
    reach = np.arange(len(heights))
    # The weight of the blocks passed, and the first two moments of their distance from the last.
    mass, first, second = np.zeros((3, len(heights)))
    short = np.arange(len(heights) - 1)
    while len(short):
        last = reach[short]
        gap = heights[last + 1] - heights[last]
        second[short] += gap * (2 * first[short] + gap * mass[short])
        first[short] += gap * mass[short]
        mass[short] += weights[last + 1]
        short = short[second[short] < 2 * cutoff]
        reach[short] += 1
        short = short[reach[short] < len(heights) - 1]
    return reach if side > 0 else len(heights) - 1 - reach[::-1]


def _batches(first_rows: Ints, stop_rows: Ints) -> Iterator[slice]:
    """Group consecutive searches, given the rows that each needs, which never move backwards."""
    start = 0
    while start < len(first_rows):
        lengths = stop_rows[start : start + _CELLS // 50] - first_rows[start]
        cells = np.maximum.accumulate(lengths) * np.arange(1, len(lengths) + 1)
        count = max(int(cells.searchsorted(_CELLS)), 1)
        yield slice(start, start + count)
        start += count


def _on_all_rows(curve: SortedRows, whole: Window, nodes: slice, near: _Searches) -> Floats:
    """Finish some searches that began in a window, and return their limits."""
    moved = curve.heights[curve.block_edges[:-1]] - near.slopes @ curve.block_means
    heights = moved.repeat(np.diff(curve.block_edges), axis=1)
    heights[:, nodes] = near.heights
    now = replace(near, node=near.node + nodes.start, last_change=0 * near.tilt, heights=heights)
    return np.where(_settle(curve, whole, now), now.values, np.nan)


def _sorted_limits(
    curve: SortedRows, side: int, nodes: Ints, x0: Floats, cutoffs: Floats
) -> Iterator[Floats]:
    """Yield the limits at some sorted nodes, a batch at a time."""
    blocks, n_blocks = curve.block_edges.searchsorted(nodes, "right") - 1, len(curve.block_weights)
    reach = _reach(curve, side, cutoffs.max())[blocks]
    first, stop = np.minimum(blocks, reach), np.maximum(blocks, reach) + 1
    block_rows, at_once = curve.node_edges[curve.block_edges], max(_CELLS // len(curve.y), 1)
    whole, bounds = Window(curve, 0, n_blocks, at_once), np.r_[-np.inf, curve.heights, np.inf]
    for some in _batches(block_rows[first], block_rows[stop]):
        count, tilt = len(nodes[some]), np.sqrt(cutoffs[some] * curve.block_weights[blocks[some]])
        window = Window(curve, first[some].min(), stop[some].max(), count)
        inside, slopes = window.nodes, np.zeros(x0[some].shape)
        heights = np.tile(curve.heights[inside], (count, 1))
        wanted = nodes[some] - inside.start, x0[some], cutoffs[some]
        near = _Searches(*wanted, side * tilt, np.zeros(count), slopes, heights)
        exact = _settle(curve, window, near)
        limits = np.where(exact, near.values, np.nan)
        if inside == whole.nodes:
            yield limits
            continue
        # With no slopes to move them, the other blocks stay as they are unless these pass them.
        exact &= not len(curve.columns)
        exact &= near.heights[:, 0] >= bounds[inside.start]
        exact &= near.heights[:, -1] <= bounds[inside.stop + 1]
        rest = np.flatnonzero(~exact)
        for start in range(0, len(rest), at_once):
            part = rest[start : start + at_once]
            limits[part] = _on_all_rows(curve, whole, inside, near.take(part))
        yield limits


def tilted_limits(curve: SortedRows, side: int, nodes: Ints, x0: Floats, cutoffs: Floats) -> Floats:
    """Return the lower (`side` -1) or upper limits of the curve plus the linear part's change.

    `cutoffs` are rises in deviance. A limit is NaN where these quick steps don't settle, and a
    slower search has to find it.
    """
    limits, order = np.empty(len(nodes)), nodes.argsort(kind="stable")
    batches = _sorted_limits(curve, side, nodes[order], x0[order], cutoffs[order])
    each = (limit for batch in batches for limit in batch.tolist())
    keep_freed_memory()
    with np.errstate(all="ignore"):
        limits[order] = list(progress(each, "Intervals", len(nodes)))
    return limits
