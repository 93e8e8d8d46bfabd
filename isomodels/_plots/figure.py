"""What every plot shares: the grid of panels, labels that stay text, and clouds of points."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isomodels._types import Floats, Ints, Numbers

GREY = "0.4"
# More dots than this show nothing new, and make a vector file slow to open.
_MOST_DOTS = 2_000
_END_DOTS = 10
_PANEL_INCHES = 4.2, 3.3
# The most characters of a note that fit on one line over such a panel.
_NOTE_WIDTH = 52


def plot_panels(panels: Sequence[Callable[[Axes], None]], ax: Any) -> Figure:
    """Draw each panel on its own axes, which are the caller's or else those of a new figure."""
    axes = _new_axes(len(panels)) if ax is None else np.ravel(ax).tolist()
    if not all(isinstance(own, Axes) for own in axes):
        raise TypeError(f"ax must be a matplotlib Axes, or a list or array of them; got {ax!r}.")
    if len(axes) != len(panels):
        raise ValueError(
            f"This plot has {len(panels)} panel{'s' * (len(panels) > 1)}, and ax holds "
            f"{len(axes)}. Pass one Axes for each."
        )
    for draw, own in zip(panels, axes, strict=True):
        draw(own)
    # Axes may lie in a subfigure, whose own `figure` is the whole.
    figure: Figure = axes[0].figure.figure
    return figure


def _new_axes(count: int) -> list[Axes]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    size = _PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows
    figure = plt.figure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for own in axes:
        own.spines[["top", "right"]].set_visible(False)
    return axes


def plain(name: object) -> str:
    """Return a name that matplotlib won't take for mathematics."""
    return " ".join(str(name).split()).replace("$", r"\$")


def _note_lines(note: str) -> list[str]:
    """Break a note at its semicolons, so that it is no wider than its panel."""
    first, *parts = plain(note).split("; ")
    lines = [first]
    for part in parts:
        if len(longer := f"{lines[-1]}; {part}") <= _NOTE_WIDTH:
            lines[-1] = longer
        else:
            lines[-1:] = f"{lines[-1]};", part
    return lines


def set_heading(ax: Axes, title: str, note: str) -> None:
    """Put a title over a panel, and under it a note that says how to read the panel."""
    lines = _note_lines(note)
    ax.set_title(plain(title), loc="left", fontsize="medium", pad=6 + 10 * len(lines))
    # A multiplier such as 1e6 would otherwise lie on the note.
    ax.yaxis.offsetText.set_horizontalalignment("right")
    # A fit drawn over another replaces its note, as it does its title.
    for text in [text for text in ax.texts if text.get_gid() == "note"]:
        text.remove()
    place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    ax.annotate("\n".join(lines), (0, 1), (0, 5), color=GREY, fontsize="small", gid="note", **place)


def count_drawn(ax: Axes, gid: str) -> int:
    """Count the lines of one kind, so that a plot drawn over another takes the next colour."""
    return sum(line.get_gid() == gid for line in ax.lines)


def thinned(n_rows: int, places: Numbers | None = None) -> Ints:
    """Return the rows to show as dots: all, or the same random few each time.

    The rows at both ends of `places` are always among them, so that a thin tail doesn't look empty.
    """
    if n_rows <= _MOST_DOTS:
        return np.arange(n_rows)
    rng = np.random.default_rng(0)
    if places is None:
        return np.sort(rng.choice(n_rows, _MOST_DOTS, replace=False))
    parted = np.argpartition(places, [_END_DOTS, n_rows - _END_DOTS])
    lowest, middle, highest = np.split(parted, [_END_DOTS, n_rows - _END_DOTS])
    drawn = rng.choice(np.sort(middle), _MOST_DOTS - 2 * _END_DOTS, replace=False)
    return np.sort(np.concatenate([lowest, drawn, highest]))


def draw_dots(ax: Axes, x: Floats, y: Floats, colour: Any, total: int) -> None:
    """Draw rows behind the fit, the fainter the more the panel has in `total`."""
    opacity = float(np.clip(6.5 / np.sqrt(total), 0.2, 0.7))
    ax.scatter(x, y, s=9, color=colour, alpha=opacity, linewidths=0, zorder=1.5, gid="rows")
