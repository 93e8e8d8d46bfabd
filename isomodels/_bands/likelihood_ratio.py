"""Intervals for a linear part plus some curves, at given points and on the link scale.

Each step curve gets its likelihood-ratio limits on its partial residuals. Their half-widths, and
the Wald half-width of everything else, add in quadrature on each side. Where the model has a single
step curve, those limits only start the search for the exact ones, which refit the coefficients
under the pin (Banerjee, Mukherjee and Mishra 2009).
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isomodels._bands.curve_variance import JointModel, Spreads
from isomodels._bands.cutoffs import Level, each_of
from isomodels._bands.stretches import Arm, Arms
from isomodels._inference.estimate import Estimate
from isomodels._inference.invert import crossing
from isomodels._inference.linearisation import Linearisation
from isomodels._inference.progress import progress
from isomodels._inference.refit import checked
from isomodels._linalg.bases import ratio
from isomodels._linalg.ordering import distinct
from isomodels._solver.restrict import Pin
from isomodels._types import Floats, Ints, Points
from isomodels.distributions import chernoff

_SIDES = np.array([-1.0, 1.0])


@dataclass(frozen=True)
class Targets:
    """Quantities of the form `x @ coef` plus some centred curves, each at its own points."""

    x: Floats
    points: Mapping[int, Points]

    def take(self, rows: Ints) -> Targets:
        """Return some of the targets."""
        return Targets(self.x[rows], {place: at.take(rows) for place, at in self.points.items()})

    def distinct(self) -> tuple[Targets, Ints]:
        """Return each target once, and where every target is among those."""
        keys = [*self.x.T]
        for at in self.points.values():
            keys += at.keys
        codes: Ints = np.zeros(len(self.x), dtype=np.intp)
        for key in keys:
            codes = distinct(codes * len(codes) + distinct(key)[1])[1]
        return self.take(np.unique(codes, return_index=True)[1]), codes

    @property
    def along_one_curve(self) -> bool:
        """Whether the targets differ only in their points on a single curve."""
        return len(self.points) == 1 and bool((self.x == self.x[:1]).all())


class Bands:
    """The intervals of one estimate, with the work that they share."""

    def __init__(self, estimate: Estimate) -> None:
        self.estimate, self._arms = estimate, dict[int, Arms]()

    @cached_property
    def _joint(self) -> JointModel:
        return JointModel(self.estimate)

    @cached_property
    def rivals(self) -> list[tuple[Bands, float]]:
        """The bands in each direction that "auto" passed over, with that direction's p-value."""
        errors, debias = self.estimate.errors, self.estimate.debiased
        return [
            (Bands(Estimate.build(Linearisation(fit), errors, debias=debias)), chance)
            for fit, chance in self.estimate.other_directions
        ]

    def level(self, alpha: float, calibration: str) -> Level:
        """Return a level with this estimate's degrees of freedom."""
        return Level.at(alpha, adaptive=calibration == "adaptive", df=self.estimate.df)

    def locate(self, place: int, points: Points) -> Iterator[tuple[Arm, Ints, Ints]]:
        """Yield the arms of a stepped term, as `Arms.locate` does."""
        if place not in self._arms:
            self._arms[place] = Arms(self.estimate, place)
        return self._arms[place].locate(points)

    def refits(self, targets: Targets) -> bool:
        """Say whether the exact likelihood ratio, with the coefficients refitted, is at hand."""
        estimate, cones = self.estimate, self.estimate.fit.problem.cones
        exact = not (estimate.debiased or estimate.errors.robust)
        whole = len(targets.points) == len(cones) == 1 and bool((targets.x[:, 0] == 1).all())
        return exact and whole and cones[0].pinnable

    def spreads(self, targets: Targets) -> Spreads:
        """Return what the linearised model says of the targets' errors."""
        spreads = self._joint.spreads(targets.x, targets.points)
        fit = self.estimate.fit
        if not fit.recessions:
            return spreads
        coef, curves = replace(fit, recessions=()).centred()
        moved = targets.x @ (self.estimate.coef - coef)
        for place, at in targets.points.items():
            change = self.estimate.curves[place] - curves[place]
            moved += fit.problem.cones[place].evaluate(change, at)
        return replace(spreads, ambiguity=np.where(np.abs(moved) > 1e-6, np.inf, spreads.ambiguity))

    def _chernoff(self, arm: Arm, lo: int, hi: int, level: Level) -> float:
        """Return the half-width in Cheng's (2.14), with the slope taken over working weight."""
        slope = arm.slope(lo, hi)
        if arm.size**3 <= arm.n_obs or np.isnan(slope):
            raise ValueError(
                "method='chernoff' needs a continuous variable and a fitted curve that isn't "
                "flat. Use method='lr'."
            )
        if hi == 0 or lo == arm.size:
            return np.inf
        size = (4 * arm.dispersion(lo, hi) * slope) ** (1 / 3)
        size *= np.sqrt(max(arm.stretches(lo, hi))) if level.adaptive else 1
        return float(size * chernoff.ppf(1 - level.alpha / 2))

    def _oracle(self, place: int, points: Points, level: Level, method: str) -> Floats:
        """Return the limits of one step curve, with the rest of the model held fixed."""
        values = self.estimate.curve(place, points)
        limits = np.tile(_SIDES * np.inf, (len(points), 1))
        for arm, rows, places in self.locate(place, points):
            if not arm.size:
                continue
            wanted, where = np.unique(places, axis=0, return_inverse=True)
            if method == "chernoff":
                halves = np.array([self._chernoff(arm, lo, hi, level) for lo, hi in wanted])
                halves = np.where(np.isfinite(values[rows]), halves[where.ravel()], np.inf)
                centres = np.where(np.isfinite(values[rows]), values[rows], 0)
                limits[rows] = centres[:, None] + np.outer(halves, _SIDES)
                continue
            found = []
            for lo, hi in progress(wanted.tolist(), "Curve"):
                lower, upper = np.multiply(level.cutoffs(arm, lo, hi), arm.dispersion(lo, hi))
                found.append(arm.limits(lo, hi, (lower, upper)))
            limits[rows] = np.array(found)[where.ravel()]
        # The arms of a peak are fitted apart, and may then miss the estimate near it.
        return np.column_stack([np.minimum(limits[:, 0], values), np.maximum(limits[:, 1], values)])

    def combined(
        self, targets: Targets, spreads: Spreads, level: Level, method: str = "lr"
    ) -> Floats:
        """Return a row of two limits for each target, by adding half-widths in quadrature."""
        estimate, plain = self.estimate, not (level.adaptive or targets.x.any())
        centres = np.tile((targets.x @ estimate.coef)[:, None], 2)
        squares = np.tile(level.wald * spreads.excess[:, None], 2)
        for place, at in targets.points.items():
            values = estimate.curve(place, at)[:, None]
            finite = np.isfinite(values)
            cone = estimate.fit.problem.cones[place]
            if cone.stepped:
                limits = self._oracle(place, at, level, method)
                squares *= not plain
            else:
                limits = np.where(finite, values, _SIDES * np.inf)
            limits = np.where(cone.open_sides(at), _SIDES * np.inf, limits)
            # An infinite estimate has one finite limit, and the other parts start from there.
            centres += np.where(finite, values, limits)
            squares += np.where(finite, limits - np.where(finite, values, 0), 0) ** 2
        halves = np.sqrt(squares) + spreads.ambiguity[:, None]
        return np.asarray(np.where(np.isinf(halves), 0, centres) + _SIDES * halves)

    def pinned(self, targets: Targets, spreads: Spreads) -> Iterator[tuple[int, PinnedPoint]]:
        """Yield each target's place, with its exact likelihood ratio."""
        at = targets.points[0]
        values = self.estimate.predictor(targets.x, (at,))
        shares = ratio(spreads.excess, (spreads.excess + spreads.own) * (spreads.own > 0))
        for arm, rows, places in self.locate(0, at):
            for row, (lo, hi) in zip(rows.tolist(), places.tolist(), strict=True):
                pin = Pin(self.estimate.fit, targets.x[row], at.columns[0][[row]])
                yield row, PinnedPoint(self.estimate, pin, values[row], (arm, lo, hi), shares[row])

    def intervals(
        self, targets: Targets, alpha: float, *, joint: bool, calibration: str, method: str = "lr"
    ) -> Floats:
        """Return a row of two limits for each target."""
        if not len(targets.x):
            return np.zeros((0, 2))
        targets, where = targets.distinct()
        count = len(targets.x) if joint else 1
        level = self.level(each_of(alpha, count, independent=targets.along_one_curve), calibration)
        spreads = self.spreads(targets)
        limits = self.combined(targets, spreads, level, method)
        if method == "lr" and self.refits(targets) and not self._exact_alone:
            for row, point in progress(self.pinned(targets, spreads), "Intervals", len(limits)):
                limits[row] = point.limits(level, limits[row])
        if joint and targets.along_one_curve:
            self._order(limits, *next(iter(targets.points.items())))
        for rival, chance in self.rivals if level.adaptive and method == "lr" else ():
            if chance > alpha:
                other = rival.intervals(targets, alpha, joint=joint, calibration=calibration)
                limits = np.minimum(limits * -_SIDES, other * -_SIDES) * -_SIDES
        return limits[where]

    @property
    def _exact_alone(self) -> bool:
        """Whether a one-chain model has no slope to refit, and no peak to join two arms."""
        return len(self.estimate.coef) == 1 and self.estimate.fit.problem.cones[0].monotone

    def _order(self, limits: Floats, place: int, points: Points) -> None:
        """Cut from joint limits the values that no monotone curve within them takes."""
        if self.estimate.fit.problem.cones[place].stepped:
            for _, rows, places in self.locate(place, points):
                rows = rows[places.sum(axis=1).argsort(kind="stable")]  # noqa: PLW2901
                limits[rows, 0] = np.maximum.accumulate(limits[rows, 0])
                limits[rows[::-1], 1] = np.minimum.accumulate(limits[rows[::-1], 1])


