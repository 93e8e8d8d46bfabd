"""A fitted single-index model in both its forms: the solver's arrays, and the user's units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from isomodels._design import Design, Rows
from isomodels._single_index.inference.clusters import one_cluster_columns
from isomodels._single_index.inference.identification import (
    is_discrete,
    parting_columns,
    separating_columns,
    unresisted_columns,
)
from isomodels._single_index.inference.outliers import has_far_outlier, wald_and_el_disagree
from isomodels._single_index.inference.scores import df_resid
from isomodels._single_index.predictor import SUM_ROUNDING, IndexPredictor
from isomodels._single_index.solver.estimator import Estimator
from isomodels._single_index.solver.link import TIE, Link, fit_link
from isomodels._single_index.solver.problem import IndexProblem
from isomodels._types import Floats, Ints


@dataclass(frozen=True)
class IndexData:
    """A design, and the problem that its rows pose to the solver."""

    design: Design
    # The design's rows that have weight, which are those of the problem's sample.
    live: Ints | slice
    problem: IndexProblem
    # The response and the weights are these times the sample's.
    y_unit: float
    weight_unit: float

    def clustered(self, clusters: Ints | None) -> IndexData:
        """Return the same data, with its rows in some clusters."""
        if clusters is None:
            return self
        return replace(self, problem=replace(self.problem, clusters=clusters))

    @cached_property
    def discrete_columns(self) -> Ints:
        """The columns that have few values."""
        return np.flatnonzero([is_discrete(column[self.live]) for column in self.design.exog.T])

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


def _estimator(data: IndexData, options: IndexOptions, strong: tuple[int, ...]) -> Estimator:
    span = data.problem.span_of(np.array(strong)) if strong else None
    return Estimator(options.method, options.debias, span)


@dataclass(frozen=True)
class IndexFitted:
    """Everything that `SingleIndexResults` is computed from."""

    data: IndexData
    options: IndexOptions
    params: Floats
    converged: bool
    n_iter: int
    # The columns that the estimator treated as strong, because the usual score collapsed on them.
    strong_columns: tuple[int, ...] = ()
    # The edges and the levels of the link's blocks, if they were loaded.
    saved_blocks: tuple[Ints, Floats] | None = None

    @classmethod
    def estimate(
        cls, data: IndexData, options: IndexOptions, strong_columns: tuple[int, ...] = ()
    ) -> IndexFitted:
        """Fit the direction, and fit it again if it has collapsed on some discrete columns."""
        fit = _estimator(data, options, strong_columns).fit(data.problem.sample)
        params = data.problem.params(fit.link.direction)
        fitted = cls(data, options, params, fit.converged, fit.n_iter, strong_columns)
        parting = fitted.parting_columns
        all_discrete = np.isin(parting, data.discrete_columns).all()
        if not strong_columns and all_discrete and 0 < len(parting) < len(params):
            return cls.estimate(data, options, tuple(parting.tolist()))
        return fitted

    @property
    def estimator(self) -> Estimator:
        """The equation or the criterion that defines the direction."""
        return _estimator(self.data, self.options, self.strong_columns)

    @cached_property
    def parting_columns(self) -> Ints:
        """The columns that are so nearly a function of the index that it isn't pinned down."""
        if self.strong_columns:
            return np.array(self.strong_columns)
        return parting_columns(self.data.problem, self.link, self.data.discrete_columns)

    @cached_property
    def one_cluster_columns(self) -> Ints:
        """The columns whose error the clusters can't measure."""
        return one_cluster_columns(self.data.problem)

    @cached_property
    def outlying_columns(self) -> Ints:
        """The continuous columns that have far outliers, if the tests show signs of harm."""
        data, problem = self.data, self.data.problem
        columns = data.design.exog.T
        far = [has_far_outlier(column[data.live], problem.sample.weight) for column in columns]
        found = np.setdiff1d(np.flatnonzero(far), data.discrete_columns)
        if found.size and self.determined and wald_and_el_disagree(problem, self.score_link):
            return found
        return found[:0]

    @cached_property
    def link(self) -> Link:
        """The isotonic fit along `params`."""
        problem = self.data.problem
        return fit_link(problem.sample, problem.direction(self.params), self.saved_blocks)

    @cached_property
    def score_link(self) -> Link:
        """The link at the plain score estimate, from which every empirical likelihood starts."""
        plain = self.estimator == Estimator() and not self.strong_columns
        return self.link if plain else Estimator().fit(self.data.problem.sample).link

    @property
    def df_resid(self) -> int:
        """The rows, less the link's levels and the direction's free coordinates."""
        return max(df_resid(self.link, len(self.params) - 1), 0)

    @cached_property
    def loose_columns(self) -> Ints:
        """The columns whose coefficients can move with no residual to resist them."""
        data = self.data
        if data.binary:
            found = separating_columns(data.design.exog[data.live], data.problem.sample.y > 0)
            if found.size:
                return found
        return unresisted_columns(data.problem, self.link)

    @property
    def determined(self) -> bool:
        """Whether the residuals can measure the direction's sampling error."""
        doubtful = self.loose_columns, self.parting_columns, self.one_cluster_columns
        return self.df_resid > 0 and not any(columns.size for columns in doubtful)

    @property
    def effects_determined(self) -> bool:
        """Whether the marginal effects have errors. They need no size for a strong column."""
        if not self.strong_columns or not self.df_resid or self.one_cluster_columns.size:
            return self.determined
        return set(self.loose_columns.tolist()) <= set(self.strong_columns)

    @cached_property
    def row_levels(self) -> Floats:
        """The fitted means in the index's order."""
        return self.data.y_unit * self.link.on_rows(self.link.levels)

    def rows(self, data: Any) -> Rows:
        """Return the columns for new data, or the design's own if there is none."""
        design = self.data.design
        return design.own_rows if data is None else design.new_rows(data)

    @property
    def _origin(self) -> Floats:
        """The columns on the sample's first row, from which differences lose no digits."""
        live = self.data.live
        return np.asarray(self.data.design.exog[0 if isinstance(live, slice) else live[0]])

    @cached_property
    def predictor(self) -> IndexPredictor:
        """The index and the link as functions of new rows."""
        problem, link = self.data.problem, self.link
        return IndexPredictor(
            origin=self._origin,
            start=problem.sample.x[0],
            whitening=problem.sign * problem.to_coefficients,
            direction=link.direction,
            rises=problem.sign > 0,
            index=link.index,
            means=self.row_levels,
        )

    def knots(self) -> tuple[Floats, float]:
        """Return the sample's columns times `params`, and the rounding error of that.

        The values come from the link's own index, so that the rows which tie there tie exactly.
        """
        problem, link = self.data.problem, self.link
        index_spread = float(link.direction @ (problem.from_coefficients @ self.params))
        from_first_row = link.unsort(link.index) - problem.sample.x[0] @ link.direction
        index = self._origin @ self.params + index_spread * problem.sign * from_first_row
        term_sizes = np.abs(self.data.design.exog[self.data.live]) @ np.abs(self.params)
        return index, TIE * index_spread + SUM_ROUNDING * term_sizes.max()

    @cached_property
    def fitted_values(self) -> Floats:
        """The fitted means on all the design's rows, with weight or without."""
        on_live_rows = self.link.unsort(self.row_levels)
        if isinstance(self.data.live, slice):
            return on_live_rows
        exog = self.data.design.exog
        # The rows of a level that has no weight have no columns, and so no fitted value.
        values = np.where(np.isnan(exog[:, 0]), np.nan, self.predictor.mean(np.nan_to_num(exog)))
        values[self.data.live] = on_live_rows
        return values
