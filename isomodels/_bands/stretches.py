"""One monotone stretch of a step curve, treated alone on its partial residuals.

By the oracle property of Cheng (2009), the rest of the model can be held at its estimate. Pinning
the curve at a point then needs no new fit: fit each side of the point alone, and clip it at the
pinned value (Banerjee and Wellner 2001). Only the block that the point cuts has to be refitted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from isomodels._bands.tilted.limits import tilted_limits
from isomodels._bands.tilted.window import SortedRows
from isomodels._inference.estimate import Estimate
from isomodels._inference.invert import crossing
from isomodels._inference.refit import checked
from isomodels._linalg.bases import Blocks, expand, ratio, sum_onto
from isomodels._linalg.ordering import by_label, count_up_to
from isomodels._progress import progress
from isomodels._shapes.chain import Chain
from isomodels._shapes.pava import pava
from isomodels._solver.problem import Problem
from isomodels._solver.separation.recession import FAR
from isomodels._solver.solve import solve
from isomodels._types import Floats, Ints, Numbers, Points

# Stands for an infinite end in arithmetic: every mean is then exactly at its bound.
_FAR = 1e4
# The fewest observations from which a local dispersion is estimated.
_FEWEST = 30
_MANY_PLACES = 200


class Place(NamedTuple):
    """Where a point lies among a stretch's nodes.

    The nodes before `start` are below it, and those from `stop` on are above it. The two differ
    only if the point is itself a node.
    """

    start: int
    stop: int


class StretchFit:
    """The fit to one stretch's partial residuals, with its rows sorted so that the curve rises."""

    def __init__(
        self, estimate: Estimate, rows: Ints, values: Numbers, offset: Floats, *, rises: bool
    ) -> None:
        problem, direction = estimate.fit.problem, 1 if rises else -1
        order = np.argsort(values)[::direction]
        rows, values = rows[order], values[order]
        self._estimate, self._family, self._rises = estimate, problem.family, rises
        self._rows, self._offset = rows, offset[order]
        self._y, self._weight = problem.y[rows], problem.weight[rows]

        # A node is a distinct value. Its rows run from its own edge up to the next node's.
        first_rows = np.flatnonzero(np.r_[len(values) > 0, values[1:] != values[:-1]])
        self._levels = values[first_rows][::direction]
        self._edges = np.append(first_rows, len(values))
        self._rows_per_node = np.diff(self._edges)
        self.n_nodes = len(first_rows)
        self.n_obs = float(problem.observations[rows].sum())
        self._prior_before = self._before_each_node(self._weight)
        self._information_before = self._before_each_node(estimate.reported.weight[rows])

        self._far = np.inf if self._family.least_squares else _FAR
        self._heights = self._refit(0, self.n_nodes)
        self._block_edges = self._find_blocks()
        eta = self._offset + self._heights.repeat(self._rows_per_node)
        self._deviances = self._family.deviance(self._y, eta)

    def _before_each_node(self, values: Floats) -> Floats:
        """Return the sum of values over the rows before each node, and over all of them."""
        return np.append(0.0, values.cumsum()).take(self._edges)

    def _find_blocks(self) -> Ints:
        """Return the first node of each level block of the fit, and then the number of nodes."""
        sizes = np.abs(self._heights)
        largest = max(sizes[sizes < self._far].max(initial=0), np.abs(self._offset).max(initial=0))
        jumps = np.flatnonzero(np.diff(self._heights) > 1e-11 * largest) + 1
        return np.concatenate([[0], jumps, [self.n_nodes]])

    def _refit(self, start: int, stop: int) -> Floats:
        """Return the rising fit to some nodes alone."""
        if start >= stop:
            return np.zeros(0)
        rows, n_nodes = slice(self._edges[start], self._edges[stop]), stop - start
        y, weight, offset = self._y[rows], self._weight[rows], self._offset[rows]
        nodes = Blocks(np.arange(n_nodes).repeat(self._rows_per_node[start:stop]), n_nodes)
        if self._family.least_squares:
            totals = sum_onto(nodes, weight)
            starts, heights = pava(sum_onto(nodes, weight * (y - offset)) / totals, totals)
            return heights.repeat(np.diff(starts, append=n_nodes))
        chain, ones = Chain.build(nodes.labels), np.ones(len(y))
        problem = Problem(y, ones[:, None], weight, offset, self._family, (chain,), ones)
        fit = checked(solve(problem))
        coef, (curve,) = fit.centred()
        (infinite_ends,) = fit.infinite_ends
        return np.where(infinite_ends == 0, coef[0] + curve, np.sign(infinite_ends) * _FAR)

    def places(self, values: Numbers) -> Ints:
        """Return the two numbers of a `Place` for each value of the variable, as a row."""
        below = count_up_to(self._levels, values, strict=True)
        up_to = count_up_to(self._levels, values)
        if self._rises:
            return np.column_stack([below, up_to])
        return np.column_stack([self.n_nodes - up_to, self.n_nodes - below])

    def _block_around(self, start: Ints | int, stop: Ints | int) -> tuple[Ints, Ints]:
        """Return the nodes of the block that holds each place; none if it lies between blocks."""
        edges = self._block_edges
        return edges[edges.searchsorted(start, side="right") - 1], edges[edges.searchsorted(stop)]

    def _prior_between(self, start: Ints | int, stop: Ints | int) -> Floats:
        return np.asarray(self._prior_before[stop] - self._prior_before[start])

    def tie_shares(self, places: Ints) -> Floats:
        """Return the share of its block's weight that is tied at each place."""
        in_block = self._prior_between(*self._block_around(*places.T))
        return ratio(self._prior_between(*places.T), in_block)

    def end_factors(self, places: Ints) -> Floats:
        """Return factors on the cutoffs of the lower and upper limits, which are 1 in the interior.

        A monotone fit spikes outwards near an end. The statistic for the limit that faces inwards
        then gains about one squared normal for each e^2-fold by which the weight outside the point
        falls short of a typical block's, which is the share n^(-1/3) of the total.
        """
        if not self.n_nodes:
            return np.ones(places.shape)
        typical_block = self._prior_before[-1] * max(self.n_obs, 1) ** (-1 / 3)
        above = self._prior_between(places[:, 0].clip(max=self.n_nodes - 1), self.n_nodes)
        below = self._prior_between(0, places[:, 1].clip(min=1))
        return np.asarray(1 + np.log((typical_block / np.column_stack([above, below])).clip(1)) / 2)

    def _windows(self, places: Ints, shares: Floats | float) -> Floats:
        """Return the running prior weights that lie a share of the total either side of places."""
        middles = self._prior_before[places].mean(axis=1, keepdims=True)
        return np.asarray(middles + np.outer(shares * self._prior_before[-1], [-1, 1]))

    @cached_property
    def _variance_before(self) -> Floats:
        estimate = self._estimate
        variances = estimate.errors.row_variances(estimate.reported.row_scores)
        return self._before_each_node(variances[self._rows])

    def dispersions(self, places: Ints) -> Floats:
        """Return the dispersion at each place: the model's, or under robust errors a local one."""
        if not self._estimate.errors.robust:
            return np.full(len(places), self._estimate.reported.scale)
        # A level that makes up its block alone has its own variance, given enough rows.
        typical_block = self.n_obs ** (-1 / 3) * (1 - self.tie_shares(places))
        tied = self._prior_between(*places.T) / self._prior_before[-1]
        nearby = np.maximum(typical_block, tied / 2).clip(_FEWEST / 2 / self.n_obs)
        dispersions = np.full(len(places), np.nan)
        # The whole stretch stands in where the nearby rows have no information.
        for shares in 1.0, nearby:
            windows = self._windows(places, shares)
            variance, information = (
                np.ptp(np.interp(windows, self._prior_before, before), axis=1)
                for before in (self._variance_before, self._information_before)
            )
            np.divide(variance, information, out=dispersions, where=information > 0)
        return dispersions

    def slope(self, place: Place) -> float:
        """Return the curve's rise for each unit of working weight around a place; NaN if flat."""
        finite = np.flatnonzero(np.abs(self._heights) < self._far)
        centres = (self._information_before[1:] + self._information_before[:-1]) / 2
        share = self.n_obs**-0.2 / 2
        while len(finite) and share < 2:
            ((low, high),) = self._windows(np.array([place]), share)
            ends = (
                self._prior_before.searchsorted(low, "right"),
                self._prior_before.searchsorted(high),
            )
            first, last = np.clip(np.array(ends) - 1, finite[0], finite[-1])
            rise, run = self._heights[last] - self._heights[first], centres[last] - centres[first]
            if rise > 0 and run > 0:
                return float(rise / run)
            share *= 2
        return np.nan

    def profile(self, place: Place) -> Callable[[float], float]:
        """Return the rise in deviance, as a function of the value pinned at a place."""
        first, last = map(int, self._block_around(*place))
        below = np.concatenate([self._heights[:first], self._refit(first, place.start)])
        above = np.concatenate([self._refit(place.stop, last), self._heights[last:]])

        def rise(value: float) -> float:
            # Only the nodes from `start` to `stop` differ from the fit with no pin.
            start = min(first, int(below.searchsorted(value, side="right")))
            stop = max(last, place.stop + int(above.searchsorted(value)))
            clipped_below = np.minimum(below[start:], value)
            clipped_above = np.maximum(above[: stop - place.stop], value)
            at_place = [value] * (place.stop - place.start)
            pinned = np.concatenate([clipped_below, at_place, clipped_above])
            rows = slice(self._edges[start], self._edges[stop])
            eta = self._offset[rows] + pinned.repeat(self._rows_per_node[start:stop])
            change = self._family.deviance(self._y[rows], eta) - self._deviances[rows]
            return max(float(self._weight[rows] @ change), 0.0)

        return rise

    def _finite_rows(self, nodes: slice, x: Floats) -> SortedRows:
        """Return the rows of the nodes between the infinite ends, with some linear columns."""
        edges = self._edges[nodes.start : nodes.stop + 1]
        rows = slice(edges[0], edges[-1])
        return SortedRows(
            self._family,
            self._y[rows],
            self._weight[rows],
            self._offset[rows],
            x.T.take(self._rows[rows], axis=1),
            edges - edges[0],
            np.unique(self._block_edges.clip(nodes.start, nodes.stop)) - nodes.start,
            self._heights[nodes],
        )

    def quick_limits(self, places: Ints, cutoffs: Floats, x0: Floats | None = None) -> Floats:
        """Return a row of two limits for each place, with NaN for those that need a slow search.

        With `x0` the slopes are refitted too, and a limit includes their change times its row.
        """
        limits, x = np.full(cutoffs.shape, np.nan), self._estimate.fit.problem.x[:, 1:]
        if x0 is None:
            x, x0 = x[:, :0], np.zeros((len(places), 0))
        finite = np.flatnonzero(np.abs(self._heights) < self._far)
        if not len(finite):
            return limits
        first, stop = finite[0], finite[-1] + 1
        curve = self._finite_rows(slice(first, stop), x)
        for column, (side, nodes) in enumerate([(-1, places[:, 1] - 1), (1, places[:, 0])]):
            some = (first <= nodes) & (nodes < stop) & (cutoffs[:, column] > 0)
            if some.any():
                wanted = nodes[some] - first, x0[some], cutoffs[some, column]
                limits[some, column] = tilted_limits(curve, side, *wanted)
        return limits

    def limits(self, places: Ints, cutoffs: Floats) -> Floats:
        """Return the lowest and highest values at which the deviance rises by just the cutoffs."""
        limits = np.full(cutoffs.shape, np.nan)
        # Under least squares a profile is cheap, so only many places gain from going together.
        if not self._family.least_squares or len(places) > _MANY_PLACES:
            limits = self.quick_limits(places, cutoffs)
        for row in progress(np.flatnonzero(np.isnan(limits).any(axis=1)), "Curve"):
            place = Place(*places[row].tolist())
            rise = self.profile(place)
            for column, (side, node) in enumerate([(-1, place.stop - 1), (1, place.start)]):
                if np.isnan(limits[row, column]):
                    limits[row, column] = side * self._limit(rise, node, side, cutoffs[row, column])
        return limits

    def _limit(self, rise: Callable[[float], float], node: int, side: int, cutoff: float) -> float:
        """Return `side` times a limit, given the first node that a pin on that side would move."""
        if not 0 <= node < self.n_nodes or side * self._heights[node] >= self._far:
            return np.inf
        height = side * float(self._heights[node])
        if not cutoff > 0:
            return height + cutoff
        first, last = self._block_around(node, node + 1)
        information = float(self._information_before[last] - self._information_before[first])
        if not self._family.least_squares:
            information = max(information, 1.0)
        root = np.sqrt(cutoff)
        rough_half_width = root / np.sqrt(information)

        def share_of_cutoff(value: float) -> float:
            return float(np.sqrt(rise(side * value)) / root) if value > height else 0.0

        start = height + rough_half_width if height > -self._far else 0.0
        return crossing(share_of_cutoff, 1.0, start, rough_half_width, tol=1e-6)


