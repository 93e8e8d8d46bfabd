"""A confidence region for two coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isomodels._plots.figure import count_drawn, plain, plot_panels
from isomodels._types import Floats


def plot_region(boundary: pd.DataFrame, estimate: Floats, label: str, ax: Any) -> Figure:
    """Draw the edge of a region around the estimate, leaving it open where it is unbounded."""
    points = boundary.to_numpy()
    points = np.vstack([points, points[:1]])
    finite = np.isfinite(points).all(axis=1)
    x, y = np.where(finite, points.T, np.nan)

    def draw(ax: Axes) -> None:
        colour = f"C{count_drawn(ax, 'region')}"
        name = label if finite.all() else f"{label} (unbounded)"
        ax.plot(x, y, color=colour, label=name, gid="region")
        if finite.all():
            ax.fill(x, y, color=colour, alpha=0.12, lw=0)
        ax.plot(*estimate, "+", color="black", ms=8, gid="estimate")
        ax.set_xlabel(plain(boundary.columns[0]))
        ax.set_ylabel(plain(boundary.columns[1]))
        ax.locator_params(nbins=5)
        # Above the panel, since a region fills it.
        ax.legend(
            loc="lower left", bbox_to_anchor=(0, 1), borderpad=0, frameon=False, fontsize="small"
        )

    return plot_panels([draw], ax)
