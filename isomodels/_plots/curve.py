"""A panel for a term of one variable: a curve for each group, with its band and its rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D

from isomodels._design import Variable
from isomodels._plots.axis import Scale
from isomodels._plots.figure import GREY, count_drawn, draw_dots, plain, set_heading
from isomodels._types import Floats, Numbers

# Up to this many observed values each get a marker on a step function.
_FEW_VALUES = 25
# Beyond this many groups, the default colours repeat.
_MOST_COLOURS = 10


@dataclass(frozen=True)
class Trace:
    """One group's curve. The variable is in its own numbers, and heights may be infinite."""

    label: str
    at: Numbers
    heights: Floats
    # The corners of the band, with a row of two limits at each; none if there is no band.
    band_at: Numbers
    limits: Floats
    # Some rows, with their partial residuals; or None for a rug.
    rows_at: Numbers
    residuals: Floats | None
    # Heights beyond these belong to an end that has run away, and are left outside the view.
    meaningful: tuple[float, float] = (-np.inf, np.inf)


@dataclass(frozen=True)
class CurvePanel:
    """What to show of a term. Call it with the axes to draw on."""

    title: str
    note: str
    ylabel: str
    variable: Variable
    by: str | None
    traces: Sequence[Trace]
    stepped: bool
    # A partial order's (lower, higher) levels, which are joined in place of neighbours.
    pairs: Sequence[tuple[int, int]] | None
    # Whether the heights are logs of ratios, to be drawn on a log axis.
    as_ratios: bool = False
    # Whether a height of zero means no effect, and so gets a line.
    marks_zero: bool = False

    def __call__(self, ax: Axes) -> None:
        """Draw the panel."""
        at = np.concatenate([trace.at for trace in self.traces])
        scale = Scale(self.variable, np.array([at.min(), at.max()]))
        scale.label(ax.xaxis)
        view, count = _view(self.traces, scale.has_levels), len(self.traces)
        # Infinite values are drawn well outside the view, which the axes then cut off.
        far = view + 100 * np.ptp(view) * np.array([-1, 1])
        if self.marks_zero:
            ax.axhline(float(self.as_ratios), color=GREY, lw=0.7, zorder=1, gid="no effect")
        if self.as_ratios:
            _use_log_axis(ax)
        n_rows = sum(len(trace.rows_at) for trace in self.traces)
        colours = _colours(count_drawn(ax, "curve"), count)
        for number, (trace, colour) in enumerate(zip(self.traces, colours, strict=True)):
            dodge = 0.7 * ((number + 0.5) / count - 0.5)
            pen = _Pen(ax, scale, colour, far, dodge, self.as_ratios)
            pen.rows(trace, colour if self.by else GREY, 0.4 / count, n_rows)
            if scale.has_levels:
                pen.levels(trace, self.pairs)
            else:
                pen.curve(trace, self.stepped, marked=len(at) <= _FEW_VALUES)
        ends = scale.place(scale.ends) + scale.has_levels * np.array([-0.4, 0.4])
        ax.update_datalim(np.column_stack([ends, _on_axis(view, self.as_ratios)]))
        ax.autoscale_view()
        heights = np.concatenate([trace.heights for trace in self.traces])
        _mark_infinity(ax, heights, ("0", "∞") if self.as_ratios else ("−∞", "+∞"))
        ax.set_ylabel(plain(self.ylabel))
        set_heading(ax, self.title, self.note)
        if self.by and count <= _MOST_COLOURS:
            handles = [Line2D([], [], color=colour) for colour in colours]
            style: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small"}
            legend = ax.legend(handles, ["?"] * count, title=plain(self.by), **style)
            legend.get_frame().set_linewidth(0)
            # Set afterwards, since a legend leaves out a label that starts with an underscore.
            for text, trace in zip(legend.get_texts(), self.traces, strict=True):
                text.set_text(plain(trace.label))


