"""Any partial order on the levels of a category."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isomodels._linalg.bases import Basis, Blocks
from isomodels._linalg.ordering import distinct
from isomodels._shapes.graphs import reachable
from isomodels._shapes.order import Order
from isomodels._types import Floats, Mask, Numbers, Points


@dataclass(frozen=True)
class PartialOrder(Order):
    """One node for each observed level."""

    levels: Numbers
    parametric = True

    @classmethod
    def build(
        cls, values: Numbers, pairs: tuple[tuple[int, int], ...], *, increasing: bool
    ) -> PartialOrder:
        """Return the cone, given (lower, higher) pairs of level codes."""
        levels, codes = distinct(values)
        tails, heads = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        all_codes = np.arange(max(tails.max(initial=0), heads.max(initial=0), levels[-1]) + 1)
        # A level with no rows still passes the order on from those below it to those above.
        from_rowless = ~np.isin(tails, levels)
        edges = np.zeros((len(levels), len(levels)), dtype=bool)
        for node, level in enumerate(levels):
            just_above = np.isin(all_codes, heads[tails == level])
            edges[node] = reachable(tails[from_rowless], heads[from_rowless], just_above)[levels]
        lower, upper = (edges if increasing else edges.T).nonzero()
        return cls(Blocks(codes, len(levels)), lower, upper, levels)

    def evaluate(self, values: Floats, points: Points, *, interpolate: bool = False) -> Floats:
        return values[self.levels.searchsorted(points.columns[0])]

    def unseen(self, points: Points) -> Mask:
        return ~np.isin(points.columns[0], self.levels)

    def outside(self, points: Points) -> Mask:
        return np.zeros(len(points), dtype=bool)

    def smooth_basis(self, counts: Floats) -> Basis:
        return self.rows
