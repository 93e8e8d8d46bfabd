"""The bootstrap, which fits the direction again to each resample of rows or of clusters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isomodels._inference.errors.clustered import count_clusters
from isomodels._inference.resample import ReplicateFailed, replicate
from isomodels._linalg.whitening import CollinearError
from isomodels._single_index.inference.margins import average_gradient
from isomodels._single_index.solver.estimator import Estimator
from isomodels._single_index.solver.link import Link
from isomodels._single_index.solver.problem import IndexProblem
from isomodels._solver.sample import Sample
from isomodels._types import Floats, Ints

# A replicate stops this many standard errors from its zero crossing and then takes one more step.
# What is left adds well under 1% to the variance.
_REPLICATE_TOLERANCE = 0.15
_DEGENERATE = "a resample had a constant response, or constant or collinear columns (a rare level?)"


def canonical_order(sample: Sample, link: Link) -> Ints:
    """Return an order of the rows that doesn't depend on their given order, or on any units."""
    return np.lexsort((link.unsort(link.index), sample.weight, sample.y))


def draw_counts(rng: np.random.Generator, size: int) -> Ints:
    """Return how often each of `size` things occurs in one resample."""
    return np.bincount(rng.integers(size, size=size), minlength=size)


def draw_half(rng: np.random.Generator, size: int) -> Ints:
    """Return 1 for a random half of `size` things, and 0 for the rest.

    The mean of a half varies about the whole mean just as that varies about the truth, however few
    the things are. Drawing with replacement understates that variance when they are few. An odd
    one goes to either half with equal chance, which adds a share of 2 / (size^2 - 1).
    """
    return (rng.permutation(size) < (size + rng.integers(2)) // 2).astype(np.intp)


@dataclass(frozen=True)
class _Job:
    """What every replicate shares. The rows are in their canonical order."""

    sample: Sample
    start: Floats
    estimator: Estimator
    clusters: Ints | None
    gradients: bool


def bootstrap_directions(
    problem: IndexProblem,
    link: Link,
    estimator: Estimator,
    *,
    n_boot: int,
    seed: int,
    n_jobs: int,
    gradients: bool = False,
) -> Floats:
    """Return each resample's direction in a row, or with `gradients` its `average_gradient`."""
    sample, clusters = problem.sample, problem.clusters
    order = canonical_order(sample, link)
    ordered = Sample.of_columns(sample.y[order], sample.x[order], sample.weight[order])
    if clusters is not None:
        # The clusters are numbered by their first rows, so that their labels can't matter.
        first_rows = np.unique(clusters[order], return_index=True)[1]
        clusters = first_rows.argsort().argsort()[clusters[order]]
    job = _Job(ordered, link.direction, estimator, clusters, gradients)
    label = "Bootstrap of the direction"
    return replicate(_refit, job, n_boot=n_boot, seed=seed, n_jobs=n_jobs, label=label).values


def _refit(job: _Job, rng: np.random.Generator) -> Floats:
    """Draw one resample, whiten it afresh, and return its direction or its gradient."""
    sample, estimator = job.sample, job.estimator
    if job.clusters is None:
        counts = draw_counts(rng, len(sample.y))
    else:
        counts = draw_half(rng, count_clusters(job.clusters))[job.clusters]
    drawn = counts.nonzero()[0]
    y, weight = sample.y[drawn], (sample.weight * counts)[drawn]
    if len(drawn) <= sample.x.shape[1] or y.min() == y.max():
        raise ReplicateFailed(_DEGENERATE)
    try:
        resample = IndexProblem.from_columns(sample.x.take(drawn, axis=0), y, weight)
    except CollinearError:
        raise ReplicateFailed(_DEGENERATE) from None
    start = resample.direction(job.start)
    if estimator.strong is not None:
        strong = np.linalg.qr(resample.from_coefficients @ estimator.strong)[0]
        estimator = replace(estimator, strong=np.asarray(strong, dtype=np.float64))
    fit = estimator.solve(resample.sample, start, _REPLICATE_TOLERANCE)
    # Near misses are kept: they are the widest draws, and losing them would shrink the errors.
    if fit.gap > 1:
        raise ReplicateFailed("the search found no zero crossing of the score")
    direction = fit.link.direction if fit.next_direction is None else fit.next_direction
    # The resample's coefficients are for the whitened columns of the sample.
    if job.gradients:
        gradient = average_gradient(resample.sample, direction, estimator.strong)
        return resample.to_coefficients @ gradient
    return resample.params(direction)
