"""A monotone step curve in each group, with no loop over the groups in fitting or predicting."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from isomodels._linalg.bases import Basis, Blocks, sum_onto
from isomodels._linalg.ordering import count_up_to, distinct
from isomodels._shapes.base import Range
from isomodels._shapes.chain import Chain, between_nodes
from isomodels._shapes.grouped import Grouped
from isomodels._shapes.joined import JoinedChains
from isomodels._types import Floats, Ints, Mask, Numbers, Points


@dataclass(frozen=True)
class _Members(Sequence[Ints]):
    """The rows of each group, sorted out when first asked for."""

    line: JoinedChains

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        chains = self.line.chain_of(self.line.rows.labels)
        return chains.argsort(kind="stable"), np.append(0, np.bincount(chains).cumsum())

    def __len__(self) -> int:
        return len(self.line.firsts)

    def __getitem__(self, index: Any) -> Any:
        order, edges = self._sorted
        return order[edges[index] : edges[index + 1]]


@dataclass(frozen=True)
class _Parts(Sequence[Chain]):
    """Each group's own cone, made when it is asked for."""

    line: JoinedChains
    levels: Numbers
    members: Sequence[Ints]

    def __len__(self) -> int:
        return len(self.line.firsts)

    def __getitem__(self, index: Any) -> Any:
        line = self.line
        first, size = int(line.firsts[index]), int(line.lengths[index])
        # Without rows, two labels mark the range of the data, as in any chain.
        labels = line.rows.labels[self.members[index]] - first if self.members else [0, size - 1]
        rows, top = Blocks(np.asarray(labels), size), (size - 1) * line.rises
        return Chain(self.levels[first : first + size], rows, top, rises=line.rises)


@dataclass(frozen=True)
class GroupedChains(Grouped):
    """The same cone as a `Grouped` of chains with no peak, whose faces are one row of steps."""

    # A node's level in `line` is its group's index times len(values), plus its value's index.
    line: JoinedChains = field(kw_only=True)
    values: Numbers = field(kw_only=True)
    # The value at each node.
    levels: Numbers = field(kw_only=True)

    @classmethod
    def of(cls, points: Points, *, increasing: bool) -> GroupedChains:
        """Return the cone for the given values of the variable and the groups."""
        assert points.group is not None
        groups, group_codes = distinct(points.group)
        values, codes = distinct(points.columns[0])
        keys, nodes = distinct(group_codes * len(values) + codes)
        rows, top = Blocks(nodes, len(keys)), (len(keys) - 1) * increasing
        firsts = keys.searchsorted(np.arange(len(groups)) * len(values))
        line = JoinedChains(keys, rows, top, rises=increasing, firsts=firsts)
        levels, members = values[keys.astype(np.intp) % len(values)], _Members(line)
        cone = groups.astype(np.intp), members, _Parts(line, levels, members), rows
        return cls(*cone, stepped=True, line=line, values=values, levels=levels)

    def flat(self) -> Any:
        return self.line.flat()

    def coarse(self, most: int) -> Any:
        return self.line.coarse(most)

    def refine(self, face: Any, score: Floats, weight: Floats, least: float) -> tuple[Any, float]:
        return self.line.refine(face, score, weight, least)

    def refine_light(self, face: Any, score: Floats, weight: Floats, light: Mask) -> Any:
        return self.line.refine_light(face, score, weight, light)

    def project(self, face: Any, score: Floats, weight: Floats) -> Any:
        return self.line.project(face, score, weight)

    def widen(self, face: Any, score: Floats, weight: Floats, least: float) -> Basis:
        return self.line.widen(face, score, weight, least)

    def roughness(self) -> list[Floats]:
        return []

    def ranges(self, counts: Floats) -> list[Range]:
        line = self.line
        lasts = line.firsts + line.lengths - 1
        ends = (lasts, line.firsts) if line.rises else (line.firsts, lasts)
        n_obs = line.flat().collect(sum_onto(self.rows, counts))
        each = zip(ends[0].tolist(), ends[1].tolist(), n_obs.tolist(), strict=True)
        return [Range(*entry) for entry in each if entry[0] != entry[1]]

    def closure(self, nodes: Mask, *, upward: bool) -> Mask:
        return self.line.closure(nodes, upward=upward)

    def separate_groups(self) -> None:
        return None

    def on_rows(self, rows: Ints) -> Any:
        return self.line.on_rows(rows)

    def split(self, values: Any) -> list[Any]:
        return np.split(values, self.line.firsts[1:])

    def without_rows(self) -> GroupedChains:
        rows = Blocks(np.zeros(0, dtype=np.intp), len(self.levels))
        line = replace(self.line, rows=rows)
        return replace(self, members=(), parts=_Parts(line, self.levels, ()), rows=rows, line=line)

    def _ends(self, points: Points) -> tuple[Ints, Ints, Ints]:
        """Return the index of each point's group, or of any if unseen, and its two end nodes."""
        index = self._nearest(points)
        first = self.line.firsts[index]
        return index, first, first + self.line.lengths[index] - 1

    def evaluate(self, values: Floats, points: Points, *, interpolate: bool = False) -> Floats:
        (index, first, last), at = self._ends(points), points.columns[0]
        keys = index * len(self.values) + count_up_to(self.values, at)
        node = np.maximum(self.line.levels.searchsorted(keys) - 1, first)
        result = values[node]
        if interpolate:
            result = between_nodes(self.levels, values, at, node, np.minimum(node + 1, last))
        return np.where(self.unseen(points), np.nan, result)

    def outside(self, points: Points) -> Mask:
        (_, first, last), at = self._ends(points), points.columns[0]
        beyond = (at < self.levels[first]) | (at > self.levels[last])
        return np.asarray(beyond & ~self.unseen(points))
