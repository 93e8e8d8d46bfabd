"""Covariances for independent rows: the model's own, and those for unequal variances."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from isomodels._design import Design
from isomodels._inference.errors.base import Errors
from isomodels._inference.scores import Columns, Scores
from isomodels._linalg.bases import ratio
from isomodels._linalg.schur import MOST_FACTORISED
from isomodels._types import Floats, Ints

# A leverage within this distance of 1 is 1.
_FULL_LEVERAGE = 1e-9


class Nonrobust(Errors):
    """The variances are those that the family and the weights state."""

    kind = "nonrobust"
    robust = False

    def meat(self, scores: Scores, columns: Columns) -> Floats:
        return scores.scale * scores.information(columns)

    def _row_variances(self, scores: Scores) -> Floats:
        return scores.scale * scores.weight


@dataclass(frozen=True, kw_only=True)
class Smooth(Nonrobust):
    """The estimate (2.15) of Cheng (2009), which projects splines out of the columns."""

    kind = "smooth"
    # The formula is the plain estimator's. The debiased one is built on the splines already.
    plain_estimator: bool = True

    @property
    def projects_out_splines(self) -> bool:
        return self.plain_estimator

    def coefficient_factor(self, scores: Scores) -> float:
        if scores.scale_is_known or not self.plain_estimator:
            return 1.0
        # Cheng divides the residual sum of squares by n.
        return scores.df_resid / scores.n_obs

    def after_debiasing(self) -> Self:
        return replace(self, plain_estimator=False)


class HC0(Errors):
    """Each row's variance is estimated by its own squared score (White 1980)."""

    kind = "HC0"

    def _factors(self, scores: Scores) -> Floats:
        """Return what each row's squared score is multiplied by."""
        # A row's score is that of all the observations it stands for, which are independent.
        return 1 / scores.counts

    def meat(self, scores: Scores, columns: Columns) -> Floats:
        return scores.outer_products(columns, self._factors(scores))

    def _row_variances(self, scores: Scores) -> Floats:
        return scores.values**2 * self._factors(scores)


class HC1(HC0):
    """HC0, corrected for the degrees of freedom."""

    kind = "HC1"

    def _factors(self, scores: Scores) -> Floats:
        return scores.n_obs / scores.df_resid / scores.counts


class HC2(HC0):
    """HC0, with each squared score divided by one less its leverage."""

    kind = "HC2"
    power: ClassVar[int] = 1

    @classmethod
    def read(cls, options: Mapping[str, Any], design: Design, live: Ints | slice) -> Self:
        if design.effects is not None and not design.effects.levels.factorisable:
            raise ValueError(
                f"cov_type={cls.kind!r} needs leverages, which aren't available when the effects "
                f"of {design.effects.names} have over {MOST_FACTORISED:,} levels beside their "
                "largest set. Use cov_type='cluster' or 'HC1'."
            )
        return cls()

    def _factors(self, scores: Scores) -> Floats:
        left = 1 - scores.leverages() / scores.counts
        # A row alone on its step has leverage 1 and no residual, and adds nothing.
        left[left <= _FULL_LEVERAGE] = 0
        return ratio(1 / scores.counts, left**self.power)


class HC3(HC2):
    """HC0, with each squared score divided by the square of one less its leverage."""

    kind = "HC3"
    power = 2
