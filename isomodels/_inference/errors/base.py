"""The questions that every kind of covariance answers, so that no other code asks which it has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from isomodels._design import Design
from isomodels._inference.scores import Columns, Scores
from isomodels._solver.problem import Problem
from isomodels._storage.archive import Record
from isomodels._types import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Errors(ABC):
    """What is assumed about the errors, and the estimate of a variance that follows from it."""

    # statsmodels' `cov_type`, and the `cov_kwds` that it takes beside `use_t`.
    kind: ClassVar[str]
    keywords: ClassVar[tuple[str, ...]] = ()
    # The keywords that are True or False.
    flags: ClassVar[tuple[str, ...]] = ("use_correction", "df_correction", "use_t")
    # Whether the likelihood's own variance is distrusted.
    robust: ClassVar[bool] = True
    # Whether rows may be correlated.
    dependent: ClassVar[bool] = False
    # Whether the correlation depends on the order of the rows, so that they can't be resampled.
    serial: ClassVar[bool] = False
    # Why an estimated variance can be zero, or negative, and what to do about it.
    why_zero: ClassVar[str] = (
        "The estimated variance is zero, because the rows that decide it have no residual: they "
        "have leverage 1, or share one response. Use cov_type='nonrobust', or merge small groups."
    )
    why_negative: ClassVar[str] = "The estimated variance is negative. Use another cov_type."

    use_correction: bool = False
    df_correction: bool = True
    use_t: bool | None = None
    # One or two sets of cluster codes, each running from 0 without gaps; none without clusters.
    groups: tuple[Ints, ...] = ()
    # The weight of each lag, from lag 0; None unless the errors are serial.
    lag_weights: Floats | None = None
    # The number of absorbed parameters that cost no degrees of freedom, being nested in clusters.
    n_nested: int = 0

    @classmethod
    def read(cls, options: Mapping[str, Any], design: Design, live: Ints | slice) -> Self:
        """Build the assumption from `cov_kwds`; `live` are the design's rows that have weight."""
        return cls()

    @abstractmethod
    def meat(self, scores: Scores, columns: Columns) -> Floats:
        """Estimate the covariance of `columns.T @ scores.values`, for dense or sparse columns."""

    def meat_of_rows(self, scores: Scores, contributions: Floats) -> Floats:
        """Return a robust covariance of some sums, given each row's contribution to them."""
        as_given = replace(scores, values=np.ones(len(contributions)), score_residuals=None)
        return self.meat(as_given, contributions)

    def row_variances(self, scores: Scores) -> Floats:
        """Estimate the variance of each row's score on its own, whatever ties it to other rows."""
        if self.has_no_variance(scores):
            return np.full(len(scores.values), np.nan)
        return self._row_variances(scores)

    @abstractmethod
    def _row_variances(self, scores: Scores) -> Floats:
        """Do the work of `row_variances`, where there is a variance to estimate."""

    def has_no_variance(self, scores: Scores) -> bool:
        """Say whether a variance must be estimated from residuals that say nothing about it."""
        needs_residuals = self.robust or not scores.scale_is_known
        return needs_residuals and (not scores.df_resid or scores.is_perfect)

    def reference_df(self, scores: Scores) -> float | None:
        """Return the degrees of freedom of t and F references, or None for normal ones."""
        use_t = not scores.scale_is_known if self.use_t is None else self.use_t
        return self._degrees_of_freedom(scores) if use_t else None

    def _degrees_of_freedom(self, scores: Scores) -> float:
        return scores.df_resid

    @property
    def max_restrictions(self) -> float:
        """The most restrictions that can be tested at once."""
        return np.inf

    @property
    def label(self) -> str:
        """The covariance as a summary names it."""
        return self.kind

    def splits_trials(self, problem: Problem) -> bool:
        """Say whether the rows hold several binomial trials, which are taken as independent."""
        if self.robust or not (problem.family.has_trials and problem.family.unit_scale):
            return False
        return bool(((problem.y > 0) & (problem.y < 1)).any())

    # Cheng's estimate is the only one that is tied to an estimator, through these three members.

    @property
    def projects_out_splines(self) -> bool:
        """Whether the coefficients' variance is built on Xs, rather than on their own columns."""
        return False

    def coefficient_factor(self, scores: Scores) -> float:
        """Return a factor that applies to the coefficients' covariance, and not to a curve's."""
        return 1.0

    def after_debiasing(self) -> Self:
        """Return the assumption as it applies to an estimator other than the plain one."""
        return self

    def to_record(self) -> Record:
        """Return what a saved file needs in order to rebuild this: JSON, and arrays."""
        meta: dict[str, Any] = {
            "kind": self.kind,
            "use_correction": self.use_correction,
            "df_correction": self.df_correction,
            "use_t": self.use_t,
        }
        if self.n_nested:
            meta["n_nested"] = self.n_nested
        arrays: dict[str, Any] = {}
        if self.groups:
            arrays["groups"] = np.array(self.groups, dtype=np.int64)
        if self.lag_weights is not None:
            arrays["lag_weights"] = self.lag_weights
        return meta, arrays

    @classmethod
    def from_record(cls, flags: Mapping[str, Any], arrays: Mapping[str, Any]) -> Self:
        """Rebuild the assumption from the parts of `to_record`, less the kind."""
        groups = tuple(codes.astype(np.intp) for codes in arrays.get("groups", ()))
        return cls(groups=groups, lag_weights=arrays.get("lag_weights"), **flags)
