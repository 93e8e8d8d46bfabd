"""A fitted model in both its forms: the solver's arrays, and the user's columns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from isomodels._design import Design
from isomodels._inference.dispersion import Dispersion
from isomodels._inference.estimate import Estimate
from isomodels._inference.level_effects import LevelEffects
from isomodels._linalg.whitening import Coordinates
from isomodels._solver.sample import Sample
from isomodels._types import Floats, Ints


@dataclass(frozen=True)
class Fitted:
    """Everything that the results are computed from."""

    design: Design
    # The design's rows that have weight, which are the sample's.
    live: Ints | slice
    sample: Sample
    coordinates: Coordinates
    estimate: Estimate
    # Those of tol and maxiter that the user set.
    limits: dict[str, Any]
    # None unless the family has an alpha.
    dispersion: Dispersion | None = None

    def level(self, term_index: int) -> Floats | None:
        """Return the combination of coefficients that a curve carries for want of an intercept."""
        return self.coordinates.level if term_index == 0 else None

    def constant(self) -> float:
        """Return the predictor where the user's columns and the centred curves are all zero."""
        zeros = np.zeros((1, len(self.coordinates.origin)))
        return float(self.coordinates.whiten(zeros)[0] @ self.estimate.coef)

    @cached_property
    def effects(self) -> LevelEffects | None:
        """The absorbed effects, if the model has any."""
        if self.sample.levels is None:
            return None
        x = self.coordinates.whiten(self.design.exog[self.live])
        return LevelEffects.of(self.estimate.fit, x)

    @cached_property
    def eta(self) -> Floats:
        """The linear predictor on all the design's rows, with weight or without."""
        if isinstance(self.live, slice):
            return self.estimate.fit.eta
        design = self.design
        eta = self.estimate.predictor(self.coordinates.whiten(design.exog), design.points)
        if design.offset is not None:
            eta += design.offset
        if self.effects is not None:
            eta += self.effects(design.own_rows.levels)
        eta[self.live] = self.estimate.fit.eta
        return eta
