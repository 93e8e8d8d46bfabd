"""Columns, indexes and plain values  <->  JSON and arrays that need no pickle.

Text, whole numbers, finite floats, booleans and None stand for themselves. Anything else is a
list whose first item names its type.
"""

from __future__ import annotations

import datetime as dt
import functools
import importlib
import math
import uuid
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]

_CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
# Types that `str` writes in full, with what reads each back.
_TEXTUAL: dict[type, Callable[[str], Any]] = {
    float: float,
    Decimal: Decimal,
    Fraction: Fraction,
    uuid.UUID: uuid.UUID,
    dt.date: dt.date.fromisoformat,
    dt.time: dt.time.fromisoformat,
}


class UnsavableError(ValueError):
    """A value of a type that the format lacks."""


class Encoder:
    """Writes values, collecting their arrays."""

    def __init__(self) -> None:
        self.arrays: Arrays = {}

    def encode_data(self, value: Any, name: str) -> Any:
        """Write a column."""
        try:
            return self.encode(value)
        except UnsavableError as error:
            raise ValueError(f"In {name!r}: {error}") from None

    def encode_variable(self, value: Any) -> Any:
        """Write a caller's variable. Of a function or other object, only its address is kept."""
        if isinstance(value, ModuleType):
            return ["import", value.__name__, ""]
        try:
            return self.encode(value)
        except UnsavableError:
            module = getattr(value, "__module__", None)
            if isinstance(value, np.ufunc) and module is None:
                module = "numpy" if hasattr(np, value.__name__) else "scipy.special"
            path = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
            # A method's address would lose the object that it is bound to.
            bound = not isinstance(getattr(value, "__self__", None), ModuleType | None)
            return ["import", module if path and not bound else None, path]

    def encode(self, value: Any) -> Any:
        """Write any supported value."""
        if isinstance(value, np.generic):
            return ["scalar", self.encode(np.asarray(value))]
        if value is None or isinstance(value, bool | int | str):
            return value
        if type(value) is float and math.isfinite(value):
            return value
        if type(value) in _TEXTUAL:
            return ["text", type(value).__name__, str(value)]
        if type(value) in _CONTAINERS.values():
            return [type(value).__name__, *map(self.encode, value)]
        if isinstance(value, np.ndarray) and value.dtype.kind not in "OT":
            key = f"array{len(self.arrays)}"
            self.arrays[key] = value
            return ["array", key]
        tag, *parts = _parts(value)
        return [tag, *map(self.encode, parts)]


def _parts(value: Any) -> tuple[Any, ...]:
    """Return a tag in `_BUILDERS`, and the arguments from which that builds the value."""
    if value is pd.NA or value is pd.NaT:
        return ("NA" if value is pd.NA else "NaT",)
    match value:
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
        case pd.RangeIndex():
            return "range index", value.start, value.stop, value.step, value.name
        case pd.MultiIndex():
            return "multi-index", list(value.levels), list(value.codes), list(value.names)
        case pd.Index():
            freq = (
                value.freqstr if isinstance(value, pd.DatetimeIndex | pd.TimedeltaIndex) else None
            )
            return "index", _values(value), value.name, freq
        case np.ndarray():
            return _object_parts(value.astype(object, copy=False))
        case pd.api.extensions.ExtensionArray():
            return _extension_parts(value)
    raise UnsavableError(
        f"Cannot save a value of type {type(value).__name__}. Convert it to text or numbers."
    )


def _values(column: Any) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _object_parts(cells: NDArray[Any]) -> tuple[Any, ...]:
    if pd.api.types.infer_dtype(cells.ravel()) != "string":
        return "objects", cells.ravel().tolist(), np.arange(cells.size).reshape(cells.shape)
    codes, labels = pd.factorize(cells.ravel())
    return "objects", labels.tolist(), codes.reshape(cells.shape)


