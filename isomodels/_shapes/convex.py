"""Piecewise linear convex or concave curves, with or without a direction."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import Basis, Blocks, ratio, sparse_rows
from isomodels._linalg.ordering import distinct, position
from isomodels._shapes.base import Cone, Face, Range
from isomodels._shapes.pava import run_lengths
from isomodels._shapes.rank_spline import rank_spline
from isomodels._types import Floats, Ints, Mask, Numbers, Points


@dataclass(frozen=True)
class Hinges(Face):
    """The values at the knots of a broken line, which is constant before its first knot.

    The last node is always a knot, and so is the first unless the curve has a direction.
    """

    grid: Floats
    knots: Ints
    coef: Floats
    sign: int
    directed: bool

    @cached_property
    def pieces(self) -> tuple[Ints, Floats]:
        """The knot at or before each node (-1 for none), and its share of the way to the next."""
        first, positions = self.knots[0], self.grid[self.knots]
        counts = run_lengths(self.knots, len(self.grid))
        piece, share = np.full(len(self.grid), -1), np.zeros(len(self.grid))
        piece[first:] = np.arange(len(counts)).repeat(counts)
        share[first:-1] = self.grid[first:-1] - positions[:-1].repeat(counts[:-1])
        share[first:-1] /= (positions[1:] - positions[:-1]).repeat(counts[:-1])
        return piece, share

    @cached_property
    def basis(self) -> sparse.csr_array:
        piece, share = self.pieces
        columns = np.array([np.maximum(piece, 0), np.minimum(piece + 1, len(self.knots) - 1)])
        return sparse_rows(np.array([1 - share, share]).T, columns.T, len(self.knots))

    def values(self) -> Floats:
        return np.interp(self.grid, self.grid[self.knots], self.coef)

    def collect(self, values: Floats) -> Floats:
        share = self.pieces[1]
        sums = np.add.reduceat(values * (1 - share), self.knots)
        sums[1:] += np.add.reduceat(values * share, self.knots)[:-1]
        sums[0] += values[: self.knots[0]].sum()
        return sums

    @property
    def n_slacks(self) -> int:
        return max(len(self.knots) - (1 if self.directed else 2), 0)

    def slack(self, coef: Floats) -> Floats:
        positions = self.grid[self.knots]
        slopes = ((coef[1:] - coef[:-1]).T / (positions[1:] - positions[:-1])).T * self.sign
        bends = slopes[1:] - slopes[:-1]
        return np.concatenate([slopes[:1], bends]) if self.directed else bends

    @property
    def n_bends(self) -> int:
        return int(np.count_nonzero(self.knots[:-1]))

    def moved(self, coef: Floats) -> Hinges:
        # A copy keeps the pieces and the basis, which depend on the knots alone.
        moved = copy(self)
        object.__setattr__(moved, "coef", coef)
        return moved

    def merged(self, tight: Mask, weight: Floats) -> Hinges:
        kept = np.ones(len(self.knots), dtype=bool)
        first_removable = 0 if self.directed else 1
        kept[first_removable:-1] = ~tight
        return replace(self, knots=self.knots[kept], coef=self.coef[kept])

    def split(self, knots: Ints) -> Hinges:
        """Return the same curve with further knots."""
        if not len(knots):
            return self
        knots = np.union1d(self.knots, knots)
        coef = np.interp(self.grid[knots], self.grid[self.knots], self.coef)
        return replace(self, knots=knots, coef=coef)


@dataclass(frozen=True)
class Convex(Cone[Hinges]):
    """Curves that bend one way: up for `sign` 1, down for -1.

    `grid` runs from 0 at `ends[0]` to 1 at `ends[1]`. With a direction the ends are ordered so
    that the curve is flattest at 0, which makes the four directed shapes one case.
    """

    ends: Numbers
    grid: Floats
    rows: Blocks
    sign: int
    directed: bool

    @classmethod
    def build(cls, values: Numbers, *, convex: bool, increasing: bool | None) -> Convex:
        """Return the cone for the given values of the variable."""
        ends = np.array([values.min(), values.max()])
        if increasing is not None and increasing != convex:
            ends = ends[::-1]
        grid, codes = distinct(position(values, ends))
        sign, directed = 1 if convex else -1, increasing is not None
        return cls(ends, grid, Blocks(codes, len(grid)), sign, directed)

    def flat(self) -> Hinges:
        last = len(self.grid) - 1
        knots = np.unique([last] if self.directed else [0, last])
        return Hinges(self.grid, knots, np.zeros(len(knots)), self.sign, self.directed)

    def _gains(self, face: Hinges, score: Floats) -> tuple[Floats, Ints]:
        """Return the score of a new bend at each node, and the first node of each piece.

        A hinge is measured after taking off the broken line that agrees with it at the knots.
        What is left lies within one piece, so scores elsewhere can't cloud it. It is scaled by
        the length of that piece.
        """
        gains = np.zeros(len(self.grid))
        starts = np.concatenate([[0], face.knots]) if face.knots[0] else face.knots
        for start, stop in pairwise(starts.tolist()):
            along = self.grid[start : stop + 1] - self.grid[start]
            length = along[-1]
            # Summing the scores twice gives the score of the hinge that ends at each node.
            hinges = np.zeros(len(along))
            hinges[1:] = (score[start:stop].cumsum() * (along[1:] - along[:-1])).cumsum()
            if start < face.knots[0]:
                # The curve is constant before its first knot, so only a level comes off.
                gains[start:stop] = (hinges - hinges[-1])[:-1] / length
            else:
                chord = hinges[-1] * along / length**2
                gains[start:stop] = (hinges / length - chord)[:-1]
        gains[face.knots] = 0
        return self.sign * gains, starts

    def refine(
        self, face: Hinges, score: Floats, weight: Floats, least: float
    ) -> tuple[Hinges, float]:
        gains, starts = self._gains(face, score)
        pieces = pairwise([*starts, len(gains)])
        best = np.array([start + gains[start:stop].argmax() for start, stop in pieces])
        violations = ratio(gains[best], np.sqrt(np.add.reduceat(weight, starts)))
        return face.split(best[violations > least]), float(violations.max())

    def widen(self, face: Hinges, score: Floats, weight: Floats, least: float) -> Basis:
        gains, _ = self._gains(face, score)
        return face.split((gains >= -least).nonzero()[0]).basis

    def ranges(self, counts: Floats) -> list[Range]:
        last = len(self.grid) - 1
        if not (self.directed and last):
            return []
        highest, lowest = (last, 0) if self.sign > 0 else (0, last)
        return [Range(highest, lowest, counts.sum())]

    def evaluate(self, values: Floats, points: Points, *, interpolate: bool = False) -> Floats:
        at = position(points.columns[0], self.ends)
        return np.interp(at, self.grid, values) + self.extension(values, at)

    @property
    def slope_nodes(self) -> tuple[int, int]:
        """The nodes from which the first slope and the last are measured."""
        # The nearest nodes may be too close together for their slope to survive rounding.
        after, before = self.grid.searchsorted([1e-9, 1 - 1e-9]) - [0, 1]
        return min(after, len(self.grid) - 1), before

    def extension(self, values: Floats, at: Floats) -> Floats:
        """Return what the end slopes add beyond the grid, where a flat end would bend back."""
        if len(self.grid) < 2:
            return np.zeros(len(at))
        after, before = self.slope_nodes
        first_slope = (values[after] - values[0]) / self.grid[after]
        last_slope = (values[-1] - values[before]) / (1 - self.grid[before])
        return np.asarray(first_slope * np.minimum(at, 0) + last_slope * np.maximum(at - 1, 0))

    def outside(self, points: Points) -> Mask:
        at = points.columns[0]
        return np.asarray((at < self.ends.min()) | (at > self.ends.max()))

    def open_sides(self, points: Points) -> Mask:
        outside = self.outside(points)
        return np.column_stack([outside & (self.sign < 0), outside & (self.sign > 0)])

    def smooth_basis(self, counts: Floats) -> Basis:
        return rank_spline(self.rows, counts)
