"""What a plot shows of a fitted curve: where to evaluate it, its band, and which rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isomodels._curves.curve import Curve
from isomodels._curves.grid import evenly, is_count, spread_out, with_jumps
from isomodels._curves.views import View
from isomodels._inference.validity import is_valid
from isomodels._linalg.ordering import difference
from isomodels._plots import CurvePanel, SurfacePanel, Trace, thinned
from isomodels._types import Floats, Ints, Numbers, Points

# How many points a step function, a spline, and each side of a surface take.
_CURVE_POINTS, _SMOOTH_POINTS, _SURFACE_POINTS = 1_000, 200, 80
# More bands than this would hide each other.
_MOST_BANDS = 6
# A row is left out if it lies this many of the residuals' interquartile ranges beyond every curve.
_FENCE = 3.0


def _held_level(values: Numbers, limits: Floats) -> tuple[Numbers, Floats]:
    """Return the corners of a band that stays level from each whole number to the next.

    Nothing lies between them, so the band is drawn in the same steps as the curve.
    """
    is_held = np.append(difference(values[1:], values[:-1]) == 1, False)
    rows = np.arange(len(values)).repeat(1 + is_held)
    is_second_corner = np.diff(rows, prepend=-1) == 0
    return values[rows + is_second_corner], limits[rows]


def _without_outliers(traces: list[Trace], deviations: Floats) -> list[Trace]:
    """Leave out the rows that would squash the curves, given every row's distance from its own."""
    heights = np.concatenate([trace.heights.clip(*trace.meaningful) for trace in traces])
    heights, deviations = heights[np.isfinite(heights)], deviations[np.isfinite(deviations)]
    if not (len(heights) and len(deviations)):
        return traces
    low, high = np.quantile(deviations, [0.25, 0.75])
    reach = _FENCE * (high - low) or np.inf
    lowest, highest = heights.min() + low - reach, heights.max() + high + reach
    trimmed = []
    for trace in traces:
        assert trace.residuals is not None
        kept = (trace.residuals >= lowest) & (trace.residuals <= highest)
        trimmed.append(replace(trace, rows_at=trace.rows_at[kept], residuals=trace.residuals[kept]))
    return trimmed


