"""Step functions of one variable that rise, fall, or rise to a peak and then fall."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isomodels._linalg.bases import Basis, Blocks, Permutation, ratio
from isomodels._linalg.ordering import count_up_to, difference, distinct
from isomodels._shapes.base import Cone, Range, Stretch
from isomodels._shapes.pava import pava
from isomodels._shapes.rank_spline import rank_spline
from isomodels._shapes.steps import Steps
from isomodels._types import Floats, Ints, Mask, Numbers, Points

# A piece lighter than this share of the total is lost in the rounding of cumulative sums.
_LIGHTEST = 1e-14
_COARSE_STEPS = 64


def coarse_cuts(n_nodes: int, most: int) -> Ints:
    """Return the first nodes of up to `most` blocks that can follow any curve roughly."""
    # Ranks crowd together towards the ends, where a curve tends to change fastest in them.
    count = min(round(1.5 * n_nodes ** (1 / 3)) + 8, _COARSE_STEPS, most)
    shares = (1 - np.cos(np.linspace(0, np.pi, count, endpoint=False))) / 2
    return np.asarray(shares * n_nodes).astype(np.intp)


def between_nodes(levels: Numbers, values: Floats, at: Numbers, node: Ints, after: Ints) -> Floats:
    """Return a curve at some points, on the line from each one's `node` to the node `after` it."""
    result = values[node]
    # There is no line to an infinite end, so the step stays.
    finite = np.isfinite(result) & np.isfinite(values[after])
    inner = finite & (at > levels[node]) & (after > node)
    low, high = node[inner], after[inner]
    share = difference(at[inner], levels[low]) / difference(levels[high], levels[low])
    result[inner] += share * (values[high] - values[low])
    return result


def _last_value(target: Floats, weight: Floats) -> float:
    """Return the value at which a rising fit ends, or -inf if no node has weight."""
    occupied = weight > 0
    return float(pava(target[occupied], weight[occupied])[1][-1]) if occupied.any() else -np.inf


def _from_first(marked: Mask) -> Mask:
    onward = np.zeros(len(marked), dtype=bool)
    if marked.any():
        onward[marked.argmax() :] = True
    return onward


def _up_to_last(marked: Mask) -> Mask:
    so_far = np.zeros(len(marked), dtype=bool)
    # Searching the bytes from the end is far quicker than searching a reversed view.
    so_far[: marked.tobytes().rfind(1) + 1] = True
    return so_far


