"""Sampling error of a single-index direction: the pairs bootstrap and a sandwich."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isomodels._inference.resample import ReplicateFailed, replicate
from isomodels._single_index.inference.scores import (
    Estimator,
    df_resid,
    exact_resid,
    orthogonal,
    tangent_columns,
)
from isomodels._single_index.solver.link import (
    Link,
    Sample,
    centre_within,
    complement,
    unit,
    unit_jacobian,
    whiten,
)
from isomodels._single_index.solver.search import score_weight
from isomodels._types import Floats, Ints, Mask

# A replicate stops this many standard errors from its zero crossing and then takes one more step.
# What is left adds well under 1% to the variance.
_REPLICATE_TOLERANCE = 0.15


@dataclass(frozen=True)
class Contrasts:
    """Combinations of the coefficients, as functions of the direction.

    Those marked `unit_free` are of the coefficients that give the index unit variance, and the rest
    of the unit-length ones. A combination is zero on both scales or on neither, but only the first
    gives a test of zero that doesn't depend on the other columns' units.
    """

    sample: Sample
    rows: Floats
    unit_free: Mask

    @property
    def _linear(self) -> Floats:
        return np.array([unit(row) if row.any() else row for row in self.rows @ self.sample.basis])

    def at(self, directions: Floats) -> Floats:
        """Return the combinations' values, in a row for each direction."""
        params = np.array([unit(own) for own in directions @ self.sample.basis.T])
        return np.where(self.unit_free, directions @ self._linear.T, params @ self.rows.T)

    def from_draws(self, draws: Floats) -> Floats:
        """Return the combinations' covariance over some directions."""
        if len(draws) < 2:
            return np.full((len(self.rows), len(self.rows)), np.nan)
        return np.atleast_2d(np.cov(self.at(draws), rowvar=False))

    def from_cov(self, direction: Floats, cov: Floats) -> Floats:
        """Return the combinations' covariance by the delta method, given the direction's."""
        basis = self.sample.basis
        curved = self.rows @ unit_jacobian(basis @ direction) @ basis
        gradient = np.where(self.unit_free[:, None], self._linear, curved)
        return np.asarray(gradient @ cov @ gradient.T)


def canonical_order(sample: Sample, link: Link) -> Ints:
    """Return an order of the rows that owes nothing to the order or units they came in."""
    return np.lexsort((link.unsort(link.index), sample.weights, sample.y))


def draw_counts(rng: np.random.Generator, size: int) -> Ints:
    """Return how often each row occurs in one resample."""
    return np.bincount(rng.integers(size, size=size), minlength=size)


def bootstrap_directions(
    sample: Sample, link: Link, estimator: Estimator, *, n_boot: int, seed: int, n_jobs: int
) -> Floats:
    """Return the direction fitted to each resample of the rows, one to a row."""
    rows = canonical_order(sample, link)
    ordered = replace(sample, z=sample.z[rows], y=sample.y[rows], weights=sample.weights[rows])
    job = (ordered, link.direction, estimator)
    label = "Bootstrap of the direction"
    return replicate(_refit, job, n_boot=n_boot, seed=seed, n_jobs=n_jobs, label=label).values


def _refit(job: tuple[Sample, Floats, Estimator], rng: np.random.Generator) -> Floats:
    sample, start, estimator = job
    counts = draw_counts(rng, len(sample.y))
    rows = counts.nonzero()[0]
    y = sample.y[rows]
    again = whiten(sample.z.take(rows, axis=0), y, (sample.weights * counts)[rows])
    if again is None or y.min() == y.max():
        raise ReplicateFailed(
            "a resample had a constant response, or constant or collinear columns (a rare level?)"
        )
    fit = estimator.solve(again, again.direction(start), _REPLICATE_TOLERANCE)
    # Near misses are kept: they are the widest draws, and losing them would shrink the errors.
    if fit.gap > 1:
        raise ReplicateFailed("the search found no zero crossing of the score")
    return unit(again.basis @ (fit.link.direction if fit.ahead is None else fit.ahead))


def sandwich(sample: Sample, link: Link, estimator: Estimator) -> Floats:
    """Return a plug-in covariance of the direction.

    The columns are centred within the link's blocks in the Jacobian as well as in the score. Where
    the link is steep its blocks are single rows, which say nothing about the direction, and a
    Jacobian from smoothed columns would count them as the most telling of all.
    """
    tangent = complement(link.direction)
    raw = tangent_columns(sample, link, tangent)
    within = centre_within(raw, link.weights, link.edges)
    slope = score_weight(link)
    weights = link.weights * slope if estimator.method == "efficient" else link.weights
    columns = (orthogonal(link, raw) if estimator.debias else within) * weights[:, None]
    jacobian = (columns.T * slope) @ within
    influence = tangent @ np.linalg.solve(jacobian, columns.T * exact_resid(link))
    cov: Floats = influence @ influence.T * (len(raw) / df_resid(link, tangent.shape[1]))
    return cov


def unpinned_columns(sample: Sample, link: Link) -> Ints:
    """Return the columns that take part in a move of the direction that no residual resists.

    There is one after a perfect fit, under separation, and when the link's steps span a column.
    """
    within = centre_within(sample.z.take(link.order, axis=0), link.weights, link.edges)
    share = link.weights * (exact_resid(link) != 0) / link.weights.sum()
    values, vectors = np.linalg.eigh((within.T * share) @ within)
    moves = vectors[:, values < 1e-14]
    # The steps may span the index itself, along which a move changes nothing.
    if np.abs(complement(link.direction).T @ moves).max(initial=0) < 1e-9:
        return np.zeros(0, dtype=np.intp)
    sizes = np.abs(sample.basis @ moves).max(axis=1) * sample.spreads
    return np.flatnonzero(sizes > 1e-5 * sizes.max())


def least_overlap(sample: Sample, link: Link) -> float:
    """Return the least share of a sideways combination's variance that is left within blocks.

    It is relative to what columns independent of the index would leave, so it is about 1 for them,
    and near 0 when some combination is nearly a function of the index.
    """
    tangent = complement(link.direction)
    within = centre_within(tangent_columns(sample, link, tangent), link.weights, link.edges)
    share = link.weights / link.weights.sum()
    block = np.add.reduceat(share, link.edges[:-1]).repeat(np.diff(link.edges))
    # The last factor is the lower edge of the Marchenko-Pastur law.
    shape = (tangent.shape[1] - 1) / df_resid(link, 0)
    expected = float(share @ (1 - share / block)) * (1 - shape**0.5) ** 2
    return float(np.linalg.eigvalsh((within.T * share) @ within)[0] / expected)


def separating_columns(exog: Floats, events: Mask) -> Ints:
    """Return the columns on which events and other rows overlap at one value at most."""
    sides = ((column[events], column[~events]) for column in exog.T)
    return np.flatnonzero([a.min() >= b.max() or b.min() >= a.max() for a, b in sides])
