"""The single-index estimators, and the orthogonal columns that their inference is built on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isomodels._solver.index import (
    AIM,
    IndexFit,
    linear_direction,
    solve_least_squares,
    solve_score,
)
from isomodels._solver.index_link import Link, Sample, centre_within
from isomodels._types import Floats


@dataclass(frozen=True)
class Estimator:
    """Which equation or criterion defines the direction."""

    method: str = "score"
    debias: bool = False

    def solve(self, sample: Sample, start: Floats, tolerance: float = AIM) -> IndexFit:
        """Find a zero crossing of this estimator's score near a start."""
        return solve_score(
            sample,
            start,
            efficient=self.method == "efficient",
            purge=without_smooth if self.debias else None,
            tolerance=tolerance,
        )

    def fit(self, sample: Sample) -> IndexFit:
        """Estimate the direction. The plain score's answer is where the others start."""
        plain = solve_score(sample, linear_direction(sample))
        if self == Estimator():
            return plain
        start = plain.link.direction
        if self.method == "ls":
            sharper = solve_score(sample, start, efficient=True).link.direction
            return solve_least_squares(sample, [sharper, start, linear_direction(sample)])
        fit = self.solve(sample, start)
        return replace(fit, n_iter=plain.n_iter + fit.n_iter)


def without_smooth(link: Link, values: Floats) -> Floats:
    """Project a spline in the index's ranks out of values that are in the index's order."""
    basis = _basis(link.index)
    weighted = basis.T * link.weights
    fit = np.linalg.lstsq(weighted @ basis, weighted @ values, rcond=1e-12)[0]
    rest: Floats = values - basis @ fit
    return rest


def _basis(index):
    from scipy.interpolate import BSpline
    n = len(index)
    k = max(round(n**0.2) - 2, 0)
    return BSpline(np.r_[0, 0, 0, np.linspace(0, 1, k + 2), 1, 1, 1], np.eye(k + 4), 3)((np.arange(n) + 0.5) / n)


def tangent_columns(sample: Sample, link: Link, tangent: Floats) -> Floats:
    """Return the columns along some moves of the direction, in the index's order."""
    return (sample.z @ tangent).take(link.order, axis=0)


def orthogonal(link: Link, columns: Floats) -> Floats:
    """Project the spline, and then the link's blocks, out of some columns."""
    return centre_within(without_smooth(link, columns), link.weights, link.edges)


def exact_resid(link: Link) -> Floats:
    """Return the residuals, with those that are only rounding error set to zero."""
    size = np.abs(link.levels).repeat(np.diff(link.edges))
    return np.where(np.abs(link.resid) > 1e-13 * size, link.resid, 0.0)


def df_resid(link: Link, free: int) -> int:
    """Return the rows less the link's blocks and the direction's free coordinates."""
    return len(link.index) - len(link.levels) - free
