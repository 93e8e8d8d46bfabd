"""The pairs bootstrap, which fits the direction again to each resample of the rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isomodels._inference.resample import ReplicateFailed, replicate
from isomodels._linalg.whitening import CollinearError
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


@dataclass(frozen=True)
class _Job:
    """What every replicate shares. The rows are in their canonical order."""

    sample: Sample
    start: Floats
    estimator: Estimator


def bootstrap_directions(
    sample: Sample, link: Link, estimator: Estimator, *, n_boot: int, seed: int, n_jobs: int
) -> Floats:
    """Return the direction fitted to each resample, one to a row."""
    order = canonical_order(sample, link)
    ordered = Sample.of_columns(sample.y[order], sample.x[order], sample.weight[order])
    job = _Job(ordered, link.direction, estimator)
    label = "Bootstrap of the direction"
    return replicate(_refit, job, n_boot=n_boot, seed=seed, n_jobs=n_jobs, label=label).values


def _refit(job: _Job, rng: np.random.Generator) -> Floats:
    """Draw one resample, whiten it afresh, and return its direction."""
    sample = job.sample
    counts = draw_counts(rng, len(sample.y))
    drawn = counts.nonzero()[0]
    y, weight = sample.y[drawn], (sample.weight * counts)[drawn]
    if len(drawn) <= sample.x.shape[1] or y.min() == y.max():
        raise ReplicateFailed(_DEGENERATE)
    try:
        resample = IndexProblem.from_columns(sample.x.take(drawn, axis=0), y, weight)
    except CollinearError:
        raise ReplicateFailed(_DEGENERATE) from None
    start = resample.direction(job.start)
    fit = job.estimator.solve(resample.sample, start, _REPLICATE_TOLERANCE)
    # Near misses are kept: they are the widest draws, and losing them would shrink the errors.
    if fit.gap > 1:
        raise ReplicateFailed("the search found no zero crossing of the score")
    # The resample's coefficients are for the whitened columns of the sample, so are a direction.
    return resample.params(fit.link.direction if fit.next_direction is None else fit.next_direction)
