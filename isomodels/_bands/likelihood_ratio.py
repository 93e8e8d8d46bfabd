"""Likelihood-ratio intervals for a linear part plus some curves, on the link scale.

Each step curve gets its likelihood-ratio limits on its partial residuals. Their half-widths, and
the Wald half-width of everything else, add in quadrature on each side. Where the model has a single
step curve, the limits are the exact ones, which refit the coefficients.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from isomodels._bands.curve_variance import CurveVariance, Spreads
from isomodels._bands.cutoffs import Level, each_of
from isomodels._bands.pinned import PinnedPoint
from isomodels._bands.stretches import Place, Stretches, StretchFit
from isomodels._bands.support import Chords, Support, settled_spec
from isomodels._bands.targets import Targets
from isomodels._inference.estimate import Estimate
from isomodels._inference.linearisation import Linearisation
from isomodels._linalg.bases import ratio
from isomodels._progress import progress
from isomodels._solver.restrict import Pin
from isomodels._types import Floats, Ints, Points
from isomodels.distributions import chernoff

_SIDES = np.array([-1.0, 1.0])


def _chernoff_half_widths(stretch: StretchFit, places: Ints, level: Level) -> Floats:
    """Return the half-widths in Cheng's (2.14), with the slope taken over working weight."""
    slopes = np.array([stretch.slope(Place(*pair)) for pair in places.tolist()])
    if stretch.n_nodes**3 <= stretch.n_obs or np.isnan(slopes).any():
        raise ValueError(
            "method='chernoff' needs a continuous variable and a fitted curve that isn't "
            "flat. Use method='lr'."
        )
    scales = (4 * stretch.dispersions(places) * slopes) ** (1 / 3)
    if level.adaptive:
        scales *= np.sqrt(stretch.end_factors(places).max(axis=1))
    outside = (places[:, 1] == 0) | (places[:, 0] == stretch.n_nodes)
    return np.where(outside, np.inf, scales * chernoff.ppf(1 - level.alpha / 2))


def _rises(stretch: StretchFit, places: Ints, level: Level, shares: Floats | float = 0.0) -> Floats:
    """Return the rise in deviance at the lower and the upper limit of each place."""
    return level.cutoffs(stretch, places, shares) * stretch.dispersions(places)[:, None]


def _slope_shares(spreads: Spreads) -> Floats:
    """Return the part of each target's variance that comes from the coefficients."""
    return ratio(spreads.excess, (spreads.excess + spreads.in_blocks) * (spreads.in_blocks > 0))


