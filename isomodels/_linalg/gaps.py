"""Where a step in a variable is the same thing as a change in some levels' effects."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isomodels._linalg.bases import Blocks
from isomodels._linalg.ordering import distinct
from isomodels._linalg.span import Span
from isomodels._linalg.within import Levels
from isomodels._types import Floats, Ints, Mask, Numbers

# Noise of unit variance sums to less than this over a set of rows only if the effects span it.
_ZERO = 1e-7
# Variables with more distinct values are tested for a trend only through those values themselves.
_MOST_VALUES = 300


@dataclass(frozen=True)
class Gaps:
    """The gaps in one term's variable that no level reaches across."""

    term_index: int
    # Each row's stretch between gaps.
    stretches: Blocks
    # A row for each gap, with the observed values on its two sides.
    ends: Numbers
    # The linear term whose dummies leave the gaps; None if absorbed effects alone do.
    dummies: str | None = None


class GapFinder:
    """Tells which sets of rows the effects span, by sums of noise from which they were removed."""

    def __init__(self, levels: Levels) -> None:
        self._n_rows = len(levels.sets[0].labels)
        self._within = levels.within_rows(np.ones(self._n_rows, dtype=bool))

    def _noise(self, seed: int) -> Floats:
        return self._within.residuals(np.random.default_rng(seed).random(self._n_rows) * 12**0.5)

    @cached_property
    def _first_noise(self) -> Floats:
        return self._noise(0)

    def _spanned_cuts(self, nodes: Ints, group_of: Ints) -> Mask:
        """Mark the neighbouring nodes of a group between which it splits, with one side spanned."""

        def vanishes(noise: Floats) -> Mask:
            sums = np.bincount(nodes, noise)
            totals = np.bincount(group_of, sums)
            below = sums.cumsum() - (totals.cumsum() - totals)[group_of]
            above = totals[group_of] - below
            return np.asarray(np.minimum(np.abs(below), np.abs(above))[:-1] < _ZERO)

        cuts: Mask = vanishes(self._first_noise) & (group_of[1:] == group_of[:-1])
        # Among a million sums one may be that small by chance, but not twice.
        return cuts & vanishes(self._noise(1)) if cuts.any() else cuts

    def gaps(self, term_index: int, values: Numbers, group: Ints | None) -> Gaps | None:
        """Return the gaps within each group, or within all the rows; None if there is none."""
        at_nodes, nodes = distinct(values)
        group_of = np.zeros(len(at_nodes), dtype=np.intp)
        if group is not None:
            cells, nodes = distinct(group * len(at_nodes) + nodes)
            group_of, at_nodes = cells // len(at_nodes), at_nodes[cells % len(at_nodes)]
        cuts = self._spanned_cuts(nodes, group_of)
        if not cuts.any():
            return None
        stretch_of = np.append(0, (cuts | (group_of[1:] != group_of[:-1])).cumsum())
        ends = np.column_stack([at_nodes[:-1][cuts], at_nodes[1:][cuts]])
        return Gaps(term_index, Blocks(stretch_of[nodes], int(stretch_of[-1]) + 1), ends)

    def spans_a_trend(self, values: Numbers) -> bool:
        """Say whether the effects span a strictly rising function of a variable with few values.

        Effects of person and year span age, and so leave no slope to a curve in any function of it.
        """
        from scipy.optimize import linprog

        if len(np.unique(values[: 4 * _MOST_VALUES])) > _MOST_VALUES:
            return False
        at_nodes, nodes = distinct(values)
        if not 1 < len(at_nodes) <= _MOST_VALUES:
            return False
        span = Span(np.zeros((self._n_rows, 0)), [Blocks(nodes, len(at_nodes))])
        counts = np.bincount(nodes)
        left = (np.diag(counts) - self._within.gram(span)) / np.sqrt(np.outer(counts, counts))
        shares, directions = np.linalg.eigh(left)
        spanned = directions[:, shares < 1e-11] / np.sqrt(counts)[:, None]
        if spanned.shape[1] < 2:
            return False
        rises = np.diff(spanned / np.abs(spanned).max(axis=0), axis=0)
        cost, least = np.zeros(rises.shape[1]), np.ones(len(rises))
        return bool(linprog(cost, -rises, -least, bounds=(-1e6, 1e6)).success)
