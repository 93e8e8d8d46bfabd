"""What a plot shows of a fitted curve: where to evaluate it, its band, and which rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isomodels._linalg.ordering import difference, position
from isomodels._plots import CurvePanel, SurfacePanel, Trace, thinned
from isomodels._results.curve import Curve, why_no_band
from isomodels._types import Floats, Ints, Numbers, Points

# How many points a curve and a band take, and each side of a surface. A band is slow to compute.
_CURVE_POINTS, _BAND_POINTS, _SURFACE_POINTS = 1_000, 100, 80
# More bands than this would hide each other.
_MOST_BANDS = 6


def _spread_out(values: Numbers, count: int) -> Ints:
    """Pick about `count` of some sorted values, evenly by rank and by distance."""
    if len(values) <= count:
        return np.arange(len(values))
    shares = np.linspace(0, 1, count // 2)
    after = position(values, values).searchsorted(shares).clip(0, len(values) - 1)
    return np.unique(np.r_[(shares * (len(values) - 1)).astype(np.intp), after])


def _with_jumps(values: Numbers, heights: Floats, count: int) -> Ints:
    """Pick about `count` values of a step function, with both sides of its largest jumps."""
    if len(values) <= count:
        return np.arange(len(values))
    jumps = np.flatnonzero(heights[1:] != heights[:-1])
    sizes = np.abs(heights[jumps + 1] - heights[jumps])
    jumps = jumps[np.argsort(-sizes, kind="stable")[: count // 4]]
    # A band flares within the last few values, so those next to the ends are wanted too.
    ends = [1, 3, len(values) - 4, len(values) - 2]
    return np.unique(np.r_[jumps, jumps + 1, ends, _spread_out(values, count - 2 * len(jumps))])


def _step_corners(picked: Ints) -> tuple[Ints, Ints]:
    """Return the values at a band's corners, and which of the picked ones gives each its limits.

    Between neighbouring values the band is level, as the curve is. Elsewhere it is a straight line.
    """
    taken = np.arange(len(picked)).repeat(1 + (np.diff(picked, append=-1) == 1))
    return picked[taken] + (np.diff(taken, prepend=-1) == 0), taken


def _evenly(values: Numbers, count: int) -> Numbers:
    """Return evenly spaced numbers from the first of some sorted values to the last."""
    steps = np.linspace(0, difference(values[-1:], values[:1])[0], count)[:-1]
    # Adding to a large integer as a float would round it.
    exact = values.dtype.kind != "f" and abs(float(values[0])) > 2**40
    return np.append(values[0] + (steps.astype(values.dtype) if exact else steps), values[-1:])


@dataclass(frozen=True)
class Picture:
    """One curve, with the user's choices. `alpha` is None for no band."""

    curve: Curve
    response: str
    alpha: float | None
    residuals: bool

    def panel(self) -> CurvePanel | SurfacePanel:
        """Work out everything that the panel shows."""
        term, points = self.curve._term, self.curve._points
        rows = thinned(len(points))
        notes = [f"{len(rows):,} of {len(points):,} rows"] * (len(rows) < len(points))
        title, label = self.curve._headings(self.response)
        if len(term.variables) > 1:
            return self._surface(label, points.take(rows), notes)
        groups = [None] if points.group is None else np.unique(points.group).tolist()
        note, alpha = self._band_note(len(groups))
        traces = [self._trace(group, rows, alpha, len(groups)) for group in groups]
        if self._has_levels and traces[0].residuals is None:
            # Levels get no rug, so there is no sample of rows to speak of.
            notes = []
        return CurvePanel(
            title=title if term.by is None else f"{title} by {term.by.name}",
            note="; ".join(filter(None, [note, *notes])),
            ylabel=label,
            variable=term.variables[0],
            by=None if term.by is None else term.by.name,
            traces=traces,
            stepped=self._stepped,
            pairs=term.spec.pairs,
        )

    @property
    def _stepped(self) -> bool:
        return self.curve._estimate.fit.problem.cones[self.curve._place].stepped

    @property
    def _has_levels(self) -> bool:
        return self.curve._term.variables[0].kind in ("level", "boolean")

    def _band_note(self, n_groups: int) -> tuple[str, float | None]:
        """Return what to say of the band, and its alpha if one is to be drawn."""
        curve = self.curve
        if self.alpha is None:
            return "", None
        if why_no_band(curve._term, curve._estimate, curve._place):
            dependent = curve._estimate.errors.dependent
            cause = f"with {curve._estimate.errors.kind} errors" if dependent else "for this shape"
            return f"No valid band {cause}", None
        if not curve._estimate.reported.scale >= 0:
            return "No valid band without residual degrees of freedom", None
        if n_groups > _MOST_BANDS:
            return f"Bands left out for {n_groups:,} groups", None
        kind = "intervals" if self._has_levels else "pointwise band"
        return f"{100 * (1 - self.alpha):g}% {kind}", self.alpha

    def _trace(self, group: int | None, rows: Ints, alpha: float | None, n_groups: int) -> Trace:
        curve, term, points = self.curve, self.curve._term, self.curve._points

        def located(at: Numbers) -> Points:
            return Points((at,), None if group is None else np.full(len(at), group))

        column = points.columns[0]
        if points.group is not None:
            column, rows = column[points.group == group], rows[points.group[rows] == group]
        at, count = np.unique(column), max(_BAND_POINTS // n_groups, 40)
        if term.spec.smooth:
            at = _evenly(at, 2 * _BAND_POINTS)
        heights = curve._at(located(at))
        drawn = banded = corners = taken = np.arange(len(at))
        if self._stepped and not self._has_levels:
            drawn, banded = (_with_jumps(at, heights, size) for size in (_CURVE_POINTS, count))
            corners, taken = _step_corners(banded)
        elif not self._has_levels:
            drawn = _spread_out(at, _CURVE_POINTS)
        band_at, limits = at[:0], np.empty((0, 2))
        if alpha is not None:
            band_at, limits = at[corners], curve._limits(located(at[banded]), alpha)[taken]
        label = "" if term.by is None else str(term.by.decode([group or 0])[0])
        shown = points.columns[0][rows], self._partial_residuals(rows)
        return Trace(label, at[drawn], heights[drawn], band_at, limits, *shown, self._meaningful)

    @property
    def _meaningful(self) -> tuple[float, float]:
        """The curve's lowest and highest values, leaving out an end that has run away."""
        curve, fit = self.curve, self.curve._estimate.fit
        if curve._place not in fit.runaway[0]:
            return -np.inf, np.inf
        heights = curve._at(curve._points.take(fit.finite_weight > 0))
        return heights.min(), heights.max()

    def _partial_residuals(self, rows: Ints) -> Floats | None:
        """Return the curve plus the working residuals, unless counts would put them in stripes."""
        fit = self.curve._estimate.fit
        family, y, eta = fit.problem.family, fit.problem.y[rows], fit.eta[rows]
        if self.residuals and self.curve._on_response_scale:
            return y
        if not self.residuals or not family.deviance_gives_scale:
            return None
        working = (y - family.mean(eta)) / family.mean_slopes(eta)[0]
        return self.curve._at(self.curve._points.take(rows)) + working

    def _surface(self, label: str, rows: Points, notes: list[str]) -> SurfacePanel:
        """Map a surface over its first two variables, with any others at their medians."""
        term, points = self.curve._term, self.curve._points
        values = [np.unique(column) for column in points.columns[:2]]
        grids = tuple(own[_spread_out(own, _SURFACE_POINTS)] for own in values)
        x, y = np.meshgrid(*grids)
        medians = [np.sort(column)[[len(column) // 2]] for column in points.columns[2:]]
        cells = replace(
            points, columns=(x.ravel(), y.ravel(), *(m.repeat(x.size) for m in medians))
        )
        for variable, median in zip(term.variables[2:], medians, strict=True):
            value = variable.decode(median)[0]
            notes.append(
                f"at {variable.name} = {value:{'.4g' if isinstance(value, float) else ''}}"
            )
        note = "; ".join(["No valid band"] * (self.alpha is not None) + notes)
        heights = self.curve._at(cells).reshape(x.shape)
        return SurfacePanel(term.name, note, label, term.variables, grids, heights, rows.columns)