def _lighter_side(weight: Floats, block: Ints, first_pieces: Ints) -> Floats:
    """Return the weight of the lighter part of its block, were it cut just before each piece.

    It is zero where no cut can be judged: before a rowless piece, and where rounding decides.
    """
    before = weight.cumsum()
    total = before[-1]
    before -= weight
    left = before - before[first_pieces][block]
    right = np.add.reduceat(weight, first_pieces)[block] - left
    lighter = np.minimum(left, right)
    lighter *= (lighter > _LIGHTEST * total) & (weight > 0)
    return np.asarray(lighter)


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
        rows = (Permutation if len(levels) == len(codes) else Blocks)(codes, len(levels))
        chain = cls(levels, rows, top, rises=increasing)
        if peak is None:
            return chain
        # Among integer levels a whole peak stays an integer, so that none past 2**53 are merged.
        is_whole = levels.dtype.kind != "f" and peak == int(peak)
        chain, node = chain.with_level(np.array([int(peak) if is_whole else peak]))
        return replace(chain, top=node, turns=True, rises=False)

    def with_level(self, value: Numbers) -> tuple[Chain, int]:
        """Return the chain with a node at one value, rowless if it is new, and that node."""
        node = int(count_up_to(self.levels, value, strict=True)[0])
        if count_up_to(self.levels, value)[0] > node:
            return self, node
        levels = self.levels.astype(float) if value.dtype.kind == "f" else self.levels
        rows = Blocks(self.rows.labels + (self.rows.labels >= node), len(levels) + 1)
        end = len(levels) if self.rises else 0
        top = self.top + (self.top >= node) if self.turns else end
        return replace(self, levels=np.insert(levels, node, value), rows=rows, top=top), node

    def on_rows(self, rows: Ints) -> Chain:
        nodes, codes = distinct(np.append(self.rows.labels[rows], self.top))
        blocks = Blocks(codes[:-1], len(nodes))
        return replace(self, levels=self.levels[nodes], rows=blocks, top=int(codes[-1]))

    def without_rows(self) -> Chain:
        # A peak may lie beyond the data, so two labels stay to mark their range.
        ends = np.array([self.rows.labels.min(), self.rows.labels.max()])
        return replace(self, rows=Blocks(ends, len(self.levels)))

    def numbered(self) -> tuple[Numbers, Ints] | None:
        return None if self.turns else (self.levels, self.rows.labels)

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
        mid_ranks = weight.cumsum() - weight / 2
        block_weight = face.collect(weight)
        centres = ratio(face.collect(weight * mid_ranks), block_weight)
        occupied = block_weight > 0
        return np.asarray(np.interp(mid_ranks, centres[occupied], face.coef[occupied]))

    def open_sides(self, points: Points) -> Mask:
        outside = self.outside(points)
        if len(self.levels) == 1:
            # The rows at a single level are no curve, so nothing is claimed away from it.
            return np.column_stack([outside, outside])
        first, last = self.rows.labels.min(), self.rows.labels.max()
        above = points.columns[0] > self.levels[last]
        heads_up = (self.stretch_labels(points) == 1) == above
        # A peak beyond the data can be of any height, and so can the curve past it.
        past_peak = np.where(above, self.top > last, self.top < first)
        return np.column_stack([outside & ~heads_up, outside & (heads_up | past_peak)])

    @property
    def monotone(self) -> bool:
        return self.rises or self.top == 0

    def flat(self) -> Steps:
        return Steps(np.zeros(1, dtype=np.intp), np.zeros(1), len(self.levels), self.top)

    def coarse(self, most: int) -> Steps:
        cuts = coarse_cuts(len(self.levels), most)
        # A peak without rows must not get a block to itself.
        return self.flat().split(cuts[cuts != max(self.top, 1)])

    def _gains(self, face: Steps, score: Floats, weight: Floats) -> Floats:
        """Return the score of a new step after each node but the last, within its block.

        Each block's mean score is taken off first, so one running sum serves all the blocks.
        """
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
        # The nodes between two possible edges always move together, as one piece.
        gains = self._gains(face, score, weight)
        edges = self._edges(face, gains)
        if len(edges) == len(face.starts):
            return face, 0.0
        piece_weight, block = np.add.reduceat(weight, edges), face.block_of(edges)
        first_pieces = edges.searchsorted(face.starts)
        lighter = _lighter_side(piece_weight, block, first_pieces)
        usable = lighter.nonzero()[0]
        if not len(usable):
            return face, 0.0
        violations = gains[edges[usable] - 1] / np.sqrt(lighter[usable])
        worst = violations.argmax()
        if violations[worst] <= least:
            return face, float(violations[worst])

        # The worst cut assures progress, and PAVA proposes the others that go well with it.
        worst_cut = edges[usable[worst : worst + 1]]
        kept = np.zeros(len(edges), dtype=bool)
        kept[first_pieces] = kept[usable[violations > least]] = True
        pieces = kept.nonzero()[0]
        edges, piece_weight = edges[pieces], np.add.reduceat(piece_weight, pieces)
        target = face.coef[block[pieces]] + ratio(np.add.reduceat(score, edges), piece_weight)
        cuts = np.concatenate([worst_cut, *self._proposed_cuts(edges, target, piece_weight)])
        return face.split(cuts), float(violations[worst])

    def refine_light(self, face: Steps, score: Floats, weight: Floats, light: Mask) -> Steps:
        # PAVA compares averages and not sums, so it sees a node however light that is.
        target = face.values() + ratio(score, weight)
        beside_top = weight * (np.arange(face.n_nodes) != self.top)
        cuts = self._proposed_cuts(np.arange(face.n_nodes), target, beside_top)
        around_top = np.array([self.top, self.top + 1])
        if not weight[self.top]:
            # A peak without rows must not get a block to itself, so it stays with its higher side.
            if np.isin(around_top, [*face.starts, face.n_nodes]).any():
                return face.split(np.setdiff1d(np.concatenate([face.starts, *cuts]), around_top))
            left = _last_value(target[: self.top], weight[: self.top])
            right = _last_value(target[: self.top : -1], weight[: self.top : -1])
            around_top = around_top[1:] if left >= right else around_top[:1]
        return face.split(np.concatenate([*cuts, around_top[around_top < face.n_nodes]]))

    def _proposed_cuts(self, edges: Ints, target: Floats, weight: Floats) -> list[Ints]:
        """Return where a monotone fit to the pieces' targets jumps, on each side of the top."""
        turn = int(edges.searchsorted(self.top, side="right"))
        cuts = []
        for side, sign in (slice(0, turn), 1), (slice(turn - 1, None), -1):
            occupied = (weight[side] > 0).nonzero()[0]
            if len(occupied) > 1:
                starts, _ = pava(sign * target[side][occupied], weight[side][occupied])
                cuts.append(edges[side][occupied[starts[1:]]])
        return cuts

    def _pooled(self, face: Steps, score: Floats, weight: Floats) -> Ints | None:
        """Return the edges of pieces that PAVA needn't look inside, if they are few enough to pay.

        They are few near a noisy optimum, whose blocks are long.
        """
        if not _COARSE_STEPS < len(face.starts) < face.n_nodes // 20:
            return None
        edges = self._edges(face, self._gains(face, score, weight))
        return edges if len(edges) <= face.n_nodes // 4 else None

    def project(self, face: Steps, score: Floats, weight: Floats) -> Steps:
        if 0 < self.top < face.n_nodes - 1:
            return face
        edges = self._pooled(face, score, weight)
        if edges is None:
            target = face.values()
        else:
            score, weight = np.add.reduceat(score, edges), np.add.reduceat(weight, edges)
            target = face.coef.take(face.block_of(edges))
        if not weight.all():
            occupied = weight.nonzero()[0]
            if not len(occupied):
                return face
            edges = occupied if edges is None else edges[occupied]
            target, score, weight = target[occupied], score[occupied], weight[occupied]
        target += score / weight
        starts, coef = pava(target if self.top else -target, weight)
        starts = starts.copy() if edges is None else edges[starts]
        starts[0] = 0
        return Steps(starts, coef if self.top else -coef, face.n_nodes, self.top)

    def widen(self, face: Steps, score: Floats, weight: Floats, least: float) -> Basis:
        tied = (self._gains(face, score, weight) >= -least) & (weight[1:] > 0)
        return face.split(tied.nonzero()[0] + 1).basis

    def ranges(self, counts: Floats) -> list[Range]:
        ends = (end for end in (0, len(self.levels) - 1) if end != self.top)
        return [Range(self.top, end, counts.sum()) for end in ends]

    def closure(self, nodes: Mask, *, upward: bool) -> Mask:
        rising, falling = nodes[: self.top + 1], nodes[self.top :]
        if not upward:
            return np.concatenate([_up_to_last(rising)[:-1], _from_first(falling)])
        closed = np.concatenate([_from_first(rising)[:-1], _up_to_last(falling)])
        closed[self.top] = nodes.any()
        return closed

    def evaluate(self, values: Floats, points: Points, *, interpolate: bool = False) -> Floats:
        at = points.columns[0]
        node = np.maximum(count_up_to(self.levels, at) - 1, 0)
        if not interpolate:
            return values[node]
        return between_nodes(self.levels, values, at, node, np.minimum(node + 1, len(values) - 1))

    def outside(self, points: Points) -> Mask:
        at = points.columns[0]
        first, last = self.levels[[self.rows.labels.min(), self.rows.labels.max()]]
        return np.asarray((at < first) | (at > last))

    def smooth_basis(self, counts: Floats) -> Basis:
        return rank_spline(self.rows, counts)
