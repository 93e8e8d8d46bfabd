"""Sets of effects, and the weighted projection on their dummies D, which are never formed.

The largest set's cross-products are diagonal, so it is eliminated exactly. What is left has an
equation for each level of the other sets.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, combinations, pairwise

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import (
    Basis,
    Blocks,
    as_sparse,
    dense,
    ratio,
    scale_rows,
    sum_onto,
    width,
)
from isomodels._linalg.coupling import Coupling
from isomodels._linalg.schur import MOST_FACTORISED, FactorisedSchur, IteratedSchur, Table
from isomodels._linalg.span import Span, row_chunks
from isomodels._types import Floats, Ints, Mask


def _dense_limit(n_entries: int) -> int:
    """Return the most cells with which a table of so many entries is quicker dense than sparse."""
    return 3 * n_entries + 30_000


class Levels:
    """Each row's level in every set. A vector of effects runs through the sets in turn."""

    def __init__(self, sets: Sequence[Blocks]) -> None:
        self.sets = tuple(sets)
        edges = list(accumulate((blocks.size for blocks in sets), initial=0))
        self.slices, self.size = [slice(*pair) for pair in pairwise(edges)], edges[-1]
        self.largest = int(np.argmax([blocks.size for blocks in sets]))
        self._last: Within | None = None

    @property
    def factorisable(self) -> bool:
        """Whether all the sets but the largest are small enough for exact ranks and leverages."""
        return self.size - self.sets[self.largest].size <= MOST_FACTORISED

    def take(self, rows: Ints | Mask | slice) -> Levels:
        """Return the same sets on some of the rows."""
        return Levels([Blocks(blocks.labels[rows], blocks.size) for blocks in self.sets])

    def expand(self, effects: Floats) -> Floats:
        """Return D @ effects, for a vector or a matrix."""
        pairs = zip(self.sets, self.slices, strict=True)
        total, *others = (effects[here].take(blocks.labels, axis=0) for blocks, here in pairs)
        for part in others:
            total += part
        return total

    def sums(self, values: Floats) -> Floats:
        """Return D.T @ values, for a vector."""
        return np.concatenate([sum_onto(blocks, values) for blocks in self.sets])

    def within(self, weight: Floats) -> Within:
        """Return the projection under some weights. The last one is kept, for least squares."""
        last = self._last
        if last is None or last.weight is not weight:
            last = self._last = Within(self, weight)
        return last

    def within_rows(self, rows: Mask) -> Within:
        """Return the projection that gives some rows equal weight, and the others none."""
        last = self._last
        if last is not None and np.array_equal(last.weight, rows):
            return last
        return Within(self, rows.astype(float))

    def one_sided(self, sides: Floats, live: Mask) -> Mask:
        """Mark the live rows of each level whose live rows all have side 1, or all have -1."""
        counts, totals = self.sums(live.astype(float)), self.sums(sides * live)
        return np.asarray(live & (self.expand((np.abs(totals) == counts).astype(float)) > 0))

    def table(self, index: int, weight: Floats, basis: Basis) -> Table:
        """Return the weighted sums of a basis's columns over each level of one set."""
        blocks, size = self.sets[index], width(basis)
        if isinstance(basis, Blocks) and blocks.size * size <= _dense_limit(len(weight)):
            cells = Blocks(blocks.labels * size + basis.labels, blocks.size * size)
            return sum_onto(cells, weight).reshape(blocks.size, size)
        members = self._members[index]
        parts = weight.take(members.indices), members.indices, members.indptr
        return sparse.csr_array(parts, members.shape) @ as_sparse(basis)

    @cached_property
    def _members(self) -> list[sparse.csr_array]:
        """For each set, a row for each level that marks its rows."""
        return [sparse.csr_array(as_sparse(blocks).T) for blocks in self.sets]


def _side_by_side(tables: Sequence[Table]) -> Table:
    """Join some tables of equal height, densely if that takes little more room."""
    stored = sum(table.size for table in tables)
    if tables[0].shape[0] * sum(table.shape[1] for table in tables) <= _dense_limit(stored):
        return np.hstack([dense(table) for table in tables])
    return sparse.csr_array(sparse.hstack([sparse.csr_array(t) for t in tables], format="csr"))


def components(first: Blocks, second: Blocks, live: Mask) -> tuple[Ints, Ints]:
    """Return numbers for two sets' levels, equal wherever a chain of live rows links them."""
    from scipy.sparse.csgraph import connected_components

    size, ends = first.size + second.size, (first.labels[live], first.size + second.labels[live])
    graph = sparse.coo_array((np.ones(len(ends[0]), dtype=bool), ends), (size, size))
    numbers = connected_components(graph, directed=False)[1]
    return numbers[: first.size], numbers[first.size :]


