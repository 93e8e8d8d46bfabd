"""The single-index estimators, and the orthogonal columns that their inference is built on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from isomodels._inference.hypothesis import tail_chance
from isomodels._linalg.bases import Blocks, as_sparse
from isomodels._shapes.rank_spline import rank_spline
from isomodels._single_index.solver.link import Link, Sample, centre_within
from isomodels._single_index.solver.search import (
    AIM,
    IndexFit,
    linear_direction,
    solve_least_squares,
    solve_score,
)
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
    level = np.zeros(len(link.index), dtype=np.intp)
    np.cumsum(link.index[1:] > link.index[:-1], out=level[1:])
    spline = rank_spline(Blocks(level, int(level[-1]) + 1), np.ones(len(level)))
    basis = as_sparse(spline).toarray()
    weighted = basis.T * link.weights
    fit = np.linalg.lstsq(weighted @ basis, weighted @ values, rcond=1e-12)[0]
    rest: Floats = values - basis @ fit
    return rest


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


def real_scores(link: Link, columns: Floats) -> Floats:
    """Multiply whitened columns by the residuals, less any combination that is rounding error."""
    pull = link.weights * exact_resid(link)
    scores = columns * pull[:, None]
    values, vectors = np.linalg.eigh(scores.T @ scores)
    kept: Floats = scores @ vectors[:, values > 1e-14 * float(pull @ pull)]
    return kept


def signal_pvalue(sample: Sample) -> float:
    """Test that the response is unrelated to the columns, by the F test for its ranks."""
    _, level, counts = np.unique(sample.y, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - counts / 2 - len(level) / 2)[level]
    centred, (count, size) = sample.z - sample.z.mean(axis=0), sample.z.shape
    sums = ranks @ centred
    explained = float(sums @ np.linalg.lstsq(centred.T @ centred, sums)[0])
    left, df = float(ranks @ ranks) - explained, count - size - 1
    return tail_chance(explained * df / left, size, df) if left > 0 else 0.0


def hotelling(chi_square: float, count: int, df: float) -> tuple[float, float]:
    """Allow for a whole covariance matrix that was estimated on `df` degrees of freedom.

    Returns the statistic that is `count` times an F variable, and that variable's denominator
    degrees of freedom. With one restriction nothing changes.
    """
    left = df - count + 1
    return (chi_square * left / df, left) if left > 0 else (math.nan, 0)
