"""The search for a direction at which the score crosses zero.

The score is the sum of w x r over the rows, where r are the residuals from the isotonic link. It
is a step function of the direction, and seldom has a root. The search looks for a zero crossing
instead, which is a place where some average of the scores at neighbouring directions vanishes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from isomodels._progress import progress
from isomodels._single_index.solver.link import (
    ROUNDING,
    Link,
    centre_within,
    columns_along,
    fit_link,
    link_slope,
)
from isomodels._single_index.solver.problem import complement, unit
from isomodels._solver.sample import Sample
from isomodels._types import Floats

# A function that returns the score at a link's direction.
Score = Callable[[Sample, Link], Floats]

# Distances from a zero crossing, in standard errors for each free coordinate. The search aims for
# the first. With many columns the score's jumps put that out of reach, and the second will do.
AIM = 0.02
CLOSE_ENOUGH = 0.1
# Once it is close enough, the search gives up on its aim after so many steps with no progress.
_PATIENCE = 15
# The tangent of the greatest angle through which one step may turn the direction.
_LONGEST_TURN = 0.5


@dataclass(frozen=True)
class IndexFit:
    """A direction with its link, and how the search for it ended."""

    link: Link
    converged: bool
    n_iter: int
    # The distance from a zero crossing, in standard errors. It is NaN for least squares.
    gap: float
    # Where the next step would lead. That is closer still, and costs nothing if no link is needed.
    next_direction: Floats | None = None


@dataclass(frozen=True)
class Metric:
    """Linear maps to and from coordinates in which a unit is about one standard error.

    They hold only near the link at which they were measured.
    """

    anchor: Link
    ssr: float
    of_score: Floats
    of_move: Floats
    to_move: Floats

    def holds_at(self, link: Link) -> bool:
        """Say whether a link is so like the anchor that the maps needn't be measured again."""
        near = float(link.direction @ self.anchor.direction) > 0.97
        return near and self.ssr / 1.5 < link.ssr < self.ssr * 1.5


def linear_direction(sample: Sample) -> Floats:
    """Return the direction of the linear least-squares fit."""
    slopes = (sample.weight * sample.y) @ sample.x
    return unit(slopes if slopes.any() else np.ones(len(slopes)))


def find_crossing(
    sample: Sample, start: Floats, score: Score, *, efficient: bool = False, tolerance: float = AIM
) -> IndexFit:
    """Find a zero crossing of a score, starting from a direction.

    Far from a crossing the steps are Newton's, with a smoothed slope in the Jacobian. Near one the
    score's jumps matter, and the steps follow the shortest average of the recent scores. That
    amounts to bisection across a jump and Newton's method along it.

    `efficient` says whether the score weights its rows by the link's slope.
    """
    link = fit_link(sample, start)
    n_free = len(start) - 1
    max_steps, memory = 200 + 30 * n_free, 3 * n_free + 6
    directions = np.empty((max_steps, len(start)))
    scores = np.empty((max_steps, len(start)))
    metric, last_heading, stride = None, None, 1.0
    best = IndexFit(link, False, 0, math.inf)
    for step in progress(range(max_steps), "Fitting"):
        if np.abs(link.resid).max() <= ROUNDING * np.abs(link.levels).max():
            return IndexFit(link, True, step, 0.0)
        if metric is None or not metric.holds_at(link):
            metric, last_heading = measure(sample, link, efficient=efficient), None

        here = directions[step] = link.direction
        scores[step] = score(sample, link)
        recent = slice(max(0, step - memory), step + 1)
        heading, distance = _shortest_average(
            scores[recent] @ metric.of_score, (directions[recent] - here) @ metric.of_move
        )
        if last_heading is not None:
            stride = _next_stride(stride, agreement=float(heading @ last_heading))
        last_heading = heading
        next_direction = _turned(here, metric.to_move @ heading * (stride * distance))

        gap = distance / math.sqrt(n_free)
        if gap < best.gap * (1 - 1e-6):
            best = IndexFit(link, gap <= max(tolerance, CLOSE_ENOUGH), step, gap, next_direction)
        if best.gap <= tolerance or (best.converged and step > best.n_iter + _PATIENCE):
            break
        link = fit_link(sample, next_direction)
    return replace(best, n_iter=step)