def _on_axis(heights: Floats, as_ratios: bool) -> Floats:
    """Return the coordinates of some finite heights, within what a log axis can draw."""
    return np.exp(heights.clip(-200, 200)) if as_ratios else heights


def _use_log_axis(ax: Axes) -> None:
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(_RatioTicks())
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_locator(ticker.NullLocator())


class _RatioTicks(ticker.Locator):
    """Round numbers on a log axis, whether it spans a few per cent or many powers of ten."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        if vmax < 6 * vmin:
            return ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(vmin, vmax)
        multiples = (1.0, 2.0, 5.0) if vmax < 1e3 * vmin else (1.0,)
        return ticker.LogLocator(subs=multiples, numticks=9).tick_values(vmin, vmax)


def _colours(first: int, count: int) -> list[Any]:
    if count <= _MOST_COLOURS:
        return [f"C{first + place}" for place in range(count)]
    return [tuple(colour) for colour in mpl.colormaps["viridis"](np.linspace(0, 0.9, count))]


def _view(traces: Sequence[Trace], whole: bool) -> Floats:
    """Return the heights to show: the curves, and the bands, `whole` or without their flares."""
    heights = np.concatenate([trace.heights for trace in traces])
    limits = np.concatenate([trace.limits for trace in traces])
    finite = np.concatenate([trace.heights.clip(*trace.meaningful) for trace in traces])
    finite = finite[np.isfinite(heights)]
    view = np.array([finite.min(), finite.max()]) if len(finite) else np.zeros(2)
    widths = np.diff(limits[np.isfinite(limits).all(axis=1)])
    reach = np.inf if whole or not widths.size else 1.5 * np.median(widths)
    wanted = np.r_[view, limits[np.isfinite(limits)]].clip(view[0] - reach, view[1] + reach)
    view = np.array([wanted.min(), wanted.max()])
    if view[0] == view[1]:
        view += (abs(view[0]) or 1.0) * np.array([-0.5, 0.5])
    # Leave room between the finite values and the marks for the infinite ones.
    room = np.array([-1, 1]) * np.isin([-np.inf, np.inf], heights)
    return np.asarray(view + 0.15 * np.ptp(view) * room)


def _edge(heights: Any) -> Floats:
    """Return where infinite heights are marked, as shares of the panel's height."""
    return np.where(heights > 0, 0.97, 0.05)


def _mark_infinity(ax: Axes, heights: Floats, labels: tuple[str, str]) -> None:
    for side in np.unique(heights[np.isinf(heights)]):
        place = 1.01, float(_edge(side))
        ax.text(*place, labels[int(side > 0)], transform=ax.transAxes, va="center")
        ax.plot([0, 1], [place[1]] * 2, ":", color=GREY, lw=0.6, transform=ax.transAxes)


