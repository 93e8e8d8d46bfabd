"""The values that an expression's steps took in one run, and what they show.

A step is a call, a comparison, a selection or a run of operators. Looking at the steps tells a
summary such as ``x.mean()`` from a column, and finds a gap that a comparison has hidden.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from isomodels._formula import integers
from isomodels._formula.library import split_marks
from isomodels._formula.program import Program
from isomodels._types import Mask

_COLUMNS = pd.Series | pd.DataFrame | pd.Index | np.ndarray | pd.api.extensions.ExtensionArray
_SCALARS = Number | str | np.generic | dt.date | dt.timedelta | pd.Period | pd.Interval


@dataclass
class Trace:
    """One run of a program."""

    program: Program
    n_rows: int
    # The rows on which some steps are to give another answer than they would.
    altered: Mapping[str, Mask] = field(default_factory=dict)
    # The value of each step under its text, and of each name under its alias.
    values: dict[str, Any] = field(default_factory=dict)
    # Whether NumPy met an invalid operation, such as the log of a negative number.
    invalid: bool = False
    # Whether a transform was asked to leave gaps, as by extrapolation="na".
    blanks: bool = False
    # Whether a transform that learns from the rows has run.
    learns: bool = False

    def record(self, key: str, value: Any) -> Any:
        """Note a step's value, and hand it on."""
        if key in self.altered:
            rows = self.altered[key]
            value = value ^ rows if integers.kind(value) == "b" else value + rows
        self.values[key] = value
        return value

    def note_invalid(self, kind: str, flag: int) -> None:
        """Note that NumPy has met an invalid operation."""
        self.invalid = True

    def is_column(self, key: str) -> bool:
        """Tell whether a step or a name has a value for each row."""
        value = split_marks(self.values.get(key))[0]
        return isinstance(value, _COLUMNS) and value.shape[:1] == (self.n_rows,)

    def columns_into(self, key: str) -> list[str]:
        """Return the columns that a step reads, looking through accessors such as ``.str``."""
        found = []
        for operand in self.program.steps[key].operands:
            if self.is_column(operand):
                found.append(operand)
            elif operand in self.program.steps and not self._is_summary(self.values.get(operand)):
                found += self.columns_into(operand)
        return found

    def gaps(self, key: str) -> Mask:
        """Return the rows on which a column is missing."""
        return by_row(np.asarray(pd.isna(split_marks(self.values[key])[0])))

    def input_gaps(self, aliases: list[str]) -> Mask:
        """Return the rows that lack an input. Of a frame, only the columns picked from it count."""
        lacking = np.zeros(self.n_rows, dtype=bool)
        for alias in filter(self.is_column, aliases):
            picks = []
            if np.ndim(self.values[alias]) == 2:
                picks = [
                    key
                    for key, step in self.program.steps.items()
                    if step.selects and self.is_column(key) and alias in self.columns_into(key)
                ]
            for key in picks or [alias]:
                lacking |= self.gaps(key)
        return lacking

    def answers_for_gaps(self, key: str, *, names_too: bool) -> Mask | None:
        """Return the rows where a step gave a truth value or a code for a missing operand.

        A step that turns a gap into a float, as np.nansum does, fills it on purpose.
        """
        value = self.values.get(key)
        if not self.is_column(key) or value is None or np.ndim(value) != 1:
            return None
        if integers.kind(value) not in ("b", "i"):
            return None
        operands = [k for k in self.columns_into(key) if names_too or k in self.program.steps]
        if not operands:
            return None
        rows = np.logical_or.reduce([self.gaps(k) for k in operands]) & ~self.gaps(key)
        return rows if rows.any() else None

    def summaries(self, aliases: list[str]) -> dict[str, Any]:
        """Return the outermost steps that read some columns and give no value for each row."""
        steps, found = self.program.steps, {}
        pending = list(self.program.outermost)
        while pending:
            key = pending.pop()
            if key not in steps or not set(steps[key].aliases) & set(aliases):
                continue
            if key in self.values and self._is_summary(self.values[key]):
                found[key] = self.values[key]
            else:
                pending += steps[key].operands
        return found

    def _is_summary(self, value: Any) -> bool:
        """Tell whether a value is plain data, no part of which is as long as the rows."""
        if isinstance(value, _COLUMNS):
            return self.n_rows not in value.shape
        if type(value) is dict:
            return all(map(self._is_summary, value.values()))
        if isinstance(value, list | tuple | set | frozenset):
            return len(value) != self.n_rows and all(map(self._is_summary, value))
        return isinstance(value, _SCALARS)


def by_row(cells: Any) -> Mask:
    """Return the rows in which any cell is marked."""
    return np.asarray(cells if cells.ndim == 1 else cells.any(axis=1))
