"""Empirical likelihood tests of a single-index direction, with the orthogonal score."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from isomodels._inference.el_dual import el_statistic
from isomodels._inference.hypothesis import Outcome, tail_chance, two_sided
from isomodels._inference.index_scores import (
    df_resid,
    hotelling,
    orthogonal,
    real_scores,
    tangent_columns,
)
from isomodels._inference.invert import crossing
from isomodels._solver.index import score_weight
from isomodels._solver.index_link import Link, Sample, complement, unit
from isomodels._solver.index_restricted import fit_restricted
from isomodels._types import Floats

_POLE = math.pi / 2
# In standard errors. The statistic jumps by more than this whenever two rows change places.
_TOLERANCE = 0.02


def backward_scores(sample: Sample, link: Link) -> Floats | None:
    """Return each row's share in the covariance of y with the index, if that is negative.

    At the opposite of the true direction the link is flat and every sideways score has mean zero,
    so only this moment can tell that the direction is wrong.
    """
    y = sample.y[link.order]
    scores = link.weights * (y - link.weights @ y / link.weights.sum()) * link.index
    return scores if scores.sum() < -1e-10 * np.abs(scores).sum() else None


def orthogonal_test(
    sample: Sample, link: Link, free: Floats, calibration: str | None
) -> tuple[Outcome, Floats]:
    """Test a restricted fit, whose direction could make the moves in the columns of `free`.

    Also returns the move of the direction that the scores ask for.
    """
    tested = complement(np.column_stack((link.direction, free)))
    count = tested.shape[1]
    both = orthogonal(link, tangent_columns(sample, link, np.column_stack((tested, free))))
    columns, others = both[:, :count], both[:, count:]
    if free.size:
        # An error in the free coordinates moves each residual by the link's slope times their
        # columns, so that is the weight under which the tested columns must be orthogonal to them.
        root = np.sqrt(link.weights * score_weight(link))[:, None]
        columns = columns - others @ np.linalg.lstsq(others * root, columns * root, rcond=1e-9)[0]
    scores, pull = real_scores(link, columns), tested @ ((link.weights * link.resid) @ columns)
    if (backward := backward_scores(sample, link)) is not None:
        scores = np.column_stack((scores, backward))
        count += 1
    statistic, df = el_statistic(scores), df_resid(link, free.shape[1])
    # A perfect fit has no degrees of freedom, but is no evidence against the hypothesis.
    if calibration == "chi2" or statistic == 0:
        return Outcome(statistic, tail_chance(statistic, count, None), count), pull
    scaled, df = hotelling(statistic * df / len(link.index), count, df)
    return Outcome(statistic, tail_chance(scaled, count, df), count, df), pull


@dataclass
class RestrictionTest:
    """The orthogonal test of `rows @ params == target`, for independent rows and any target."""

    sample: Sample
    # The direction fitted without restrictions.
    near: Floats
    rows: Floats
    calibration: str | None = None
    # Whether every restricted fit so far has found a zero crossing.
    converged: bool = True

    def __call__(self, target: Floats) -> Outcome:
        return self.signed(target)[0]

    def signed(self, target: Floats) -> tuple[Outcome, float]:
        """Return the outcome, and a number that is positive if the first target is too high."""
        found = fit_restricted(self.sample, self.rows, target, self.near)
        if found is None:
            return Outcome(math.inf, 0.0, len(target)), float(target[0])
        link = found.fit.link
        outcome, pull = orthogonal_test(self.sample, link, found.free, self.calibration)
        # Far from the estimate there may be no crossing, and the verdict doesn't hang on one.
        self.converged &= found.fit.converged or outcome.pvalue < 1e-6
        params, move = unit(self.sample.basis @ link.direction), self.sample.basis @ pull
        return outcome, -float(self.rows[0] @ (move - params * (params @ move)))

    def interval(self, alpha: float, error: float) -> tuple[float, float]:
        """Return the targets of a single row that aren't rejected, given a rough standard error."""
        # The search is over an angle, in which the test is nearly linear up to the sphere's poles.
        reach = math.hypot(*self.rows[0].tolist())
        height = float(self.rows[0] @ unit(self.sample.basis @ self.near)) / reach
        estimate, critical = math.asin(min(max(height, -1.0), 1.0)), two_sided(alpha, None)
        scale = error / reach / max(math.cos(estimate), math.sqrt(error / reach))
        scale = min(scale, 0.3) if scale > 0 else 0.1

        def signed_root(angle: float) -> float:
            if abs(angle) > _POLE + scale:
                return math.copysign(math.inf, angle)
            angle = min(max(angle, 1e-6 - _POLE), _POLE - 1e-6)
            outcome, side = self.signed(np.array([reach * math.sin(angle)]))
            # Away from the estimate, the side is known better than a score's sign can tell it.
            far = abs(angle - estimate) > 4 * scale or not side
            return math.copysign(outcome.z, angle - estimate if far else side)

        lower, upper = (
            crossing(signed_root, level, estimate + level * scale, scale, _TOLERANCE)
            for level in (-critical, critical)
        )
        ends = reach * np.sin(np.clip([lower, upper], -_POLE, _POLE))
        return float(ends[0]), float(ends[1])
