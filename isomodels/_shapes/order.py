"""Functions that are monotone along the edges of a directed acyclic graph."""

from __future__ import annotations

from abc import ABC
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import Basis, Blocks, ratio
from isomodels._shapes.base import Cone, Face
from isomodels._types import Floats, Ints, Mask

# SciPy's maximum flow counts in 32-bit integers. Each block's scores are scaled to this total.
_TOTAL_FLOW = 2**30


def _graph(tails: Ints, heads: Ints, size: int, data: Ints | None = None) -> sparse.csr_array:
    values = np.ones(len(tails), dtype=np.int32) if data is None else data.astype(np.int32)
    return sparse.csr_array(
        (values, (tails.astype(np.int32), heads.astype(np.int32))), (size, size)
    )


def _components(tails: Ints, heads: Ints, size: int, connection: str = "weak") -> Blocks:
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(_graph(tails, heads, size), connection=connection)
    return Blocks(labels.astype(np.intp), count)


def reachable(tails: Ints, heads: Ints, sources: Mask) -> Mask:
    """Mark the nodes that some source leads to, itself included."""
    from scipy.sparse.csgraph import breadth_first_order

    size, first = len(sources), sources.nonzero()[0]
    graph = _graph(np.append(tails, np.full(len(first), size)), np.append(heads, first), size + 1)
    reached = np.zeros(size + 1, dtype=bool)
    reached[breadth_first_order(graph, size, return_predecessors=False)] = True
    return reached[:-1]


@dataclass(frozen=True)
class Partition(Face):
    """One value for each connected block of nodes, with the edges that run between blocks."""

    blocks: Blocks
    coef: Floats
    lower: Ints
    upper: Ints

    @classmethod
    def build(cls, blocks: Blocks, coef: Floats, lower: Ints, upper: Ints) -> Partition:
        """Return the face, given edges between blocks that may repeat or loop."""
        edges = np.unique((lower * blocks.size + upper)[lower != upper])
        return cls(blocks, coef, edges // blocks.size, edges % blocks.size)

    @property
    def basis(self) -> Blocks:
        return self.blocks

    def slack(self, coef: Floats) -> Floats:
        return coef[self.upper] - coef[self.lower]

    def slack_rows(self, chosen: Mask) -> Floats:
        lower, upper = self.lower[chosen], self.upper[chosen]
        rows, each = np.zeros((len(lower), len(self.coef))), np.arange(len(lower))
        rows[each, lower], rows[each, upper] = -1, 1
        return rows

    def moved(self, coef: Floats) -> Partition:
        return replace(self, coef=coef)

    def merged(self, tight: Mask, weight: Floats) -> Partition:
        joined = _components(self.lower[tight], self.upper[tight], len(self.coef))
        labels = joined.labels
        weight = weight + (weight.max() or 1.0) * 1e-100
        coef = np.bincount(labels, weight * self.coef) / np.bincount(labels, weight)
        blocks = Blocks(labels[self.blocks.labels], joined.size)
        return Partition.build(blocks, coef, labels[self.lower], labels[self.upper])


@dataclass(frozen=True)
class Order(Cone[Partition], ABC):
    """Curves that are no higher at node `lower[e]` than at node `upper[e]`, for each edge e."""

    rows: Blocks
    lower: Ints
    upper: Ints

    def _partition(self, joined: Mask, values: Floats) -> Partition:
        """Return the face whose blocks the marked edges hold together."""
        blocks = _components(self.lower[joined], self.upper[joined], self.rows.size)
        coef = np.empty(blocks.size)
        coef[blocks.labels] = values
        return Partition.build(blocks, coef, blocks.labels[self.lower], blocks.labels[self.upper])

    def flat(self) -> Partition:
        return self._partition(np.ones(len(self.lower), dtype=bool), np.zeros(self.rows.size))

    def _flow(self, face: Partition, excess: Floats) -> tuple[Mask, Floats, Mask]:
        """Carry positive scores up each block's edges to the negative ones, as far as they go.

        Returns the edges within blocks, the flow along each, and the nodes with score left over.
        What those nodes reach is the upper set of greatest score (Picard 1976).
        """
        from scipy.sparse.csgraph import maximum_flow

        labels, size = face.blocks.labels, self.rows.size
        within = labels[self.lower] == labels[self.upper]
        unit = face.collect(np.abs(excess))[labels] / _TOTAL_FLOW
        supply = np.rint(ratio(excess, unit)).astype(np.intp)
        gives, takes = (supply > 0).nonzero()[0], (supply < 0).nonzero()[0]
        lower, upper = self.lower[within], self.upper[within]
        if not (len(lower) and len(gives)):
            return within, np.zeros(len(lower)), np.zeros(size, dtype=bool)
        source, sink = np.full(len(gives), size), np.full(len(takes), size + 1)
        capacity = np.concatenate([np.full(len(lower), _TOTAL_FLOW), supply[gives], -supply[takes]])
        tails, heads = np.concatenate([lower, source, takes]), np.concatenate([upper, gives, sink])
        flow = maximum_flow(_graph(tails, heads, size + 2, capacity), size, size + 1).flow
        stuck = np.zeros(size, dtype=bool)
        stuck[gives] = np.ravel(flow[source, gives]) < supply[gives]
        return within, np.ravel(flow[lower, upper]) * unit[lower], stuck

    def _residual_edges(self, within: Mask, carrying: Mask) -> tuple[Ints, Ints]:
        lower, upper = self.lower[within], self.upper[within]
        return np.append(lower, upper[carrying]), np.append(upper, lower[carrying])

    def refine(
        self, face: Partition, score: Floats, weight: Floats, least: float
    ) -> tuple[Partition, float]:
        labels, mass = face.blocks.labels, face.collect(weight)
        excess = score - weight * ratio(face.collect(score), mass)[labels]
        within, flow, stuck = self._flow(face, excess)
        above = reachable(*self._residual_edges(within, flow > 0), stuck)
        lighter = np.minimum(face.collect(weight * above), face.collect(weight * ~above))
        violations = ratio(face.collect(excess * above), np.sqrt(lighter))
        above &= (violations > least)[labels]
        if above.any():
            joined = within & (above[self.lower] == above[self.upper])
            face = self._partition(joined, face.values())
        return face, float(violations.max())

    def widen(self, face: Partition, score: Floats, weight: Floats, least: float) -> Basis:
        within, flow, _ = self._flow(face, score)
        # The upper sets of score zero are those that no flow enters. A few units are rounding.
        rounding = face.collect(np.abs(score))[face.blocks.labels[self.lower[within]]] / _TOTAL_FLOW
        carrying = flow > least + 100 * rounding
        return _components(*self._residual_edges(within, carrying), self.rows.size, "strong")

    def closure(self, nodes: Mask, *, upward: bool) -> Mask:
        tails, heads = (self.lower, self.upper) if upward else (self.upper, self.lower)
        return reachable(tails, heads, nodes)
