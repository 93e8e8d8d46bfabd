"""Four views of the residuals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from isomodels._plots.figure import GREY, draw_dots, plain, plot_panels, set_heading, thinned
from isomodels._plots.residuals import PEARSON, Residuals
from isomodels._types import Floats, Ints

# The mean of sqrt(|Z|) for a standard normal Z.
_MEAN_ROOT = 2**0.25 * special.gamma(0.75) / np.sqrt(np.pi)
# This many of the lowest and the highest residuals are shown however many rows there are.
_EXTREMES = 10


@dataclass(frozen=True)
class _Trend:
    """Dots, and the means of bins, which stay near `expected` if the model is right."""

    title: str
    labels: tuple[str, str]
    x: Floats
    y: Floats
    expected: float
    shown: Ints

    def __call__(self, ax: Axes) -> None:
        draw_dots(ax, self.x[self.shown], self.y[self.shown], GREY, len(self.shown))
        ax.axhline(self.expected, color=GREY, lw=0.8, ls="--")
        n_bins = int(np.clip(np.sqrt(len(self.x)) / 2, 1, 20))
        # Equal values share a bin, so that the order of the rows plays no part.
        cuts = np.quantile(self.x, np.arange(1, n_bins) / n_bins)
        bins = np.unique(cuts.searchsorted(self.x), return_inverse=True)[1]
        sizes = np.bincount(bins)
        x, y = np.bincount(bins, self.x) / sizes, np.bincount(bins, self.y) / sizes
        ax.plot(x, y, "o-", color="C0", ms=3.5, gid="means")
        ax.set(xlabel=plain(self.labels[0]), ylabel=self.labels[1])
        ax.locator_params(axis="x", nbins=6)
        set_heading(ax, self.title, "The line joins the means of bins")


def _draw_quantiles(ordered: Floats, name: str, ax: Axes) -> None:
    ranks = _with_extremes(np.arange(len(ordered)), thinned(len(ordered)))
    normal = special.ndtri((ranks + 0.5) / len(ordered))
    ax.axline((0, 0), slope=1, color=GREY, lw=0.8, ls="--")
    ax.plot(normal, ordered[ranks], "o", color="C0", ms=3, mew=0, gid="quantiles")
    ax.set(xlabel="Normal quantile", ylabel=name)
    reading = (
        "These needn't be normal" if name == PEARSON else "Near the diagonal if the family fits"
    )
    set_heading(ax, "Distribution", reading)


def _with_extremes(order: Ints, some: Ints) -> Ints:
    return np.unique(np.r_[order[:_EXTREMES], some, order[-_EXTREMES:]])


def plot_diagnostics(found: Residuals, response: str, ax: Any) -> Figure:
    """Draw the residuals' mean and spread by the fit, their quantiles, and their sequence."""
    name, mean, residuals = found
    if not len(mean):
        raise ValueError(
            "Every row is fitted exactly, at an end of the response's range, so there are no "
            "residuals to plot."
        )
    order = np.argsort(residuals)
    shown, fitted = _with_extremes(order, thinned(len(order))), f"Fitted {response}"
    roots, sequence = np.sqrt(np.abs(residuals)), np.arange(1.0, len(order) + 1)
    panels: list[Any] = [
        _Trend("Mean", (fitted, name), mean, residuals, 0, shown),
        partial(_draw_quantiles, residuals[order], name),
        _Trend("Spread", (fitted, f"√|{name}|"), mean, roots, _MEAN_ROOT, shown),
        _Trend("Sequence", ("Observation", name), sequence, residuals, 0, shown),
    ]
    return plot_panels(panels, ax)
