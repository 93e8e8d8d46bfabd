"""Weighted projections on some bases together with absorbed effects."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from isomodels._linalg.bases import Basis
from isomodels._linalg.coupling import Coupling
from isomodels._linalg.projection import Projector
from isomodels._linalg.within import Within
from isomodels._types import Floats


class AbsorbingProjector(Projector):
    """The projection on [D, span], by the theorem of Frisch, Waugh and Lovell.

    Coefficients are the span's alone. Residuals, the rank and leverages allow for the effects.
    """

    def __init__(self, bases: Sequence[Basis], within: Within, columns: Floats | None) -> None:
        super().__init__(bases, within.weight, columns, coupling=within)
        self.within = within

    def _coupled_gram(self, coupling: Coupling) -> Floats:
        # A rough one would leave a little of each column that the effects hold, and count it.
        return coupling.gram(self.span)

    def _find_rank(self) -> int:
        # Only a factorisation sees that the effects hold the constant already.
        own = len(self._factor[0]) if self.dense else super()._find_rank() - 1
        return min(self.within.rank + own, int(np.count_nonzero(self.weight)))

    def residuals(self, columns: Floats) -> Floats:
        return self.within.residuals(super().residuals(columns))

    def representer(self, shares: Floats) -> Floats:
        levels = self.within.levels
        through_effects = levels.expand(self.within.step(shares))
        through_span = super().representer(shares - self.weight * through_effects)
        return through_effects + self.within.residuals(through_span)

    def leverages(self) -> Floats:
        added = self.within.quadratic(self.span, self._inverse())
        return self.within.leverages() + self.weight * added
