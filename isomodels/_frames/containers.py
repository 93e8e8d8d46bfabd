"""The containers of pandas, polars and Arrow, recognised without importing the last two."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd


def is_polars(value: object) -> bool:
    """Tell whether a value is any polars object."""
    return any(cls.__module__.startswith("polars.") for cls in type(value).__mro__)


def is_scalar(value: object) -> bool:
    """Tell one value from a collection of them."""
    if isinstance(value, np.ndarray):
        return value.ndim == 0
    return isinstance(value, str | bytes) or not hasattr(value, "__len__")


def is_frame(value: object) -> bool:
    """Tell whether a value is a pandas or polars frame, or an Arrow table or record batch."""
    return isinstance(value, pd.DataFrame) or _is_polars_frame(value) or _is_arrow_table(value)


def named_columns(frame: Any) -> list[tuple[Any, Any]]:
    """Return the name and the values of each column of a frame."""
    if _is_polars_frame(frame):
        return [(column.name, column) for column in frame.get_columns()]
    if _is_arrow_table(frame):
        return list(zip(frame.column_names, frame.columns, strict=True))
    return list(frame.items())


def _is_polars_frame(value: object) -> bool:
    return is_polars(value) and hasattr(value, "get_columns")


def _is_arrow_table(value: object) -> bool:
    return type(value).__module__.startswith("pyarrow.") and hasattr(value, "column_names")


def as_cells(rows: Any) -> Any:
    """Return an array as it is, and a list of values or of rows as an array of objects.

    As objects, text in one column does not turn the numbers in another into text.
    """
    if isinstance(rows, np.ndarray):
        return rows if np.ma.isMaskedArray(rows) else np.asarray(rows)
    if isinstance(rows, list | tuple) and rows and isinstance(rows[0], np.ndarray):
        # Taken cell by cell, a row keeps its mask and the width of its floats.
        rows = [row if is_scalar(row) else list(row) for row in rows]
    return np.array(rows, dtype=object)
