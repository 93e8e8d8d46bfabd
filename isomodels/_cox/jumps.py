"""Infinite jumps, found from the order of the events before any fit.

Cut a monotone curve in two. If no row below the cut ever fails while a row above it is at risk, a
larger jump there can only raise the likelihood. In the limit the two sides are separate strata. A
stretch with no events at the low end is the usual case, and the first few failures at the high end
are the other. Rows beyond the jump still say something about each other, so none is deleted.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from isomodels._cox.risk_sets import RiskSets
from isomodels._linalg.bases import Blocks, width
from isomodels._shapes.base import Cone
from isomodels._solver.rows import Rows
from isomodels._types import Floats, Ints, Mask

# Each layer of a curve costs some passes over the rows. The solver approaches any further jumps.
_MOST_LAYERS = 100
# A gap this wide between predictors is infinite but for rounding.
_WIDE_GAP = 40.0


def _informative_events(sets: RiskSets) -> Ints:
    """Return the rows that fail while another is at risk."""
    return sets.events[sets.over_rows(np.ones(len(sets.first)))[sets.slot_of_event] > 1]


@dataclass(frozen=True)
class Ordering:
    """What a curve's shape and the risk sets together demand of a move that never loses."""

    cone: Cone[Any]
    # Each row's node.
    nodes: Ints
    sets: RiskSets

    @classmethod
    def of(cls, cone: Cone[Any], sets: RiskSets) -> Ordering | None:
        """Return the ordering of a curve, unless its shape is no order."""
        none = np.zeros(width(cone.rows), dtype=bool)
        if not isinstance(cone.rows, Blocks) or cone.closure(none, upward=True) is None:
            return None
        return cls(cone, cone.rows.labels, sets)

    def holding(self, rows: Mask | Ints) -> Mask:
        """Mark the nodes that hold some rows."""
        return np.bincount(self.nodes[rows], minlength=width(self.cone.rows)) > 0

    def carried(self, nodes: Mask, *, upward: bool) -> Mask:
        """Mark the nodes that must move with the marked ones, if no event is to lose by it."""
        follow = self.sets.failing_beside if upward else self.sets.outliving
        while True:
            closed = self.cone.closure(nodes, upward=upward)
            assert closed is not None
            nodes = closed | self.holding(follow(closed[self.nodes]))
            if (nodes == closed).all():
                return nodes

    def around(self, node: int) -> tuple[Mask, Mask]:
        """Mark the nodes that can never lie infinitely far above one node, and below it."""
        seed = np.arange(width(self.cone.rows)) == node
        return self.carried(seed, upward=False), self.carried(seed, upward=True)

    def gaining(self, nodes: Mask, *, upward: bool) -> Mask:
        """Of some nodes that are free to move, mark those that must, for all that can be gained."""
        rows = nodes[self.nodes]
        if not rows.any():
            return np.zeros(len(nodes), dtype=bool)
        meeting = self.sets.failing_beside(~rows) if upward else self.sets.outliving(~rows)
        return self.carried(self.holding(rows & meeting), upward=upward)

    def layers(self) -> Iterator[tuple[int, Mask, Mask]]:
        """Yield a node of each layer that has events, with the nodes strictly below and above it.

        A layer's nodes must stay a finite distance apart. The middle event's layer comes first.
        """
        pending = self.nodes[_informative_events(self.sets)]
        for _ in range(_MOST_LAYERS):
            if not len(pending):
                return
            node = int(np.partition(pending, len(pending) // 2)[len(pending) // 2])
            below, above = self.around(node)
            yield node, below & ~above, above & ~below
            pending = pending[~(below & above)[pending]]


def _next_jumps(ordering: Ordering) -> tuple[int, Mask, Mask] | None:
    """Return a node, with the nodes that gain from falling for ever below it, and from rising."""
    for node, below, above in ordering.layers():
        falling = ordering.gaining(below, upward=False)
        rising = ordering.gaining(above, upward=True)
        if falling.any() or rising.any():
            return node, falling, rising
    return None


def infinite_jumps(problem: Rows, sets: RiskSets) -> tuple[RiskSets, tuple[Floats, ...]]:
    """Return the risk sets once every infinite jump is taken, and the curves' infinite ends."""
    infinite_ends = tuple(np.zeros(width(cone.rows)) for cone in problem.cones)
    free = [index for index, penalised in enumerate(problem.penalised) if not penalised]
    rank = float(len(problem.y) + _MOST_LAYERS)
    for _ in range(_MOST_LAYERS):
        before = sets
        for term_index in free:
            ordering = Ordering.of(problem.cones[term_index], sets)
            if ordering is None or (found := _next_jumps(ordering)) is None:
                continue
            (node, falling, rising), ends = found, infinite_ends[term_index]
            # A jump within an end that is infinite already changes no value of the curve.
            if not ends[node]:
                ends[falling & (ends == 0)], ends[rising & (ends == 0)] = -rank, rank
            sets = RiskSets(sets.spells.parted((falling + 2 * rising)[ordering.nodes]))
            rank -= 1 / len(free)
        if sets is before:
            break
    return sets, infinite_ends


def parted_at_gaps(sets: RiskSets, eta: Floats) -> RiskSets:
    """Split the strata at each wide gap in a predictor that the order of the events respects.

    An outlier that fails first can lie thousands above the rest, whose risks would then underflow.
    """
    ordered, layers = np.sort(eta), np.zeros(len(eta), dtype=np.intp)
    gaps = np.diff(ordered)
    widest = np.argsort(-gaps)[:_MOST_LAYERS]
    for cut in ordered[widest[gaps[widest] > _WIDE_GAP]]:
        above = eta > cut
        if not (sets.failing_beside(above) & ~above).any():
            layers += above
    return RiskSets(sets.spells.parted(layers)) if layers.any() else sets


def has_loose_step(cone: Cone[Any], infinite_ends: Floats, sets: RiskSets) -> bool:
    """Say whether a curve has a finite step that no risk set spans, so that any size would do."""
    if (ordering := Ordering.of(cone, sets)) is None:
        return False
    with_events = ordering.holding(_informative_events(sets)) & (infinite_ends == 0)
    return any(
        with_events[node] and (with_events & (below | above)).any()
        for node, below, above in ordering.layers()
    )
