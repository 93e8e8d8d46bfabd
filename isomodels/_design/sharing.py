"""A design whose inputs take no memory of their own, where its arrays hold the same numbers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from isomodels._design.design import Design


def without_second_copies(design: Design) -> Design:
    """Return the design with its source's columns as views of its own arrays, where they agree.

    The source is kept for saving and for new rows. A column that enters the model as it stands
    would otherwise be held twice.
    """
    source, formula = design._source, design._source.formula
    arrays: dict[str | None, Any] = dict(zip(design.exog_names, design.exog.T, strict=True))
    for call, points in zip(formula.shapes, design.points, strict=True):
        arrays.update(zip([part.column for part in call.variables], points.columns, strict=True))
    arrays[formula.response[0].column] = design.endog
    options = {name: getattr(design, name) for name in ("weights", "freq_weights", "offset")}
    columns, extras = _as_views(source.columns, arrays), _as_views(source.extras, options)
    return replace(design, _source=replace(source, columns=columns, extras=extras))


def _as_views(columns: Mapping[str, Any], arrays: Mapping[Any, Any]) -> dict[str, Any]:
    return {
        name: pd.Series(arrays[name], name=column.name, copy=False)
        if _are_identical(column, arrays.get(name))
        else column
        for name, column in columns.items()
    }


def _are_identical(column: Any, array: Any) -> bool:
    """Tell whether a column and an array agree in every bit, so that -0.0 differs from 0.0."""
    if array is None or not isinstance(column, pd.Series) or column.dtype != array.dtype:
        return False
    return np.array_equal(column.to_numpy().view(np.int64), array.view(np.int64))
