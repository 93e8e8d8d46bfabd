"""Any column as a Series of one of a few dtypes, so that its storage never changes a result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from isomodels._frames.containers import is_polars
from isomodels._frames.containers import is_scalar as is_scalar
from isomodels._frames.widths import FULL_WIDTH, rounded, width_of
from isomodels._types import Floats, Ints, Mask

Series: TypeAlias = "pd.Series[Any]"
Index: TypeAlias = "pd.Index[Any]"
Kind = Literal["number", "boolean", "date", "duration", "category", "text"]

_KINDS: dict[str, Kind] = {
    "f": "number",
    "i": "number",
    "u": "number",
    "b": "boolean",
    "M": "date",
    "m": "duration",
}


def kind_of(column: Series) -> Kind:
    """Return what a clean column holds."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "category"
    return _KINDS.get(column.dtype.kind, "text")


def clean(values: Any, name: str) -> Series:
    """Return one column, labelled from 0, which may share its memory with `values`.

    It holds floats, int64, uint64 or bool (the last three nullable only if something is
    missing), dates, durations, categories or text. Floats keep their width, so that they can be
    matched to others; `floats` gives them as float64.
    """
    column = _as_series(values, name)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _without_stata_codes(column)
    if dtype.name in ("float64", "int64", "str"):
        return column
    if isinstance(dtype, pd.SparseDtype):
        return clean(column.to_numpy(), name)
    if isinstance(dtype, pd.PeriodDtype):
        return pd.Series(column.dt.to_timestamp())
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "fiub":
        return _from_arrow(column, name)
    if dtype.kind == "f":
        return pd.Series(floats(column).astype(f"f{width_of(column)}", copy=False), copy=False)
    if dtype.kind in "iub":
        return _whole(column)
    if dtype.kind in "Mm":
        return column
    if dtype.kind == "c":
        raise ValueError(f"{name!r} holds complex numbers. Use their real part or modulus.")
    return _from_objects(column.to_numpy(dtype=object), name)


def floats(column: Series) -> Floats:
    """Return numbers or booleans as float64, with NaN where missing. It may be a view."""
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy(dtype=np.float64)
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def missing_in(column: Series) -> Mask:
    """Return which rows of a clean column are missing."""
    return np.asarray(pd.isna(column.array))


def take(column: Any, rows: Ints | None) -> Any:
    """Return some rows of a Series, frame or array, labelled from 0. None takes them all."""
    if rows is None:
        return column
    if isinstance(column, np.ndarray):
        return column[rows]
    if isinstance(column, pd.DataFrame):
        return column.take(rows).reset_index(drop=True)
    values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    return pd.Series(values.take(rows), dtype=column.dtype, copy=False)


def factorize(column: Series, name: str) -> tuple[Ints, list[Any]]:
    """Return codes (-1 where missing) and the observed labels, sorted or in category order."""
    try:
        # pandas has no index of float16.
        codes, uniques = pd.factorize(column.astype(float) if column.dtype.kind == "f" else column)
    except TypeError:
        raise ValueError(
            f"{name!r} holds lists or other containers. It needs one value a row."
        ) from None
    try:
        order = uniques.argsort()
    except TypeError:
        order = np.argsort([str(label) for label in uniques])
    rank = np.full(len(order) + 1, -1, dtype=np.intp)
    rank[order] = np.arange(len(order))
    return rank[codes], uniques.take(order).tolist()


def recode(
    column: Series, labels: Sequence[Any], name: str, width: int = FULL_WIDTH
) -> tuple[Ints, list[Any]]:
    """Return each row's position among `labels`, and the values that aren't among them.

    `width` is that of the floats that the labels were learnt from. A float with no exact match
    is matched at the coarsest width in play.
    """
    codes, seen = factorize(column, name)
    # A dict matches 2.0 to 2 and 1 to True, whatever dtype either side came in.
    code_of = {label: code for code, label in enumerate(labels)}
    unmatched = [value for value in seen if value not in code_of and isinstance(value, float)]
    if unmatched:
        numbers = [label for label in labels if isinstance(label, float | np.floating)]
        width = min(width, width_of(column), *map(width_of, numbers))
        coarse_code_of = {rounded(label, width).item(): code_of[label] for label in numbers}
        for value in unmatched:
            if (coarse := rounded(value, width).item()) in coarse_code_of:
                code_of[value] = coarse_code_of[coarse]
    lookup = np.array([*(code_of.get(value, -1) for value in seen), -1], dtype=np.intp)
    return lookup[codes], [value for value in seen if value not in code_of]