class Stretches:
    """All the stretches of a stepped term: one for each group, or two if there is a peak."""

    def __init__(self, estimate: Estimate, term_index: int) -> None:
        fit, problem = estimate.fit, estimate.fit.problem
        self._estimate, self._cone = estimate, problem.cones[term_index]
        self._offset = problem.offset + problem.x @ estimate.coef
        # A row that the rest of the model sends to infinity says nothing about this curve.
        own_ends = expand(self._cone.rows, fit.infinite_ends[term_index])
        in_own_end = own_ends != 0
        self._usable = (problem.weight > 0) & (in_own_end | np.isfinite(fit.eta))
        for other, cone in enumerate(problem.cones):
            if other != term_index:
                self._offset += expand(cone.rows, estimate.curves[other])
                if fit.infinite_ends[other].any():
                    self._usable &= expand(cone.rows, fit.infinite_ends[other]) == 0
        if estimate.cov.lost.size:
            # A coefficient that only such an end's rows have is arbitrary, and could fit them too.
            are_free = in_own_end & estimate.cov.undetermined(problem.x)
            self._offset[are_free] = 2 * FAR * np.sign(own_ends[are_free])
        self._fits: dict[int, StretchFit] = {}

    def _fit(self, label: int) -> StretchFit:
        if label not in self._fits:
            stretch = self._cone.stretch(label)
            usable = self._usable[stretch.rows]
            rows, values = stretch.rows[usable], stretch.values[usable]
            self._fits[label] = StretchFit(
                self._estimate, rows, values, self._offset[rows], rises=stretch.rises
            )
        return self._fits[label]

    def locate(self, points: Points) -> Iterator[tuple[StretchFit, Ints, Ints]]:
        """Yield each stretch that has some of the points, which those are, and their places."""
        labels = self._cone.stretch_labels(points)
        for label, members in progress(by_label(labels), "Groups"):
            if label >= 0:
                stretch = self._fit(label)
                yield stretch, members, stretch.places(points.columns[0][members])
