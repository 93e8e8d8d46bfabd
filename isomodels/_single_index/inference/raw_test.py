"""The test of Otsu, Takahata and Xu (2019) for a whole direction, and its three calibrations.

Its scores are the residuals times the columns themselves. Their mean varies as if the columns had
been centred on the index (covariance Sigma), while empirical likelihood standardises by their raw
second moments (V), so the limit is a sum of chi-squared variables weighted by the eigenvalues of
inverse(V) Sigma.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass

import numpy as np

from isomodels._inference.el_dual import el_statistic
from isomodels._inference.hypothesis import Outcome
from isomodels._inference.resample import replicate
from isomodels._single_index.inference.bootstrap import canonical_order, draw_counts
from isomodels._single_index.inference.scores import backward_scores, real_combinations, row_scores
from isomodels._single_index.solver.estimator import without_spline
from isomodels._single_index.solver.link import Link, columns_along, isotonic_fit
from isomodels._single_index.solver.problem import complement
from isomodels._solver.sample import Sample
from isomodels._types import Floats, Ints


def raw_test(sample: Sample, calibration: str | None, draws: Floats | None, link: Link) -> Outcome:
    """Test the direction of `link`. `draws` are given only for the bootstrap calibration."""
    statistic, n_free = raw_statistic(sample, link), len(link.direction) - 1
    if draws is not None:
        return Outcome(statistic, bootstrap_pvalue(statistic, draws))
    weights = limit_weights(sample, link)
    if calibration == "weighted":
        return Outcome(statistic, weighted_pvalue(statistic, weights))
    return Outcome(statistic, adjusted_pvalue(statistic, weights), n_free)


def raw_statistic(sample: Sample, link: Link) -> float:
    """Return -2 log R for the direction of `link`."""
    columns = columns_along(sample, link, complement(link.direction))
    scores = row_scores(link, real_combinations(link, columns))
    if (backward := backward_scores(sample, link)) is not None:
        scores = np.column_stack((scores, backward))
    return el_statistic(scores)


def limit_weights(sample: Sample, link: Link) -> Floats:
    """Estimate the eigenvalues of inverse(V) Sigma."""
    columns = columns_along(sample, link, complement(link.direction))
    centred_scores = row_scores(link, without_spline(link, columns))
    standardised = centred_scores @ _inverse_root(row_scores(link, columns))
    return np.asarray(np.linalg.eigvalsh(standardised.T @ standardised), dtype=np.float64)


def _inverse_root(scores: Floats) -> Floats:
    """Return a map that gives the scores an identity cross-product, in the space they span."""
    values, vectors = np.linalg.eigh(scores.T @ scores)
    kept = values > 1e-14 * values[-1]
    root: Floats = vectors[:, kept] / np.sqrt(values[kept])
    return root


def adjusted_pvalue(statistic: float, weights: Floats) -> float:
    """Return the p-value from a chi-squared law that is scaled to have the limit's mean.

    This is the paper's (9), with the trace of inverse(V) Sigma.
    """
    from scipy.special import chdtrc

    if statistic == 0:
        return 1.0
    mean = float(weights.mean())
    return float(chdtrc(len(weights), statistic / mean)) if mean > 1e-14 else math.nan


def weighted_pvalue(statistic: float, weights: Floats) -> float:
    """Return the chance that a weighted sum of independent chi-squared(1) exceeds the statistic.

    The moment generating function is inverted along a ray from its saddle point, where the
    integrand decays exponentially, so that tiny p-values keep their relative accuracy.
    """
    from scipy.integrate import quad
    from scipy.optimize import brentq

    if statistic == 0:
        return 1.0
    if weights.max() <= 1e-14:
        return math.nan
    # Both are scaled so that the largest weight is 1.
    x, shares = statistic / float(weights.max()), weights[weights > 0] / weights.max()
    if x > 1600 + 20 * len(shares):
        return 0.0
    if x < 1e-30:
        return 1.0

    def exponent(s: complex) -> complex:
        cumulant = complex(-0.5 * np.log(1 - 2 * shares * s).sum())
        return cumulant - s * x - cmath.log(s)

    def exponent_slope(s: float) -> float:
        return float((shares / (1 - 2 * shares * s)).sum() - x - 1 / s)

    saddle = brentq(exponent_slope, 1e-12, 0.5 - 1e-12)
    curvature = 2 * ((shares / (1 - 2 * shares * saddle)) ** 2).sum() + saddle**-2
    ray = curvature**-0.5 * cmath.exp(1.35j)
    peak = exponent(complex(saddle)).real

    def integrand(t: float) -> float:
        # Distance along the ray is sinh(t), since a small statistic leaves a long tail.
        height = cmath.exp(exponent(saddle + ray * math.sinh(t)) - peak)
        return float((height * ray).imag * math.cosh(t))

    end = math.asinh(60 / (x * ray.real))
    area = quad(integrand, 0, end, epsabs=0, epsrel=1e-9, limit=500, full_output=True)[0]
    return min(max(float(area) * math.exp(peak) / math.pi, 0.0), 1.0)


@dataclass(frozen=True)
class _Job:
    """The rows in the order of the estimated index, which every resample shares."""

    columns: Floats
    y: Floats
    weights: Floats
    # Each row's position in the canonical order, and its group of tied index values.
    position: Ints
    tie_group: Ints
    score: Floats


def bootstrap_statistics(
    sample: Sample, link: Link, *, n_boot: int, seed: int, n_jobs: int
) -> Floats:
    """Return draws of the paper's (10), for the link at the score estimate of the direction."""
    columns = columns_along(sample, link, complement(link.direction))
    columns = columns @ _inverse_root(row_scores(link, columns))
    job = _Job(
        columns,
        sample.y[link.order],
        link.weights,
        position=np.argsort(canonical_order(sample, link))[link.order],
        tie_group=np.unique(link.index, return_inverse=True)[1],
        score=row_scores(link, columns).sum(axis=0),
    )
    label = "Bootstrap of the likelihood ratio"
    return replicate(_draw, job, n_boot=n_boot, seed=seed, n_jobs=n_jobs, label=label).values[:, 0]


def _draw(job: _Job, rng: np.random.Generator) -> float:
    """Refit the link to one resample, and return the squared distance that the score moves."""
    weights = job.weights * draw_counts(rng, len(job.y))[job.position]
    totals = np.bincount(job.tie_group, weights)
    drawn = totals.nonzero()[0]
    means = np.bincount(job.tie_group, weights * job.y)[drawn] / totals[drawn]
    fitted = np.zeros(len(totals))
    fitted[drawn] = isotonic_fit(means, totals[drawn].astype(float))[0]
    resid = job.y - fitted[job.tie_group]
    change = (weights * resid) @ job.columns - job.score
    return float(change @ change)


def bootstrap_pvalue(statistic: float, draws: Floats) -> float:
    """Return the share of draws at least as large, counting the statistic as one of them."""
    if math.isinf(statistic):
        return 0.0
    return (1 + int((draws >= statistic).sum())) / (1 + len(draws))
