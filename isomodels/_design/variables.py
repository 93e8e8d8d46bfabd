"""A shape term's variable, turned from numbers, dates or levels into plain numbers and back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from isomodels._design.linear import as_numbers
from isomodels._formula.values import Value
from isomodels._frames import hints
from isomodels._frames.columns import Index, Series, factorize, floats, kind_of, recode
from isomodels._frames.widths import FULL_WIDTH, snap, width_of
from isomodels._messages import listed
from isomodels._types import Floats, Ints, Numbers


@dataclass(frozen=True)
class Variable:
    """How one variable of a shape term, or its `by=`, is turned into numbers."""

    name: str
    kind: Literal["number", "boolean", "date", "duration", "level"]
    # The levels, in the order of their codes.
    labels: tuple[Any, ...] = ()
    # The dtype of the fitted rows' numbers.
    dtype: str = "int64"
    # Dates and durations are counts of this unit; dates count from 1970, in UTC.
    unit: Literal["us", "ns"] = "us"
    timezone: Any = None
    # The width of the fitted floats, and the floats, to which those of another width are matched.
    width: int = FULL_WIDTH
    fitted: Floats | None = field(default=None, compare=False, repr=False)

    def encode(self, column: Series) -> Numbers:
        """Return a new array of numbers for a column in which nothing is missing.

        They have the dtype of the fitted rows unless that would change them, as it would 2.5
        for an integer variable. Then they are float64.
        """
        if not len(column):
            return np.empty(0, dtype=self.dtype)
        if self.kind == "level":
            codes, unseen = recode(column, self.labels, self.name, self.width)
            if unseen:
                raise hints.unseen_levels(self.name, unseen, self.labels)
            return codes.astype(np.int64, copy=False)
        if self.kind in ("date", "duration"):
            return self._ticks(column)
        if self.dtype != "float64" and column.dtype.kind in "iub":
            whole = column.to_numpy(dtype=np.uint64 if column.dtype.kind == "u" else np.int64)
            return whole.astype(self.dtype if self._holds(whole) else np.float64)
        numbers = as_numbers(Value(self.name, column), "as it was in the fit")
        if self.fitted is not None and width_of(column) != self.width:
            numbers = snap(numbers, self.fitted, min(width_of(column), self.width))
        stays_whole = self.dtype != "float64" and (numbers == np.floor(numbers)).all()
        if stays_whole and self._holds(numbers):
            return numbers.astype(self.dtype)
        # Adding zero copies, and turns -0.0 into 0.0.
        return numbers + 0.0

    def decode(self, numbers: ArrayLike) -> Index:
        """Return the user's values that some numbers stand for."""
        array = np.atleast_1d(numbers)
        index: Index
        if self.kind == "number":
            index = pd.Index(array)
        elif self.kind == "boolean":
            index = pd.Index(array.astype(bool))
        elif self.kind == "level":
            index = pd.Index(list(self.labels), tupleize_cols=False).take(array.astype(np.intp))
        elif self.kind == "duration":
            index = pd.TimedeltaIndex(array.astype(np.int64).view(f"m8[{self.unit}]"))
        else:
            dates = pd.DatetimeIndex(array.astype(np.int64).view(f"M8[{self.unit}]"))
            zone = self.timezone
            index = dates if zone is None else dates.tz_localize("UTC").tz_convert(zone)
        return index.rename(self.name)

    def _holds(self, numbers: Numbers) -> bool:
        """Tell whether whole numbers lie within the range of the fitted dtype."""
        limits = np.iinfo(self.dtype)
        return limits.min <= int(numbers.min()) and int(numbers.max()) <= limits.max

    def _ticks(self, column: Series) -> Numbers:
        """Return dates or durations as counts of the fitted unit."""
        try:
            if self.kind == "date" and kind_of(column) == "text":
                # Only the ISO form, in which day and month cannot be swapped.
                column = pd.to_datetime(column, format="ISO8601")
            if kind_of(column) != self.kind:
                raise ValueError(f"got {listed(column.iloc[:1].tolist())}")
            times: Any = column.array
            if self.kind == "date":
                if times.tz is not None and self.timezone is None:
                    raise ValueError("these have a time zone, and the fitted ones had none")
                if self.timezone is not None:
                    times = times.tz_localize(self.timezone) if times.tz is None else times
                    times = times.tz_convert(None)
            return np.asarray(times.as_unit(self.unit)).astype(np.int64)
        except ValueError as error:
            reason = str(error).splitlines()[0].partition(". ")[0]
            raise ValueError(
                f"{self.name!r} needs {self.kind}s like those in the fit: {reason}. Convert the "
                f"values with pd.to_{'datetime' if self.kind == 'date' else 'timedelta'}."
            ) from None


def learn_variable(
    column: Series, name: str, term: str, order: Sequence[Any] | None
) -> tuple[Variable, Numbers]:
    """Return a term's variable and its numbers on the fitted rows."""
    kind, width = kind_of(column), width_of(column)
    if order is not None:
        codes, unlisted = recode(column, order, name)
        if unlisted:
            hints.check_labels([*order, *unlisted], name)
            raise ValueError(
                f"{name!r} has {listed(unlisted)}, which order= in {term} leaves out. "
                "Give every level a place, or drop those rows."
            )
        return Variable(name, "level", tuple(order), width=width), codes.astype(
            np.int64, copy=False
        )
    if kind == "category" and column.cat.ordered:
        labels = tuple(column.cat.categories.tolist())
        return Variable(name, "level", labels, width=width), column.cat.codes.to_numpy(
            dtype=np.int64
        )
    if kind == "text" or kind == "category":
        cause = hints.misread_text(column, name) or (
            f"{name!r} holds {'text' if kind == 'text' else 'unordered categories'} "
            f"({listed(factorize(column, name)[1])})."
        )
        raise ValueError(
            f"{cause} {term} needs values with an order: for levels, list them from low to high "
            "in order=[...], or use an ordered Categorical."
        )
    if kind == "date" or kind == "duration":
        unit: Literal["us", "ns"] = "ns" if column.dt.unit == "ns" else "us"
        variable = Variable(name, kind, unit=unit, timezone=getattr(column.dtype, "tz", None))
    elif column.dtype.kind == "f":
        numbers = floats(column) + 0.0
        return Variable(name, kind, dtype="float64", width=width, fitted=numbers), numbers
    else:
        variable = Variable(name, kind, dtype="uint64" if column.dtype.kind == "u" else "int64")
    return variable, variable.encode(column)


def learn_groups(column: Series, name: str) -> tuple[Variable, Ints]:
    """Return a `by=` variable over the observed groups, and the fitted rows' codes."""
    codes, labels = factorize(column, name)
    if kind_of(column) == "text":
        hints.check_labels(labels, name)
    return Variable(name, "level", tuple(labels), width=width_of(column)), codes
