"""A fitted single-index model in both its forms: the solver's arrays, and the user's units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from isomodels._design import Design, Rows
from isomodels._single_index.inference.covariance import separating_columns, unpinned_columns
from isomodels._single_index.inference.scores import Estimator, df_resid
from isomodels._single_index.solver.link import TIE, Link, Sample, fit_link
from isomodels._types import Floats, Ints

# A bound on the rounding error of a short sum, relative to the sum of its terms' sizes.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class IndexData:
    """A design, and its rows that have weight as the solver takes them."""

    design: Design
    live: Ints | slice
    sample: Sample
    # The response and the weights are these times the sample's.
    y_unit: float
    weight_unit: float
    # -1 for a falling link: the sample is then that of the columns with their signs changed.
    sign: int = 1

    @cached_property
    def binary(self) -> bool:
        """Whether the response is 0 or 1 on every fitted row."""
        return bool(np.isin(self.design.endog[self.live], (0, 1)).all())


@dataclass(frozen=True)
class IndexOptions:
    """What `fit` was asked for. `cov_type` is None where there are no standard errors."""

    method: str
    debias: bool
    cov_type: str | None
    n_boot: int
    seed: int
    n_jobs: int

    @property
    def estimator(self) -> Estimator:
        """The equation or criterion that defines the direction."""
        return Estimator(self.method, self.debias)


@dataclass(frozen=True)
class IndexFitted:
    """Everything that `SingleIndexResults` is computed from."""

    data: IndexData
    options: IndexOptions
    params: Floats
    converged: bool
    n_iter: int

    @cached_property
    def link(self) -> Link:
        """The isotonic fit along `params`."""
        return fit_link(self.data.sample, self.data.sample.direction(self.params))

    @cached_property
    def score_link(self) -> Link:
        """The link at the plain score estimate, from which every empirical likelihood starts."""
        plain = self.options.estimator == Estimator()
        return self.link if plain else Estimator().fit(self.data.sample).link

    @property
    def df_resid(self) -> int:
        """The rows, less the link's levels and the direction's free coordinates."""
        return max(df_resid(self.link, len(self.params) - 1), 0)

    @cached_property
    def loose_columns(self) -> Ints:
        """The columns whose coefficients can move with no residual to resist them."""
        data = self.data
        if data.binary:
            found = separating_columns(data.design.exog[data.live], data.sample.y > 0)
            if found.size:
                return found
        return unpinned_columns(data.sample, self.link)

    @property
    def determined(self) -> bool:
        """Whether the residuals can measure the direction's sampling error."""
        return self.df_resid > 0 and not self.loose_columns.size

    @cached_property
    def row_levels(self) -> Floats:
        """The fitted means in the index's order."""
        return self.data.y_unit * self.link.levels.repeat(np.diff(self.link.edges))

    def rows(self, data: Any) -> Rows:
        """Return the columns for new data, or the design's own if there is none."""
        design = self.data.design
        return design.own_rows if data is None else design.new_rows(data)

    @property
    def _origin(self) -> Floats:
        """The columns on the sample's first row, from which differences lose no digits."""
        live = self.data.live
        return np.asarray(self.data.design.exog[0 if isinstance(live, slice) else live[0]])

    def whitened(self, exog: Floats) -> Floats:
        """Return the solver's columns for some rows of the user's."""
        sample = self.data.sample
        return np.asarray(self.data.sign * (exog - self._origin) @ sample.basis + sample.z[0])

    def _standard_index(self, exog: Floats) -> tuple[Floats, Floats]:
        """Return the index of some rows on the link's own scale, and its rounding error."""
        direction = self.link.direction
        size = np.abs(exog - self._origin) @ (np.abs(self.data.sample.basis) @ np.abs(direction))
        return self.whitened(exog) @ direction, TIE + _ROUNDING * size

    def knots(self) -> tuple[Floats, float]:
        """Return the sample's columns times `params`, with ties exact, and its rounding error."""
        sample, link = self.data.sample, self.link
        stretch = float(link.direction @ (sample.root @ self.params))
        from_first = self.data.sign * (link.unsort(link.index) - sample.z[0] @ link.direction)
        size = (np.abs(self.data.design.exog[self.data.live]) @ np.abs(self.params)).max()
        return self._origin @ self.params + stretch * from_first, TIE * stretch + _ROUNDING * size

    def outside(self, exog: Floats) -> Ints:
        """Return the rows whose index lies beyond those of the fitted rows."""
        index, slack = self._standard_index(exog)
        low, high = self.link.index[[0, -1]]
        return np.flatnonzero((index < low - slack) | (index > high + slack))

    def mean(self, exog: Floats, *, interpolate: bool = False) -> Floats:
        """Return the link at some rows' index; it is constant beyond the fitted rows."""
        index, slack = self._standard_index(exog)
        if interpolate:
            return np.asarray(np.interp(index, self.link.index, self.row_levels))
        # Each step starts at its lowest value of the user's index, whichever way the link goes.
        found = self.link.index.searchsorted(index + self.data.sign * slack)
        return self.row_levels.take(found - (self.data.sign > 0), mode="clip")

    @cached_property
    def fitted_values(self) -> Floats:
        """The fitted means on all the design's rows, with weight or without."""
        own = self.link.unsort(self.row_levels)
        if isinstance(self.data.live, slice):
            return own
        values = self.mean(self.data.design.exog)
        values[self.data.live] = own
        return values
