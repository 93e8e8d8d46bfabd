"""One monotone stretch of a step curve, treated alone on its partial residuals.

By the oracle property of Cheng (2009), the rest of the model can be held at its estimate. Pinning
the curve at a point then needs no new fit: fit each side of the point alone, and clip it at the
pinned value (Banerjee and Wellner 2001). Only the block that the point cuts has to be refitted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from isomodels._inference.estimate import Estimate
from isomodels._inference.invert import crossing
from isomodels._inference.refit import checked
from isomodels._linalg.bases import Blocks, expand, sum_onto
from isomodels._linalg.ordering import count_up_to
from isomodels._shapes.chain import Chain, pava
from isomodels._solver.problem import Problem
from isomodels._solver.solve import solve
from isomodels._types import Floats, Ints, Numbers, Points

# Stands for an infinite end in arithmetic: every mean is then exactly at its bound.
_FAR = 1e4
# The fewest observations from which a local dispersion is estimated.
_FEWEST = 30


class Arm:
    """Rows sorted so that the curve rises over their nodes.

    A point is given by its *place* `(lo, hi)`: nodes before `lo` are below it, and nodes from `hi`
    on are above it. They differ if the point is itself a node.
    """

    def __init__(
        self, estimate: Estimate, rows: Ints, at: Numbers, offset: Floats, *, rises: bool
    ) -> None:
        order = np.argsort(at)[:: 1 if rises else -1]
        problem, rows, at = estimate.fit.problem, rows[order], at[order]
        self._estimate, self._rows, self._family, self._rises = (
            estimate,
            rows,
            problem.family,
            rises,
        )
        self._y, self._weight, self._offset = problem.y[rows], problem.weight[rows], offset[order]
        self._edges = np.flatnonzero(np.r_[len(at) > 0, at[1:] != at[:-1]])
        self._levels = at[self._edges][:: 1 if rises else -1]
        self._edges = np.append(self._edges, len(at))
        self.size, self._sizes = len(self._levels), np.diff(self._edges)
        self.n_obs = float(problem.observations[rows].sum())
        self._mass, self._work = map(self._running, (self._weight, estimate.reported.weight[rows]))
        self._far = np.inf if self._family.least_squares else _FAR
        self._values = self._refit(0, self.size)
        finite = np.abs(self._values[np.abs(self._values) < self._far])
        rounding = 1e-11 * max(finite.max(initial=0), np.abs(self._offset).max(initial=0))
        jumps = np.flatnonzero(np.diff(self._values) > rounding) + 1
        self._bounds = np.concatenate([[0], jumps, [self.size]])
        eta = self._offset + self._values.repeat(self._sizes)
        self._deviances = self._family.deviance(self._y, eta)

    def _running(self, values: Floats) -> Floats:
        """Return the sum of values over the rows before each node, and over all of them."""
        return np.concatenate([[0.0], values.cumsum()])[self._edges]

    def _refit(self, start: int, stop: int) -> Floats:
        """Return the rising fit to some nodes alone."""
        if start >= stop:
            return np.zeros(0)
        rows, size = slice(self._edges[start], self._edges[stop]), stop - start
        y, weight, offset = self._y[rows], self._weight[rows], self._offset[rows]
        nodes = Blocks(np.arange(size).repeat(self._sizes[start:stop]), size)
        if self._family.least_squares:
            mass = sum_onto(nodes, weight)
            starts, values = pava(sum_onto(nodes, weight * (y - offset)) / mass, mass)
            return values.repeat(np.diff(starts, append=size))
        chain, ones = Chain(np.arange(size), nodes, size - 1), np.ones(len(y))
        problem = Problem(y, ones[:, None], weight, offset, self._family, (chain,), ones)
        fit = checked(solve(problem))
        coef, (curve,) = fit.centred()
        return np.where(
            fit.infinite_ends[0] == 0, coef[0] + curve, np.sign(fit.infinite_ends[0]) * _FAR
        )

    def places(self, at: Numbers) -> Ints:
        """Return a row of `(lo, hi)` for each value of the variable."""
        counts = [count_up_to(self._levels, at, strict=True), count_up_to(self._levels, at)]
        return np.column_stack(counts if self._rises else [self.size - own for own in counts[::-1]])

    def _block(self, lo: int, hi: int) -> tuple[int, int]:
        """Return the nodes of the block that holds a place; none if it lies between blocks."""
        first = self._bounds[self._bounds.searchsorted(lo, side="right") - 1]
        return int(first), int(self._bounds[self._bounds.searchsorted(hi)])

    def tie_share(self, lo: int, hi: int) -> float:
        """Return the share of its block's weight that is tied at a place."""
        first, last = self._block(lo, hi)
        mass = self._mass
        return float((mass[hi] - mass[lo]) / (mass[last] - mass[first])) if hi > lo else 0.0

    def stretches(self, lo: int, hi: int) -> tuple[float, float]:
        """Return factors on the cutoffs of the lower and upper limits, which are 1 in the interior.

        A monotone fit spikes outwards near an end. The statistic for the limit that faces inwards
        then gains about one squared normal for each e^2-fold by which the weight outside the point
        falls short of a typical block's, which is the share n^(-1/3) of the total.
        """
        if not self.size:
            return 1.0, 1.0
        mass = self._mass
        outside = mass[-1] - mass[min(lo, self.size - 1)], mass[max(hi, 1)]
        block = mass[-1] * max(self.n_obs, 1) ** (-1 / 3)
        lower, upper = (1 + np.log(max(block / own, 1)) / 2 for own in outside)
        return float(lower), float(upper)

    def _window(self, lo: int, hi: int, share: float) -> tuple[int, int]:
        """Return the nodes that hold about a share of the weight on each side of a place."""
        mass = self._mass
        middle, half = (mass[lo] + mass[hi]) / 2, share * mass[-1]
        start = max(mass.searchsorted(middle - half, side="right") - 1, 0)
        return int(start), int(min(mass.searchsorted(middle + half), self.size))

    @cached_property
    def _variances(self) -> Floats:
        estimate = self._estimate
        variances = estimate.errors.row_variances(estimate.reported.row_scores)
        return self._running(variances[self._rows])

    def dispersion(self, lo: int, hi: int) -> float:
        """Return the dispersion at a place: the model's, or under robust errors a local one."""
        if not self._estimate.errors.robust:
            return self._estimate.reported.scale
        # A level that makes up its block alone has its own variance, given enough rows.
        mass, near = self._mass, self.n_obs ** (-1 / 3) * (1 - self.tie_share(lo, hi))
        own = (mass[hi] - mass[lo]) / mass[-1] / 2
        for share in max(near, own, _FEWEST / 2 / self.n_obs), 1.0:
            ends = (mass[lo] + mass[hi]) / 2 + share * mass[-1] * np.array([-1, 1])
            if work := np.ptp(np.interp(ends, mass, self._work)):
                return float(np.ptp(np.interp(ends, mass, self._variances)) / work)
        return np.nan

    def slope(self, lo: int, hi: int) -> float:
        """Return the curve's rise for each unit of working weight around a place; NaN if flat."""
        finite = np.flatnonzero(np.abs(self._values) < self._far)
        centres, share = (self._work[1:] + self._work[:-1]) / 2, self.n_obs**-0.2 / 2
        while len(finite) and share < 2:
            first, last = np.clip(self._window(lo, hi, share) - np.array([0, 1]), *finite[[0, -1]])
            if self._values[last] > self._values[first] and centres[last] > centres[first]:
                rise = self._values[last] - self._values[first]
                return float(rise / (centres[last] - centres[first]))
            share *= 2
        return np.nan

    def profile(self, lo: int, hi: int) -> Callable[[float], float]:
        """Return the rise in deviance, as a function of the value pinned at a place."""
        first, last = self._block(lo, hi)
        below = np.concatenate([self._values[:first], self._refit(first, lo)])
        above = np.concatenate([self._refit(hi, last), self._values[last:]])

        def rise(value: float) -> float:
            start = min(first, int(below.searchsorted(value, side="right")))
            stop = max(last, hi + int(above.searchsorted(value)))
            sides = np.minimum(below[start:], value), np.maximum(above[: stop - hi], value)
            pinned = np.concatenate([sides[0], [value] * (hi - lo), sides[1]])
            rows = slice(self._edges[start], self._edges[stop])
            eta = self._offset[rows] + pinned.repeat(self._sizes[start:stop])
            change = self._family.deviance(self._y[rows], eta) - self._deviances[rows]
            return max(float(self._weight[rows] @ change), 0.0)

        return rise

    def limits(self, lo: int, hi: int, cutoffs: tuple[float, float]) -> tuple[float, float]:
        """Return the lowest and highest values at which the deviance rises by just the cutoffs."""
        rise = self.profile(lo, hi)
        return -self._limit(rise, hi - 1, -1, cutoffs[0]), self._limit(rise, lo, 1, cutoffs[1])

    def _limit(self, rise: Callable[[float], float], node: int, side: int, cutoff: float) -> float:
        """Return `side` times a limit, given the first node that a pin on that side would move."""
        if not 0 <= node < self.size or side * self._values[node] >= self._far:
            return np.inf
        base = side * float(self._values[node])
        if not cutoff > 0:
            return base + cutoff
        first, last = self._block(node, node + 1)
        work, root = self._work[last] - self._work[first], np.sqrt(cutoff)
        scale = work**-0.5 if self._family.least_squares else max(work, 1.0) ** -0.5

        def rising(value: float) -> float:
            return float(np.sqrt(rise(side * value)) / root) if value > base else 0.0

        start = base + root * scale if base > -self._far else 0.0
        return crossing(rising, 1.0, start, root * scale, tol=1e-6)


