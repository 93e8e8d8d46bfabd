"""The observed values of a curve's variable, and what they say about the values in between."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from isomodels._linalg.bases import Blocks, sum_onto
from isomodels._linalg.ordering import by_label, count_up_to, difference, distinct
from isomodels._shapes import directions
from isomodels._shapes.base import Cone
from isomodels._shapes.known import curvature_of, known_sign
from isomodels._types import Floats, Ints, Mask, Numbers, Points, ShapeSpec

# With up to this many values, each is set against the first.
_FEW_VALUES = 7


@dataclass(frozen=True)
class Blend:
    """For each of some points, (1 - share) h(first) + share h(second) at two observed values.

    The values are given by their numbers in a `Support`. A share above 1 extends the line.
    """

    first: Ints
    second: Ints
    share: Floats

    @classmethod
    def at(cls, observed: Ints) -> Blend:
        """Return the curve's own values."""
        return cls(observed, observed, np.zeros(len(observed)))

    def take(self, rows: Ints | slice) -> Blend:
        """Return the blend for some of the points."""
        return Blend(self.first[rows], self.second[rows], self.share[rows])

    def unless(self, chosen: Mask, other: Blend) -> Blend:
        """Return this blend, but with the other at the chosen points."""
        return Blend(
            np.where(chosen, other.first, self.first),
            np.where(chosen, other.second, self.second),
            np.where(chosen, other.share, self.share),
        )


@dataclass(frozen=True)
class Brackets:
    """Two blends between which a curve of the right shape must lie at each of some points."""

    low: Blend
    high: Blend
    # For each point, whether the shape leaves the curve free to be any lower, and any higher.
    open_sides: Mask
    # The points that were observed, where both blends are the curve's own value.
    observed: Mask


@dataclass(frozen=True)
class Chords:
    """Like a `Blend`, but between any two points, so that it can leave some points as they are."""

    first: Points
    second: Points
    share: Floats

    def take(self, rows: Ints) -> Chords:
        """Return some of the chords."""
        return Chords(self.first.take(rows), self.second.take(rows), self.share[rows])

    def of(self, function: Callable[[Points], Floats]) -> Floats:
        """Blend the values of a function, whose last axis runs over the points."""
        first = function(self.first)
        if not self.share.any():
            return first
        return np.where(
            self.share == 0, first, first + self.share * (function(self.second) - first)
        )


def _default_numbers(observations: Floats) -> Ints:
    """Return which of a group's observed values to compare, with the reference first."""
    if len(observations) <= _FEW_VALUES:
        return np.arange(len(observations))
    running = observations.cumsum()
    quartiles = running.searchsorted(np.array([0.25, 0.75]) * running[-1] * (1 - 1e-12))
    return quartiles if quartiles[0] < quartiles[1] else np.array([0, len(observations) - 1])


def settled_spec(spec: ShapeSpec, options: Sequence[Cone[Any]], chosen: Cone[Any]) -> ShapeSpec:
    """Return a spec with the directions of the chosen cone, given its cone in each direction."""
    pairs = zip(directions(spec), options, strict=False)
    return next((settled for settled, cone in pairs if cone is chosen), spec)


