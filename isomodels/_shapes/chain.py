"""Step functions of one variable that rise, fall, or rise to a peak and then fall."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isomodels._linalg.bases import Basis, Blocks, ratio
from isomodels._linalg.ordering import count_up_to, difference, distinct
from isomodels._shapes.base import Cone, Face, Stretch
from isomodels._shapes.rank_spline import rank_spline
from isomodels._types import Floats, Ints, Mask, Numbers, Points

# A piece lighter than this share of the total is lost in the rounding of cumulative sums.
_LIGHTEST = 1e-14
_COARSE_STEPS = 64
_MANY_NODES = 50_000


def pava(values: Floats, weight: Floats) -> tuple[Ints, Floats]:
    """Return the first index and the value of each block of a rising fit; weights are positive."""
    from scipy.optimize import isotonic_regression

    fit = isotonic_regression(values, weights=weight)
    starts = fit.blocks[:-1]
    return starts, fit.x[starts]


@dataclass(frozen=True)
class Steps(Face):
    """One value for each run of nodes. Steps at or before node `top` go up, later ones down."""

    starts: Ints
    coef: Floats
    n_nodes: int
    top: int

    @cached_property
    def lengths(self) -> Ints:
        """The number of nodes in each block."""
        ends = np.empty_like(self.starts)
        ends[:-1], ends[-1] = self.starts[1:], self.n_nodes
        return ends - self.starts

    @property
    def basis(self) -> Blocks:
        return Blocks(np.arange(len(self.starts)).repeat(self.lengths), len(self.starts))

    def values(self) -> Floats:
        return self.coef.repeat(self.lengths)

    def _blocks_of(self, rows: Blocks) -> Iterator[tuple[slice, Ints]]:
        """Yield runs of rows with their blocks.

        Rows read the nodes in no order, which is quick only while the table fits in the cache.
        """
        numbers = np.arange(len(self.starts), dtype=np.min_scalar_type(len(self.starts)))
        table = numbers.repeat(self.lengths)
        for start in range(0, len(rows.labels), _MANY_NODES):
            some = slice(start, start + _MANY_NODES)
            yield some, table.take(rows.labels[some]).astype(np.intp)

    def basis_on(self, rows: Basis) -> Basis:
        if self.n_nodes < _MANY_NODES or not isinstance(rows, Blocks):
            return super().basis_on(rows)
        labels = np.empty_like(rows.labels)
        for some, blocks in self._blocks_of(rows):
            labels[some] = blocks
        return Blocks(labels, len(self.starts))

    def add_to(self, eta: Floats, rows: Basis) -> None:
        if self.n_nodes < _MANY_NODES or not isinstance(rows, Blocks):
            super().add_to(eta, rows)
            return
        for some, blocks in self._blocks_of(rows):
            eta[some] += self.coef.take(blocks)

    def collect(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts)

    @property
    def n_slacks(self) -> int:
        return len(self.starts) - 1

    def slack(self, coef: Floats) -> Floats:
        jumps = coef[1:] - coef[:-1]
        if self.starts[-1] > self.top:
            jumps[self.starts.searchsorted(self.top, side="right") - 1 :] *= -1
        return jumps

    def moved(self, coef: Floats) -> Steps:
        return Steps(self.starts, coef, self.n_nodes, self.top)

    def merged(self, tight: Mask, weight: Floats) -> Steps:
        kept = np.concatenate([[True], ~tight]).nonzero()[0]
        weight = weight + (weight.max() or 1.0) * 1e-100
        coef = np.add.reduceat(weight * self.coef, kept) / np.add.reduceat(weight, kept)
        return Steps(self.starts[kept], coef, self.n_nodes, self.top)

    def split(self, cuts: Ints) -> Steps:
        """Return the same curve with further blocks starting at `cuts`."""
        marked = np.zeros(self.n_nodes, dtype=bool)
        marked[self.starts] = marked[cuts] = True
        starts = marked.nonzero()[0]
        return Steps(starts, self.coef.take(self.block_of(starts)), self.n_nodes, self.top)

    def block_of(self, nodes: Ints) -> Ints:
        """Return the block that holds each of some sorted nodes."""
        if len(nodes) < 2000:
            return self.starts.searchsorted(nodes, side="right") - 1
        return self.basis.labels.take(nodes)


@dataclass(frozen=True)
class Chain(Cone[Steps]):
    """Curves on sorted levels that rise up to node `top` and fall after it."""

    levels: Numbers
    rows: Blocks
    top: int
    # Whether `top` is a stated peak. It may be the first or last node, and may have no rows.
    turns: bool = False
    # Whether the curve never falls. With a single level, `top` can't tell.
    rises: bool = True

    stepped = True
    pinnable = True

    @classmethod
    def build(cls, values: Numbers, *, increasing: bool = True, peak: float | None = None) -> Chain:
        """Return the cone for the given values of the variable."""
        levels, codes = distinct(values)
        top = len(levels) - 1 if increasing else 0
        chain = cls(levels, Blocks(codes, len(levels)), top, rises=increasing)
        if peak is None:
            return chain
        point = np.array([int(peak) if levels.dtype.kind != "f" and peak == int(peak) else peak])
        chain, node = chain.with_level(point)
        return replace(chain, top=node, turns=True, rises=False)

    def with_level(self, value: Numbers) -> tuple[Chain, int]:
        """Return the chain with a node at one value, rowless if it is new, and that node."""
        node = int(count_up_to(self.levels, value, strict=True)[0])
        if count_up_to(self.levels, value)[0] > node:
            return self, node
        levels = self.levels.astype(float) if value.dtype.kind == "f" else self.levels
        rows = Blocks(self.rows.labels + (self.rows.labels >= node), len(levels) + 1)
        top = self.top + (self.top >= node) if self.turns else len(levels) * self.rises
        return replace(self, levels=np.insert(levels, node, value), rows=rows, top=top), node

    def on_rows(self, rows: Ints) -> Chain:
        nodes, codes = distinct(np.append(self.rows.labels[rows], self.top))
        blocks = Blocks(codes[:-1], len(nodes))
        return replace(self, levels=self.levels[nodes], rows=blocks, top=int(codes[-1]))

    def without_rows(self) -> Chain:
        # A peak may lie beyond the data, so two labels stay to mark their range.
        ends = np.array([self.rows.labels.min(), self.rows.labels.max()])
        return replace(self, rows=Blocks(ends, len(self.levels)))

    def pinned_at(self, face: Steps, value: Numbers) -> tuple[Chain, Steps, int]:
        chain, node = self.with_level(value)
        starts = face.starts
        if chain is not self:
            starts = starts + (starts >= max(node, 1))
        return chain, Steps(starts, face.coef, len(chain.levels), chain.top), node

    def stretch_labels(self, points: Points) -> Ints:
        """Label the points 1 where the curve rises, and 0 where it falls."""
        if not self.turns:
            return np.full(len(points), int(self.rises), dtype=np.intp)
        return (count_up_to(self.levels, points.columns[0]) <= self.top).astype(np.intp)

    def stretch(self, label: int) -> Stretch:
        nodes, rises = self.rows.labels, bool(label)
        rows = np.flatnonzero(nodes <= self.top if rises else nodes >= self.top)
        return Stretch(rows, self.levels[nodes[rows]], rises)

    def ramp(self, face: Steps, weight: Floats) -> Floats:
        middles = weight.cumsum() - weight / 2
        totals = face.collect(weight)
        centres = ratio(face.collect(weight * middles), totals)
        return np.asarray(np.interp(middles, centres[totals > 0], face.coef[totals > 0]))

    def open_sides(self, points: Points) -> Mask:
        outside = self.outside(points)
        if len(self.levels) == 1:
            # The rows at a single level are no curve, so nothing is claimed away from it.
            return np.column_stack([outside, outside])
        last = self.rows.labels.max()
        above = points.columns[0] > self.levels[last]
        heads_up = (self.stretch_labels(points) == 1) == above
        # A peak beyond the data can be of any height, and so can the curve past it.
        past_peak = np.where(above, self.top > last, self.top < self.rows.labels.min())
        return np.column_stack([outside & ~heads_up, outside & (heads_up | past_peak)])

    @property
    def monotone(self) -> bool:
        return self.rises or self.top == 0

    def flat(self) -> Steps:
        return Steps(np.zeros(1, dtype=np.intp), np.zeros(1), len(self.levels), self.top)

    def coarse(self, most: int) -> Steps:
        # Ranks crowd together towards the ends, where a curve tends to change fastest in them.
        count = min(round(1.5 * len(self.levels) ** (1 / 3)) + 8, _COARSE_STEPS, most)
        shares = (1 - np.cos(np.linspace(0, np.pi, count, endpoint=False))) / 2
        cuts = (shares * len(self.levels)).astype(np.intp)
        # A peak without rows must not get a block to itself.
        return self.flat().split(cuts[cuts != max(self.top, 1)])

    def _gains(self, face: Steps, score: Floats, weight: Floats) -> Floats:
        """Return the score of a new step after each node but the last, within its block."""
        mean = ratio(face.collect(score), face.collect(weight))
        gains = mean.repeat(face.lengths)
        gains *= weight
        gains -= score
        gains.cumsum(out=gains)
        gains[self.top :] *= -1
        gains[face.starts[1:] - 1] = 0
        return gains[:-1]

    def _edges(self, face: Steps, gains: Floats) -> Ints:
        """Return the nodes where a block may start: elsewhere the minorant can have no corner."""
        possible = np.empty(face.n_nodes, dtype=bool)
        np.greater(gains, 0, out=possible[1:])
        possible[face.starts] = True
        return possible.nonzero()[0]

    def refine(
        self, face: Steps, score: Floats, weight: Floats, least: float
    ) -> tuple[Steps, float]:
        gains = self._gains(face, score, weight)
        edges = self._edges(face, gains)
        if len(edges) == len(face.starts):
            return face, 0.0
        mass, block = np.add.reduceat(weight, edges), face.block_of(edges)
        first = edges.searchsorted(face.starts)
        before = mass.cumsum()
        total = before[-1]
        before -= mass
        left = before - before[first][block]
        lighter = np.minimum(left, np.add.reduceat(mass, first)[block] - left)
        usable = ((lighter > _LIGHTEST * total) & (mass > 0)).nonzero()[0]
        if not len(usable):
            return face, 0.0
        violations = gains[edges[usable] - 1] / np.sqrt(lighter[usable])
        worst = violations.argmax()
        if violations[worst] <= least:
            return face, float(violations[worst])

        cuts = [edges[usable[worst : worst + 1]]]
        kept = np.zeros(len(edges), dtype=bool)
        kept[first] = kept[usable[violations > least]] = True
        places = kept.nonzero()[0]
        edges, mass = edges[places], np.add.reduceat(mass, places)
        target = face.coef[block[places]] + ratio(np.add.reduceat(score, edges), mass)
        turn = int(edges.searchsorted(self.top, side="right"))
        for arm, sign in (slice(0, turn), 1), (slice(turn - 1, None), -1):
            live = (mass[arm] > 0).nonzero()[0]
            if len(live) > 1:
                starts, _ = pava(sign * target[arm][live], mass[arm][live])
                cuts.append(edges[arm][live[starts[1:]]])
        return face.split(np.concatenate(cuts)), float(violations[worst])

    def project(self, face: Steps, score: Floats, weight: Floats) -> Steps:
        if 0 < self.top < face.n_nodes - 1:
            return face
        edges = None
        # Pooling first pays only if it leaves few pieces, as it does near a noisy optimum.
        if _COARSE_STEPS < len(face.starts) < face.n_nodes // 20:
            edges = self._edges(face, self._gains(face, score, weight))
        if edges is None or len(edges) > face.n_nodes // 4:
            edges, target = None, face.values()
        else:
            score, weight = np.add.reduceat(score, edges), np.add.reduceat(weight, edges)
            target = face.coef.take(face.block_of(edges))
        if not weight.all():
            live = weight.nonzero()[0]
            if not len(live):
                return face
            edges = live if edges is None else edges[live]
            target, score, weight = target[live], score[live], weight[live]
        target += score / weight
        starts, coef = pava(target if self.top else -target, weight)
        starts = starts.copy() if edges is None else edges[starts]
        starts[0] = 0
        return Steps(starts, coef if self.top else -coef, face.n_nodes, self.top)

    def widen(self, face: Steps, score: Floats, weight: Floats, least: float) -> Basis:
        tied = (self._gains(face, score, weight) >= -least) & (weight[1:] > 0)
        return face.split(tied.nonzero()[0] + 1).basis

    def closure(self, nodes: Mask, *, upward: bool) -> Mask:
        left, right = nodes[: self.top + 1], nodes[self.top :]
        reach = np.logical_or.accumulate
        if not upward:
            return np.concatenate([reach(left[::-1])[:0:-1], reach(right)])
        closed = np.concatenate([reach(left)[:-1], reach(right[::-1])[::-1]])
        closed[self.top] = nodes.any()
        return closed

    def evaluate(self, values: Floats, points: Points, *, interpolate: bool = False) -> Floats:
        at = points.columns[0]
        node = np.maximum(count_up_to(self.levels, at) - 1, 0)
        result = values[node]
        if interpolate:
            after = np.minimum(node + 1, len(values) - 1)
            # There is no line to an infinite end, so the step stays.
            inner = np.isfinite(result) & np.isfinite(values[after]) & (at > self.levels[node])
            inner &= after > node
            low, high = node[inner], after[inner]
            share = difference(at[inner], self.levels[low])
            share /= difference(self.levels[high], self.levels[low])
            result[inner] += share * (values[high] - values[low])
        return result

    def outside(self, points: Points) -> Mask:
        at = points.columns[0]
        first, last = self.levels[[self.rows.labels.min(), self.rows.labels.max()]]
        return np.asarray((at < first) | (at > last))

    def smooth_basis(self, counts: Floats) -> Basis:
        return rank_spline(self.rows, counts)
