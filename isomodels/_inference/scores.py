"""The plain facts about a fit from which every kind of covariance is estimated."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import dense, ratio, scale_rows
from isomodels._linalg.coupling import Coupling
from isomodels._linalg.span import cross
from isomodels._types import Floats

# A tall matrix with one row for each row of the data.
Columns: TypeAlias = Floats | sparse.csr_array

_CHUNK_CELLS = 1_000_000


def product(left: Columns, right: Columns) -> Floats:
    """Return `left.T @ right` as a dense matrix."""
    return dense(left.T @ right)


def weighted_square(columns: Columns, weight: Floats) -> Floats:
    """Return `columns.T @ diag(weight) @ columns` as a dense matrix."""
    if isinstance(columns, np.ndarray):
        return cross(columns, weight, columns)
    return product(columns, scale_rows(columns, weight))


def by_few_columns(function: Callable[[Floats], Floats], columns: Columns) -> Floats:
    """Apply a function to a few dense columns at a time, so that its temporaries stay small."""
    result, step = np.empty((columns.shape[0], 0)), max(_CHUNK_CELLS // columns.shape[0], 1)
    sliceable = columns if isinstance(columns, np.ndarray) else columns.tocsc()
    for start in range(0, columns.shape[1], step):
        part = function(dense(sliceable[:, start : start + step]))
        if not start:
            result = np.empty((len(part), columns.shape[1]), order="F")
        result[:, start : start + step] = part
    return result


@dataclass(frozen=True)
class Scores:
    """The score of each row's linear predictor, with what is needed to estimate its variance.

    An estimator sets `columns.T @ values` to zero, for columns of its own choice.
    """

    # The slope of the log-likelihood in each row's predictor, at unit scale, with its weights.
    values: Floats
    # The working weights. By the model, the variance of a row's score is `scale * weight`.
    weight: Floats
    # How many observations each row stands for, and their total.
    counts: Floats
    n_obs: float
    df_resid: float
    scale: float
    # Whether the family fixes the scale, so that no residuals are needed to estimate it.
    scale_is_known: bool
    # Returns the diagonal of the hat matrix. Only HC2 and HC3 ask, since it is costly.
    leverages: Callable[[], Floats]
    # The most that rounding error alone could make of `mean_square`.
    rounding: float = 0.0
    # Where the likelihood ties the rows together, as Cox's does, the Hessian is diag(weight) less
    # this coupling.
    coupling: Coupling | None = None
    # Such a model also says how each row contributes to `columns.T @ values`.
    score_residuals: Callable[[Floats], Floats] | None = None

    @cached_property
    def mean_square(self) -> float:
        """The mean of the squared Pearson residuals."""
        return float(self.values @ ratio(self.values, self.weight)) / self.n_obs

    @property
    def is_perfect(self) -> bool:
        """Whether there are residuals, and they are zero but for rounding."""
        return self.mean_square <= self.rounding and bool(self.weight.any())

    def contributions(self, columns: Columns) -> Columns:
        """Return each row's contribution to the score of each column."""
        if self.score_residuals is None:
            return scale_rows(columns, self.values)
        return by_few_columns(self.score_residuals, columns)

    def summed(self, columns: Columns, membership: sparse.csr_array) -> Columns:
        """Return `membership.T @ contributions(columns)`, with no tall dense matrix on the way."""
        residuals = self.score_residuals
        if residuals is None:
            return membership.T @ scale_rows(columns, self.values)
        return by_few_columns(lambda some: membership.T @ residuals(some), columns)

    def information(self, columns: Columns) -> Floats:
        """Return the covariance that the model gives the columns' scores, at unit scale."""
        information = weighted_square(columns, self.weight)
        if self.coupling is not None:
            information -= product(columns, by_few_columns(self.coupling.times, columns))
        return information

    def outer_products(self, columns: Columns, factors: Floats) -> Floats:
        """Add up the outer products of the rows' contributions, each times its factor."""
        if self.score_residuals is not None:
            return weighted_square(self.contributions(columns), factors)
        return weighted_square(columns, self.values**2 * factors)
