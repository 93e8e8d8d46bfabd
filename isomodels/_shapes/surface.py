"""One surface that is monotone in each of several variables (Cheng 2009, model 1.2)."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import Basis, Blocks, as_sparse, sparse_rows
from isomodels._linalg.ordering import count_up_to, distinct
from isomodels._shapes.order import Order
from isomodels._shapes.rank_spline import rank_spline
from isomodels._types import Floats, Ints, Mask, Numbers, Points

# The most distinct points, in two variables and in more. Finding the order takes quadratic time.
MAX_POINTS_IN_TWO = 50_000
MAX_POINTS_IN_MORE = 10_000
_CHUNK_CELLS = 2_000_000


def _covers_in_two(second: Ints, node: int) -> Ints:
    """Return the nearest nodes above one, which are the new lows among later, higher nodes."""
    later = (second[node + 1 :] >= second[node]).nonzero()[0] + node + 1
    lowest = np.minimum.accumulate(second[later])
    new_low = np.ones(len(later), dtype=bool)
    np.less(lowest[1:], lowest[:-1], out=new_low[1:])
    return np.asarray(later[new_low])


def _covers(ranks: Numbers, node: int) -> Ints:
    """Return the nearest nodes above one, given (variables, nodes) ranks in dictionary order."""
    if len(ranks) == 2:
        return _covers_in_two(ranks[1], node)
    dominates = (ranks[:, node + 1 :] >= ranks[:, node, None]).all(axis=0)
    above = np.flatnonzero(dominates) + node + 1
    # The lowest in total has nothing between it and the node, and rules out the most others.
    above = above[ranks[:, above].sum(axis=0).argsort(kind="stable")]
    # Each column holds a candidate's ranks, and under them its node.
    candidates, covers = np.vstack([ranks[:, above], above]), []
    while candidates.shape[1]:
        covers.append(candidates[-1, 0])
        not_above_it = (candidates[:-1] < candidates[:-1, :1]).any(axis=0)
        candidates = candidates[:, not_above_it]
    return np.array(covers, dtype=np.intp)


def _row_products(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """Return the product of every pair of columns, for bases with equally many entries a row."""
    n_rows = first.shape[0]
    entries = first.data.reshape(n_rows, -1, 1) * second.data.reshape(n_rows, 1, -1)
    columns = first.indices.reshape(n_rows, -1, 1).astype(np.intp) * second.shape[1]
    columns = columns + second.indices.reshape(n_rows, 1, -1)
    size = first.shape[1] * second.shape[1]
    return sparse_rows(entries.reshape(n_rows, -1), columns.reshape(n_rows, -1), size)


def _check_size(n_points: int, n_variables: int) -> None:
    limit = MAX_POINTS_IN_TWO if n_variables == 2 else MAX_POINTS_IN_MORE
    if n_points > limit:
        raise ValueError(
            f"it has {n_points:,} distinct points, and a surface in {n_variables} variables may "
            f"have {limit:,}. Use additive terms, as in iso(a) + iso(b), or round the "
            "variables, as in iso(np.round(a, 1), np.round(b, 1))."
        )


@dataclass(frozen=True)
class Surface(Order):
    """One node for each distinct point, ordered by dominance."""

    levels: tuple[Numbers, ...]
    increasing: tuple[bool, ...]
    # (variables, nodes): each node's rank in each variable, counted in the rising direction.
    ranks: Ints

    multivariate = True

    @classmethod
    def build(cls, points: Points, increasing: tuple[bool, ...]) -> Surface:
        """Return the cone for the given rows."""
        levels, codes = zip(*map(distinct, points.columns), strict=True)
        row_ranks = [
            code if rises else len(level) - 1 - code
            for level, code, rises in zip(levels, codes, increasing, strict=True)
        ]
        # The nodes are numbered in dictionary order, so a node can be dominated only by later ones.
        labels = row_ranks[0]
        for level, rank in zip(levels[1:], row_ranks[1:], strict=True):
            _, labels = distinct(labels * len(level) + rank)
        size = int(labels.max()) + 1
        _check_size(size, len(levels))
        ranks = np.empty((len(levels), size), dtype=np.intp)
        ranks[:, labels] = row_ranks
        narrow_ranks = ranks.astype(np.int32)
        covers = [_covers(narrow_ranks, node) for node in range(size)]
        lower = np.arange(size).repeat([len(above) for above in covers])
        return cls(Blocks(labels, size), lower, np.concatenate(covers), levels, increasing, ranks)

    def _ranks_of(self, points: Points) -> Numbers:
        """Return the highest rank that each point reaches in each variable, or else the lowest."""
        ranks = []
        for level, at, rises in zip(self.levels, points.columns, self.increasing, strict=True):
            if rises:
                ranks.append(count_up_to(level, at) - 1)
            else:
                ranks.append(len(level) - 1 - count_up_to(level, at, strict=True))
        return np.asarray(np.maximum(ranks, 0), dtype=np.int32)

    def evaluate(self, values: Floats, points: Points, *, interpolate: bool = False) -> Floats:
        """Return the highest value of the nodes that a point dominates, else the lowest of all."""
        highest_first = np.argsort(-values[: self.ranks.shape[1]], kind="stable")
        node_ranks = self.ranks[:, highest_first].astype(np.int32)
        point_ranks = self._ranks_of(points)
        result = np.empty(len(points))
        chunk_size = max(_CHUNK_CELLS // len(values), 1)
        for start in range(0, len(points), chunk_size):
            chunk = slice(start, start + chunk_size)
            dominated = np.asarray((node_ranks[:, None] <= point_ranks[:, chunk, None]).all(axis=0))
            dominated[:, -1] = True
            result[chunk] = values[highest_first[dominated.argmax(axis=1)]]
        return result

    def outside(self, points: Points) -> Mask:
        pairs = zip(self.levels, points.columns, strict=True)
        beyond = [(at < level[0]) | (at > level[-1]) for level, at in pairs]
        return np.asarray(np.any(beyond, axis=0))

    def smooth_basis(self, counts: Floats) -> Basis:
        """Return a spline in each variable, and products of cubics for each pair of variables."""
        margins = [
            Blocks(rank[self.rows.labels], len(level))
            for rank, level in zip(self.ranks, self.levels, strict=True)
        ]
        splines = [as_sparse(rank_spline(margin, counts)) for margin in margins]
        cubics = [as_sparse(rank_spline(margin, counts, 0)) for margin in margins]
        products = [_row_products(*pair) for pair in combinations(cubics, 2)]
        return sparse.hstack(splines + products, format="csr")
