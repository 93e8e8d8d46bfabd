"""Monotone chains laid end to end, so that one pass over the nodes serves any number of them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from isomodels._linalg.bases import ratio
from isomodels._shapes.chain import Chain, coarse_cuts
from isomodels._shapes.pava import pava_in_runs, run_lengths
from isomodels._shapes.steps import Steps
from isomodels._types import Floats, Ints, Mask


@dataclass(frozen=True)
class JoinedSteps(Steps):
    """Steps with no inequality between a chain's last block and the next chain's first."""

    # The first node of each chain, which always starts a block.
    firsts: Ints

    @cached_property
    def _bound(self) -> Ints:
        """The jumps that lie within a chain."""
        inside = np.ones(len(self.starts), dtype=bool)
        inside[self.starts.searchsorted(self.firsts)] = False
        return inside[1:].nonzero()[0]

    def on(self, starts: Ints, coef: Floats) -> JoinedSteps:
        return JoinedSteps(starts, coef, self.n_nodes, self.top, self.firsts)

    @property
    def n_slacks(self) -> int:
        return len(self.starts) - len(self.firsts)

    def slack(self, coef: Floats) -> Floats:
        return super().slack(coef)[self._bound]

    def merged(self, tight: Mask, weight: Floats) -> JoinedSteps:
        among_jumps = np.zeros(len(self.starts) - 1, dtype=bool)
        among_jumps[self._bound] = tight
        fewer = super().merged(among_jumps, weight)
        return self.on(fewer.starts, fewer.coef)


@dataclass(frozen=True)
class JoinedChains(Chain):
    """Chains that all rise or all fall. Only the methods that fit a curve mean anything here."""

    firsts: Ints = field(kw_only=True)

    @cached_property
    def lengths(self) -> Ints:
        """The number of nodes in each chain."""
        return run_lengths(self.firsts, len(self.levels))

    def chain_of(self, nodes: Ints) -> Ints:
        """Return the chain that holds each of some nodes."""
        return self._chains.take(nodes)

    @cached_property
    def _chains(self) -> Ints:
        return np.arange(len(self.firsts)).repeat(self.lengths)

    def on_rows(self, rows: Ints) -> JoinedChains:
        kept = np.zeros(len(self.levels), dtype=bool)
        kept[self.rows.labels[rows]] = True
        nodes, numbers = kept.nonzero()[0], kept.cumsum() - 1
        blocks = replace(self.rows, labels=numbers[self.rows.labels[rows]], size=len(nodes))
        top, firsts = (len(nodes) - 1) * self.rises, self._first_in_chain(nodes)
        return replace(self, levels=self.levels[nodes], rows=blocks, top=top, firsts=firsts)

    def _first_in_chain(self, nodes: Ints) -> Ints:
        """Return where each chain begins among some sorted nodes."""
        places = nodes.searchsorted(self.firsts)
        return places[np.diff(places, append=len(nodes)) > 0]

    def flat(self) -> JoinedSteps:
        coef = np.zeros(len(self.firsts))
        return JoinedSteps(self.firsts, coef, len(self.levels), self.top, self.firsts)

    def coarse(self, most: int) -> Steps:
        each = most // len(self.firsts)
        if each < 2:
            return self.flat()
        chains = zip(self.firsts.tolist(), self.lengths.tolist(), strict=True)
        cuts = [first + coarse_cuts(length, each) for first, length in chains]
        return self.flat().split(np.concatenate(cuts))

    def _block_starts(self, nodes: Ints, target: Floats, weight: Floats) -> Ints:
        """Return where the blocks of the monotone fits to some nodes begin, among those nodes."""
        return pava_in_runs(target if self.rises else -target, weight, self._first_in_chain(nodes))

    def _proposed_cuts(self, edges: Ints, target: Floats, weight: Floats) -> list[Ints]:
        occupied = (weight > 0).nonzero()[0]
        if not len(occupied):
            return []
        nodes = edges[occupied]
        starts = self._block_starts(nodes, target[occupied], weight[occupied])
        return [nodes[np.setdiff1d(starts, self._first_in_chain(nodes), assume_unique=True)]]

    def refine_light(self, face: Steps, score: Floats, weight: Floats, light: Mask) -> Steps:
        target = face.values() + ratio(score, weight)
        cuts = self._proposed_cuts(np.arange(face.n_nodes), target, weight)
        return face.split(np.concatenate([self.firsts, *cuts]))

    def project(self, face: Steps, score: Floats, weight: Floats) -> Steps:
        heights = face.values()
        target = heights + ratio(score, weight)
        cuts = self._proposed_cuts(np.arange(face.n_nodes), target, weight)
        blocks = self.flat().split(np.concatenate([self.firsts, *cuts]))
        mass = blocks.collect(weight)
        # A chain with no weight keeps the height at which it starts.
        means = ratio(blocks.collect(target * weight), mass)
        return blocks.moved(np.where(mass > 0, means, heights[blocks.starts]))

    def closure(self, nodes: Mask, *, upward: bool) -> Mask:
        # Within a chain, the marked nodes lift the running maximum to that chain's own number.
        step = 1 if upward == self.rises else -1
        numbers = (self._chains + 1 if step > 0 else len(self.firsts) - self._chains)[::step]
        return np.asarray(np.maximum.accumulate(numbers * nodes[::step]) == numbers)[::step]
