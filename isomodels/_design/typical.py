"""One row that is typical of the fitted ones, at which to hold the rest of a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from isomodels._design.design import Design
from isomodels._design.spec import DesignSpec, Rows
from isomodels._formula.program import names_in
from isomodels._formula.syntax import Expression
from isomodels._frames.columns import Series, clean, is_scalar, kind_of, take
from isomodels._messages import listed
from isomodels._types import Floats


def columns_in(spec: DesignSpec, expressions: list[Expression]) -> set[str]:
    """Return the columns of the data that some expressions read."""
    return {name for part in expressions for name, _ in names_in(part) if name in spec.inputs}


def shared_columns(spec: DesignSpec, term_index: int) -> list[str]:
    """Return the columns behind a shape term's variable that the rest of the model reads too."""
    shapes = spec.formula.shapes
    others = [factor for product in spec.formula.linear for factor in product.factors]
    others += [part for k, call in enumerate(shapes) if k != term_index for part in call.inputs]
    own = columns_in(spec, list(shapes[term_index].variables))
    return sorted(own & columns_in(spec, others))


def _columns_of_levels(spec: DesignSpec) -> set[str]:
    """Return the columns that the model treats as levels, even if they hold numbers."""
    factors = spec.linear.factors
    parts = [
        factor
        for product in spec.formula.linear
        for factor in product.factors
        if factor.text in factors and factors[factor.text].levels is not None
    ]
    for term, call in zip(spec.terms, spec.formula.shapes, strict=True):
        variables = [*term.variables, term.by][: len(call.inputs)]
        pairs = zip(call.inputs, variables, strict=True)
        parts += [part for part, variable in pairs if variable and variable.kind == "level"]
    return columns_in(spec, parts)


def _typical(column: Series, counts: Floats, *, as_levels: bool, share: float = 0.5) -> Any:
    """Return the commonest level, or a quantile of numbers and dates."""
    codes, values = pd.factorize(column, sort=True)
    totals = np.bincount(codes, counts)
    numeric = kind_of(column) == "number"
    if as_levels or not (numeric or kind_of(column) in ("date", "duration")):
        return values[int(totals.argmax())]
    running = totals.cumsum()
    low, high = values[running.searchsorted(running[-1] * share * np.array([1 - 1e-12, 1 + 1e-12]))]
    # Halfway between two values is no value of a variable that has only those two.
    return (low + high) / 2 if numeric and low != high and len(values) > 2 else low


def _as_one_row(at: Any) -> dict[str, Any]:
    if isinstance(at, pd.DataFrame) and len(at) == 1:
        return {name: column.iloc[0] for name, column in at.items()}  # type: ignore[misc]
    if isinstance(at, Mapping | pd.Series):
        row = {
            name: np.ravel(value) if not is_scalar(value) else [value] for name, value in at.items()
        }
        if all(len(values) == 1 for values in row.values()):
            return {str(name): values[0] for name, values in row.items()}
    raise ValueError("at must give one value for each variable that it names, as in {'x': 1}.")


def _counts(design: Design) -> Floats:
    counts = np.ones(len(design.endog)) if design.freq_weights is None else design.freq_weights
    if design.weights is None:
        return counts
    return counts * (design.weights if design.family.has_trials else design.weights > 0)


def typical_values(
    design: Design, columns: Mapping[str, Any], share: float = 0.5
) -> dict[str, Any]:
    """Return the commonest level, or a quantile, of some of the source's columns."""
    kept, subset = design._kept.positions, design._source.rows.positions
    if kept is not None and subset is not None:
        kept = np.flatnonzero(np.isin(subset, kept))
    counts, of_levels = _counts(design), _columns_of_levels(design.spec)
    return {
        name: _typical(
            take(clean(column, name), kept), counts, as_levels=name in of_levels, share=share
        )
        for name, column in columns.items()
    }


def typical_row(design: Design, at: Any = None) -> Rows:
    """Return a row with the values in `at`, and otherwise the medians and commonest levels."""
    spec, source = design.spec, design._source
    given = {} if at is None else _as_one_row(at)
    offsets = {name: source.extras[option] for option, name in spec.offsets.items() if name}
    columns = {**offsets, **{name: source.columns[name] for name in spec.inputs}}
    if not isinstance(at, pd.DataFrame | pd.Series) and (
        unknown := sorted(set(given) - set(columns))
    ):
        raise ValueError(
            f"at names {listed(unknown)}, which the model doesn't use. It uses "
            f"{listed(list(columns))}."
        )
    given |= typical_values(design, {k: v for k, v in columns.items() if k not in given})
    row = spec.new_rows({name: [given[name]] for name in columns}, need_offset=False)
    if not row.complete.all():
        raise ValueError(
            "The model can't predict at these values of its variables. Give others in at=."
        )
    if design.offset is not None and not offsets:
        offset = _typical(pd.Series(design.offset), _counts(design), as_levels=False)
        row = replace(row, offset=np.array([offset], dtype=float))
    return row
