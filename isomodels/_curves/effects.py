"""The contrasts that sum up each curve in a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from isomodels._curves.curve import CONTRAST_COLUMNS, Curve, named_curves
from isomodels._frames.columns import is_scalar
from isomodels._messages import shown
from isomodels._types import Points


def _default_pairs(curve: Curve) -> tuple[Points, Points]:
    starts, ends = curve._bands.usual_pairs(curve._term_index)
    return curve._support.observed.take(starts), curve._support.observed.take(ends)


def _chosen_pairs(curve: Curve, values: Any) -> tuple[Points, Points]:
    """Set each of the user's values against the first of them, within every group."""
    term = curve._term
    values = [] if is_scalar(values) else list(values)
    if len(values) < 2 or not all(is_scalar(value) and not pd.isna(value) for value in values):
        raise ValueError(
            f"at[{term.name!r}] must be a list of two or more values of "
            f"{term.variables[0].name!r}, with the reference first."
        )
    groups = list(curve._support.runs)
    given = {term.variables[0].name: values * len(groups)}
    if term.by is not None:
        given[term.by.name] = list(term.by.decode(np.repeat(groups, len(values))))
    points = curve._encode(given)[0]
    ends = np.flatnonzero(np.arange(len(points)) % len(values))
    return points.take(ends - ends % len(values)), points.take(ends)


def effects_table(
    curves: Mapping[str, Curve], alpha: float, at: Mapping[str, Any] | None, exp: bool
) -> pd.DataFrame:
    """Return the contrasts of every curve of one variable, under the name of each."""
    if at is None:
        at = {}
    elif not isinstance(at, Mapping):
        raise ValueError(
            "at must be a dict from a shape term to its values, as in {'iso(w)': [0, 5, 10]}; "
            f"got {shown(at)}."
        )
    for curve in named_curves(curves, at):
        curve._method("wald")
    tables = []
    for name, curve in curves.items():
        if curve._cone.multivariate:
            continue
        curve._method("wald")
        starts, ends = _chosen_pairs(curve, at[name]) if name in at else _default_pairs(curve)
        if len(starts):
            tables.append(curve._contrasts(starts, ends, alpha, exp))
            tables[-1].insert(0, "term", name)
    if not tables:
        return pd.DataFrame(columns=["term", *CONTRAST_COLUMNS], dtype=float).astype({"term": str})
    if len({table["start"].dtype for table in tables}) > 1:
        # Each curve keeps its own kind of value, so that whole numbers aren't shown as floats.
        tables = [table.astype({"start": object, "end": object}) for table in tables]
    return pd.concat(tables, ignore_index=True)


def _written(value: Any, digits: int) -> str:
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    if isinstance(value, float):
        return np.format_float_positional(value, digits, fractional=abs(value) >= 1e3, trim="-")
    return str(value)


def row_names(table: pd.DataFrame) -> list[str]:
    """Name each row of `effects_table`, with as many digits as it takes to tell them apart."""
    for digits in 4, 8, 17:
        names, alike = [], False
        for term, start, end in zip(table["term"], table["start"], table["end"], strict=True):
            values = (start[0], end[0]) if isinstance(start, tuple) else (start, end)
            group = f"[{start[1]}]" if isinstance(start, tuple) else ""
            reference, other = (_written(value, digits) for value in values)
            names.append(f"{term}{group}: {other} vs {reference}")
            alike |= reference == other
        if not alike and len(set(names)) == len(names):
            break
    return names
