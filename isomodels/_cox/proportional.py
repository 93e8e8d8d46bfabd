"""The test of proportional hazards of Grambsch and Therneau (1994).

A term's effect is let grow in proportion to g(t), which is one less the Kaplan-Meier curve just
before t. The test is the exact score test that this growth is zero, with the linear columns and the
curves' steps fitted beside it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isomodels._cox.fitted import CoxFitted, likelihood_at
from isomodels._cox.risk_sets import RiskSets
from isomodels._inference.hypothesis import Outcome, tail_chance
from isomodels._linalg.bases import expand
from isomodels._linalg.ordering import distinct
from isomodels._types import Floats, Ints

# A combination of columns has no variance if it keeps less than this share of its own.
_ROUNDING = 1e-9


def _time_scale(fitted: CoxFitted, times: Ints) -> Floats:
    """Return g at some event times, from all the strata together."""
    spells, weight = fitted.loss.sets.spells, fitted.sample.weight
    pooled = RiskSets(replace(spells, stratum=np.zeros_like(spells.stratum)))
    failing, at_risk = pooled.over_events(weight[pooled.events]), pooled.over_rows(weight)
    # With late entry a small risk set can fail whole, which would end the curve too soon.
    shares = np.where(failing < at_risk * (1 - _ROUNDING), failing / at_risk, 0.5)
    scale = 1 - np.r_[1.0, np.cumprod(1 - shares)][:-1]
    return np.asarray((scale - np.average(scale, weights=failing))[pooled.time.searchsorted(times)])


def _term_columns(fitted: CoxFitted) -> dict[str, Floats]:
    """Return each term's columns. A curve is one: itself or, if flat, its variable's ranks."""
    design, fit = fitted.design, fitted.estimate.optimum.fit
    exog = design.exog[fitted.live]
    columns = {name: exog[:, list(own)] for name, own in design.linear_terms.items() if own}
    parts = zip(design.terms, fit.problem.cones, fit.state.faces, fitted.sample.points, strict=True)
    for term, cone, face, points in parts:
        curve = expand(cone.rows, face.values())
        if np.ptp(curve[fit.centring_weight > 0]) < _ROUNDING:
            curve = distinct(points.columns[0])[1].astype(float)
        columns[term.name] = curve[:, None]
    return columns


class GrowthTest:
    """The score test that the effect of some columns stays the same over time."""

    def __init__(self, fitted: CoxFitted) -> None:
        self._estimate = fitted.estimate
        optimum = fitted.estimate.optimum
        likelihood = likelihood_at(optimum.fit)
        scale = _time_scale(fitted, likelihood.sets.time)
        self._plain = likelihood.derivatives
        self._growing = likelihood.scaled(scale).derivatives
        self._squared = likelihood.scaled(scale**2).derivatives
        bases = list(optimum.blocks.span.bases)
        self._fitted_part = optimum.projector(bases, optimum.x[:, optimum.n_constant :])

    def __call__(self, columns: Floats) -> Outcome:
        columns = columns - columns.mean(axis=0)
        columns /= np.abs(columns).max(axis=0).clip(min=1e-300)
        span, ones = self._fitted_part.span, np.ones(len(columns))
        between = span.weighted_sums(self._growing.times(columns), ones)
        coef = self._fitted_part.solve(between)
        # The moves in the fitted terms that best imitate the growth.
        imitation = span.apply(coef)
        score = self._growing.score @ columns - self._plain.score @ imitation
        variance = columns.T @ self._squared.times(columns) - between.T @ coef
        unit = float((self._squared.curvature @ columns**2).max())
        sizes, axes = np.linalg.eigh(variance)
        axes = axes[:, sizes > _ROUNDING * unit]
        if self._estimate.errors.robust:
            variance = self._robust_variance(columns, imitation)
        score, variance, df = score @ axes, axes.T @ variance @ axes, axes.shape[1]
        if not (unit and df) or np.linalg.eigvalsh(variance)[0] <= _ROUNDING * unit:
            return Outcome(np.nan, np.nan, columns.shape[1])
        statistic = float(score @ np.linalg.solve(variance, score))
        return Outcome(statistic, tail_chance(statistic, df, None), df)

    def _robust_variance(self, columns: Floats, imitation: Floats) -> Floats:
        growing, plain = self._growing.score_residuals, self._plain.score_residuals
        assert growing is not None
        assert plain is not None
        scores = self._estimate.optimum.row_scores
        return self._estimate.errors.meat_of_rows(scores, growing(columns) - plain(imitation))


def proportional_hazards(fitted: CoxFitted) -> dict[str, Outcome]:
    """Return the test of each term, under its name."""
    test = GrowthTest(fitted)
    return {name: test(columns) for name, columns in _term_columns(fitted).items()}
