"""Functions that are monotone along the edges of a directed acyclic graph."""

from __future__ import annotations

from abc import ABC
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from isomodels._linalg.bases import Basis, Blocks, ratio
from isomodels._shapes.base import Cone, Face, Range, positive
from isomodels._shapes.graphs import TOTAL_FLOW, carry, components, reachable, residual_edges
from isomodels._types import Floats, Ints, Mask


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
        edge_codes = np.unique((lower * blocks.size + upper)[lower != upper])
        return cls(blocks, coef, edge_codes // blocks.size, edge_codes % blocks.size)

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
        joined = components(self.lower[tight], self.upper[tight], len(self.coef))
        labels = joined.labels
        weight = positive(weight)
        coef = np.bincount(labels, weight * self.coef) / np.bincount(labels, weight)
        blocks = Blocks(labels[self.blocks.labels], joined.size)
        return Partition.build(blocks, coef, labels[self.lower], labels[self.upper])


def _in_whole_units(face: Partition, score: Floats) -> tuple[Ints, Floats]:
    """Round the scores to integers, in a unit for each block. Also return each node's unit."""
    unit = face.collect(np.abs(score))[face.blocks.labels] / TOTAL_FLOW
    return np.rint(ratio(score, unit)).astype(np.intp), unit


def _best_upper_set(face: Partition, lower: Ints, upper: Ints, score: Floats) -> Mask:
    """Mark the upper set of greatest score in each block, given edges that lie within blocks.

    Positive scores are carried up the edges to negative ones, as far as they go. The set is all
    that can be reached from the nodes with some score left over (Picard 1976).
    """
    flow, left_over = carry(lower, upper, _in_whole_units(face, score)[0])
    return reachable(*residual_edges(lower, upper, flow > 0), left_over)


def _best_upper_set_precisely(face: Partition, lower: Ints, upper: Ints, score: Floats) -> Mask:
    """Mark the same set, with a second flow for what the first one lost by rounding."""
    supply, unit = _in_whole_units(face, score)
    carried = carry(lower, upper, supply)[0] * unit[lower]
    size = len(score)
    rest = score - np.bincount(lower, carried, size) + np.bincount(upper, carried, size)
    supply, unit = _in_whole_units(face, rest)
    back = ratio(carried, unit[lower]).clip(max=TOTAL_FLOW - 1).astype(np.intp)
    flow, left_over = carry(lower, upper, supply, back)
    return reachable(*residual_edges(lower, upper, flow + back > 0), left_over)


@dataclass(frozen=True)
class Order(Cone[Partition], ABC):
    """Curves that are no higher at node `lower[e]` than at node `upper[e]`, for each edge e."""

    rows: Blocks
    lower: Ints
    upper: Ints
    # Whether the last two nodes have no rows, and lie below and above all the others.
    bounded: bool = field(default=False, kw_only=True)

    def _partition(self, joined: Mask, values: Floats) -> Partition:
        """Return the face whose blocks the marked edges hold together."""
        blocks = components(self.lower[joined], self.upper[joined], self.rows.size)
        coef = np.empty(blocks.size)
        coef[blocks.labels] = values
        return Partition.build(blocks, coef, blocks.labels[self.lower], blocks.labels[self.upper])

    def flat(self) -> Partition:
        return self._partition(np.ones(len(self.lower), dtype=bool), np.zeros(self.rows.size))

    def _inner_edges(self, face: Partition) -> Mask:
        """Mark the edges that lie within a block."""
        labels = face.blocks.labels
        return np.asarray(labels[self.lower] == labels[self.upper])

    def refine(
        self, face: Partition, score: Floats, weight: Floats, least: float
    ) -> tuple[Partition, float]:
        labels, inner = face.blocks.labels, self._inner_edges(face)
        mean_score = ratio(face.collect(score), face.collect(weight))
        excess = score - weight * mean_score[labels]
        above = _best_upper_set(face, self.lower[inner], self.upper[inner], excess)
        lighter = np.minimum(face.collect(weight * above), face.collect(weight * ~above))
        violations = ratio(face.collect(excess * above), np.sqrt(lighter))
        above &= (violations > least)[labels]
        if above.any():
            joined = inner & (above[self.lower] == above[self.upper])
            face = self._partition(joined, face.values())
        return face, float(violations.max())

    def refine_light(
        self, face: Partition, score: Floats, weight: Floats, light: Mask
    ) -> Partition:
        inner = self._inner_edges(face)
        lower, upper = self.lower[inner], self.upper[inner]
        # Light rows can move heavy nodes if another term makes up for it, and then only the digits
        # beyond a single flow's tell which.
        candidates = [_best_upper_set_precisely(face, lower, upper, score)]
        # Otherwise they move only the nodes that can rise, or sink, without taking a heavy one.
        # Those are searched on their own scale, however slight it is.
        for tails, heads, sign in (lower, upper, 1), (upper, lower, -1):
            free = ~reachable(heads, tails, ~light)
            edges = tails[free[tails]], heads[free[tails]]
            candidates.append(_best_upper_set(face, *edges, sign * score * free))
        together = np.ones(len(lower), dtype=bool)
        for moving in candidates:
            # A part without rows would be left behind at a value that means nothing.
            leaves_rows = face.collect(weight * ~moving) > 0
            together &= (moving[lower] == moving[upper]) | ~leaves_rows[face.blocks.labels[lower]]
        inner[inner] = together
        return face if together.all() else self._partition(inner, face.values())

    def widen(self, face: Partition, score: Floats, weight: Floats, least: float) -> Basis:
        inner = self._inner_edges(face)
        lower, upper = self.lower[inner], self.upper[inner]
        supply, unit = _in_whole_units(face, score)
        flow, _ = carry(lower, upper, supply)
        # The upper sets of score zero are those that no flow enters. A few units are rounding.
        carrying = flow * unit[lower] > least + 100 * unit[lower]
        return components(*residual_edges(lower, upper, carrying), self.rows.size, "strong")

    def with_bounds(self) -> Self:
        if self.bounded:
            return self
        bottom, top, nodes = self.rows.size, self.rows.size + 1, np.arange(self.rows.size)
        minimal, maximal = np.setdiff1d(nodes, self.upper), np.setdiff1d(nodes, self.lower)
        lower = np.concatenate([self.lower, np.full(len(minimal), bottom), maximal])
        upper = np.concatenate([self.upper, minimal, np.full(len(maximal), top)])
        rows = Blocks(self.rows.labels, self.rows.size + 2)
        return replace(self, rows=rows, lower=lower, upper=upper, bounded=True)

    def ranges(self, counts: Floats) -> list[Range]:
        assert self.bounded, "An order has a range only after with_bounds()."
        return [Range(self.rows.size - 1, self.rows.size - 2, counts.sum())]

    def closure(self, nodes: Mask, *, upward: bool) -> Mask:
        tails, heads = (self.lower, self.upper) if upward else (self.upper, self.lower)
        return reachable(tails, heads, nodes)
