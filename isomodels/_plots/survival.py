"""Survival curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes

from isomodels._plots.figure import count_drawn, plain, set_heading
from isomodels._types import Floats


@dataclass(frozen=True)
class SurvivalPanel:
    """Step functions, each as its label, its times and the chance of outliving each."""

    curves: Sequence[tuple[str, Floats, Floats]]
    time_name: str

    def __call__(self, ax: Axes) -> None:
        for number, (label, times, chances) in enumerate(self.curves, count_drawn(ax, "survival")):
            style = {"color": f"C{number}", "label": plain(label), "gid": "survival"}
            ax.plot(times, chances, drawstyle="steps-post", **style)  # type: ignore[arg-type]
        ax.set(xlabel=plain(self.time_name), ylabel="Probability of survival", ylim=(0, 1.02))
        ax.margins(x=0)
        set_heading(ax, "Survival", "To the end of follow-up")
        if count_drawn(ax, "survival") > 1:
            ax.legend(frameon=False, fontsize="small")
