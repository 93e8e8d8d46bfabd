"""The user's frame or mapping, its row labels, and values that must line up with its rows."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isomodels._frames.columns import Index, Series, clean, kind_of, take
from isomodels._frames.containers import is_frame, is_polars, is_scalar, named_columns
from isomodels._frames.copies import snapshot
from isomodels._frames.hints import unknown_column
from isomodels._messages import listed
from isomodels._options import as_floats
from isomodels._types import Ints

# From pandas 3 on, a shallow copy is safe from later edits made through the frame itself.
COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
# A frame of up to this many cells is copied whole. Of a larger one, only the columns in use are.
_MOST_CELLS_COPIED = 2_000_000


@dataclass(frozen=True, eq=False)
class Selection:
    """Some of the data's rows."""

    index: Index
    # False for polars frames and plain arrays, whose rows have only positions.
    labelled: bool
    # None selects every row.
    positions: Ints | None = None

    def __len__(self) -> int:
        return len(self.index if self.positions is None else self.positions)

    @property
    def labels(self) -> Index:
        """The labels of the selected rows."""
        return self.index if self.positions is None else self.index.take(self.positions)

    def narrow(self, rows: Ints | None) -> Selection:
        """Return the given rows of this selection."""
        if rows is None:
            return self
        positions = rows if self.positions is None else self.positions[rows]
        return Selection(self.index, self.labelled, positions)

    def align(self, value: Any, name: str) -> Series:
        """Return a column on the selected rows: a Series by label, anything else by position."""
        column = clean(value, name)
        aligned: Series = take(column, self.locate(value, name))
        return aligned

    def locate(self, value: Any, name: str) -> Ints | None:
        """Return where the selected rows are in `value`; None if they are all of it, in order."""
        if self.labelled and isinstance(value, pd.Series | pd.DataFrame):
            return self._locate_labels(value.index, name)
        if len(value) == len(self.index):
            return self.positions
        if len(value) == len(self):
            return None
        raise ValueError(
            f"{name!r} has {len(value):,} values, but the data have {len(self.index):,} rows. "
            "Give one value for each row."
        )

    def _locate_labels(self, index: Index, name: str) -> Ints | None:
        if index.equals(self.index):
            return self.positions
        labels = self.labels
        if index.equals(labels):
            return None
        # Only the selected rows' labels count, since a loaded model no longer has the others.
        same_length = len(index) == len(self.index)
        if same_length and self.positions is not None and index[self.positions].equals(labels):
            return self.positions
        if not (index.is_unique and labels.is_unique):
            problem = "repeated labels make the match ambiguous"
        elif index.nlevels != labels.nlevels:
            problem = "they have different numbers of levels"
        else:
            found = index.get_indexer(labels)
            if (found >= 0).all():
                return np.asarray(found, dtype=np.intp)
            problem = f"it lacks the labels {listed(labels[found < 0].tolist(), 3)}"
        raise ValueError(
            f"The index of {name!r} differs from the data's, and {problem}. Give it the data's "
            "index, or pass .to_numpy() to match the rows by position."
        )


def vectors_as_frame(columns: Mapping[str, Any], index: Index) -> pd.DataFrame:
    """Return a frame of those columns that have one value for each row, taken by position."""
    vectors = {
        name: pd.Series(column).array for name, column in columns.items() if np.ndim(column) == 1
    }
    return pd.DataFrame(vectors, index=index, copy=True)


