"""A separate curve, with its own level, in each group."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, compress, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import Basis, Blocks, as_sparse, compose, sum_onto, width
from isomodels._linalg.ordering import by_label
from isomodels._shapes.base import Cone, Face, Range, Stretch
from isomodels._types import Floats, Ints, Mask, Points

# With more penalised curves than this, they all share one strength.
_MOST_STRENGTHS = 12


def _stack(bases: Sequence[Basis]) -> Basis:
    """Return the block-diagonal matrix of the bases."""
    blocks = [basis for basis in bases if isinstance(basis, Blocks)]
    if len(blocks) < len(bases):
        matrices = [as_sparse(basis) for basis in bases]
        counts = np.concatenate([np.diff(matrix.indptr) for matrix in matrices])
        edges = np.cumsum([0, *map(width, matrices)])
        columns = [matrix.indices + edge for matrix, edge in zip(matrices, edges, strict=False)]
        entries = np.concatenate([matrix.data for matrix in matrices])
        parts = entries, np.concatenate(columns), np.append(0, counts.cumsum())
        return sparse.csr_array(parts, shape=(len(counts), edges[-1]))
    starts = np.cumsum([0, *(block.size for block in blocks)])
    labels = [block.labels + start for block, start in zip(blocks, starts, strict=False)]
    return Blocks(np.concatenate(labels), int(starts[-1]))


def _in_row_order(bases: Sequence[Basis], members: Sequence[Ints]) -> Basis:
    """Join the groups' bases into one, with its rows in the order of the data."""
    order = np.concatenate(members)
    return compose(Blocks(np.argsort(order), len(order)), _stack(bases))


def _cut(values: Any, sizes: Sequence[int]) -> list[Any]:
    """Cut an array into consecutive pieces of the given sizes."""
    return [values[start:stop] for start, stop in pairwise(accumulate(sizes, initial=0))]


@dataclass(frozen=True)
class Faces(Face):
    """The faces of all the groups, one after another."""

    parts: tuple[Face, ...]

    @cached_property
    def coef(self) -> Floats:  # type: ignore[override]
        return np.concatenate([part.coef for part in self.parts])

    @cached_property
    def basis(self) -> Basis:
        return _stack([part.basis for part in self.parts])

    def _paired(self, coef: Floats) -> Iterator[tuple[Face, Floats]]:
        """Pair each group's face with its share of the coefficients."""
        return zip(self.parts, _cut(coef, [len(part.coef) for part in self.parts]), strict=True)

    def slack(self, coef: Floats) -> Floats:
        return np.concatenate([part.slack(values) for part, values in self._paired(coef)])

    def values(self) -> Floats:
        return np.concatenate([part.values() for part in self.parts])

    @cached_property
    def n_slacks(self) -> int:
        return sum(part.n_slacks for part in self.parts)

    @property
    def n_bends(self) -> int:
        return sum(part.n_bends for part in self.parts)

    def moved(self, coef: Floats) -> Faces:
        moved = Faces(tuple(part.moved(values) for part, values in self._paired(coef)))
        # The basis takes a loop over the groups to build, and hasn't changed.
        vars(moved)["basis"] = self.basis
        return moved

    def merged(self, tight: Mask, weight: Floats) -> Faces:
        marks = _cut(tight, [part.n_slacks for part in self.parts])
        pairs = zip(self._paired(weight), marks, strict=True)
        parts = (part.merged(mark, own) if mark.any() else part for (part, own), mark in pairs)
        return Faces(tuple(parts))


