"""The search for likelihood-ratio limits on a step curve, for many points at once.

A limit is the most that `x0 @ slopes + curve(z0)` can be while the deviance rises by no more than a
cutoff. So it minimises half the deviance less a *tilt* times that quantity, at the tilt that uses
up the cutoff. Each round, PAVA finds the blocks for the last tilt, and one Newton step on them
gives the heights, the slopes and the next tilt. The arrays hold a row for each limit.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from isomodels._bands.tilted.pooled import PooledWindow
from isomodels._bands.tilted.window import Window
from isomodels._shapes.pava import pava_in_runs, run_lengths
from isomodels._types import Floats, Ints, Mask

# A search ends with a step that is worth less than this share of the cutoff, and so moves the limit
# by under 1e-4 standard errors. The error that it leaves is of a still higher order.
_SETTLED = 5e-5
_MOST_ROUNDS = 25
# Outside least squares, no block moves further than this in one step.
_LONGEST_STEP = 2.0


@dataclass
class Searches:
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


def _pieces(now: Searches, score: Floats, weight: Floats) -> tuple[Ints, Ints]:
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


def _tilted_blocks(now: Searches, score: Floats, weight: Floats) -> tuple[Ints, Ints, Mask]:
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


def _next_tilt(now: Searches, square: Floats) -> tuple[Floats, Mask]:
    """Return the tilt whose square is given, or a safer one; and mark where it is the former."""
    change = np.copysign(np.sqrt(square.clip(0)), now.tilt) - now.tilt
    # Two sets of blocks can send the tilt to and fro between them.
    swings = change * now.last_change < -0.5 * now.last_change**2
    change = np.where(swings, -now.last_change / 2, np.where(square > 0, change, change / 2))
    return now.tilt + change, (square > 0) & ~swings


def _advance(window: Window | PooledWindow, now: Searches, *, damped: bool) -> Floats:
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


def settle(window: Window | PooledWindow, searches: Searches, *, damped: bool) -> Mask:
    """Carry on some searches in place until they end, and mark those that did."""
    settled, active = np.zeros(len(searches.node), dtype=bool), np.arange(len(searches.node))
    now = searches.take(active)
    for _ in range(_MOST_ROUNDS):
        try:
            done = np.abs(_advance(window, now, damped=damped)) < _SETTLED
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