class RatioBands:
    """The likelihood-ratio intervals of one estimate, with the work that they share."""

    def __init__(self, estimate: Estimate, supports: Sequence[Support]) -> None:
        self.estimate, self._supports = estimate, supports
        self._cones = estimate.fit.problem.cones
        self._stretches: dict[int, Stretches] = {}

    @cached_property
    def _variance(self) -> CurveVariance:
        return CurveVariance(self.estimate)

    @cached_property
    def other_directions(self) -> list[tuple[RatioBands, float]]:
        """The bands in each direction that "auto" passed over, with that direction's p-value."""
        estimate, found = self.estimate, []
        choices = estimate.fit.problem.choices
        for fit, pvalue in estimate.other_directions:
            other = Estimate.build(Linearisation(fit), estimate.errors, debias=estimate.debiased)
            supports = [
                replace(support, settled=settled_spec(support.spec, options, cone))
                for support, options, cone in zip(
                    self._supports, choices, fit.problem.cones, strict=True
                )
            ]
            found.append((RatioBands(other, supports), pvalue))
        return found

    def level(self, alpha: float, calibration: str) -> Level:
        """Return a level with this estimate's degrees of freedom."""
        return Level.at(alpha, adaptive=calibration == "adaptive", df=self.estimate.df)

    def _locate(self, term_index: int, points: Points) -> Iterator[tuple[StretchFit, Ints, Ints]]:
        if term_index not in self._stretches:
            self._stretches[term_index] = Stretches(self.estimate, term_index)
        return self._stretches[term_index].locate(points)

    def can_pin(self, targets: Targets) -> bool:
        """Say whether the exact likelihood ratio, with the coefficients refitted, is at hand."""
        maximises_likelihood = not (self.estimate.debiased or self.estimate.errors.robust)
        one_curve = len(targets.points) == len(self._cones) == 1 and self._cones[0].pinnable
        return maximises_likelihood and one_curve and bool((targets.x[:, 0] == 1).all())

    def spreads(self, targets: Targets, chords: Mapping[int, Chords] | None = None) -> Spreads:
        """Return what the linearised model says of the targets' errors."""
        spreads = self._variance.spreads(targets, chords or {})
        ran_off = targets.recession_shift(self.estimate) != 0
        return replace(spreads, ambiguity=np.where(ran_off, np.inf, spreads.ambiguity))

    def _step_limits(self, term_index: int, points: Points, level: Level, method: str) -> Floats:
        """Return the limits of one step curve, with the rest of the model held fixed."""
        values = self.estimate.curve(term_index, points)
        limits = np.tile(_SIDES * np.inf, (len(points), 1))
        for stretch, rows, places in self._locate(term_index, points):
            if not stretch.n_nodes:
                continue
            distinct, where = np.unique(places, axis=0, return_inverse=True)
            where = where.ravel()
            if method == "chernoff":
                halves = _chernoff_half_widths(stretch, distinct, level)
                finite = np.isfinite(values[rows])
                half_widths = np.outer(halves[where][finite], _SIDES)
                limits[rows[finite]] = values[rows[finite], None] + half_widths
            else:
                limits[rows] = stretch.limits(distinct, _rises(stretch, distinct, level))[where]
        # The two sides of a peak are fitted apart, and may then miss the estimate near it.
        return np.column_stack([np.minimum(limits[:, 0], values), np.maximum(limits[:, 1], values)])

    def _curves_part(self, targets: Targets, level: Level, method: str) -> tuple[Floats, Floats]:
        """Return each side's centre, and the sum of the curves' own squared half-widths."""
        estimate = self.estimate
        centres = np.tile((targets.x @ estimate.coef)[:, None], 2)
        squares = np.zeros(centres.shape)
        for term_index, at in targets.points.items():
            cone, values = self._cones[term_index], estimate.curve(term_index, at)[:, None]
            finite = np.isfinite(values)
            if cone.stepped:
                limits = self._step_limits(term_index, at, level, method)
            else:
                limits = np.where(finite, values, _SIDES * np.inf)
            limits = np.where(cone.open_sides(at), _SIDES * np.inf, limits)
            # An infinite estimate has one finite limit, and the other parts start from there.
            centres += np.where(finite, values, limits)
            squares += np.where(finite, limits - np.where(finite, values, 0), 0) ** 2
        return centres, squares

    def _in_quadrature(
        self, targets: Targets, part: tuple[Floats, Floats], spreads: Spreads, level: Level
    ) -> Floats:
        """Add the Wald half-width of everything else to the result of `_curves_part`."""
        centres, squares = part
        has_steps = any(self._cones[term_index].stepped for term_index in targets.points)
        # The paper's own interval for a step curve takes the rest of the model as known.
        counts_excess = level.adaptive or targets.x.any() or not has_steps
        squares = squares + counts_excess * level.wald * spreads.excess[:, None]
        half_widths = np.sqrt(squares) + spreads.ambiguity[:, None]
        return np.asarray(np.where(np.isinf(half_widths), 0, centres) + _SIDES * half_widths)

    def combined(self, targets: Targets, spreads: Spreads, level: Level) -> Floats:
        """Return a row of two limits for each target, by adding half-widths in quadrature."""
        part = self._curves_part(targets, level, "lr")
        return self._in_quadrature(targets, part, spreads, level)

    def _cut_in_gaps(
        self, limits: Floats, targets: Targets, part: tuple[Floats, Floats], level: Level
    ) -> None:
        """Cut the limits between a spline's observed values to those that its shape passes on.

        A spline's variance can explode in a wide gap, though its shape holds it in check there.
        """
        splines = [
            term_index for term_index in targets.points if self._cones[term_index].parametric
        ]
        for side, keep in enumerate((np.fmax, np.fmin)):
            bounds = {k: self._supports[k].chords(targets.points[k], side) for k in splines}
            chords = {k: found for k, found in bounds.items() if found is not None}
            if not chords:
                continue
            centres, squares = part
            for term_index, chord in chords.items():
                curve = self.estimate.predictor.curves[term_index]
                with np.errstate(invalid="ignore"):
                    centres = (
                        centres + (chord.of(curve) - curve(targets.points[term_index]))[:, None]
                    )
            spreads = self.spreads(targets, chords)
            passed_on = self._in_quadrature(targets, (centres, squares), spreads, level)
            limits[:, side] = keep(limits[:, side], passed_on[:, side])

    def pinned(self, targets: Targets, spreads: Spreads) -> Iterator[tuple[int, PinnedPoint]]:
        """Yield the number of each target, with its exact likelihood ratio."""
        estimate, points = self.estimate, targets.points[0]
        values, shares = estimate.predictor(targets.x, (points,)), _slope_shares(spreads)
        for stretch, rows, places in self._locate(0, points):
            for row, place in zip(rows.tolist(), places.tolist(), strict=True):
                pin = Pin(estimate.fit, targets.x[row], points.columns[0][[row]])
                point = PinnedPoint(estimate, pin, values[row], stretch, Place(*place), shares[row])
                yield row, point

    def _quickly_pinned(self, targets: Targets, spreads: Spreads, level: Level) -> Floats:
        """Return the exact limits that can be found all together, and NaN for the others."""
        estimate, limits = self.estimate, np.full((len(targets), 2), np.nan)
        if estimate.fit.recessions or estimate.cov.lost.size or not self._cones[0].monotone:
            return limits
        if estimate.fit.problem.penalties or estimate.optimum.is_perfect:
            return limits
        shares, is_bounded = _slope_shares(spreads), np.isfinite(spreads.ambiguity + spreads.excess)
        for stretch, rows, places in self._locate(0, targets.points[0]):
            if stretch.n_nodes:
                rises = _rises(stretch, places, level, shares[rows])
                limits[rows] = stretch.quick_limits(places, rises, targets.x[rows, 1:])
        limits[self._cones[0].open_sides(targets.points[0]) | ~is_bounded[:, None]] = np.nan
        return np.asarray(limits + (targets.x @ estimate.coef)[:, None])

    def _pinned_limits(self, targets: Targets, level: Level) -> Floats:
        """Return the exact limits of a model with one step curve, which refit the coefficients."""
        limits = self._quickly_pinned(targets, self.spreads(targets), level)
        left = np.flatnonzero(np.isnan(limits).any(axis=1))
        if len(left):
            targets = targets.take(left)
            spreads = self.spreads(targets)
            rough = self.combined(targets, spreads, level)
            for row, point in progress(self.pinned(targets, spreads), "Intervals", len(left)):
                limits[left[row]] = point.limits(level, rough[row], limits[left[row]])
        return limits

    def intervals(
        self, targets: Targets, alpha: float, method: str, *, joint: bool, calibration: str
    ) -> Floats:
        """Return a row of two limits for each target; `method` is "lr" or "chernoff"."""
        if not len(targets):
            return np.zeros((0, 2))
        targets, where = targets.distinct()
        count = len(targets) if joint else 1
        level = self.level(each_of(alpha, count, independent=targets.along_one_curve), calibration)
        if method == "lr" and self.can_pin(targets) and not self._is_exact_already:
            limits = self._pinned_limits(targets, level)
        else:
            spreads, part = self.spreads(targets), self._curves_part(targets, level, method)
            limits = self._in_quadrature(targets, part, spreads, level)
            self._cut_in_gaps(limits, targets, part, level)
        if joint and targets.along_one_curve:
            self._keep_order(limits, *next(iter(targets.points.items())))
        for bands, pvalue in self.other_directions if level.adaptive and method == "lr" else ():
            if pvalue > alpha:
                other = bands.intervals(targets, alpha, "lr", joint=joint, calibration=calibration)
                limits = _SIDES * np.maximum(_SIDES * limits, _SIDES * other)
        return limits[where]

    @property
    def _is_exact_already(self) -> bool:
        """Whether a one-curve model has no slope to refit, and no peak to join two stretches."""
        return len(self.estimate.coef) == 1 and self._cones[0].monotone

    def _keep_order(self, limits: Floats, term_index: int, points: Points) -> None:
        """Cut from joint limits the values that no monotone curve within them takes."""
        if not self._cones[term_index].stepped:
            return
        for _, rows, places in self._locate(term_index, points):
            rising = rows[places.sum(axis=1).argsort(kind="stable")]
            limits[rising, 0] = np.maximum.accumulate(limits[rising, 0])
            limits[rising[::-1], 1] = np.minimum.accumulate(limits[rising[::-1], 1])
