"""A panel for a term of several variables: a map of its values over two of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from isomodels._design import Variable
from isomodels._plots.axis import Scale
from isomodels._plots.figure import plain, set_heading
from isomodels._types import Floats, Numbers

_COLOURS = mpl.colormaps["viridis"].with_extremes(under="0.15", over="#fffbd6")


@dataclass(frozen=True)
class SurfacePanel:
    """What to show of a surface. Call it with the axes to draw on."""

    title: str
    note: str
    zlabel: str
    variables: tuple[Variable, ...]
    # The values of each variable, and the surface with a row for each value of the second.
    grids: tuple[Numbers, ...]
    heights: Floats
    rows_at: tuple[Numbers, ...]

    def __call__(self, ax: Axes) -> None:
        """Draw the panel."""
        edges, rows = [], []
        for place, axis in enumerate([ax.xaxis, ax.yaxis]):
            scale = Scale(self.variables[place], self.grids[place][[0, -1]])
            scale.label(axis)
            edges.append(_edges(scale.place(self.grids[place])))
            rows.append(scale.place(self.rows_at[place]))
        finite = self.heights[np.isfinite(self.heights)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
        if low == high:
            low, high = low - 1, high + 1
        # matplotlib would leave an infinite cell blank, so it goes just off the colour scale.
        shown = self.heights.clip(2 * low - high, 2 * high - low)
        mesh = ax.pcolormesh(*edges, shown, cmap=_COLOURS, vmin=low, vmax=high, rasterized=True)
        x, y = np.unique(rows, axis=1)
        size = float(np.clip(2_500 / len(x), 2, 9))
        ax.scatter(x, y, s=size, color="white", edgecolors="0.2", linewidths=size / 25, gid="rows")
        below, above = np.isneginf(self.heights).any(), np.isposinf(self.heights).any()
        extend = [["neither", "max"], ["min", "both"]][int(below)][int(above)]
        bar = ax.figure.colorbar(mesh, ax=ax, label=plain(self.zlabel), extend=extend)
        style: dict[str, Any] = {"transform": bar.ax.transAxes, "ha": "center"}
        if below:
            bar.ax.text(0.5, -0.06, "−∞", va="top", **style)
        if above:
            bar.ax.text(0.5, 1.06, "+∞", va="bottom", **style)
        set_heading(ax, self.title, self.note)


def _edges(centres: Floats) -> Floats:
    """Return the edges of cells that meet halfway between their centres."""
    if len(centres) == 1:
        return np.asarray(centres[0] + np.array([-0.5, 0.5]))
    margin = np.ptp(centres) / (len(centres) - 1) / 2
    return np.r_[centres[0] - margin, (centres[1:] + centres[:-1]) / 2, centres[-1] + margin]  # type: ignore[no-any-return]
