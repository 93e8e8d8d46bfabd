"""The fitted index and link as functions of new rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isomodels._single_index.solver.link import TIE
from isomodels._types import Floats, Ints

# A bound on the rounding error of a short sum, relative to the sum of its terms' sizes.
SUM_ROUNDING = 1e-14


@dataclass(frozen=True)
class IndexPredictor:
    """A link that rises along `whitened(exog) @ direction`, which has unit variance."""

    # A point among the columns' values, and the whitened columns there.
    origin: Floats
    start: Floats
    whitening: Floats
    direction: Floats
    # Whether the link also rises along the user's index, which is the columns times `params`.
    rises: bool
    # Values of the index in rising order, with both ends of every step, and the link at each.
    index: Floats
    means: Floats

    def whitened(self, exog: Floats) -> Floats:
        """Return the solver's columns for some rows of the user's."""
        return np.asarray((exog - self.origin) @ self.whitening + self.start)

    def _standard_index(self, exog: Floats) -> tuple[Floats, Floats]:
        """Return the index of some rows on the link's own scale, and its rounding error."""
        coefficient_sizes = np.abs(self.whitening) @ np.abs(self.direction)
        term_sizes = np.abs(exog - self.origin) @ coefficient_sizes
        return self.whitened(exog) @ self.direction, TIE + SUM_ROUNDING * term_sizes

    def outside(self, exog: Floats) -> Ints:
        """Return the rows whose index lies beyond those of the fitted rows."""
        index, slack = self._standard_index(exog)
        low, high = self.index[[0, -1]]
        return np.flatnonzero((index < low - slack) | (index > high + slack))

    def mean(self, exog: Floats, *, interpolate: bool = False) -> Floats:
        """Return the link at some rows' index. It is constant beyond the fitted rows."""
        index, slack = self._standard_index(exog)
        if interpolate:
            return np.asarray(np.interp(index, self.index, self.means))
        # Each step starts at its lowest value of the user's index, whichever way the link goes.
        position = self.index.searchsorted(index + slack if self.rises else index - slack)
        return self.means.take(position - self.rises, mode="clip")
