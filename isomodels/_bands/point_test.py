"""The test of the predictor's value at one point, or at several, that matches their intervals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from isomodels._bands.cutoffs import Level, any_of
from isomodels._bands.likelihood_ratio import RatioBands
from isomodels._bands.pinned import PinnedPoint
from isomodels._bands.targets import Targets
from isomodels._inference.hypothesis import Outcome
from isomodels._types import Floats
from isomodels.distributions import banerjee_wellner

# The quantile of D is sought between these. Past the last, chances are below 1e-100.
_BRACKETS = 1e-9, 2.0, 8.0, 50.0, 400.0


def _matching(level: Level, spare: Callable[[Level], float]) -> Level:
    """Return the level at which something that rises with the quantile of D is zero."""
    from scipy.optimize import brentq

    def at(d: float) -> Level:
        return replace(level, alpha=banerjee_wellner.sf(d), d=d)

    least = spare(at(_BRACKETS[0]))
    if np.isnan(least):
        return replace(level, alpha=np.nan, d=np.nan)
    if least >= 0:
        return replace(level, alpha=1.0, d=0.0)
    for low, high in pairwise(_BRACKETS):
        if spare(at(high)) > 0:
            return at(brentq(lambda d: np.arctan(spare(at(d))), low, high, xtol=1e-9, rtol=1e-9))
    return replace(level, alpha=0.0, d=_BRACKETS[-1])


def _exact(point: PinnedPoint, value: float, level: Level) -> tuple[float, float]:
    statistic, side = point.statistic(value), int(value > point.value)
    return statistic, _matching(level, lambda tried: point.cutoffs(tried)[side] - statistic).alpha


def _inverted(
    bands: RatioBands, target: Targets, value: float, level: Level
) -> tuple[float, float]:
    """Return the least quantile of D at which the interval holds the value, and its chance."""
    spreads = bands.spreads(target)

    def spare(tried: Level) -> float:
        lower, upper = bands.combined(target, spreads, tried)[0]
        return float(np.minimum(value - lower, upper - value))

    found = _matching(level, spare)
    return found.d, found.alpha


def point_test(bands: RatioBands, targets: Targets, values: Floats, calibration: str) -> Outcome:
    """Test that the targets equal the values, by the most extreme of them."""
    level = bands.level(0.05, calibration)
    if bands.can_pin(targets):
        points = bands.pinned(targets, bands.spreads(targets))
        each = [_exact(point, values[row], level) for row, point in points]
    else:
        rows = np.arange(len(values))
        each = [_inverted(bands, targets.take(rows[[k]]), values[k], level) for k in rows]
    statistics, pvalues = np.array(each).T
    count = len(targets.distinct()[0].x)
    pvalue = any_of(pvalues.min(), count, independent=targets.along_one_curve)
    for other, direction_pvalue in bands.other_directions if level.adaptive else ():
        if direction_pvalue > pvalue:
            other_pvalue = point_test(other, targets, values, calibration).pvalue
            pvalue = max(pvalue, min(direction_pvalue, other_pvalue))
    return Outcome(statistics.max(), pvalue)
