"""Tests of one fitted model against another that is nested in it."""

from __future__ import annotations

from typing import Any

import numpy as np

from isomodels._design import Design
from isomodels._inference.hypothesis import tail_chance
from isomodels._inference.validity import require
from isomodels._messages import listed
from isomodels._options import check_flag
from isomodels._regression.fitted import Fitted
from isomodels._regression.statistics import LikelihoodStatistics
from isomodels._types import Floats


def _check_same_curves(design: Design, other: Design | None) -> None:
    """Refuse two models unless they have the same shape terms. None stands for no such terms."""

    def curves(model: Design | None) -> set[tuple[str, Any, str | None]]:
        terms = () if model is None else model.terms
        return {(term.name, term.spec, term.by.name if term.by else None) for term in terms}

    if differing := sorted({name for name, *_ in curves(design) ^ curves(other)}):
        raise ValueError(
            f"The two models differ in {listed(differing, spell=str)}, so no chi-square or F test "
            f"can compare them. Use test_term({differing[0]!r}) on the model that has it. Add "
            "null='linear' to compare it with a straight line."
        )


def _check_same_outcome(fitted: Fitted, restricted: Any, other: Fitted | None) -> None:
    """Refuse two models unless they describe the same response, on the same rows, alike."""
    endog, other_endog = fitted.design.endog, np.asarray(restricted.model.endog)
    if endog.shape != other_endog.shape or not np.allclose(endog, other_endog, rtol=1e-12, atol=0):
        raise ValueError(
            f"The two models must have the same response on the same rows; they have "
            f"{len(endog):,} and {len(other_endog):,} rows. Drop the rows with missing values "
            "before you fit either."
        )
    if other is None:
        return
    samples = fitted.sample, other.sample
    families = {(sample.family.label, sample.family.link_name) for sample in samples}
    if len(families) > 1 or not np.array_equal(fitted.sample.weight, other.sample.weight):
        raise ValueError("The two models must have the same family, link and weights.")


def _count_effects(fitted: Fitted, other: Fitted | None) -> int:
    """Return how many effects the smaller model lacks; -1 if it has any that the larger lacks."""
    weight, levels = fitted.sample.weight, fitted.sample.levels
    smaller = None if other is None else other.sample.levels
    if levels is None:
        return -1 if smaller else 0
    within = levels.within(weight)
    if smaller is None:
        return within.rank - 1
    mix = smaller.expand(np.random.default_rng(0).standard_normal(smaller.size))
    is_nested = np.abs(within.residuals(mix)).max() < 1e-7
    return within.rank - smaller.within(weight).rank if is_nested else -1


def _count_restrictions(fitted: Fitted, restricted_exog: Floats, other: Fitted | None) -> int:
    """Return how many columns the smaller model lacks, and refuse one that isn't nested."""
    larger, columns = fitted.sample.x, restricted_exog[fitted.live]
    if fitted.design.terms or fitted.coordinates.level is not None:
        # Curves and thresholds carry a constant, whether or not the columns do.
        columns = np.column_stack([np.ones(len(columns)), columns])
    columns = columns / np.maximum(np.abs(columns).max(axis=0), np.finfo(float).tiny)
    n_effects, n_kept = _count_effects(fitted, other), None
    if (levels := fitted.sample.levels) is not None:
        # Each model has a constant, which may stand among its columns or in its effects.
        with_constant = np.column_stack([np.ones(len(columns)), columns])
        has_constant = bool(other and other.sample.constant)
        n_kept = int(np.linalg.matrix_rank(with_constant if has_constant else columns))
        columns = levels.within(fitted.sample.weight).residuals(columns)
    coef = np.linalg.lstsq(larger, columns)[0]
    if n_kept is None:
        n_kept = int(np.linalg.matrix_rank(coef)) if coef.size else 0
    n_restrictions = larger.shape[1] + n_effects - n_kept
    if n_effects < 0 or n_restrictions < 1 or np.abs(columns - larger @ coef).max(initial=0) > 1e-7:
        raise ValueError(
            "The restricted model isn't nested in this one. Call the test on the larger model, "
            "and pass it the smaller. To compare models that aren't nested, use aic."
        )
    return int(n_restrictions)


class Comparisons(LikelihoodStatistics):
    """statsmodels' likelihood ratio against a restricted fit."""

    def _restrictions_in(self, restricted: Any) -> int:
        """Check that a likelihood ratio can compare the fits, and count the restrictions."""
        if not hasattr(getattr(restricted, "model", None), "exog"):
            raise TypeError("restricted must be the results of a fit, as model.fit() returns them.")
        # It is None for statsmodels' own results.
        other = restricted._fitted if isinstance(restricted, Comparisons) else None
        _check_same_curves(self._fitted.design, other.design if other else None)
        for fitted in filter(None, (self._fitted, other)):
            require("lr", fitted.estimate)
            if fitted.estimate.fit.problem.node_penalties:
                raise ValueError(
                    "Each of two penalised fits has its own penalty, so they can't be compared. "
                    "Use lr_test or wald_test on the larger one."
                )
        _check_same_outcome(self._fitted, restricted, other)
        return _count_restrictions(
            self._fitted, np.asarray(restricted.model.exog, dtype=float), other
        )

    def _scaled_drop(self, restricted: Any) -> float:
        """Return how far this fit's deviance lies below the restricted one's, over the scale."""
        estimate = self._fitted.estimate
        if estimate.has_no_variance:
            return np.nan
        if estimate.fit.problem.family.unit_scale:
            # Unlike the deviances, these compare when each fit has its own alpha.
            return max(2 * float(self.llf - restricted.llf), 0.0)
        deviance = restricted.deviance if hasattr(restricted, "deviance") else restricted.ssr
        return max(float(deviance - estimate.fit.deviance), 0.0) / estimate.reported.scale

    def compare_lr_test(
        self, restricted: Any, large_sample: bool = False
    ) -> tuple[float, float, float]:
        """Test this model against one with fewer linear columns, by the likelihood ratio.

        The two must have the same shape terms; `test_term` tests one of those. Where the scale is
        estimated, `compare_f_test` holds its level better in a small sample.

        Parameters
        ----------
        restricted : results
            The smaller model's fit, on the same rows.
        large_sample : bool
            It must be False. For a test that allows unequal variances, use `el_test`.

        Returns
        -------
        tuple
            The chi-square statistic, its p-value, and the number of restrictions.

        Examples
        --------
        >>> import isomodels as im
        >>> cars = im.datasets.load("cars")
        >>> larger = im.isoreg("mpg ~ weight + iso(year)", cars).fit()
        >>> larger.compare_lr_test(im.isoreg("mpg ~ iso(year)", cars).fit())[1] < 0.001
        True
        """
        check_flag("large_sample", large_sample)
        if large_sample:
            raise ValueError(
                "large_sample=True isn't offered. For a test that allows unequal variances, use "
                "el_test, or wald_test with cov_type='HC1'."
            )
        n_restrictions = self._restrictions_in(restricted)
        statistic = self._scaled_drop(restricted)
        optimum = self._fitted.estimate.optimum
        if optimum.fit.problem.family.least_squares and optimum.df_scale and statistic > 0:
            # Each model's likelihood has its own estimate of the variance.
            statistic = self.nobs * float(
                np.log1p(statistic * optimum.scale / optimum.fit.deviance)
            )
        return statistic, tail_chance(statistic, n_restrictions, None), float(n_restrictions)
