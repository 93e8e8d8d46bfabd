"""The delta method for quantities that depend on the thresholds as well as on the predictor.

To first order, the error in the cuts is T^-1 (g + P' e), where g is their own score and e is the
error in the predictor. Under the model g is uncorrelated with the scores that decide e.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isomodels._inference.covariance import least_scale
from isomodels._inference.estimate import Estimate
from isomodels._ordinal.loss import OrdinalLoss
from isomodels._ordinal.profile import Profile
from isomodels._ordinal.separation import effect_of
from isomodels._types import Floats, Mask

# A cut with a variance above this, at unit weight, has no row near it.
_UNBOUNDED = 1e10


@dataclass(frozen=True)
class Gradients:
    """The derivatives of some quantities, one in each column, with the other two parts held."""

    by_eta: Floats
    by_cut: Floats
    by_coef: Floats


@dataclass(frozen=True)
class Delta:
    """The first-order errors of functions of one estimate."""

    estimate: Estimate
    loss: OrdinalLoss

    @cached_property
    def profile(self) -> Profile:
        """The likelihood at the optimum, on the rows that aren't fitted exactly."""
        fit = self.estimate.optimum.fit
        finite_rows = replace(fit.problem, weight=fit.finite_weight)
        return self.loss.profile(finite_rows, fit.finite_eta, fit.extra)

    def covariance(self, gradients: Gradients) -> Floats:
        """Return the quantities' covariance, with NaN for those that the data don't determine."""
        estimate, linear, profile = self.estimate, self.estimate.optimum, self.profile
        errors, scores, size = estimate.errors, linear.row_scores, gradients.by_cut.shape[1]
        if estimate.has_no_variance or not (size and profile.layout.n_cuts):
            return np.full((size, size), np.nan)
        on_cuts = profile.solve(gradients.by_cut)
        by_eta = gradients.by_eta + profile.mixed @ on_cuts
        by_coef = gradients.by_coef + linear.x_blocks.T @ by_eta
        columns = estimate.influence.rows @ (estimate.influence.mix @ by_coef)
        through = np.column_stack([linear.through_blocks(column) for column in by_eta.T])
        columns += through
        of_cuts = gradients.by_cut.T @ on_cuts
        cov = scores.information(columns) + of_cuts
        unknown = estimate.cov.undetermined(by_coef.T) | self._recede(by_eta, gradients.by_coef)
        unknown |= self._float(by_eta, through)
        unknown |= of_cuts.diagonal() * profile.layout.totals.min() > _UNBOUNDED
        if errors.robust:
            floor = least_scale(scores) * cov.diagonal()
            parts = scores.contributions(columns) + profile.cut_scores @ on_cuts
            cov = errors.meat_of_rows(scores, parts)
            unknown |= cov.diagonal() < floor
        cov[unknown] = cov[:, unknown] = np.nan
        return cov

    def _float(self, by_eta: Floats, through: Floats) -> Mask:
        """Mark the quantities that a curve can move at no cost, once some bounds have run off."""
        linear = self.estimate.optimum
        if not linear.fit.recessions or len(linear.blocks.root):
            return np.zeros(by_eta.shape[1], dtype=bool)
        left = by_eta - through * linear.weight[:, None] + self.profile.times(through)
        sums = linear.blocks.span.weighted_sums(left, np.ones(len(left)))
        return np.asarray(np.abs(sums).max(axis=0) > 1e-6 * np.abs(by_eta).sum(axis=0))

    def _recede(self, by_eta: Floats, by_coef: Floats) -> Mask:
        """Mark the quantities that move along a direction in which the fit runs off."""
        fit, moved = self.estimate.optimum.fit, np.zeros(by_eta.shape[1], dtype=bool)
        for step in fit.recessions:
            moved |= np.abs(effect_of(step, fit.problem) @ by_eta + step.coef @ by_coef) > 1e-6
        return moved