class Within(Coupling):
    """The projection on D. As a coupling it is W D (D'WD)^- D'W, which profiles the effects out."""

    def __init__(self, levels: Levels, weight: Floats) -> None:
        self.levels, self.weight = levels, weight
        self.totals = levels.sums(weight)
        self._first = levels.slices[levels.largest]
        self._rest = np.delete(np.arange(levels.size), self._first)
        self._others = [index for index in range(len(levels.sets)) if index != levels.largest]
        self._inverse = ratio(np.ones(levels.sets[levels.largest].size), self.totals[self._first])
        self._schur: FactorisedSchur | IteratedSchur | None = None
        if self._others:
            self._table = self._with_others(levels.largest)
            self._shares = scale_rows(self._table, self._inverse)
            own = _side_by_side([_transposed(self._with_others(index)) for index in self._others])
            solver = FactorisedSchur if levels.factorisable else IteratedSchur
            self._schur = solver(own, self._table, self._shares)

    def _with_others(self, index: int) -> Table:
        """Return the weight that one set's levels share with those of all but the largest."""
        levels = self.levels
        return _side_by_side(
            [
                _diagonal(self.totals[levels.slices[index]])
                if other == index
                else levels.table(index, self.weight, levels.sets[other])
                for other in self._others
            ]
        )

    def _sizes(self, sums: Floats, explained: Floats) -> Floats:
        """Return the scale of the rounding in each column of `sums - explained`."""
        return ratio(np.ones(len(sums)), self.totals[self._rest]) @ (sums**2 + explained**2)

    def _solve_rest(self, sums: Floats, explained: Floats, squares: Floats | float = 0.0) -> Floats:
        """Return the smaller sets' effects, given their sums and what the largest explains."""
        if isinstance(self._schur, FactorisedSchur):
            return self._schur.solve(sums - explained)
        assert self._schur is not None
        return self._schur.solve(sums - explained, squares + self._sizes(sums, explained))

    def _solve(self, sums: Floats, squares: Floats | float = 0.0) -> Floats:
        """Solve D'WD @ effects = sums for each column, whose terms had these weighted `squares`."""
        effects, first = np.empty(sums.shape), sums[self._first]
        effects[self._first] = first * self._inverse[:, None]
        if self._others:
            effects[self._rest] = self._solve_rest(
                sums[self._rest], self._shares.T @ first, squares
            )
            effects[self._first] -= self._shares @ effects[self._rest]
        return effects

    def step(self, score: Floats) -> Floats:
        """Return the Newton step in the effects, given each row's score."""
        squares = float(score @ score) * len(score) / (self.weight.sum() or 1.0)
        return self._solve(self.levels.sums(score)[:, None], squares)[:, 0]

    def effects(self, columns: Floats) -> Floats:
        """Return the effects that best fit a vector, or each column of a matrix."""
        if columns.ndim == 1:
            return self.step(self.weight * columns)
        sums = np.empty((self.levels.size, columns.shape[1]))
        for index, column in enumerate(columns.T):
            sums[:, index] = self.levels.sums(self.weight * column)
        return self._solve(sums, np.einsum("i,ij,ij->j", self.weight, columns, columns))

    def residuals(self, columns: Floats) -> Floats:
        """Return what the effects leave of a vector, or of each column of a matrix."""
        effects = self.effects(columns)
        if columns.ndim == 1:
            return columns - self.levels.expand(effects)
        left = np.array(columns, order="F")
        for index in range(left.shape[1]):
            left[:, index] -= self.levels.expand(effects[:, index])
        return left

    def times(self, columns: Floats) -> Floats:
        return self.levels.expand(self.effects(columns)) * self.weight[:, None]

    def _span_table(self, index: int, span: Span) -> Table:
        """Return the weighted sums of a span's columns over each level of one set."""
        assert span.shift is None, "The effects leave no level to restrict."
        blocks = self.levels.sets[index]
        linear = np.empty((blocks.size, span.x.shape[1]))
        for place, column in enumerate(span.x.T):
            linear[:, place] = sum_onto(blocks, self.weight * column)
        tables = [self.levels.table(index, self.weight, basis) for basis in span.bases]
        return _side_by_side([linear, *tables])

    def gram(self, span: Span) -> Floats:
        return self._gram(span, rough=False)

    def rough_gram(self, span: Span) -> Floats:
        return self._gram(span, rough=True)

    def _gram(self, span: Span, *, rough: bool) -> Floats:
        first = self._span_table(self.levels.largest, span)
        gram = dense(first.T @ scale_rows(first, self._inverse))
        if self._others:
            sums = np.vstack([dense(self._span_table(index, span)) for index in self._others])
            explained = dense(self._shares.T @ first)
            left = sums - explained
            if isinstance(self._schur, IteratedSchur):
                gram += self._schur.products(left, self._sizes(sums, explained), rough=rough)
            else:
                gram += left.T @ self._solve_rest(sums, explained)
        return (gram + gram.T) / 2

    def span_effects(self, span: Span) -> Floats:
        """Return the effects that best fit each column of a span."""
        tables = [dense(self._span_table(index, span)) for index in range(len(self.levels.sets))]
        return self._solve(np.vstack(tables))

    def quadratic(self, span: Span, middle: Floats) -> Floats:
        """Return the diagonal of Z @ middle @ Z.T, where Z is what the effects leave of a span."""
        effects, result = self.span_effects(span), np.empty(len(self.weight))
        columns = sparse.hstack([sparse.csr_array(span.x), *map(as_sparse, span.bases)], "csr")
        for rows in row_chunks(len(result), span.size):
            left = columns[rows].toarray() - self.levels.take(rows).expand(effects)
            result[rows] = np.einsum("ij,ij->i", left @ middle, left)
        return result

    @cached_property
    def rank(self) -> int:
        """The rank of D on the rows that have weight; at most that, for three large sets or more.

        Two sets lose one dimension for each group of levels that no row links to the others.
        """
        if not isinstance(self._schur, IteratedSchur):
            return int(np.count_nonzero(self._inverse)) + (self._schur.rank if self._schur else 0)
        sets, live = self.levels.sets, self.weight > 0
        order = sorted(range(len(sets)), key=lambda index: -sets[index].size)
        redundant = dict.fromkeys(order, 0)
        for earlier, later in combinations(order, 2):
            numbers = components(sets[later], sets[earlier], live)[0]
            n_components = len(np.unique(numbers[self.totals[self.levels.slices[later]] > 0]))
            redundant[later] = max(redundant[later], n_components)
        return int(np.count_nonzero(self.totals)) - sum(redundant.values())

    def leverages(self) -> Floats:
        """Return the diagonal of the hat matrix of D.

        Unless the levels are `factorisable`, it is approximate: the largest set's own leverages are
        exact, and each other set's are scaled to add up to its share of the rank.
        """
        levels = self.levels
        labels = levels.sets[levels.largest].labels
        own = self.weight * self._inverse.take(labels)
        if self._schur is None:
            return own
        if isinstance(self._schur, IteratedSchur):
            inverse = ratio(np.ones(levels.size), self.totals)
            inverse[self._first] = 0
            added = (1 - own) * self.weight * levels.expand(inverse)
            added *= (self.rank - own.sum()) / (added.sum() or 1.0)
            return np.minimum(own + added, 1.0)
        inverse = self._schur.solve(np.eye(len(self._rest)))
        if isinstance(self._shares, np.ndarray):
            return own + self.weight * self._added_by_look_up(self._shares, inverse)
        dummies = sparse.hstack([as_sparse(levels.sets[index]) for index in self._others], "csr")
        shares, added = sparse.csr_array(self._shares), np.empty(len(own))
        for rows in row_chunks(len(own), len(inverse)):
            centred = dummies[rows] - shares[labels[rows]]
            added[rows] = np.ravel(centred.multiply(centred @ inverse).sum(axis=1))
        return own + self.weight * added

    def _added_by_look_up(self, shares: Floats, inverse: Floats) -> Floats:
        """Return the form in `inverse` of each row's other dummies, less its level's `shares`."""
        sets, pulled = self.levels.sets, shares @ inverse
        starts = accumulate((sets[index].size for index in self._others), initial=0)
        columns = [sets[k].labels + start for k, start in zip(self._others, starts, strict=False)]
        labels = sets[self.levels.largest].labels
        added: Floats = np.einsum("ij,ij->i", pulled, shares).take(labels)
        for column in columns:
            added += sum(inverse[column, other] for other in columns) - 2 * pulled[labels, column]
        return added.clip(0)


def _diagonal(entries: Floats) -> Table:
    return np.diag(entries) if len(entries) < 200 else sparse.diags_array(entries, format="csr")


def _transposed(table: Table) -> Table:
    return table.T if isinstance(table, np.ndarray) else sparse.csr_array(table.T)