@dataclass(frozen=True)
class _Pen:
    """Draws one trace. Only rows widen the view, since bands and curves may be infinite."""

    ax: Axes
    scale: Scale
    colour: Any
    far: Floats
    # How far this group stands aside from a level, to clear the other groups.
    dodge: float
    as_ratios: bool

    def _y(self, heights: Floats) -> Floats:
        """Return the coordinates of some heights, with infinite ones far outside the view."""
        return _on_axis(heights.clip(*self.far), self.as_ratios)

    def _x(self, at: Numbers) -> Floats:
        return self.scale.place(at) + self.dodge * self.scale.has_levels

    def _line(self, x: Floats, y: Floats, **style: Any) -> None:
        self.ax.add_artist(Line2D(x, y, color=self.colour, **style))

    def _at_edge(self, x: Floats, heights: Floats, **style: Any) -> None:
        """Draw whichever of the heights are infinite."""
        if np.isinf(heights).any():
            y = np.where(np.isinf(heights), _edge(heights), np.nan)
            self._line(x, y, transform=self.ax.get_xaxis_transform(), gid="infinite", **style)

    def rows(self, trace: Trace, colour: Any, width: float, total: int) -> None:
        """Draw a trace's share of the `total` rows, scattered over `width` around a level."""
        x = self._x(trace.rows_at)
        if self.scale.has_levels:
            x += width * (np.random.default_rng(0).random(len(x)) - 0.5)
        if trace.residuals is not None:
            draw_dots(self.ax, x, _on_axis(trace.residuals, self.as_ratios), colour, total)
        elif not self.scale.has_levels:
            x = np.unique(x)
            style = {"marker": 2, "ms": 5, "mew": 0.6, "mec": colour, "ls": "", "alpha": 0.5}
            self._line(x, 0 * x, transform=self.ax.get_xaxis_transform(), gid="rug", **style)

    def levels(self, trace: Trace, pairs: Sequence[tuple[int, int]] | None) -> None:
        x, y = (
            self._x(trace.at),
            np.where(np.isfinite(trace.heights), self._y(trace.heights), np.nan),
        )
        corners = dict(zip(trace.at.tolist(), zip(x, y, strict=True), strict=True))
        joined = zip(corners, list(corners)[1:], strict=False) if pairs is None else pairs
        links = [(corners[a], corners[b]) for a, b in joined if a in corners and b in corners]
        style: dict[str, Any] = {"color": self.colour, "zorder": 2}
        order = LineCollection(links, lw=0.8, alpha=0.5, gid="order", **style)
        self.ax.add_collection(order, autolim=False)
        bars = np.dstack([np.tile(self._x(trace.band_at)[:, None], 2), self._y(trace.limits)])
        self.ax.add_collection(LineCollection(list(bars), gid="band", **style), autolim=False)
        self._line(x, y, marker="o", ms=6, mec="white", mew=0.6, ls="", gid="curve")
        self._at_edge(x, trace.heights, marker="o", ms=5, ls="", mfc="white")

    def curve(self, trace: Trace, stepped: bool, *, marked: bool) -> None:
        x, y, band_x, limits = (
            self._x(trace.at),
            trace.heights,
            self._x(trace.band_at),
            trace.limits,
        )
        style: dict[str, Any] = {"lw": 1.8, "drawstyle": "steps-post" if stepped else "default"}
        if stepped:
            if marked:
                style |= {"marker": "o", "ms": 3.5, "markevery": list(range(len(x)))}
            # The last step would otherwise have no width, and its band couldn't be seen.
            end = x[-1] + np.ptp(self.scale.place(self.scale.ends)) / max(len(x), 30)
            x, y = np.append(x, end), np.append(y, y[-1])
            band_x = np.append(band_x, [end][: len(band_x)])
            limits = np.vstack([limits, limits[-1:]])
        if len(limits):
            lower, upper = self._y(limits).T
            known = np.flatnonzero(~np.isnan(limits).any(axis=1))
            outlines = [
                np.r_[np.c_[band_x[run], lower[run]], np.c_[band_x[run], upper[run]][::-1]]
                for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
            ]
            band = PolyCollection(outlines, color=self.colour, alpha=0.22, lw=0, gid="band")
            self.ax.add_collection(band, autolim=False)
        if stepped:
            self._infinite_steps(x, y)
        else:
            self._at_edge(x, y, lw=1.8, ls="--")
        # A finite step lasts until the next value, even if the curve is infinite there.
        self._line(x, np.where(np.isfinite(y), self._y(y), np.nan), gid="curve", **style)

    def _infinite_steps(self, x: Floats, y: Floats) -> None:
        self._at_edge(x.repeat(2)[1:], y.repeat(2)[:-1], lw=1.8, ls="--")
        for jump in np.flatnonzero((y[1:] != y[:-1]) & (np.isinf(y[1:]) | np.isinf(y[:-1]))):
            self._line(x[[jump + 1] * 2], self._y(y[jump : jump + 2]), lw=0.8, ls=":")