def _next_stride(stride: float, agreement: float) -> float:
    """Lengthen the steps while they keep their heading, and shorten them when they turn back."""
    if agreement > 0.5:
        return min(stride * 1.5, 30.0)
    if agreement < 0:
        return max(stride / 2, 0.5)
    return stride


def _turned(direction: Floats, move: Floats) -> Floats:
    """Return the direction after a move, which is cut short if it would turn too far."""
    length = math.sqrt(float(move @ move))
    return unit(direction + move / max(1.0, length / _LONGEST_TURN))


def measure(sample: Sample, link: Link, *, efficient: bool) -> Metric:
    """Estimate the score's variance and Jacobian. They steer the search, not where it ends."""
    tangent = complement(link.direction)
    n_rows, total_weight, ssr = len(link.index), float(link.weights.sum()), link.ssr
    # The bins are cut at values of the index, so that tied rows fall together in any row order.
    bin_starts = link.index.searchsorted(link.index[:: max(8, n_rows // 12)])
    bin_edges = np.unique([*bin_starts, n_rows])
    columns = centre_within(columns_along(sample, link, tangent), link.weights, bin_edges)

    # A floor under the slope keeps the steps finite where the link is flat.
    slope = link_slope(link)
    mean_slope = float(link.weights @ slope) / total_weight
    slope += 0.05 * (mean_slope or math.sqrt(ssr / total_weight))
    weights = link.weights * slope if efficient else link.weights

    def ridged_cross_product(row_weights: Floats) -> Floats:
        ridge = 1e-3 * np.eye(tangent.shape[1]) * row_weights.sum()
        return np.asarray((columns.T * row_weights) @ columns + ridge)

    jacobian = ridged_cross_product(weights * slope)
    variances, axes = np.linalg.eigh(ridged_cross_product((weights * link.resid) ** 2))
    spreads = np.sqrt(variances)
    # However weak the signal, directions a radian apart are never less than a unit apart.
    jacobian += (axes * spreads) @ axes.T
    return Metric(
        link,
        ssr,
        of_score=tangent @ (axes / spreads),
        of_move=np.column_stack((tangent @ jacobian @ (axes / spreads), link.direction)),
        to_move=tangent @ np.linalg.solve(jacobian, axes * spreads),
    )


def _shortest_average(scores: Floats, offsets: Floats) -> tuple[Floats, float]:
    """Find the average of some scores that comes nearest to showing a zero crossing here.

    `offsets` say where each score was taken. The shares minimise the hypotenuse of the average's
    length and the mean length of the offsets. The result is the average as a unit vector, and
    that hypotenuse.
    """
    from scipy.optimize import nnls

    newest = scores[-1]
    size = math.sqrt(float(newest @ newest))
    if len(scores) == 1 or size == 0:
        return newest / (size or 1.0), size
    # The last row, of ones, only fixes the scale. Once the shares are made to add up to one, this
    # non-negative least squares gives the minimum over all averages.
    system = np.ones((scores.shape[1] + 2, len(scores)))
    system[:-2] = scores.T / size
    system[-2] = np.sqrt((offsets * offsets).sum(axis=1)) / size
    target = np.zeros(len(system))
    target[-1] = 1
    try:
        shares = nnls(system, target, maxiter=30 * len(scores))[0]
    except RuntimeError:
        return newest / size, size
    average = system[:-1] @ (shares / shares.sum())
    mean_score = average[:-1]
    heading = unit(mean_score) if mean_score.any() else newest / size
    return heading, size * math.sqrt(float(average @ average))
