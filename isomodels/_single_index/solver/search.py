"""Estimate the direction of a monotone single-index model.

The score sum_i w_i z_i r_i, for residuals r from the isotonic link, is a step function of the
direction and seldom has a root. The search looks for a zero crossing instead: a place where some
average of the scores at neighbouring directions vanishes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from isomodels._single_index.solver.link import (
    Link,
    Sample,
    centre_within,
    complement,
    fit_link,
    link_slope,
    unit,
)
from isomodels._types import Floats

# Takes out of one value a row (in the index's order) whatever is smooth in the index.
Purge = Callable[[Link, Floats], Floats]

# Distances from a zero crossing, in standard errors for each free coordinate. The search aims for
# the first. With many columns the score's jumps put that out of reach, and the second will do.
AIM = 0.02
CLOSE_ENOUGH = 0.1
_LONGEST_TURN = 0.5


@dataclass(frozen=True)
class IndexFit:
    """A direction with its link, and how the search for it ended."""

    link: Link
    converged: bool
    n_iter: int
    # The distance from a zero crossing, in standard errors; NaN for least squares.
    gap: float
    # Where the next step would lead: closer still, at no cost, for those who need no link there.
    ahead: Floats | None = None


@dataclass(frozen=True)
class _Metric:
    """Linear maps in which, near one direction, a unit is about one standard error."""

    anchor: Link
    ssr: float
    of_score: Floats
    of_move: Floats
    to_move: Floats

    def fits(self, link: Link) -> bool:
        near = float(link.direction @ self.anchor.direction) > 0.97
        return near and self.ssr / 1.5 < link.ssr < self.ssr * 1.5


def linear_direction(sample: Sample) -> Floats:
    """Return the direction of the linear least-squares fit."""
    slopes = (sample.weights * sample.y) @ sample.z
    return unit(slopes if slopes.any() else np.ones(len(slopes)))


def solve_score(
    sample: Sample,
    start: Floats,
    *,
    efficient: bool = False,
    purge: Purge | None = None,
    tolerance: float = AIM,
) -> IndexFit:
    """Find a zero crossing of the score, starting from a direction.

    Far from one, the steps are Newton's, with a smoothed slope in the Jacobian. Near one, where the
    score's jumps matter, they follow the shortest average of the recent scores, which amounts to
    bisection across a jump and Newton's method along it.
    """
    link = fit_link(sample, start)
    free = len(start) - 1
    most = 200 + 30 * free
    visited, scores = np.empty((most, len(start))), np.empty((most, len(start)))
    metric, previous, stride = None, None, 1.0
    best = IndexFit(link, False, 0, math.inf)
    for step in range(most):
        if np.abs(link.resid).max() <= 1e-13 * np.abs(link.levels).max():
            return IndexFit(link, True, step, 0.0)
        if metric is None or not metric.fits(link):
            metric, previous = _measure(sample, link, efficient=efficient), None
        here = visited[step] = link.direction
        score = _score(sample, link, efficient, purge)
        scores[step] = score - here * float(here @ score)
        recent = slice(max(0, step - 3 * free - 6), step + 1)
        heading, gap = _shortest_average(
            scores[recent] @ metric.of_score, (visited[recent] - here) @ metric.of_move
        )
        if previous is not None:
            agreement = float(heading @ previous)
            if agreement > 0.5:
                stride = min(stride * 1.5, 30.0)
            elif agreement < 0:
                stride = max(stride / 2, 0.5)
        previous = heading
        move = metric.to_move @ heading * (stride * gap)
        turn = math.sqrt(float(move @ move))
        ahead = unit(here + move / max(1.0, turn / _LONGEST_TURN))
        gap /= math.sqrt(free)
        if gap < best.gap * (1 - 1e-6):
            best = IndexFit(link, gap <= max(tolerance, CLOSE_ENOUGH), step, gap, ahead)
        if best.gap <= tolerance or (best.converged and step > best.n_iter + 15):
            break
        link = fit_link(sample, ahead)
    return replace(best, n_iter=step)


def _score(sample: Sample, link: Link, efficient: bool, purge: Purge | None) -> Floats:
    resid = link.resid * score_weight(link) if efficient else link.resid
    if purge is not None:
        resid = purge(link, resid)
    return link.unsort(link.weights * resid) @ sample.z


def score_weight(link: Link) -> Floats:
    """Return the efficient score's weight: the link's slope, or 1 where the link is all flat."""
    return link_slope(link) if len(link.levels) > 1 else np.ones(len(link.index))


def _measure(sample: Sample, link: Link, *, efficient: bool) -> _Metric:
    """Estimate the score's variance and Jacobian. They steer the search, not where it ends."""
    tangent = complement(link.direction)
    count, total, ssr = len(link.index), float(link.weights.sum()), link.ssr
    # Bins on the index itself, not on ranks, so that tied rows fall together in any row order.
    cuts = link.index.searchsorted(link.index[:: max(8, count // 12)])
    columns = centre_within(
        (sample.z @ tangent).take(link.order, axis=0), link.weights, np.unique([*cuts, count])
    )
    slope = link_slope(link)
    slope += 0.05 * (float(link.weights @ slope) / total or math.sqrt(ssr / total))
    weights = link.weights * slope if efficient else link.weights
    pull, noise = weights * slope, (weights * link.resid) ** 2
    ridge = 1e-3 * np.eye(tangent.shape[1])
    jacobian = (columns.T * pull) @ columns + ridge * pull.sum()
    values, vectors = np.linalg.eigh((columns.T * noise) @ columns + ridge * noise.sum())
    spread = np.sqrt(values)
    # However weak the signal, directions a radian apart are never less than a unit apart.
    jacobian += (vectors * spread) @ vectors.T
    return _Metric(
        link,
        ssr,
        of_score=tangent @ (vectors / spread),
        of_move=np.column_stack((tangent @ jacobian @ (vectors / spread), link.direction)),
        to_move=tangent @ np.linalg.solve(jacobian, vectors * spread),
    )


def _shortest_average(scores: Floats, offsets: Floats) -> tuple[Floats, float]:
    """Average the scores so that the result, and the mean distance to their places, are least.

    Returns that average as a unit vector, and the hypotenuse of its length and the mean distance.
    """
    from scipy.optimize import nnls

    newest = scores[-1]
    size = math.sqrt(float(newest @ newest))
    if len(scores) == 1 or size == 0:
        return newest / (size or 1.0), size
    system = np.ones((scores.shape[1] + 2, len(scores)))
    system[:-2] = scores.T / size
    system[-2] = np.sqrt((offsets * offsets).sum(axis=1)) / size
    target = np.zeros(len(system))
    target[-1] = 1
    # The row of ones only fixes the scale: normalised, this is the minimum over the simplex.
    try:
        shares = nnls(system, target, maxiter=30 * len(scores))[0]
    except RuntimeError:
        return newest / size, size
    average = system[:-1] @ (shares / shares.sum())
    heading = unit(average[:-1]) if average[:-1].any() else newest / size
    return heading, size * math.sqrt(float(average @ average))


def solve_least_squares(sample: Sample, starts: list[Floats]) -> IndexFit:
    """Lower the profile sum of squares from each start, and keep the best local minimum."""
    fits = [_pattern_search(sample, fit_link(sample, start)) for start in starts]
    least = min(fit.link.ssr for fit in fits)
    return next(fit for fit in fits if fit.link.ssr <= least * (1 + 1e-10))


def _pattern_search(sample: Sample, link: Link) -> IndexFit:
    """Poll ever shorter moves, until no move of any of those lengths lowers the sum of squares."""
    polls = 0
    for _ in range(50):
        before = link
        if link.ssr <= 1e-26 * float(link.weights.sum() * np.abs(link.levels).max() ** 2):
            return IndexFit(link, True, polls, math.nan)
        # The score's principal axes belong to the data, not to the columns' order or units.
        metric = _measure(sample, link, efficient=True)
        axes = np.concatenate((metric.to_move.T, -metric.to_move.T))
        for length in 4.0 * 0.6 ** np.arange(11):
            for _ in range(100):
                polls += 1
                lower = _poll(sample, link, axes * length)
                if lower is None:
                    break
                link = lower
        if link is before:
            return IndexFit(link, True, polls, math.nan)
    return IndexFit(link, False, polls, math.nan)


def _poll(sample: Sample, link: Link, moves: Floats) -> Link | None:
    """Return the best of some moves and their downhill blend, if it improves on `link`."""
    ssr = link.ssr
    sums = np.array([fit_link(sample, unit(link.direction + move)).ssr for move in moves])
    gains = np.where(sums < ssr * (1 - 1e-10), ssr - sums, 0.0)
    if not gains.any():
        return None
    # Equal gains are common on a step function; their mean doesn't depend on the moves' order.
    leaders = moves[gains >= gains.max() - 1e-10 * ssr].mean(axis=0)
    best = None
    for move in (leaders, gains @ moves / gains.max(), moves[gains.argmax()]):
        trial = fit_link(sample, unit(link.direction + move))
        if trial.ssr < (ssr if best is None else best.ssr) * (1 - 1e-10):
            best = trial
    return best
