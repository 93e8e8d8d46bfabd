"""How the linear columns change with each variable, for marginal effects through every term."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from isomodels._design.design import Design
from isomodels._design.linear import Factor, read_factor
from isomodels._formula.evaluation import Evaluator
from isomodels._formula.syntax import Expression
from isomodels._frames.columns import floats, kind_of
from isomodels._messages import listed
from isomodels._types import Floats, Ints
from isomodels._warn import warn

# The step of the differences, as a share of a variable's size or of its spread.
_STEP = 1e-5
# A change over one step counts as a jump once it passes this share of the column's range.
_JUMP = 1e-3


def variables_in_several_columns(design: Design) -> list[str]:
    """Return the variables of the linear part for which no one column's slope is the effect.

    They stand in two terms, or in one term with several columns of numbers, as in poly(x, 2).
    """
    formula, evaluator = design.spec.formula, _evaluator(design)
    uses: dict[str, int] = {}
    for product in formula.linear:
        for part in product.factors:
            factor = design.spec.linear.factors[part.text]
            width = factor.width if factor.levels is None and part.column is None else 1
            for name in evaluator.inputs(part):
                if np.ndim(evaluator.columns[name]) == 1:
                    uses[name] = uses.get(name, 0) + width
    on_curves = _variables_on_curves(design, evaluator)
    return [name for name, count in uses.items() if count > 1 or name in on_curves]


def column_slopes(design: Design) -> Iterator[tuple[str, Floats | None]]:
    """Yield each variable of the linear part, with the slope of every column on every kept row.

    A categorical factor gives the change from its first level to each other one. The slopes are
    None for a variable that is also in a shape term, or in an expression that reads other rows.
    """
    spec, evaluator, n_rows = design.spec, _evaluator(design), len(design.endog)
    rows = np.arange(evaluator.n_rows) if design._rows is None else design._rows
    # A level with no weight has no columns.
    defined = ~np.isnan(design.exog).any(axis=1)
    rows = rows[defined]
    parts = {part.text: part for product in spec.formula.linear for part in product.factors}
    factors = spec.linear.factors
    inputs = {
        text: read_factor(factors[text], evaluator.value(part).take(rows))
        for text, part in parts.items()
    }

    def change(after: dict[str, Any], before: dict[str, Any]) -> Floats:
        columns = np.zeros((n_rows, len(spec.linear.names)))
        columns[defined] = spec.linear.fill(inputs | after, len(rows))
        columns[defined] -= spec.linear.fill(inputs | before, len(rows))
        return columns

    numeric = [part for text, part in parts.items() if factors[text].levels is None]
    no_slope = _variables_on_curves(design, evaluator)
    for text in parts.keys() & spec.reading_other_rows:
        no_slope.update(evaluator.inputs(parts[text]))
    done: set[str] = set()
    for text, part in parts.items():
        if factors[text].levels is not None:
            first = {text: np.zeros(len(rows), dtype=np.intp)}
            for code, label in enumerate(_level_names(factors[text]), start=1):
                yield label, change({text: first[text] + code}, first)
            continue
        variables = [name for name, column in evaluator.inputs(part).items() if _varies(column)]
        if not variables:
            # It is made of dates, text or a matrix, so each of its columns is its own variable.
            for column in range(factors[text].width):
                label = text if factors[text].width == 1 else f"{text}[{column}]"
                yield label, change({text: inputs[text] + np.eye(factors[text].width)[column]}, {})
        for name in (name for name in variables if name not in done):
            done.add(name)
            if name in no_slope:
                yield name, None
                continue
            holders = [other for other in numeric if name in evaluator.inputs(other)]
            slopes = {
                other.text: _factor_slopes(evaluator, other, factors[other.text], name, rows)
                for other in holders
            }
            # The columns are linear in each factor, so this is the product rule.
            changes = (change({key: slope}, {key: 0 * slope}) for key, slope in slopes.items())
            yield name, sum(changes, np.zeros((n_rows, len(spec.linear.names))))


def _evaluator(design: Design) -> Evaluator:
    return replace(design.evaluator(), summaries=design.spec.summaries)


def _variables_on_curves(design: Design, evaluator: Evaluator) -> set[str]:
    calls = design.spec.formula.shapes
    names = {name for call in calls for part in call.variables for name in evaluator.inputs(part)}
    return {name for name in names if np.ndim(evaluator.columns[name]) == 1}


def _varies(column: Any) -> bool:
    return isinstance(column, pd.Series) and kind_of(column) == "number"


def _level_names(factor: Factor) -> list[str]:
    return [f"{factor.name}[T.{level}]" for level in (factor.levels or ())[1:]]


def _factor_slopes(
    evaluator: Evaluator, part: Expression, factor: Factor, name: str, rows: Ints
) -> Floats:
    """Return the derivative of a numeric factor's columns in one variable, on some rows."""
    if part.column == name:
        return np.ones((len(rows), 1))
    local = replace(evaluator.on_rows(rows), summaries=evaluator.summaries)
    values = floats(local.columns[name])
    spread = values.std() or 1.0
    sizes = np.where(values == 0, spread, np.minimum(np.abs(values), spread))
    steps = np.maximum(_STEP * sizes, 1e-9 * np.abs(values))
    # A spline refuses values beyond the fitted ones, so the steps stay within them.
    above, below = (
        np.minimum(values + steps, values.max()),
        np.maximum(values - steps, values.min()),
    )

    def at(moved: Floats) -> Any:
        shifted = replace(local, columns={**local.columns, name: pd.Series(moved)})
        return read_factor(factor, shifted.value(part))

    with np.errstate(all="ignore"):
        middle = at(values)
        right = (at(above) - middle) / (above - values)[:, None]
        left = (middle - at(below)) / (values - below)[:, None]
    # A jump, as in np.floor(x), is no part of the slope. Neither is a side beyond the data.
    sides = np.array([left, right])
    smooth = np.abs(sides) * steps[:, None] <= _JUMP * np.ptp(middle, axis=0)
    return np.asarray(np.where(smooth, sides, 0.0).sum(axis=0) / smooth.sum(axis=0).clip(min=1))


def warn_of_shared_variables(design: Design, way_out: str) -> None:
    """Warn if some columns' effects can't be read as those of their variables."""
    if shared := variables_in_several_columns(design):
        warn(
            f"More than one column or term of the model holds {listed(shared)}. Each effect here "
            "moves one column and holds the others fixed, so none is the variable's whole effect. "
            f"For that, {way_out}.",
            "SpecificationWarning",
        )
