"""An axis in a variable's own terms: numbers, dates, durations or levels."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axis import Axis

from isomodels._design import Variable
from isomodels._linalg.ordering import difference
from isomodels._plots.figure import plain
from isomodels._types import Floats, Numbers

_SECONDS = {"days": 86_400, "hours": 3_600, "minutes": 60, "seconds": 1}
_MOST_LABELS = 12
# About as many letters as fit side by side under a panel.
_LETTERS = 48


@dataclass(frozen=True)
class Scale:
    """Where a variable's numbers go on an axis, given the least and the greatest of them."""

    variable: Variable
    ends: Numbers

    @property
    def has_levels(self) -> bool:
        """Whether the values have no distances, and nothing between them."""
        return self.variable.kind in ("level", "boolean")

    @property
    def _is_shifted(self) -> bool:
        """Whether the numbers are so close, for their size, that an axis would merge them."""
        extent = difference(self.ends[1:], self.ends[:1])[0]
        return self.variable.kind == "number" and bool(0 < extent < 1e-9 * abs(float(self.ends[0])))

    def _time_unit(self) -> tuple[str, float]:
        """Return the longest unit that suits the durations, and the number of ticks in it."""
        second = 1e9 if self.variable.unit == "ns" else 1e6
        longest = np.abs(self.ends.astype(float)).max() / second
        name = next((name for name, size in _SECONDS.items() if longest >= 3 * size), "seconds")
        return name, _SECONDS[name] * second

    def place(self, numbers: Numbers) -> Floats:
        """Return the coordinates of some of the variable's numbers."""
        if self.variable.kind == "date":
            times = numbers.astype(np.int64).view(f"M8[{self.variable.unit}]")
            return np.asarray(dates.date2num(times))  # type: ignore[no-untyped-call]
        if self.variable.kind == "duration":
            return numbers / self._time_unit()[1]
        return difference(numbers, self.ends[:1]) if self._is_shifted else numbers.astype(float)

    def label(self, axis: Axis) -> None:
        """Name the axis, and write its ticks as the user would."""
        variable, name = self.variable, self.variable.name
        if self.has_levels:
            self._label_levels(axis)
        elif variable.kind == "date":
            calendar: Any = dates
            axis.axis_date(variable.timezone)
            locator = calendar.AutoDateLocator(variable.timezone, minticks=3, maxticks=8)
            axis.set_major_locator(locator)
            axis.set_major_formatter(calendar.ConciseDateFormatter(locator, variable.timezone))
        elif variable.kind == "duration":
            name += f" ({self._time_unit()[0]})"
        else:
            if self._is_shifted:
                name += f" {'−' if self.ends[0] > 0 else '+'} {abs(self.ends[0].item())}"
            whole = self.ends.dtype.kind != "f"
            axis.set_major_locator(ticker.MaxNLocator(7, integer=whole, steps=[1, 2, 5, 10]))
        axis.set_label_text(plain(name))

    def _label_levels(self, axis: Axis) -> None:
        codes = np.arange(int(self.ends[0]), int(self.ends[1]) + 1)
        codes = codes[:: math.ceil(len(codes) / _MOST_LABELS)]
        labels = [plain(label) for label in self.variable.decode(codes)]
        room = max(_LETTERS // len(labels), 1) if axis is axis.axes.xaxis else _LETTERS // 3
        wrapped = [textwrap.wrap(label, room, break_long_words=False) for label in labels]
        longest = max((len(line) for lines in wrapped for line in lines), default=0)
        if axis is axis.axes.xaxis and (longest > room or max(map(len, wrapped)) > 3):
            axis.set_ticks(codes, labels, rotation=40, ha="right", rotation_mode="anchor")
        else:
            axis.set_ticks(codes, ["\n".join(lines) for lines in wrapped])