class Arms:
    """All the arms of a stepped term: one for each group, or two if there is a peak."""

    def __init__(self, estimate: Estimate, place: int) -> None:
        problem = estimate.fit.problem
        self._estimate, self._cone = estimate, problem.cones[place]
        self._offset = problem.offset + problem.x @ estimate.coef
        # A row that the rest of the model sends to infinity says nothing about this curve.
        own = expand(self._cone.rows, estimate.fit.infinite_ends[place]) != 0
        self._usable = (problem.weight > 0) & (own | np.isfinite(estimate.fit.eta))
        for other, cone in enumerate(problem.cones):
            if other != place:
                self._offset += expand(cone.rows, estimate.curves[other])
                if estimate.fit.infinite_ends[other].any():
                    self._usable &= expand(cone.rows, estimate.fit.infinite_ends[other]) == 0
        self._built: dict[int, Arm] = {}

    def _arm(self, label: int) -> Arm:
        if label not in self._built:
            stretch = self._cone.stretch(label)
            usable = self._usable[stretch.rows]
            rows, values = stretch.rows[usable], stretch.values[usable]
            self._built[label] = Arm(
                self._estimate, rows, values, self._offset[rows], rises=stretch.rises
            )
        return self._built[label]

    def locate(self, points: Points) -> Iterator[tuple[Arm, Ints, Ints]]:
        """Yield each arm that has some of the points, which points those are, and their places."""
        labels = self._cone.stretch_labels(points)
        for label in np.unique(labels[labels >= 0]).tolist():
            arm, mine = self._arm(label), np.flatnonzero(labels == label)
            yield arm, mine, arm.places(points.columns[0][mine])
