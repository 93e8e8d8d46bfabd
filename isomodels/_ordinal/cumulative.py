"""The chance of a level above each threshold, and the mean level, with their intervals.

With threshold k as the anchor, the predictor is P(y > k) on the link scale. So the shared Wald
intervals of a prediction serve for each threshold in turn, and allow for that threshold's error.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isomodels._bands.bands import Bands
from isomodels._bands.targets import Targets
from isomodels._curves.mean import MeanCurve
from isomodels._families.base import Family
from isomodels._inference.estimate import Estimate
from isomodels._inference.linearisation import Linearisation
from isomodels._ordinal.thresholds import Thresholds
from isomodels._solver.problem import Fit
from isomodels._types import Floats, Points


def _anchored_fit(fit: Fit, anchor: int) -> Fit:
    loss, origin = replace(fit.problem.loss, anchor=anchor), fit.extra[anchor]  # type: ignore[type-var]
    coef = np.r_[fit.state.coef[0] - origin, fit.state.coef[1:]]
    return replace(
        fit,
        problem=replace(fit.problem, loss=loss),
        limiting_loss=loss,
        state=replace(fit.state, coef=coef),
        eta=fit.eta - origin,
        extra=fit.extra - origin,
    )


def _anchored(estimate: Estimate, anchor: int) -> Estimate:
    """Return the same estimate with another threshold at zero, as far as Wald bands read it."""
    optimum = reported = Linearisation(_anchored_fit(estimate.optimum.fit, anchor))
    if estimate.debiased:
        reported = Linearisation(_anchored_fit(estimate.fit, anchor))
    coef = np.r_[estimate.coef[0] - estimate.fit.extra[anchor], estimate.coef[1:]]
    return replace(estimate, optimum=optimum, reported=reported, coef=coef)


class Exceedances:
    """P(y > k) for every threshold k. Each threshold's intervals are prepared on first use."""

    def __init__(self, bands: Bands, thresholds: Thresholds, family: Family) -> None:
        self._bands, self.thresholds, self._family = bands, thresholds, family
        self._by_threshold: list[Bands] = []

    def __call__(self, eta: Floats) -> Floats:
        """Return a row of chances for each predictor."""
        return self._family.mean(eta[:, None] - self.thresholds.values)

    def limits(self, targets: Targets, alpha: float, *, joint: bool) -> Floats:
        """Return the two limits, in the last axis, for each target and each threshold."""
        if not self._by_threshold:
            estimate, supports = self._bands.estimate, self._bands.supports
            anchors = range(len(self.thresholds.values))
            self._by_threshold = [Bands(_anchored(estimate, k), supports) for k in anchors]
        limits = [bands.wald(targets, alpha, joint=joint).limits for bands in self._by_threshold]
        return self._family.mean(np.stack(limits, axis=1))

    def mean_level(self, chances: Floats) -> Floats:
        """Add up chances, or their limits, to the mean level.

        The sum of the limits is wider than need be, but only a little, since the chances rise and
        fall together.
        """
        scores = self.thresholds.scores
        return np.asarray(scores[0] + np.tensordot(chances, np.diff(scores), axes=(1, 0)))


@dataclass(frozen=True)
class MeanLevel(MeanCurve):
    """The mean level along one curve, with the rest of the model held at a single row."""

    exceedances: Exceedances

    @classmethod
    def along(cls, mean: MeanCurve, exceedances: Exceedances) -> MeanLevel:
        """Return the mean level along the same curve, and at the same row, as another mean."""
        return cls(mean.curve, mean.design, mean.at, mean.whiten, mean.row, exceedances)

    def in_group(self, group: int | None) -> MeanLevel:
        plain = MeanCurve(self.curve, self.design, self.at, self.whiten, self.row)
        return self.along(plain.in_group(group), self.exceedances)

    @property
    def range(self) -> tuple[float, float]:
        scores = self.exceedances.thresholds.scores
        return float(scores[0]), float(scores[-1])

    def label(self, response: str) -> str:
        thresholds = self.exceedances.thresholds
        if thresholds.scores.tolist() == list(thresholds.labels):
            return f"Mean of {response}"
        return f"Mean level of {response} (1 to {len(thresholds.labels)})"

    def _as_means(self, eta: Floats) -> Floats:
        return self.exceedances.mean_level(self.exceedances(eta))

    def limits(self, points: Points, alpha: float, *, joint: bool = False) -> Floats:
        self.method(joint=joint)
        limits = self.exceedances.limits(self._targets(points), alpha, joint=joint)
        return self.exceedances.mean_level(limits)
