"""A model's rows as plain arrays, from which its problem and variants of it are built."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isomodels._families.base import Family
from isomodels._families.gaussian import GAUSSIAN
from isomodels._linalg.within import Levels
from isomodels._shapes import build_cone, directions
from isomodels._solver.absorbed import absorbing
from isomodels._solver.loss import FAMILY_LOSS, Loss
from isomodels._solver.problem import Cones, Problem
from isomodels._types import Floats, Ints, Points, ShapeSpec


@dataclass(frozen=True)
class Sample:
    """The rows of positive weight. The fields are those of `Problem`, before cones are built."""

    y: Floats
    x: Floats
    weight: Floats
    offset: Floats
    counts: Floats
    family: Family
    constant: bool
    specs: tuple[ShapeSpec, ...]
    points: tuple[Points, ...]
    # The levels of any absorbed effects.
    levels: Levels | None = None
    loss: Loss = FAMILY_LOSS

    @classmethod
    def of_columns(cls, y: Floats, x: Floats, weight: Floats) -> Sample:
        """Return a least-squares sample that has only linear columns, and no constant."""
        offset, counts = np.zeros(len(y)), np.ones(len(y))
        return cls(y, x, weight, offset, counts, GAUSSIAN, constant=False, specs=(), points=())

    def options(self, term: int) -> Cones:
        """Return a term's cone in each direction that it may take."""
        specs = directions(self.specs[term])
        return tuple(build_cone(spec, self.points[term], self.counts) for spec in specs)

    def problem(self, options: list[Cones]) -> Problem:
        """Return the problem with one cone from each set of options."""
        cones = tuple(candidates[0] for candidates in options)
        has_choice = any(len(candidates) > 1 for candidates in options)
        choices = tuple(options) if has_choice else ()
        rows = self.y, self.x, self.weight, self.offset
        problem = Problem(
            *rows, self.family, cones, self.counts, self.constant, choices=choices, loss=self.loss
        )
        return absorbing(problem, self.levels)

    def canonical_order(self) -> Ints:
        """Sort the rows by their contents, so that random draws don't depend on the rows' order."""
        keys = [*self.x.T.round(9), self.offset, self.counts, self.weight, self.y, *self.loss.keys]
        for points in self.points:
            keys += points.keys
        if self.levels is not None:
            keys = [*(blocks.labels for blocks in self.levels.sets), *keys]
        return np.lexsort(keys)

    def repeated(self, order: Ints) -> tuple[Sample, Ints]:
        """Return one row for each observation, in the given order, and where each came from."""
        rows = order.repeat(whole_counts(self.counts)[order])
        sample = replace(
            self,
            y=self.y[rows],
            x=self.x.T.take(rows, axis=1).T,
            weight=(self.weight / self.counts)[rows],
            offset=self.offset[rows],
            counts=np.ones(len(rows)),
            points=tuple(points.take(rows) for points in self.points),
            levels=self.levels and self.levels.take(rows),
            loss=self.loss.take(rows),
        )
        return sample, rows


def whole_counts(counts: Floats) -> Ints:
    """Return frequency weights as integers, for methods that must treat observations one by one."""
    if (counts != np.rint(counts)).any():
        raise ValueError(
            "This method needs freq_weights that are whole numbers. Pass other weights as "
            "weights=, or use Wald inference with cov_type='HC1'."
        )
    return counts.astype(np.intp)
