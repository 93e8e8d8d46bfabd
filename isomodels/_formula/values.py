"""An evaluated expression: its value on each row, and the rows that lack one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isomodels._formula.library import Marks, split_marks
from isomodels._formula.scope import Categories
from isomodels._formula.trace import by_row
from isomodels._frames.columns import Series, clean, floats, is_scalar, kind_of, missing_in, take
from isomodels._messages import shown
from isomodels._types import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Matrix:
    """The columns of a factor such as ``bs(x, df=4)``."""

    values: Floats
    labels: tuple[str, ...]
    # The column to leave out beside an intercept, if the columns sum to a constant.
    redundant: int | None = None


@dataclass(frozen=True, eq=False)
class Value:
    """An evaluated expression. A mask is None when it would mark no row."""

    name: str
    data: Series | Matrix
    # Present if the expression is a call to C().
    categories: Categories | None = None
    missing: Mask | None = None
    # Infinite, or undefined although the inputs are there.
    broken: Mask | None = None

    def take(self, rows: Ints | None) -> Value:
        """Return the value on rows that are neither missing nor broken."""
        data = self.data
        if isinstance(data, Matrix):
            data = Matrix(take(data.values, rows), data.labels, data.redundant)
        else:
            data = take(data, rows)
        return Value(self.name, data, self.categories)

    def column(self, where: str) -> Series:
        """Return the one column that `where` needs."""
        if not isinstance(self.data, Matrix):
            return self.data
        if len(self.data.labels) != 1:
            raise ValueError(
                f"{self.name} has {len(self.data.labels)} columns, but {where} takes one."
            )
        return pd.Series(self.data.values[:, 0])


def value_of(data: Series | Matrix, name: str) -> Value:
    """Return a column as it stands, with its missing and infinite rows marked."""
    if not isinstance(data, Matrix) and data.dtype.kind != "f":
        return Value(name, data, missing=or_none(missing_in(data)))
    numbers = data.values if isinstance(data, Matrix) else data.to_numpy()
    if np.isfinite(numbers).all():
        return Value(name, data)
    gaps, infinite = by_row(np.isnan(numbers)), by_row(np.isinf(numbers))
    return Value(name, data, missing=or_none(gaps), broken=or_none(infinite))


def complete_rows(values: list[Value], labels: Callable[[], Any]) -> Mask | None:
    """Return the rows where no value is missing (None for all), refusing broken ones there."""
    gaps = [value.missing for value in values if value.missing is not None]
    complete: Mask | None = ~np.logical_or.reduce(gaps) if gaps else None
    for value in values:
        if value.broken is None:
            continue
        rows = np.flatnonzero(value.broken if complete is None else value.broken & complete)
        if len(rows):
            raise ValueError(
                f"{value.name!r} is infinite or undefined (such as the log of 0 or of a negative "
                f"number) in {len(rows):,} of the rows, first at "
                f"{labels()[rows[:1]].tolist()[0]!r}. Correct those values, make them missing "
                "(NaN), or leave the rows out."
            )
    return complete


def read_result(result: Any, name: str, n_rows: int) -> Value:
    """Return whatever an expression gave as a column or a matrix, with a value for each row."""
    categories = None
    if isinstance(result, Categories):
        categories = Categories(None, result.contrasts, result.levels, result.spans_intercept)
        result = result.data
    result, marks = split_marks(result)
    if marks.categorical and categories is None:
        categories = Categories(None)
    if is_scalar(result) or isinstance(result, type):
        raise ValueError(f"{name} must give a value for each row; it gives {shown(result)}.")
    data: Series | Matrix
    if isinstance(result, dict | pd.DataFrame) or getattr(result, "ndim", 1) == 2:
        data = _matrix(result, name, marks)
    else:
        data = clean(result, name)
    count = len(data.values if isinstance(data, Matrix) else data)
    if count != n_rows:
        raise ValueError(
            f"{name} has {count:,} values, but the data have {n_rows:,} rows. Put every variable "
            "of the formula in the data."
        )
    found = value_of(data, name)
    return Value(name, data, categories, found.missing, found.broken)


def _matrix(result: Any, name: str, marks: Marks) -> Matrix:
    try:
        if isinstance(result, dict | pd.DataFrame):
            labels = [key for key in result if not str(key).startswith("__")]
            values = np.column_stack([floats(clean(result[key], name)) for key in labels])
        else:
            values = np.asarray(result).astype(np.float64, casting="same_kind")
            labels = list(marks.column_names or range(values.shape[1]))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must give columns of numbers, all of one length.") from None
    redundant = labels.index(marks.redundant) if marks.redundant in labels else None
    return Matrix(values, tuple(map(str, labels)), redundant)


def differing_rows(whole: Value, part: Value, rows: Ints) -> Mask:
    """Compare a value with some rows of another, and mark where they differ beyond rounding."""
    first, second = _cells(whole.take(rows)), _cells(part)
    labels = [getattr(value.data, "labels", None) for value in (whole, part)]
    if first.shape != second.shape or labels[0] != labels[1]:
        return np.ones(len(rows), dtype=bool)
    absent = _absent(whole)[rows], _absent(part)
    both = ~absent[0] & ~absent[1]
    differs = np.asarray(absent[0] != absent[1])
    if first.dtype.kind == second.dtype.kind == "f" and both.any():
        with np.errstate(all="ignore"):
            # A lone row has no spread, so its own size sets the scale.
            scale = first[both].std(axis=0) if both.sum() > 1 else np.abs(first[both]) + 1e-6
            close = np.isclose(first[both], second[both], rtol=1e-12, atol=1e-6 * scale)
        differs[both] = by_row(~close)
    else:
        differs[both] = by_row(first[both] != second[both])
    return differs


def _cells(value: Value) -> Any:
    if isinstance(value.data, Matrix):
        return value.data.values
    if kind_of(value.data) in ("number", "boolean"):
        return floats(value.data)
    return value.data.to_numpy(dtype=object)


def _absent(value: Value) -> Mask:
    n_rows = len(value.data.values if isinstance(value.data, Matrix) else value.data)
    masks = [mask for mask in (value.missing, value.broken) if mask is not None]
    return np.asarray(np.logical_or.reduce([np.zeros(n_rows, dtype=bool), *masks]))


def or_none(mask: Mask) -> Mask | None:
    """Return a mask, or None if it marks no row."""
    return mask if mask.any() else None
