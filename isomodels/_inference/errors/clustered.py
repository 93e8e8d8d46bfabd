"""The covariance for rows that are correlated within clusters, one way or two."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from isomodels._design import Design
from isomodels._inference.errors.independent import HC3
from isomodels._inference.scores import Columns, Scores, product
from isomodels._linalg.bases import Blocks, as_sparse
from isomodels._linalg.ordering import distinct
from isomodels._linalg.within import Levels
from isomodels._types import Floats, Ints


def count_clusters(codes: Ints) -> int:
    """Return the number of clusters, given codes that run from 0 without gaps."""
    return int(codes.max()) + 1


def cluster_sums(columns: Any, codes: Ints) -> Any:
    """Add up the rows of each cluster. Sparse columns give sparse sums."""
    membership = as_sparse(Blocks(codes, count_clusters(codes)))
    return membership.T @ columns


def read_clusters(groups: Any, design: Design, live: Ints | slice) -> tuple[Ints, ...]:
    """Return codes for each set of clusters, on the design's rows that have weight."""
    if groups is None:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}: a name or labels.")
    sets = tuple(np.unique(codes[live], return_inverse=True)[1] for codes in design.groups(groups))
    if not all(codes.any() for codes in sets):
        raise ValueError("groups has only one cluster. Give finer groups, or use cov_type='HC1'.")
    return sets


def is_nested(blocks: Blocks, codes: Ints) -> bool:
    """Say whether each of some levels lies within one cluster."""
    cluster_of = np.zeros(blocks.size, dtype=np.intp)
    cluster_of[blocks.labels] = codes
    return bool((cluster_of.take(blocks.labels) == codes).all())


def _count_nested(levels: Levels | None, groups: tuple[Ints, ...]) -> int:
    """Return the number of absorbed effects that are nested in clusters, less one for them all."""
    sets = () if levels is None else levels.sets
    nested = [blocks for blocks in sets if any(is_nested(blocks, codes) for codes in groups)]
    return Levels(nested).within(np.ones(len(groups[0]))).rank - 1 if nested else 0


class Clustered(HC3):
    """Scores are summed within clusters; with two sets, as in Cameron, Gelbach and Miller (2011).

    A single row's variance, where one is wanted, is that of HC3.
    """

    kind = "cluster"
    keywords = ("groups", "use_correction", "df_correction")
    dependent = True
    why_zero = (
        "The clusters give a variance of zero, because the model fits each one's total exactly, or "
        "because there are too few of them. Use more clusters, or cov_type='HC1'."
    )
    why_negative = (
        "The two-way clustered variance is negative: it subtracts one estimate from the sum of "
        "two, which can fail with few clusters. Cluster on the coarser set alone."
    )

    @classmethod
    def read(cls, options: Mapping[str, Any], design: Design, live: Ints | slice) -> Self:
        groups = read_clusters(options.get("groups"), design, live)
        levels = None if design.effects is None else design.effects.levels.take(live)
        return cls(groups=groups, use_correction=True, n_nested=_count_nested(levels, groups))

    @property
    def label(self) -> str:
        sizes = " and ".join(f"{count_clusters(codes):,}" for codes in self.groups)
        return f"{self.kind} ({sizes})"

    @property
    def max_restrictions(self) -> float:
        # The clusters' scores add up to zero, so one of them is no news.
        return count_clusters(self.groups[0]) - 1 if len(self.groups) == 1 else np.inf

    def meat(self, scores: Scores, columns: Columns) -> Floats:
        total = sum(self._one_way(scores, columns, codes) for codes in self.groups)
        if len(self.groups) == 2:
            # Pairs of rows that share both of their clusters have been counted twice.
            first, second = self.groups
            cells = distinct(first * count_clusters(second) + second)[1]
            total = total - self._one_way(scores, columns, cells)
        return np.asarray(total)

    def _one_way(self, scores: Scores, columns: Columns, codes: Ints) -> Floats:
        sums = scores.summed(columns, as_sparse(Blocks(codes, count_clusters(codes))))
        meat = product(sums, sums)
        if self.use_correction:
            n_clusters = count_clusters(codes)
            meat *= n_clusters / (n_clusters - 1)
            meat *= (scores.n_obs - 1) / (scores.df_resid + self.n_nested)
        return meat

    def _degrees_of_freedom(self, scores: Scores) -> float:
        if not self.df_correction:
            return scores.df_resid
        return float(min(map(count_clusters, self.groups)) - 1)
