"""One surface that is monotone in each of several variables (Cheng 2009, model 1.2)."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import Basis, Blocks, as_sparse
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
    later = np.flatnonzero((ranks[:, node + 1 :] >= ranks[:, node, None]).all(axis=0)) + node + 1
    # The lowest in total has nothing between it and the node, and rules out the most others.
    later = later[ranks[:, later].sum(axis=0).argsort(kind="stable")]
    left, covers = np.vstack([ranks[:, later], later]), []
    while left.shape[1]:
        covers.append(left[-1, 0])
        left = left[:, (left[:-1] < left[:-1, :1]).any(axis=0)]
    return np.array(covers, dtype=np.intp)


def _row_products(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """Return the product of every pair of columns, for bases with equally many entries a row."""
    rows = first.shape[0]
    data = first.data.reshape(rows, -1, 1) * second.data.reshape(rows, 1, -1)
    columns = first.indices.reshape(rows, -1, 1) * second.shape[1]
    columns = columns + second.indices.reshape(rows, 1, -1)
    parts = data.ravel(), columns.ravel(), np.arange(0, data.size + 1, data.size // rows)
    return sparse.csr_array(parts, shape=(rows, first.shape[1] * second.shape[1]))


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
        oriented = [
            code if up else len(level) - 1 - code
            for level, code, up in zip(levels, codes, increasing, strict=True)
        ]
        labels = oriented[0]
        for level, code in zip(levels[1:], oriented[1:], strict=True):
            _, labels = distinct(labels * len(level) + code)
        size = int(labels.max()) + 1
        limit = MAX_POINTS_IN_TWO if len(levels) == 2 else MAX_POINTS_IN_MORE
        if size > limit:
            raise ValueError(
                f"it has {size:,} distinct points, and a surface in {len(levels)} variables may "
                f"have {limit:,}. Use additive terms, as in iso(a) + iso(b), or round the "
                "variables, as in iso(np.round(a, 1), np.round(b, 1))."
            )
        ranks = np.empty((len(levels), size), dtype=np.intp)
        ranks[:, labels] = oriented
        narrow = ranks.astype(np.int32)
        covers = [_covers(narrow, node) for node in range(size)]
        lower = np.arange(size).repeat([len(above) for above in covers])
        return cls(Blocks(labels, size), lower, np.concatenate(covers), levels, increasing, ranks)

    def evaluate(self, values: Floats, points: Points, *, interpolate: bool = False) -> Floats:
        """Return the highest value of the nodes that a point dominates, else the lowest of all."""
        ranks = [
            count_up_to(level, at) - 1
            if up
            else len(level) - 1 - count_up_to(level, at, strict=True)
            for level, at, up in zip(self.levels, points.columns, self.increasing, strict=True)
        ]
        order = np.argsort(-values, kind="stable")
        nodes = self.ranks[:, order].astype(np.int32)
        wanted = np.maximum(ranks, 0).astype(np.int32)
        result = np.empty(len(points))
        step = max(_CHUNK_CELLS // len(order), 1)
        for start in range(0, len(points), step):
            below = np.asarray(
                (nodes[:, None] <= wanted[:, start : start + step, None]).all(axis=0)
            )
            below[:, -1] = True
            result[start : start + step] = values[order[below.argmax(axis=1)]]
        return result

    def outside(self, points: Points) -> Mask:
        pairs = zip(self.levels, points.columns, strict=True)
        return np.asarray(
            np.any([(at < level[0]) | (at > level[-1]) for level, at in pairs], axis=0)
        )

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
