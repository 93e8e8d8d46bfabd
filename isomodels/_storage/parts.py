"""Taking the values of NumPy, pandas and the standard library apart, and building them again.

`take_apart` gives a tag and some simpler values, and `BUILDERS[tag]` makes the original from those.
The tags and the order of their parts belong to the file format, so they never change.
"""

from __future__ import annotations

import datetime as dt
import uuid
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# A tag in `BUILDERS`, followed by that builder's arguments.
Parts = tuple[Any, ...]

CONTAINERS = (list, tuple, set, frozenset)
# Types that `str` writes in full, with what reads each back.
_TEXT_READERS: dict[type, Callable[[str], Any]] = {
    float: float,
    Decimal: Decimal,
    Fraction: Fraction,
    uuid.UUID: uuid.UUID,
    dt.date: dt.date.fromisoformat,
    dt.time: dt.time.fromisoformat,
}


class UnsavableError(ValueError):
    """A value of a type that the format lacks."""


def take_apart(value: Any) -> Parts:
    """Return a value's tag, and the arguments from which that tag's builder makes it."""
    if value is pd.NA:
        return ("NA",)
    if value is pd.NaT:
        return ("NaT",)
    if type(value) in _TEXT_READERS:
        return "text", type(value).__name__, str(value)
    if type(value) in CONTAINERS:
        return type(value).__name__, *value
    match value:
        case np.generic():
            return "scalar", np.asarray(value)
        case dict():
            return "dict", list(value.items())
        case range() | slice():
            return type(value).__name__, value.start, value.stop, value.step
        case bytes():
            return "bytes", value.hex()
        case dt.datetime() | dt.timedelta():
            return "first", pd.Index([value])
        case pd.Period():
            return "period", value.ordinal, value.freqstr
        case pd.Interval():
            return "interval", value.left, value.right, value.closed
        case pd.DataFrame():
            return "frame", [column for _, column in value.items()], value.columns
        case pd.Series():
            return "series", _values(value), value.index, value.name
        case pd.Index():
            return _index_parts(value)
        case np.ndarray():
            return _object_parts(value.astype(object, copy=False))
        case pd.api.extensions.ExtensionArray():
            return _extension_parts(value)
    raise UnsavableError(
        f"Cannot save a value of type {type(value).__name__}. Convert it to text or numbers."
    )


def _values(column: Any) -> Any:
    """Return the array behind a Series or an index, in its own dtype."""
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _index_parts(index: Any) -> Parts:
    if isinstance(index, pd.RangeIndex):
        return "range index", index.start, index.stop, index.step, index.name
    if isinstance(index, pd.MultiIndex):
        return "multi-index", list(index.levels), list(index.codes), list(index.names)
    has_frequency = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    return "index", _values(index), index.name, index.freqstr if has_frequency else None


def _object_parts(cells: NDArray[Any]) -> Parts:
    """Return Python objects as a list of labels, and each cell's place in that list."""
    flat = cells.ravel()
    if pd.api.types.infer_dtype(flat) == "string":
        codes, labels = pd.factorize(flat)
    else:
        # Factorizing would merge values that are equal but differ in type, such as 1 and True.
        codes, labels = np.arange(cells.size), flat
    return "objects", labels.tolist(), codes.reshape(cells.shape)


def _extension_parts(array: Any) -> Parts:
    dtype = array.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "categorical", array.codes, array.categories, array.ordered
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "zoned", np.asarray(array.tz_convert(None)), zone_name(array.tz)
    if _dtype_named(str(dtype)) is None:
        # Such are Arrow's dictionaries, decimals and lists. Their values are kept without it.
        return _object_parts(np.fromiter(array, dtype=object, count=len(array)))
    if dtype.kind in "iufb" and hasattr(dtype, "numpy_dtype"):
        filled = array.to_numpy(dtype=dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        return "masked", filled, np.asarray(array.isna()), str(dtype)
    return "extension", array.to_numpy(dtype=object), str(dtype)


def _dtype_named(name: str) -> Any:
    """Return the extension dtype with this name, or None if pandas can't make one from it."""
    try:
        dtype = pd.api.types.pandas_dtype(name)
    # Without pyarrow, pandas raises ImportError or NameError, according to its version.
    except (TypeError, ValueError, NotImplementedError, ImportError, NameError):
        return None
    # Before pandas 3, "str" is NumPy's, which would turn a missing value into the text "nan".
    return None if isinstance(dtype, np.dtype) else dtype


def zone_name(zone: Any) -> str | float:
    """Return a time zone's name, or its fixed offset in seconds."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return float(offset.total_seconds())
    # dateutil's zones know only the file that they were read from.
    if path := getattr(zone, "_filename", None):
        return "dateutil/" + str(path).rpartition("zoneinfo/")[2]
    raise UnsavableError(f"Cannot save the time zone {zone!r}. Use tz_convert with a named one.")


def zone_named(name: str | float) -> Any:
    """Undo `zone_name`."""
    zone = name if isinstance(name, str) else dt.timezone(dt.timedelta(seconds=name))
    return pd.DatetimeIndex([], tz=zone).tz


def _build_from_text(type_name: str, text: str) -> Any:
    readers = {kind.__name__: read for kind, read in _TEXT_READERS.items()}
    return readers[type_name](text)


def _build_frame(columns: list[Any], names: Any) -> pd.DataFrame:
    if not columns:
        return pd.DataFrame(columns=names)
    frame: pd.DataFrame = pd.concat(columns, axis=1)
    return frame.set_axis(names, axis=1)


def _build_index(values: Any, name: Any, freq: str | None) -> Any:
    index: Any = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    if freq is None:
        return index
    try:
        return type(index)(index, freq=freq)
    except ValueError:
        # The name of a custom calendar doesn't describe its holidays.
        return index


def _build_objects(labels: list[Any], codes: Any) -> Any:
    # The code -1 takes the last place, and so is missing.
    return np.fromiter([*labels, None], dtype=object, count=len(labels) + 1)[codes]


def _build_zoned(utc_times: Any, zone: str | float) -> Any:
    return pd.DatetimeIndex(utc_times).tz_localize("UTC").tz_convert(zone_named(zone)).array


def _build_masked(filled: Any, missing: Any, dtype_name: str) -> Any:
    array: Any = pd.array(filled, dtype=_dtype_named(dtype_name))
    array[missing] = pd.NA
    return array


def _build_extension(cells: Any, dtype_name: str) -> Any:
    dtype = _dtype_named(dtype_name)
    return cells if dtype is None else pd.array(cells, dtype=dtype)


BUILDERS: dict[str, Callable[..., Any]] = {
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "scalar": lambda array: array[()],
    "text": _build_from_text,
    "list": lambda *items: list(items),
    "tuple": lambda *items: items,
    "set": lambda *items: set(items),
    "frozenset": lambda *items: frozenset(items),
    "dict": dict,
    "range": range,
    "slice": slice,
    "bytes": bytes.fromhex,
    "first": lambda index: index[0],
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": pd.Interval,
    "frame": _build_frame,
    "series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "range index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi-index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": _build_index,
    "objects": _build_objects,
    "categorical": pd.Categorical.from_codes,
    "zoned": _build_zoned,
    "masked": _build_masked,
    "extension": _build_extension,
}
