"""The linear functionals of a fit for which intervals are made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from isomodels._inference.estimate import Estimate
from isomodels._linalg.ordering import distinct
from isomodels._types import Floats, Ints, Mask, Points


@dataclass(frozen=True)
class Targets:
    """Quantities of the form `x @ coef`, plus some centred curves, less some others.

    A curve's value has one entry in `points`, and a prediction has one for each term. A contrast
    also has an entry in `references`.
    """

    x: Floats
    # The points at which curves are added and taken away, under their terms' numbers.
    points: Mapping[int, Points]
    references: Mapping[int, Points] | None = None

    def __len__(self) -> int:
        return len(self.x)

    @property
    def parts(self) -> list[tuple[int, Points, int]]:
        """Each curve's term and points, with 1 if it is added and -1 if it is taken away."""
        added = [(term_index, at, 1) for term_index, at in self.points.items()]
        return added + [(term_index, at, -1) for term_index, at in (self.references or {}).items()]

    def take(self, rows: Ints) -> Targets:
        """Return some of the targets."""

        def taken(points: Mapping[int, Points]) -> dict[int, Points]:
            return {term_index: at.take(rows) for term_index, at in points.items()}

        references = None if self.references is None else taken(self.references)
        return Targets(self.x[rows], taken(self.points), references)

    def distinct(self) -> tuple[Targets, Ints]:
        """Return each target once, and where every target is among those."""
        keys = [*self.x.T, *(key for _, at, _ in self.parts for key in at.keys)]
        codes: Ints = np.zeros(len(self), dtype=np.intp)
        for key in keys:
            codes = distinct(codes * len(codes) + distinct(key)[1])[1]
        return self.take(np.unique(codes, return_index=True)[1]), codes

    @property
    def along_one_curve(self) -> bool:
        """Whether the targets hold a single curve, and differ only in their points on it."""
        return len(self.points) == 1 and self.varying_part == 0

    @property
    def varying_part(self) -> int | None:
        """Which of `parts` alone differs among the targets; None if more than one thing does."""
        if (self.x != self.x[:1]).any() or not self.parts:
            return None
        varying = [
            number
            for number, (_, at, _) in enumerate(self.parts)
            if any((key != key[:1]).any() for key in at.keys)
        ]
        return None if len(varying) > 1 else max(varying, default=0)

    @property
    def are_zero(self) -> Mask:
        """Mark the contrasts of a point with itself."""
        if not self.references:
            return np.zeros(len(self), dtype=bool)
        matches = [
            first == second
            for term_index, at in self.references.items()
            for first, second in zip(at.keys, self.points[term_index].keys, strict=True)
        ]
        return np.asarray(np.all(matches, axis=0))

    def recession_shift(self, estimate: Estimate) -> Floats:
        """Return how far each target was carried along the fit's directions of recession.

        The true optimum lies infinitely far along them, and so does a target that moved.
        """
        if estimate.drift is None:
            return np.zeros(len(self))
        coef, curves = estimate.drift
        shift, cones = self.x @ coef, estimate.fit.problem.cones
        for term_index, at, sign in self.parts:
            shift += sign * cones[term_index].evaluate(curves[term_index], at)
        return np.where(np.abs(shift) > 1e-6, shift, 0.0)
