"""Floats of two widths, which are matched at the coarser one.

As a float32, 0.1 is 0.10000000149. A step function or a comparison would tell that from a typed
0.1, and give the wrong side. Arithmetic is always done in float64.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from isomodels._types import Floats

# A width is a number of bytes. This one is float64's, and stands for every exact type too.
FULL_WIDTH = 8


def width_of(values: Any) -> int:
    """Return the width of the floats in a column, an array or a NumPy number."""
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    dtype = getattr(dtype, "numpy_dtype", dtype)
    if isinstance(dtype, np.dtype) and dtype.kind == "f":
        return min(dtype.itemsize, FULL_WIDTH)
    return FULL_WIDTH


def rounded(numbers: Any, width: int) -> Floats:
    """Return numbers rounded to a width, as float64. One that is too large for it becomes NaN."""
    with np.errstate(over="ignore", under="ignore"):
        narrow = np.asarray(numbers, dtype=np.float64).astype(f"f{width}")
    return np.where(np.isfinite(narrow), narrow, np.nan).astype(np.float64)


def snap(numbers: Floats, targets: Any, width: int) -> Floats:
    """Replace each number by the target that equals it at a width, or the nearest if several do."""
    if width == FULL_WIDTH:
        return numbers
    targets = np.unique(np.asarray(targets, dtype=np.float64))
    targets = targets[np.isfinite(targets)]
    if not len(targets):
        return numbers
    position, coarse = targets.searchsorted(numbers), rounded(numbers, width)
    below, above = targets.take(position - 1, mode="clip"), targets.take(position, mode="clip")
    below_matches, above_matches = rounded(below, width) == coarse, rounded(above, width) == coarse
    with np.errstate(over="ignore"):
        above_is_nearer = above - numbers <= numbers - below
    takes_above = above_matches & (above_is_nearer | ~below_matches)
    return np.where(takes_above, above, np.where(below_matches, below, numbers))
