"""Copies of the user's input that later changes to it can't reach.

pandas, polars and Arrow can all be built on a NumPy array without copying it. Their own cheap
copies go on sharing that array, so these take new memory.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandas as pd

from isomodels._frames.containers import is_polars, is_scalar


def snapshot(value: Any) -> Any:
    """Return a copy that the caller's later edits cannot reach, if the value can be copied."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return _copy_pandas(value)
    if isinstance(value, pd.arrays.ArrowExtensionArray):
        return _copy_arrow(value)
    if is_polars(value) and hasattr(value, "to_numpy"):
        return value[np.arange(len(value))]
    if isinstance(value, np.ndarray) and value.dtype.kind == "T":
        # A deep copy of NumPy's own strings crashes NumPy 2.0.
        return value.copy()
    if isinstance(value, list) and all(map(is_scalar, value[:1])):
        return list(value)
    try:
        return copy.deepcopy(value)
    except (TypeError, copy.Error):
        return value


def _copy_pandas(value: Any) -> Any:
    # Even a deep copy shares its index and its Arrow columns.
    copied = value.copy(deep=True)
    copied.index = value.index.copy(deep=True)
    if isinstance(value, pd.Series):
        if isinstance(value.dtype, pd.ArrowDtype):
            return pd.Series(_copy_arrow(value.array), copied.index, name=value.name)
        return copied
    for position, dtype in enumerate(value.dtypes):
        if isinstance(dtype, pd.ArrowDtype):
            copied.isetitem(position, _copy_arrow(value.iloc[:, position].array))
    return copied


def _copy_arrow(array: Any) -> Any:
    return pd.arrays.ArrowExtensionArray(copy.deepcopy(array.__arrow_array__()))