def _extension_parts(array: Any) -> tuple[Any, ...]:
    dtype = array.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "categorical", array.codes, array.categories, array.ordered
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "zoned", np.asarray(array.tz_convert(None)), _zone_name(array.tz)
    if dtype.kind in "iufb" and hasattr(dtype, "numpy_dtype"):
        filled = array.to_numpy(dtype=dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        return "masked", filled, np.asarray(array.isna()), str(dtype)
    return "extension", array.to_numpy(dtype=object), str(dtype)


def _zone_name(zone: Any) -> str | float:
    """Return a time zone's name, or its fixed offset in seconds."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return float(offset.total_seconds())
    # dateutil's zones know only the file that they were read from.
    if path := getattr(zone, "_filename", None):
        return "dateutil/" + str(path).rpartition("zoneinfo/")[2]
    raise UnsavableError(f"Cannot save the time zone {zone!r}. Use tz_convert with a named one.")


def _zoned(times: Any, zone: str | float) -> Any:
    named = zone if isinstance(zone, str) else dt.timezone(dt.timedelta(seconds=zone))
    return pd.DatetimeIndex(times).tz_localize("UTC").tz_convert(named).array


def _objects(labels: list[Any], codes: Any) -> Any:
    # The code -1 takes the last place, and so is missing.
    return np.fromiter([*labels, None], dtype=object, count=len(labels) + 1)[codes]


def _masked(filled: Any, gaps: Any, dtype: str) -> Any:
    array: Any = pd.array(filled, dtype=dtype)
    array[gaps] = pd.NA
    return array


def _extension(cells: Any, dtype: str) -> Any:
    # Before pandas 3, "str" would turn a missing value into the text "nan".
    known = pd.api.types.pandas_dtype(dtype)
    return cells if isinstance(known, np.dtype) else pd.array(cells, dtype=known)


def _index(values: Any, name: Any, freq: str | None) -> Any:
    index: Any = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    try:
        return type(index)(index, freq=freq) if freq else index
    except ValueError:  # a custom calendar, which its name does not describe
        return index


_BUILDERS: dict[str, Callable[..., Any]] = {
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "scalar": lambda array: array[()],
    "text": lambda name, text: {t.__name__: read for t, read in _TEXTUAL.items()}[name](text),
    "dict": dict,
    "range": range,
    "slice": slice,
    "bytes": bytes.fromhex,
    "first": lambda index: index[0],
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": pd.Interval,
    "frame": lambda columns, names: pd.concat(columns, axis=1).set_axis(names, axis=1),
    "series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "range index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi-index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": _index,
    "objects": _objects,
    "categorical": pd.Categorical.from_codes,
    "zoned": _zoned,
    "masked": _masked,
    "extension": _extension,
}


class Decoder:
    """Reads what `Encoder` wrote."""

    def __init__(self, arrays: Mapping[str, Any], context: Mapping[str, Any]) -> None:
        self.arrays = arrays
        self.context = context

    def decode(self, item: Any) -> Any:
        """Read any value."""
        if not isinstance(item, list):
            return item
        tag, *parts = item
        if tag == "array":
            return np.asarray(self.arrays[parts[0]])
        parts = [self.decode(part) for part in parts]
        return _CONTAINERS[tag](parts) if tag in _CONTAINERS else _BUILDERS[tag](*parts)

    def decode_variable(self, item: Any, name: str) -> Any:
        """Read a caller's variable, finding a function in the context or in its module."""
        if not (isinstance(item, list) and item[0] == "import"):
            return self.decode(item)
        _, module, path = item
        found = self.context.get(name)
        # A module is known by its own name, whatever the loading code calls it.
        if path != "" and found is not None and (path is None or callable(found)):
            return found
        if module is not None:
            try:
                steps = path.split(".") if path else []
                return functools.reduce(getattr, steps, importlib.import_module(module))
            except (ImportError, AttributeError):
                if isinstance(found, ModuleType):
                    return found
        raise ValueError(
            f"The saved formula needs {name!r}, which the file does not hold. Define or import "
            "it under that name before loading."
        )