def _as_series(values: Any, name: str) -> Series:
    """Return any container of one column as a Series labelled from 0, with its dtype intact."""
    if isinstance(values, pd.Series):
        if _counts_from_zero(values.index):
            return values
        column = values.copy(deep=False)
        column.index = pd.RangeIndex(len(column))
        return column
    if is_polars(values) and hasattr(values, "dtype"):
        return _from_polars(values)
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    if isinstance(values, list | tuple | range):
        # Left to itself, pandas rounds large integers to floats when one is missing.
        return pd.Series(values, dtype=object)
    if hasattr(values, "__arrow_c_array__") or hasattr(values, "num_chunks"):
        return pd.Series(pd.arrays.ArrowExtensionArray(values))
    array = np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        found = f"shape {array.shape}" if array.ndim else f"a {type(values).__name__}"
        raise ValueError(f"{name!r} must be one column, with a value for each row; got {found}.")
    if array.dtype.kind == "T":
        array = array.astype(object)
    column = pd.Series(array.astype(array.dtype.newbyteorder("="), copy=False), copy=False)
    if np.ma.is_masked(values):
        # Floats can hold NaN as they are. Integers would be rounded to make room for it.
        column = column if array.dtype.kind == "f" else column.astype(object)
        return column.mask(np.ma.getmaskarray(values).ravel())
    return column


def _counts_from_zero(index: Index) -> bool:
    return isinstance(index, pd.RangeIndex) and (index.start, index.step, index.name) == (
        0,
        1,
        None,
    )


def _from_polars(values: Any) -> Series:
    # polars' own `to_pandas` needs pyarrow, and turns integers with nulls into floats.
    dtype = values.dtype
    if type(dtype).__name__ == "Enum":
        codes = values.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, dtype.categories.to_list(), True))
    if type(dtype).__name__ in ("Int128", "UInt128"):
        # NumPy has no integers this wide.
        return pd.Series(values.to_list(), dtype=object)
    if dtype.is_integer() and values.null_count():
        whole = pd.arrays.IntegerArray(values.fill_null(0).to_numpy(), values.is_null().to_numpy())
        return pd.Series(whole)
    if dtype.is_nested() or dtype.is_decimal():
        return pd.Series(values.to_list(), dtype=object)
    column: Series = pd.Series(values.to_numpy(), copy=False)
    zone = getattr(dtype, "time_zone", None)
    return column.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else column


def _from_arrow(column: Series, name: str) -> Series:
    arrow = column.array.__arrow_array__()  # type: ignore[attr-defined]
    return clean(arrow.to_pandas(), name)


def _whole(column: Series) -> Series:
    """Return integers in 64 bits, or booleans, in a nullable dtype only if some are missing."""
    gaps = not isinstance(column.dtype, np.dtype) and column.hasnans
    if column.dtype.kind == "b":
        return column.astype("boolean" if gaps else "bool")
    # Signed where possible, so that a difference in a formula does not wrap around.
    if column.dtype.kind == "u" and column.count() and int(column.max()) >= 2**63:
        return column.astype("UInt64" if gaps else "uint64")
    return column.astype("Int64" if gaps else "int64")


def _from_objects(values: Any, name: str) -> Series:
    """Return a column of Python objects in the dtype that its values call for."""
    gaps = pd.isna(values)
    present = values[~gaps] if gaps.any() else values
    held = pd.api.types.infer_dtype(present)
    if held.startswith(("mixed", "unknown")):
        marked = np.fromiter(map(_marks_a_gap, values), dtype=bool, count=len(values))
        if marked.any():
            return _from_objects(np.where(marked, None, values), name)
    if held == "integer":
        return _from_integers(present, gaps, name)
    if held == "mixed-integer" and all(isinstance(value, int | float) for value in present):
        held = "floating"
    if held in ("floating", "mixed-integer-float", "decimal", "empty"):
        types = set(map(type, present))
        dtype = types.pop() if types in ({np.float16}, {np.float32}) else np.float64
        return pd.Series(np.where(gaps, np.nan, values).astype(dtype))
    column: Series = pd.Series(np.where(gaps, None, values), dtype=object)
    if held == "boolean":
        return _whole(column.astype("boolean"))
    if held in ("date", "datetime", "datetime64"):
        zones = {str(getattr(value, "tzinfo", None)) for value in present}
        if len(zones) > 1 and "None" in zones:
            raise ValueError(f"{name!r} mixes dates with and without a time zone. Use one kind.")
        return pd.to_datetime(column, utc=len(zones) > 1)
    if held in ("timedelta", "timedelta64"):
        return pd.to_timedelta(column)
    if held == "period":
        return clean(pd.PeriodIndex(column), name)
    return column


def _marks_a_gap(value: object) -> bool:
    """Tell NumPy's masked entry and Stata's missing values, which pandas takes for data."""
    return value is np.ma.masked or type(value).__name__ == "StataMissingValue"


def _without_stata_codes(column: Series) -> Series:
    categories = column.cat.categories
    marked = list(map(_marks_a_gap, categories)) if categories.dtype == object else []
    if not any(marked):
        return column
    return column.cat.set_categories(categories[~np.array(marked)])


def _from_integers(present: Any, gaps: Mask, name: str) -> Series:
    """Return Python's integers exactly, spread over the rows that aren't gaps."""
    low, high = int(present.min()), int(present.max())
    limits = np.iinfo(np.uint64 if high >= 2**63 else np.int64)
    if low < limits.min or high > limits.max:
        raise ValueError(f"{name!r} holds integers beyond 64 bits. Shift or rescale them.")
    whole = np.zeros(len(gaps), dtype=limits.dtype)
    whole[~gaps] = present
    return pd.Series(pd.arrays.IntegerArray(whole, gaps) if gaps.any() else whole)
