"""Empirical likelihood tests of a single-index direction, with the orthogonal score."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isomodels._inference.el_dual import el_statistic
from isomodels._inference.hypothesis import Outcome, tail_chance, two_sided
from isomodels._inference.invert import crossing
from isomodels._single_index.inference.covariance import Contrasts, sandwich
from isomodels._single_index.inference.scores import (
    Estimator,
    df_resid,
    hotelling,
    orthogonal,
    real_scores,
    tangent_columns,
)
from isomodels._single_index.solver.link import Link, Sample, complement, fit_link, unit
from isomodels._single_index.solver.restricted import fit_restricted
from isomodels._single_index.solver.search import score_weight
from isomodels._types import Floats
from isomodels._warn import warn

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
    statistic = el_statistic(scores)
    # A perfect fit has no degrees of freedom, but is no evidence against the hypothesis.
    if calibration == "chi2" or statistic == 0:
        return Outcome(statistic, tail_chance(statistic, count, None), count), pull
    df = df_resid(link, free.shape[1])
    scaled, left = hotelling(statistic * df / len(link.index), count, df)
    return Outcome(statistic, tail_chance(scaled, count, left), count, left), pull


@dataclass(frozen=True)
class DirectionTest:
    """A test of as many restrictions as coefficients: a whole direction, at whatever length."""

    sample: Sample
    rows: Floats
    test: Callable[[Link], Outcome]

    def __call__(self, target: Floats) -> Outcome:
        if not target.any():
            return Outcome(math.inf, 0.0, len(target) - 1)
        coefficients = np.asarray(np.linalg.solve(self.rows, unit(target)), dtype=np.float64)
        return self.test(fit_link(self.sample, self.sample.direction(coefficients)))

    def centre(self) -> Floats:
        """Refuse, since a region for every coefficient has no inside to trace rays from."""
        raise ValueError(
            "A region for all the coefficients lies on the unit sphere, and has no boundary to "
            "trace. Use contains, or conf_int."
        )

    def interval(self, alpha: float) -> tuple[float, float]:
        """Refuse, since a direction is not one number."""
        raise ValueError("A whole direction has no interval. Use conf_region.")


@dataclass(frozen=True)
class RestrictionTest:
    """The orthogonal test of `rows @ params == target`, for independent rows and any target."""

    sample: Sample
    # The fit without restrictions.
    near: Link
    rows: Floats
    calibration: str | None = None
    # Without this, there are no residuals to say how far the direction can move.
    determined: bool = True

    def __call__(self, target: Floats) -> Outcome:
        return self.signed(target)[0]

    def centre(self) -> Floats:
        """Return the estimates."""
        return self.rows @ unit(self.sample.basis @ self.near.direction)

    def signed(self, target: Floats) -> tuple[Outcome, float]:
        """Return the outcome, and a number that is positive if the first target is too high."""
        found = fit_restricted(self.sample, self.rows, target, self.near.direction)
        if found is None:
            return Outcome(math.inf, 0.0, len(target)), float(target[0])
        link = found.fit.link
        outcome, pull = orthogonal_test(self.sample, link, found.free, self.calibration)
        # Far from the estimate there may be no crossing, and the verdict doesn't hang on one.
        if not found.fit.converged and outcome.pvalue > 1e-6:
            message = "A fit under the hypothesis did not converge, so the result is approximate."
            warn(message, "ConvergenceWarning")
        params, move = unit(self.sample.basis @ link.direction), self.sample.basis @ pull
        return outcome, -float(self.rows[0] @ (move - params * (params @ move)))

    def _rough_error(self) -> float:
        """Return a standard error that only tells the search where to start; 0 if there is none."""
        if df_resid(self.near, len(self.near.direction) - 1) <= 0:
            return 0.0
        try:
            cov = sandwich(self.sample, self.near, Estimator())
        except np.linalg.LinAlgError:
            return 0.0
        contrast = Contrasts(self.sample, self.rows, np.zeros(1, dtype=bool))
        return math.sqrt(max(contrast.from_cov(self.near.direction, cov)[0, 0], 0.0))

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the targets of a single row that aren't rejected."""
        if not self.determined:
            return math.nan, math.nan
        # The search is over an angle, in which the test is nearly linear up to the sphere's poles.
        reach, error = math.hypot(*self.rows[0].tolist()), self._rough_error()
        height = float(self.centre()[0]) / reach
        estimate, critical = math.asin(min(max(height, -1.0), 1.0)), two_sided(alpha, None)
        scale = error / reach / max(math.cos(estimate), math.sqrt(error / reach))
        scale = min(scale, 0.3) if scale > 0 else 0.1

        def signed_root(angle: float) -> float:
            if abs(angle) >= _POLE:
                return math.copysign(math.inf, angle)
            outcome, side = self.signed(np.array([reach * math.sin(angle)]))
            # Away from the estimate, the side is known better than a score's sign can tell it.
            far = abs(angle - estimate) > 4 * scale or not side
            return math.copysign(outcome.z, angle - estimate if far else side)

        def limit(side: int) -> float:
            # A pole is a whole direction, whose test has more degrees of freedom than those beside
            # it. Stopping short of a pole that isn't rejected would miss it far too often.
            if self(np.array([side * reach])).pvalue > alpha:
                return side * reach
            start = min(max(estimate + side * critical * scale, -_POLE), _POLE)
            angle = crossing(signed_root, side * critical, start, scale, _TOLERANCE)
            return reach * math.sin(min(max(angle, -_POLE), _POLE))

        return limit(-1), limit(1)