class Table:
    """A snapshot of a frame or a mapping, whose columns are cleaned on demand.

    `is_copy` is false for a large frame, of which each column is copied only when it is read.
    """

    def __init__(self, data: Any) -> None:
        if isinstance(data, np.ndarray) and data.dtype.names:
            data = {name: data[name] for name in data.dtype.names}
        self._is_mapping = isinstance(data, Mapping)
        if self._is_mapping:
            self._data: Any = {key: snapshot(value) for key, value in data.items()}
            self.is_copy = True
            self.rows = _rows_of_mapping(self._data)
            keys = list(data)
        elif is_frame(data):
            keys = self._hold_frame(data)
        else:
            hint = " Call .collect() on it first." if hasattr(data, "collect") else ""
            raise TypeError(
                "data must be a pandas or polars DataFrame, an Arrow table, or a mapping of "
                f"columns; got {type(data).__name__}.{hint}"
            )
        self.names = [str(key) for key in keys]
        self._keys = dict(zip(self.names, keys, strict=True))

    def _hold_frame(self, frame: Any) -> list[Any]:
        """Keep a frame's columns and row labels, and return the columns' keys."""
        self.is_copy = math.prod(frame.shape) <= _MOST_CELLS_COPIED
        if isinstance(frame, pd.DataFrame):
            self._data = snapshot(frame) if self.is_copy else frame.copy(deep=not COPY_ON_WRITE)
            index = self._data.index if self.is_copy else frame.index.copy(deep=True)
            self.rows = Selection(index, labelled=True)
            return list(frame.columns)
        columns = named_columns(snapshot(frame) if self.is_copy else frame)
        self._data = dict(columns)
        self.rows = Selection(pd.RangeIndex(len(frame)), labelled=False)
        return [key for key, _ in columns]

    def to_pandas(self) -> pd.DataFrame:
        """Return a copy of all the rows as a pandas frame."""
        if isinstance(self._data, pd.DataFrame):
            return self._data.copy()
        columns = {name: self.column(name, self.rows) for name in self.names}
        return vectors_as_frame(columns, self.rows.index)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def column(self, name: str, rows: Selection) -> Any:
        """Return a clean column on the given rows; from a mapping, it may be a matrix."""
        if name not in self:
            raise self.unknown(name)
        if len(self._keys) < len(self.names) and self.names.count(name) > 1:
            raise ValueError(f"The data have several columns named {name!r}. Rename or drop some.")
        value = self._data[self._keys[name]]
        if not self._is_mapping:
            column = take(clean(value, name), rows.positions)
            # Picking some of the rows has copied them already.
            return column if self.is_copy or rows.positions is not None else column.copy(deep=True)
        if is_scalar(value):
            return _repeat(value, name, len(rows))
        if len(value) != len(rows.index):
            raise ValueError(
                f"The columns differ in length: {name!r} has {len(value):,} values, and "
                f"another has {len(rows.index):,}."
            )
        return row_data(value, name, rows)

    def option(self, value: Any, name: str, rows: Selection) -> Series:
        """Return an option given as a column name, a Series, an array or one number."""
        if isinstance(value, str):
            return clean(self.column(value, rows), value)
        if is_scalar(value):
            return _repeat(value, name, len(rows))
        return rows.align(snapshot(value), name)

    def unknown(self, name: str) -> ValueError:
        """Return the error for a column that the data lack."""
        top: list[Any] = []
        if isinstance(self._data, pd.DataFrame):
            if name in self._data.index.names:
                return ValueError(
                    f"{name!r} is in the data's index, not a column. Use data.reset_index()."
                )
            head = self._data.iloc[:8, :200]
            # Under a short title row, pandas moves the leading columns into the index.
            labels = head.index.to_frame().to_numpy(dtype=object)
            top = [*head.to_numpy(dtype=object).ravel(), *labels.ravel()]
        elif not self._is_mapping:
            heads = [column[:8] for column in self._data.values()]
            top = [cell for head in heads for cell in _as_list(head)]
        return unknown_column(name, self.names, [cell for cell in top if isinstance(cell, str)])

    def select(self, subset: Any) -> Selection:
        """Return the rows that `subset` picks: a mask, a mask's column name, or index labels."""
        index = self.rows.index
        if subset is None:
            return self.rows
        if isinstance(subset, slice):
            return self.rows.narrow(np.arange(len(index))[_slice(index, subset)])
        if isinstance(subset, pd.MultiIndex):
            # As tuples, which one column can hold.
            subset = subset.tolist()
        if isinstance(subset, str) or (
            not is_scalar(subset) and kind_of(clean(subset, "subset")) == "boolean"
        ):
            mask = self.option(subset, "subset", self.rows)
            if kind_of(mask) == "boolean":
                return self.rows.narrow(np.flatnonzero(mask.to_numpy(dtype=bool, na_value=False)))
        elif not is_scalar(subset):
            labels = pd.Index(subset.compressed() if np.ma.isMaskedArray(subset) else subset)
            if index.is_unique and labels.is_unique:
                found = np.asarray(index.get_indexer(labels), dtype=np.intp)
                if (found >= 0).all():
                    return self.rows.narrow(found)
                absent = listed(labels[found < 0].tolist())
                raise ValueError(f"subset has labels that the data's index lacks: {absent}.")
        raise ValueError(
            "subset must be a boolean mask, the name of a boolean column, or distinct labels "
            "of an index that has no repeats. For 0/1 values, pass `values == 1`."
        )


def row_data(value: Any, name: str, rows: Selection) -> Any:
    """Return a column, matrix or frame on the given rows."""
    if isinstance(value, pd.DataFrame):
        return take(value.reset_index(drop=True), rows.locate(value, name))
    if isinstance(value, np.ndarray) and value.ndim == 2 and value.shape[1] > 1:
        matrix = as_floats(value) if np.ma.is_masked(value) else np.asarray(value)
        return take(matrix, rows.locate(value, name))
    return rows.align(value, name)


def _as_list(column: Any) -> list[Any]:
    return list(column.to_list() if is_polars(column) else column.to_pylist())


def _slice(index: Index, labels: slice) -> Any:
    try:
        return index.slice_indexer(labels.start, labels.stop, labels.step)
    except (KeyError, TypeError):
        raise ValueError(f"subset={labels} does not fit the data's index. Pass a mask.") from None


def _repeat(value: Any, name: str, count: int) -> Series:
    one = value[()] if isinstance(value, np.ndarray) else value
    repeated: Series = take(clean([one], name), np.zeros(count, dtype=np.intp))
    return repeated


def _rows_of_mapping(data: Mapping[Any, Any]) -> Selection:
    for value in data.values():
        if isinstance(value, pd.Series | pd.DataFrame):
            return Selection(value.index, labelled=True)
    lengths = [len(value) for value in data.values() if not is_scalar(value)]
    return Selection(pd.RangeIndex(max(lengths, default=1)), labelled=False)