@dataclass(frozen=True)
class Grouped(Cone[Faces]):
    """The product of one cone for each group that has rows."""

    groups: Ints
    members: Sequence[Ints]
    parts: Sequence[Cone[Any]]
    rows: Basis
    parametric: bool = False
    stepped: bool = False

    @classmethod
    def build(cls, points: Points, build_part: Callable[[Points, Ints], Cone[Any]]) -> Grouped:
        """Return the cone, given a function from a group's points and rows to its own cone."""
        assert points.group is not None
        groups, sizes = np.unique(points.group, return_counts=True)
        members = tuple(_cut(np.argsort(points.group, kind="stable"), sizes.tolist()))
        ungrouped = replace(points, group=None)
        parts = tuple(build_part(ungrouped.take(rows), rows) for rows in members)
        rows = _in_row_order([part.rows for part in parts], members)
        return cls(groups, members, parts, rows, parts[0].parametric, parts[0].stepped)

    def split(self, values: Any) -> list[Any]:
        """Cut values at the nodes into one array for each group."""
        return _cut(values, [width(part.rows) for part in self.parts])

    def _by_group(self, face: Faces, score: Floats, weight: Floats) -> Iterator[Any]:
        """Yield each group's cone, and then its face, scores and weights."""
        return zip(self.parts, face.parts, self.split(score), self.split(weight), strict=True)

    def locate(self, points: Points) -> Iterator[tuple[int, Ints, Points]]:
        """For each group that holds some of the points, yield its index, their numbers and them."""
        assert points.group is not None
        ungrouped, seen = replace(points, group=None), np.flatnonzero(~self.unseen(points))
        for index, among in by_label(self.groups.searchsorted(points.group[seen])):
            yield index, seen[among], ungrouped.take(seen[among])

    def flat(self) -> Faces:
        return Faces(tuple(part.flat() for part in self.parts))

    def coarse(self, most: int) -> Faces:
        return Faces(tuple(part.coarse(most // len(self.parts)) for part in self.parts))

    def refine(
        self, face: Faces, score: Floats, weight: Floats, least: float
    ) -> tuple[Faces, float]:
        refined = [
            part.refine(*inputs, least) for part, *inputs in self._by_group(face, score, weight)
        ]
        faces, violations = zip(*refined, strict=True)
        is_same = all(new is old for new, old in zip(faces, face.parts, strict=True))
        return face if is_same else Faces(faces), max(violations)

    def refine_light(self, face: Faces, score: Floats, weight: Floats, light: Mask) -> Faces:
        groups = zip(self._by_group(face, score, weight), self.split(light), strict=True)
        return Faces(tuple(part.refine_light(*inputs, mask) for (part, *inputs), mask in groups))

    def project(self, face: Faces, score: Floats, weight: Floats) -> Faces:
        return Faces(
            tuple(part.project(*inputs) for part, *inputs in self._by_group(face, score, weight))
        )

    def widen(self, face: Faces, score: Floats, weight: Floats, least: float) -> Basis:
        return _stack(
            [part.widen(*inputs, least) for part, *inputs in self._by_group(face, score, weight)]
        )

    def ranges(self, counts: Floats) -> list[Range]:
        found, start = [], 0
        for part, rows in zip(self.parts, self.members, strict=True):
            for extent in part.ranges(counts[rows]):
                found.append(Range(start + extent.highest, start + extent.lowest, extent.n_obs))
            start += width(part.rows)
        return found

    @property
    def is_smoothed(self) -> bool:
        return self.parametric and any(part.is_smoothed for part in self.parts)

    def roughness(self) -> list[Floats]:
        roots, start = [], 0
        for part in self.parts:
            after = width(self.rows) - start - width(part.rows)
            roots += [np.pad(root, [(0, 0), (start, after)]) for root in part.roughness()]
            start += width(part.rows)
        return roots if len(roots) <= _MOST_STRENGTHS else [np.vstack(roots)]

    def closure(self, nodes: Mask, *, upward: bool) -> Mask | None:
        pairs = zip(self.parts, self.split(nodes), strict=True)
        closures = [part.closure(marked, upward=upward) for part, marked in pairs]
        ordered = [closure for closure in closures if closure is not None]
        return np.concatenate(ordered) if len(ordered) == len(closures) else None

    def evaluate(self, values: Floats, points: Points, *, interpolate: bool = False) -> Floats:
        result, curves = np.full(len(points), np.nan), self.split(values)
        for index, some, inside in self.locate(points):
            part = self.parts[index]
            result[some] = part.evaluate(curves[index], inside, interpolate=interpolate)
        return result

    def outside(self, points: Points) -> Mask:
        result = np.zeros(len(points), dtype=bool)
        for index, some, inside in self.locate(points):
            result[some] = self.parts[index].outside(inside)
        return result

    def open_sides(self, points: Points) -> Mask:
        sides = np.zeros((len(points), 2), dtype=bool)
        for index, some, inside in self.locate(points):
            sides[some] = self.parts[index].open_sides(inside)
        return sides

    def stretch_labels(self, points: Points) -> Ints:
        """Label the stretches group by group, with -1 for a point in none of the groups."""
        labels = np.full(len(points), -1, dtype=np.intp)
        for index, some, inside in self.locate(points):
            labels[some] = 2 * index + self.parts[index].stretch_labels(inside)
        return labels

    def stretch(self, label: int) -> Stretch:
        index, part_label = divmod(label, 2)
        stretch = self.parts[index].stretch(part_label)
        return replace(stretch, rows=self.members[index][stretch.rows])

    def separate_groups(self) -> Blocks | None:
        labels = np.empty(sum(map(len, self.members)), dtype=np.intp)
        for index, rows in enumerate(self.members):
            labels[rows] = index
        return Blocks(labels, len(self.parts))

    def on_rows(self, rows: Ints) -> Grouped:
        """Return the cone on some of its rows, without the groups that are left with none."""
        sizes, basis = [width(part.rows) for part in self.parts], super().on_rows(rows).rows
        group_of_node = np.arange(len(sizes)).repeat(sizes)
        kept = np.bincount(group_of_node, sum_onto(basis, np.ones(len(rows)))) > 0
        numbers = kept[group_of_node].cumsum()
        basis = compose(basis, Blocks(np.maximum(numbers - 1, 0), int(numbers[-1])))
        parts = tuple(compress(self.parts, kept))
        return replace(self, groups=self.groups[kept], members=(), parts=parts, rows=basis)

    def without_rows(self) -> Grouped:
        parts = tuple(part.without_rows() for part in self.parts)
        return replace(super().without_rows(), members=(), parts=parts)

    def _nearest(self, points: Points) -> Ints:
        """Return the index of each point's group, or of some other if that was never seen."""
        assert points.group is not None
        return np.minimum(self.groups.searchsorted(points.group), len(self.groups) - 1)

    def unseen(self, points: Points) -> Mask:
        return np.asarray(self.groups[self._nearest(points)] != points.group)

    def smooth_basis(self, counts: Floats) -> Basis:
        pairs = zip(self.parts, self.members, strict=True)
        bases = [part.smooth_basis(counts[rows]) for part, rows in pairs]
        return _in_row_order(bases, self.members)
