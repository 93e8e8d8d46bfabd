"""The face of a chain: a step function, held as one value for each run of nodes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isomodels._linalg.bases import Basis, Blocks
from isomodels._shapes.base import Face, positive
from isomodels._shapes.pava import run_lengths
from isomodels._types import Floats, Ints, Mask

# With more nodes than this, a table of their values no longer fits in the processor's cache.
_MANY_NODES = 50_000
# Past this many not even their block numbers do, so they are looked up in at most so many bins.
_MOST_IN_TABLE = 2_000_000
_BINS = 100_000
# Up to this many nodes, a binary search for each is quicker than a table of all their blocks.
_FEW_NODES = 2000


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
        return run_lengths(self.starts, self.n_nodes)

    @property
    def basis(self) -> Blocks:
        return Blocks(np.arange(len(self.starts)).repeat(self.lengths), len(self.starts))

    def values(self) -> Floats:
        return self.coef.repeat(self.lengths)

    def _blocks_of(self, rows: Blocks) -> Iterator[tuple[slice, Ints]]:
        """Yield runs of rows, each with the block of every row in it.

        Rows read the nodes in no order, which is quick only while the table fits in the cache. So
        the table holds block numbers, and not values.
        """
        is_huge = self.n_nodes > _MOST_IN_TABLE and len(self.starts) < _BINS // 20
        look_up = self._by_bins() if is_huge else self._by_table()
        for start in range(0, len(rows.labels), _MANY_NODES):
            some = slice(start, start + _MANY_NODES)
            yield some, look_up(rows.labels[some])

    def _by_table(self) -> Callable[[Ints], Ints]:
        """Return a function from nodes to blocks, with its table in the narrowest type possible."""
        numbers = np.arange(len(self.starts), dtype=np.min_scalar_type(len(self.starts)))
        table = numbers.repeat(self.lengths)
        return lambda nodes: table.take(nodes).astype(np.intp)

    def _by_bins(self) -> Callable[[Ints], Ints]:
        """Return the same function, with a table for bins of nodes. Few bins hold two blocks."""
        bits = (self.n_nodes // _BINS).bit_length()
        table = self.starts.searchsorted(np.arange(0, self.n_nodes, 1 << bits), side="right") - 1
        table[self.starts >> bits] = -1

        def look_up(nodes: Ints) -> Ints:
            blocks = table.take(nodes >> bits)
            unsure = (blocks < 0).nonzero()[0]
            blocks[unsure] = self.starts.searchsorted(nodes[unsure], side="right") - 1
            return blocks

        return look_up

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
        elif len(self.coef) == 1:
            eta += self.coef[0]
        else:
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
            top_block = self.starts.searchsorted(self.top, side="right") - 1
            jumps[top_block:] *= -1
        return jumps

    def moved(self, coef: Floats) -> Steps:
        return self.on(self.starts, coef)

    def on(self, starts: Ints, coef: Floats) -> Steps:
        """Return another curve on the same nodes."""
        return Steps(starts, coef, self.n_nodes, self.top)

    def merged(self, tight: Mask, weight: Floats) -> Steps:
        kept = np.concatenate([[True], ~tight]).nonzero()[0]
        weight = positive(weight)
        coef = np.add.reduceat(weight * self.coef, kept) / np.add.reduceat(weight, kept)
        return self.on(self.starts[kept], coef)

    def split(self, cuts: Ints) -> Steps:
        """Return the same curve with further blocks starting at `cuts`."""
        marked = np.zeros(self.n_nodes, dtype=bool)
        marked[self.starts] = marked[cuts] = True
        starts = marked.nonzero()[0]
        return self.on(starts, self.coef.take(self.block_of(starts)))

    def block_of(self, nodes: Ints) -> Ints:
        """Return the block that holds each of some sorted nodes."""
        if len(nodes) < _FEW_NODES:
            return self.starts.searchsorted(nodes, side="right") - 1
        return self.basis.labels.take(nodes)
