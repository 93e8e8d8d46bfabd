"""The exact likelihood ratio for the predictor at a point (Banerjee, Mukherjee and Mishra 2009)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isomodels._bands.cutoffs import Level
from isomodels._bands.stretches import Place, StretchFit
from isomodels._inference.estimate import Estimate
from isomodels._inference.invert import crossing
from isomodels._inference.refit import checked
from isomodels._solver.restrict import Pin
from isomodels._types import Floats


@dataclass(frozen=True)
class PinnedPoint:
    """One point of a model with a single step curve, where a pin refits the coefficients too."""

    estimate: Estimate
    pin: Pin
    # The estimate of the predictor there.
    value: float
    stretch: StretchFit
    place: Place
    # The part of the point's variance that comes from the coefficients.
    share: float

    def statistic(self, value: float) -> float:
        """Return the rise in deviance over the dispersion."""
        return self.estimate.optimum.scaled_rise(checked(self.pin.solve(value)))

    def cutoffs(self, level: Level) -> list[float]:
        """Return the cutoffs for values below the estimate, and above it."""
        return list(level.cutoffs(self.stretch, np.array([self.place]), self.share)[0])

    def limits(self, level: Level, rough: Floats, known: Floats) -> list[float]:
        """Fill in the `known` limits that are NaN, given limits that are roughly right."""
        sides = zip((-1, 1), rough.tolist(), known.tolist(), self.cutoffs(level), strict=True)
        return [
            side * self._limit(side, side * start, cutoff) if np.isnan(limit) else limit
            for side, start, limit, cutoff in sides
        ]

    def _limit(self, side: int, start: float, cutoff: float) -> float:
        """Return `side` times a limit, searching from `start`, which is on that scale too."""
        height, root = side * self.value, np.sqrt(cutoff)
        if not np.isfinite(start) or start == height:
            return start

        def signed_root(value: float) -> float:
            return float(np.sqrt(self.statistic(side * value))) if value > height else 0.0

        rough_error = (start - height) / root if np.isfinite(height) else 1.0
        return crossing(signed_root, root, start, rough_error)
