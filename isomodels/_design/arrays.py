"""The inputs of the array constructors as named columns, which then go the way of a formula's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from isomodels._design.build import design_from_table
from isomodels._design.design import Design
from isomodels._design.linear import as_numbers
from isomodels._design.terms import directions
from isomodels._formula.parsing import read_formula
from isomodels._formula.transforms import MAX_CELLS
from isomodels._formula.values import Value
from isomodels._frames.columns import clean, is_scalar
from isomodels._frames.containers import as_cells, is_frame, named_columns
from isomodels._frames.table import Table
from isomodels._frames.widths import width_of
from isomodels._types import Floats

# Columns, each with its name if it has one.
_Columns = list[tuple[str | None, Any]]


def design_from_arrays(
    endog: Any,
    exog: Any,
    *,
    iso: Any = None,
    increasing: Any = True,
    family: Any = None,
    link: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    subset: Any = None,
    missing: str = "drop",
    absorb_intercept: bool = False,
) -> Design:
    """Return the design with linear columns `exog` and a monotone term for each column of `iso`."""
    response = _split(endog, "endog")
    if len(response) not in (1, 2):
        raise ValueError("endog must be one column, or two: successes and failures.")
    linear, shaped = _split(exog, "exog"), _split(iso, "iso")
    n_rows = len(response[0][1])
    _check_lengths(linear, "exog", n_rows)
    _check_lengths(shaped, "iso", n_rows)
    _check_size(len(linear), n_rows if subset is None else 0)
    linear = [(name, _numeric(column, name or "exog")) for name, column in linear]
    numbers = [np.asarray(column, dtype=np.float64) for _, column in linear]
    constant = next((j for j, column in enumerate(numbers) if _is_constant(column)), None)
    exog_names = _default_names(len(linear), constant)

    data: dict[str, Any] = {}
    recipe: dict[str, Any] = {
        "exog": _add(data, linear, exog_names),
        "iso": _add(data, shaped, [f"w{j + 1}" for j in range(len(shaped))]),
        "endog": _add(data, response, ["y"] if len(response) == 1 else ["y1", "y2"]),
        "increasing": directions(increasing, len(shaped), (True, False, "auto"), "iso"),
        "intercept": constant is None and not _span_constant(numbers),
    }
    # The response goes first, because the first index found labels the rows.
    data = {name: data[name] for name in (*recipe["endog"], *data)}
    return design_from_table(
        read_formula(recipe),
        Table(data),
        context={},
        family=family,
        link=link,
        extras={
            "weights": weights,
            "freq_weights": freq_weights,
            "offset": offset,
            "exposure": exposure,
        },
        subset=subset,
        missing=missing,
        absorb_intercept=absorb_intercept,
    )


def _check_lengths(columns: _Columns, what: str, n_rows: int) -> None:
    for _, column in columns:
        if is_scalar(column) or len(column) != n_rows:
            found = 1 if is_scalar(column) else len(column)
            raise ValueError(f"{what} has {found:,} rows, but endog has {n_rows:,}.")


def _check_size(n_columns: int, n_rows: int) -> None:
    """Refuse an `exog` that is past the limit, before any of it is copied."""
    if n_columns * (n_rows + n_columns) > MAX_CELLS:
        raise ValueError(
            f"The linear part is too large: the {n_columns:,} columns of exog pass the limit of "
            f"{MAX_CELLS:,} cells. Use fewer columns or rows, and check that it isn't transposed."
        )


def _default_names(n_columns: int, constant: int | None) -> list[str]:
    """Return statsmodels' names for unnamed columns, given the position of any constant one."""
    names = [f"x{j + 1}" for j in range(n_columns)]
    return names if constant is None else [*names[:constant], "const", *names[constant:-1]]


def _split(values: Any, what: str) -> _Columns:
    """Return the columns of a frame, mapping, array or list, with any names that they have."""
    if values is None:
        return []
    if is_frame(values) or isinstance(values, Mapping):
        columns = named_columns(values)
        return [(key if isinstance(key, str) else None, column) for key, column in columns]
    if is_scalar(values):
        hint = " For a formula, use from_formula." if isinstance(values, str) else ""
        raise ValueError(f"{what} must be an array, Series or frame; got {values!r:.60}.{hint}")
    if isinstance(values, list | tuple):
        values = as_cells(values)
    if getattr(values, "ndim", 1) == 1:
        name = getattr(values, "name", None)
        return [(name if isinstance(name, str) and name else None, values)]
    array = values if np.ma.isMaskedArray(values) else np.asarray(values)
    if array.ndim != 2:
        raise ValueError(f"{what} must be a dense array of one or two dimensions.")
    return [(None, column) for column in array.T]


def _numeric(values: Any, name: str) -> Any:
    """Return a linear column as floats, with its row labels if it has them."""
    column = clean(values, name)
    numbers = as_numbers(Value(name, column), "unless a formula codes it")
    # Narrow floats stay narrow, so that new values can be matched to them.
    numbers = numbers.astype(f"f{width_of(column)}", copy=False)
    return pd.Series(numbers, index=values.index) if isinstance(values, pd.Series) else numbers


def _add(data: dict[str, Any], columns: _Columns, defaults: list[str]) -> list[str]:
    """Put columns in `data`, and return their names."""
    names: list[str] = []
    for (given, column), default in zip(columns, defaults, strict=True):
        name = given or default
        # One column may be both linear and monotone; the fit then says why that cannot work.
        if name in names or (name in data and not _same(data[name], column, name)):
            raise ValueError(f"Two of the columns are named {name!r}. Rename one.")
        data.setdefault(name, column)
        names.append(name)
    return names


def _same(first: Any, second: Any, name: str) -> bool:
    """Tell whether two columns have the same values, and the same gaps."""
    one, other = (clean(column, name).astype(object) for column in (first, second))
    return bool((one.eq(other) | (one.isna() & other.isna())).all())


def _is_constant(column: Floats) -> bool:
    """Tell whether a column has one value, other than zero, wherever it isn't missing."""
    # The first two rows settle it for most columns.
    if len(column) < 2 or column[0] < column[1] or column[0] > column[1]:
        return False
    low, high = np.fmin.reduce(column), np.fmax.reduce(column)
    return bool(low == high != 0)


def _span_constant(columns: list[Floats]) -> bool:
    """Tell whether a combination of the columns is constant, as a full set of dummies is."""
    if len(columns) < 2:
        return False
    # A few rows are enough to rule it out, which is the usual answer.
    for rows in (slice(4 * len(columns) + 20), slice(None)):
        matrix = np.column_stack([column[rows] for column in columns])
        matrix = matrix[np.isfinite(matrix).all(axis=1)]
        if not len(matrix):
            continue
        size = np.abs(matrix).max(axis=0)
        matrix /= np.where(size > 0, size, 1.0)
        combination = np.linalg.lstsq(matrix, np.ones(len(matrix)), rcond=None)[0]
        if np.abs(matrix @ combination - 1).max() > 1e-12:
            return False
    return len(matrix) > len(columns)
