"""The likelihood-ratio test of coefficients, and the interval that inverts it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isomodels._inference.estimate import Estimate
from isomodels._inference.hypothesis import Outcome, tail_chance
from isomodels._inference.invert import NoInterval
from isomodels._inference.validity import require
from isomodels._regression.hypotheses.refitting import RefittingTest, Search
from isomodels._solver.problem import Fit
from isomodels._types import Floats


class _AroundOneFit(RefittingTest):
    """The drop in deviance, against chi-square or, where the scale is estimated, F."""

    def __init__(self, estimate: Estimate, rows: Floats, fit: Fit | None = None) -> None:
        super().__init__(estimate, rows, fit)
        self._best = self.centre()

    def signed(self, target: Floats, fit: Fit) -> tuple[Outcome, float]:
        optimum, n_restrictions = self.estimate.optimum, len(target)
        rise = optimum.scaled_rise(fit)
        statistic = rise if optimum.df_scale is None else rise / n_restrictions
        pvalue = tail_chance(rise, n_restrictions, optimum.df_scale)
        outcome = Outcome(statistic, pvalue, n_restrictions, optimum.df_scale)
        return outcome, target[0] - self._best[0]

    def _limit(self, side: int, critical: float, search: Search) -> float:
        fit = self.restriction.fit
        if self.restriction.fixes_level or not fit.recessions:
            return super()._limit(side, critical, search)
        # Along a direction of separation the likelihood only rises, so no value there is rejected.
        # The last in the list was found first, and so doesn't rely on the others.
        far = fit.recessions[-1].coef
        if side * (self.rows @ far)[0] > 1e-6 * self._unit * np.linalg.norm(far):
            return side * np.inf
        # If the rest of the model separates every row without this combination, it can be scaled
        # up until it does so beside any value.
        if not fit.finite.any() and not self._refit(np.zeros(1)).finite.any():
            return side * np.inf
        return super()._limit(side, critical, search)


class LikelihoodRatio(_AroundOneFit):
    """The likelihood ratio, with any direction that is open chosen again under the hypothesis."""

    def __init__(self, estimate: Estimate, rows: Floats) -> None:
        require("lr", estimate)
        super().__init__(estimate, rows)

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return an interval that spans those of all the directions that aren't rejected."""
        if self.restriction.fixes_level:
            return super().interval(alpha)
        best = self.restriction.fit
        fits = [replace(best, problem=replace(best.problem, choices=()))]
        fits += [fit for fit, pvalue in self.estimate.other_directions if pvalue > alpha]
        intervals, failure = [], None
        for fit in fits:
            try:
                intervals.append(_AroundOneFit(self.estimate, self.rows, fit).interval(alpha))
            except NoInterval as error:
                intervals.append(error.limits)
                failure = error
        lowers, uppers = np.transpose(intervals)
        limits = float(lowers.min()), float(uppers.max())
        if failure is not None:
            raise NoInterval(failure.cause, limits, failure.category)
        return limits