@dataclass(frozen=True)
class Picture:
    """One view of a curve, with the user's choices. `alpha` is None for no band."""

    view: View
    response: str
    alpha: float | None
    simultaneous: bool
    residuals: bool

    @property
    def _curve(self) -> Curve:
        return self.view.curve

    @property
    def _shows_residuals(self) -> bool:
        """Whether to draw residuals. Those of counts would fall in stripes, so they get a rug."""
        family = self._curve._estimate.fit.problem.family
        is_continuous = self._curve._on_response_scale or family.deviance_gives_scale
        return self.residuals and is_continuous

    def panel(self) -> CurvePanel | SurfacePanel:
        """Work out everything that the panel shows."""
        term, support = self._curve._term, self._curve._support
        rows = thinned(len(support.points), support.points.columns[0])
        notes = []
        # Levels get no rug, so without residuals there is no sample of rows to speak of.
        if len(rows) < len(support.points) and (self._shows_residuals or not support.has_levels):
            marks = "dots" if self._shows_residuals or len(term.variables) > 1 else "rug"
            notes.append(f"{marks} for {len(rows):,} of {len(support.points):,} rows")
        if len(term.variables) > 1:
            return self._surface(support.points.take(rows), notes)
        band_note, grid, limits = self._band()
        groups = [None] if term.by is None else list(support.runs)
        traces = [self._trace(group, rows, grid, limits) for group in groups]
        if self._shows_residuals:
            heights = self.view.heights(support.points.take(rows))
            traces = _without_outliers(traces, self.view.partial_residuals(rows) - heights)
        if n_left_out := len(rows) - sum(len(trace.rows_at) for trace in traces):
            notes.append(f"{n_left_out:,} outlying not shown")
        title = self._curve._headings(self.response)[0]
        return CurvePanel(
            title=title if term.by is None else f"{title} by {term.by.name}",
            note="; ".join(filter(None, [band_note, *notes])),
            ylabel=self.view.label(self.response),
            variable=term.variables[0],
            by=None if term.by is None else term.by.name,
            traces=traces,
            stepped=self._curve._cone.stepped,
            pairs=term.spec.pairs,
            as_ratios=self.view.exp,
            marks_zero=self.view.exp or self.view.reference is not None,
        )

    def _why_no_band(self) -> str | None:
        estimate, n_groups = self._curve._estimate, len(self._curve._support.runs)
        if self.alpha is None:
            return ""
        if not is_valid(self.view.method, estimate, self.view.terms):
            return "No valid band"
        if not estimate.reported.scale >= 0:
            return "No valid band without residual degrees of freedom"
        return f"Bands left out for {n_groups:,} groups" if n_groups > _MOST_BANDS else None

    def _band(self) -> tuple[str, Points, Floats]:
        """Return what to say of the band, and its points and limits, which may be none."""
        support, reason = self._curve._support, self._why_no_band()
        if reason is not None or self.alpha is None:
            return reason or "", support.observed.take(np.arange(0)), np.empty((0, 2))
        grid = self._curve._grid(self.view.reference)
        limits = self.view.limits(grid, self.alpha, joint=self.simultaneous)
        if support.has_levels:
            kind = "simultaneous intervals" if self.simultaneous else "intervals"
        else:
            kind = "simultaneous band" if self.simultaneous else "pointwise band"
        return f"{100 * (1 - self.alpha):g}% {kind}", grid, limits

    def _trace(self, group: int | None, rows: Ints, grid: Points, limits: Floats) -> Trace:
        curve, support, view = self._curve, self._curve._support, self.view.in_group(group)
        observed, band_at = support.values[support.runs[group or 0]], grid.columns[0]
        if group is not None:
            rows = rows[support.points.group[rows] == group]  # type: ignore[index]
            band_at, limits = band_at[grid.group == group], limits[grid.group == group]

        at = evenly(observed, _SMOOTH_POINTS) if curve._term.spec.smooth else observed
        heights = view.heights(Points((at,), None if group is None else np.full(len(at), group)))
        drawn = np.arange(len(at))
        if curve._cone.stepped and not support.has_levels:
            drawn = with_jumps(at, heights, _CURVE_POINTS)
            if len(band_at) and is_count(observed):
                band_at, limits = _held_level(band_at, limits)
        elif not support.has_levels:
            drawn = spread_out(at, _CURVE_POINTS)

        residuals = view.partial_residuals(rows) if self._shows_residuals else None
        label = "" if curve._term.by is None else str(curve._term.by.decode([group or 0])[0])
        rows_at = support.points.columns[0][rows]
        shown = rows_at, residuals, self._meaningful(view)
        return Trace(label, at[drawn], heights[drawn], band_at, limits, *shown)

    def _meaningful(self, view: View) -> tuple[float, float]:
        """Return the curve's lowest and highest values, leaving out an end that has run away."""
        curve, fit = self._curve, self._curve._estimate.fit
        runs_away = curve._term_index in fit.runaway[0] or fit.remote_rows is not None
        if not (runs_away and view.is_on_link_scale):
            return -np.inf, np.inf
        heights = view.heights(curve._support.points.take(fit.centring_weight > 0))
        return heights.min(), heights.max()

    def _surface(self, rows: Points, notes: list[str]) -> SurfacePanel:
        """Map a surface over its first two variables, with any others at their medians."""
        term, points = self._curve._term, self._curve._support.points
        if self.view.reference is not None or self.view.exp:
            raise ValueError(
                f"reference= and exp= are for curves of one variable, not for {term.name}. Name "
                "the others in terms=."
            )
        values = [np.unique(column) for column in points.columns[:2]]
        grids = tuple(distinct[spread_out(distinct, _SURFACE_POINTS)] for distinct in values)
        x, y = np.meshgrid(*grids)
        medians = [np.sort(column)[[len(column) // 2]] for column in points.columns[2:]]
        columns = x.ravel(), y.ravel(), *(median.repeat(x.size) for median in medians)
        for variable, median in zip(term.variables[2:], medians, strict=True):
            value = variable.decode(median)[0]
            written = f"{value:.4g}" if isinstance(value, float) else str(value)
            notes.append(f"at {variable.name} = {written}")
        note = "; ".join(["No valid band"] * (self.alpha is not None) + notes)
        heights = self.view.heights(replace(points, columns=columns)).reshape(x.shape)
        label = self.view.label(self.response)
        return SurfacePanel(term.name, note, label, term.variables, grids, heights, rows.columns)