@dataclass(frozen=True)
class Support:
    """One shape term on the fitted rows. Its observed values are numbered group by group."""

    # The shape as the user gave it, and with any direction that the data chose.
    spec: ShapeSpec
    settled: ShapeSpec
    points: Points
    # Whether the values are mere levels, which have no distances and nothing between them.
    has_levels: bool
    # What `Cone.numbered` gives, which saves sorting the values again.
    known_numbers: tuple[Numbers, Ints] | None = field(default=None, kw_only=True)

    @cached_property
    def _numbered(self) -> tuple[Points, Ints]:
        values, numbers = self.known_numbers or distinct(self.points.columns[0])
        if self.points.group is None:
            return Points((values,)), numbers
        cells, numbers = distinct(self.points.group * len(values) + numbers)
        return Points((values[cells % len(values)],), cells // len(values)), numbers

    @property
    def observed(self) -> Points:
        """Each observed point once, in order of the group and then of the value."""
        return self._numbered[0]

    @property
    def row_numbers(self) -> Ints:
        """The number of each fitted row's value."""
        return self._numbered[1]

    @property
    def values(self) -> Numbers:
        """The values of `observed`."""
        return self.observed.columns[0]

    def totals(self, amounts: Floats) -> Floats:
        """Add up an amount for each fitted row onto the observed values."""
        return sum_onto(Blocks(self.row_numbers, len(self.values)), amounts)

    @cached_property
    def runs(self) -> dict[int, slice]:
        """The numbers of each group's values, under the group's code; 0 if there are no groups."""
        group = self.observed.group
        if group is None:
            return {0: slice(0, len(self.values))}
        codes, starts = np.unique(group, return_index=True)
        stops = [*starts[1:].tolist(), len(group)]
        return dict(zip(codes.tolist(), map(slice, starts.tolist(), stops), strict=True))

    def usual_pairs(self, observations: Floats) -> Ints:
        """Return two rows: the numbers of the values to measure from, and of those to measure."""
        at_values, starts, ends = self.totals(observations), [], []
        for run in self.runs.values():
            reference, *others = (run.start + _default_numbers(at_values[run])).tolist()
            starts += [reference] * len(others)
            ends += others
        return np.array([starts, ends], dtype=np.intp)

    def _neighbours(self, points: Points) -> Ints:
        """Return four rows: two observed values at or below each point, and two at or above.

        They are in rising order, with -1 where the point's group has no such value.
        """
        neighbours = np.empty((4, len(points)), dtype=np.intp)
        groups = np.zeros(len(points), dtype=np.intp) if points.group is None else points.group
        for code, members in by_label(groups):
            run = self.runs[code]
            values, at = self.values[run], points.columns[0][members]
            below, above = count_up_to(values, at) - 1, count_up_to(values, at, strict=True)
            found = np.array([below - 1, below, above, above + 1])
            exists = (found >= 0) & (found < len(values))
            neighbours[:, members] = np.where(exists, found + run.start, -1)
        return neighbours

    def _line(self, first: Ints, second: Ints, at: Numbers) -> Blend:
        """Return the line through two observed values; its share is infinite if there is none."""
        exists = (first >= 0) & (second >= 0) & (first != second)
        share = np.full(len(at), np.inf)
        start, stop = self.values[first[exists]], self.values[second[exists]]
        share[exists] = difference(at[exists], start) / difference(stop, start)
        return Blend(first, second, share)

    def brackets(self, points: Points) -> Brackets:
        """Return what bounds the curve at each point, given its values at the observed ones.

        A monotone curve lies between its neighbours' values. A convex curve lies below the chord
        between them, and above the line through the two values on either side.
        """
        at = points.columns[0]
        before, below, above, after = self._neighbours(points)
        observed = below == above
        from_below = known_sign(self.settled, self.values[below], at) * (below >= 0)
        to_above = known_sign(self.settled, at, self.values[above]) * (above >= 0)
        left = Blend.at(np.where(below >= 0, below, above))
        right = Blend.at(np.where(above >= 0, above, below))
        sides = [left.unless(to_above < 0, right), right.unless(from_below < 0, left)]
        bounded = [(from_below > 0) | (to_above < 0), (from_below < 0) | (to_above > 0)]
        if curvature := curvature_of(self.spec):
            chord_side, tangent_side = (1, 0) if curvature > 0 else (0, 1)
            chord = self._line(below, above, at)
            sides[chord_side] = sides[chord_side].unless(np.isfinite(chord.share), chord)
            bounded[chord_side] |= np.isfinite(chord.share)
            leftward, rightward = self._line(after, above, at), self._line(before, below, at)
            tangent = rightward.unless(leftward.share < rightward.share, leftward)
            # A line that is extended far is noisy, so a neighbour's value is then the better bound.
            usable = np.where(bounded[tangent_side], tangent.share <= 2, tangent.share < np.inf)
            # Beyond the data one limit always stays infinite, so that none looks well measured.
            usable &= ~observed & (np.isfinite(chord.share) | ~bounded[chord_side])
            sides[tangent_side] = sides[tangent_side].unless(usable, tangent)
            bounded[tangent_side] |= usable
        open_sides = ~np.column_stack(bounded) & ~observed[:, None]
        if self.spec != self.settled:
            # The direction that the data chose may be wrong, so it bounds nothing beyond them.
            open_sides[(below < 0) | (above < 0)] = True
        return Brackets(sides[0], sides[1], open_sides, observed)

    def chords(self, points: Points, side: int) -> Chords | None:
        """Return the lower (0) or upper (1) bounds for the points that lie in gaps of the data.

        The other points stand for themselves. It is None if there are no such points.
        """
        if self.has_levels:
            return None
        brackets = self.brackets(points)
        in_gap = (self._neighbours(points)[1:3] >= 0).all(axis=0) & ~brackets.observed
        in_gap &= ~brackets.open_sides[:, side]
        if not in_gap.any():
            return None
        blend, at = (brackets.low, brackets.high)[side], points.columns[0]
        first, second = (
            Points((np.where(in_gap, self.values[numbers], at),), points.group)
            for numbers in (blend.first, blend.second)
        )
        return Chords(first, second, blend.share * in_gap)

    def known_sign(self, start: Points, end: Points) -> Ints:
        """Return the sign that the shape as given forces on h(end) - h(start), or 0 for none."""
        signs = known_sign(self.spec, start.columns[0], end.columns[0])
        return signs if start.group is None else signs * (start.group == end.group)