@dataclass(frozen=True)
class PinnedPoint:
    """The likelihood ratio for the predictor at one point, with the coefficients refitted."""

    estimate: Estimate
    pin: Pin
    value: float
    place: tuple[Arm, int, int]
    # The part of the point's variance that comes from the coefficients.
    share: float

    def statistic(self, value: float) -> float:
        """Return the rise in deviance over the dispersion."""
        return self.estimate.optimum.scaled_rise(checked(self.pin.solve(value)))

    def cutoffs(self, level: Level) -> tuple[float, float]:
        """Return the cutoffs for values below the estimate, and above it."""
        return level.cutoffs(*self.place, self.share)

    def limits(self, level: Level, rough: Floats) -> list[float]:
        """Return the values that aren't rejected, given limits that are roughly right."""
        sides = zip((-1, 1), rough.tolist(), self.cutoffs(level), strict=True)
        return [side * self._limit(side, side * start, cutoff) for side, start, cutoff in sides]

    def _limit(self, side: int, start: float, cutoff: float) -> float:
        base, root = side * self.value, np.sqrt(cutoff)
        if not np.isfinite(start) or start == base:
            return start

        def rising(value: float) -> float:
            return float(np.sqrt(self.statistic(side * value))) if value > base else 0.0

        return crossing(rising, root, start, (start - base) / root if np.isfinite(base) else 1.0)
