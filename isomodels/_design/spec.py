"""What a design has learned from the fitted rows, which is all that new rows need."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from isomodels._design.effects import EffectSet
from isomodels._design.linear import LinearPart
from isomodels._design.response import read_offset
from isomodels._design.terms import Term, split_rows
from isomodels._families.base import Family
from isomodels._formula.evaluation import Evaluator
from isomodels._formula.scope import Constants
from isomodels._formula.syntax import Formula
from isomodels._formula.transforms import Transforms
from isomodels._formula.typed_numbers import matched_columns
from isomodels._formula.values import Value, complete_rows, value_of
from isomodels._frames.columns import Index, recode
from isomodels._frames.table import Table
from isomodels._frames.widths import width_of
from isomodels._messages import listed
from isomodels._types import Floats, Ints, Mask, Points
from isomodels._warn import warn


@dataclass(frozen=True, eq=False)
class Rows:
    """New rows. `complete` and `index` cover all of them, and the rest only the complete ones."""

    exog: Floats
    points: tuple[Points, ...]
    offset: Floats | None
    complete: Mask
    index: Index
    # The rows' levels in each set of absorbed effects, with -1 for one that wasn't fitted.
    levels: tuple[Ints, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class DesignSpec:
    """The means to compute a model's columns for any rows."""

    formula: Formula
    constants: Constants
    # The columns that the predictors read, each with its categories if it was a Categorical.
    inputs: dict[str, pd.CategoricalDtype | None]
    # What center(), bs() and the like have learned, under the text of each call.
    state: dict[str, dict[str, Any]]
    # For each expression, the fitted rows' values of its summaries, such as x.mean().
    summaries: dict[str, dict[str, Any]]
    # The expressions whose value on a row depends on the other rows even so.
    reading_other_rows: tuple[str, ...]
    linear: LinearPart
    terms: tuple[Term, ...]
    family: Family
    # Those of "offset" and "exposure" that the model has, each with its column if one was named.
    offsets: dict[str, str | None]
    # The fitted float columns, to which new floats of another width are matched. Only their
    # distinct values and their dtypes matter.
    fitted_floats: dict[str, Any] = field(default_factory=dict)
    # See `Source.as_released`.
    as_released: bool = False
    effects: tuple[EffectSet, ...] = ()

    def new_rows(
        self, data: Any, *, offset: Any = None, exposure: Any = None, need_offset: bool = True
    ) -> Rows:
        """Return the model's columns for some rows.

        With `need_offset=False`, an offset or exposure that is not at hand counts as none.
        """
        table = self.table_of(data)
        offsets = self._read_offsets(table, {"offset": offset, "exposure": exposure}, need_offset)
        values, complete = self._evaluate(table, offsets)
        count = int(complete.sum())
        if count:
            rows = None if count == len(complete) else np.flatnonzero(complete)
            values = {name: value.take(rows) for name, value in values.items()}
            offsets = {option: value.take(rows) for option, value in offsets.items()}
            exog, shift = self.linear.matrix(values, count), read_offset(offsets, self.family)
        else:
            exog, shift = np.empty((0, len(self.linear.names))), None
        if shift is None and self.offsets:
            shift = np.zeros(count)
        levels = tuple(e.encode(values) if count else np.zeros(0, np.intp) for e in self.effects)
        return Rows(exog, self._points(values, count), shift, complete, table.rows.index, levels)

    def _evaluate(
        self, table: Table, offsets: Mapping[str, Value]
    ) -> tuple[dict[str, Value], Mask]:
        """Return the value of each predictor, and the rows on which nothing is missing."""
        columns = {
            name: _with_categories(table.column(name, table.rows), categories, name)
            for name, categories in self.inputs.items()
        }
        if not (self.terms or self.effects) and "Intercept" not in self.linear.names:
            # The linear columns may make an index, on whose steps a fitted row must stay.
            columns = matched_columns(columns, self.fitted_floats)
        if self.reading_other_rows:
            warn(
                f"The value of {listed(self.reading_other_rows, spell=str)} on a row depends on "
                "the other rows. It is worked out again from the new rows, so the predictions "
                "may not match the fit. Make it a column of the data before fitting, and give "
                "that column for new rows.",
                "SpecificationWarning",
            )
        n_rows = len(table.rows)
        # Copies, so that nothing that these rows teach a transform outlasts the call.
        state, summaries = copy.deepcopy((self.state, self.summaries))
        evaluator = Evaluator(
            columns,
            self.constants,
            n_rows,
            Transforms(state),
            summaries,
            self.as_released,
            fitted_floats=self.fitted_floats,
        )
        try:
            values = {part.text: evaluator.value(part) for part in self.formula.predictors}
            complete = complete_rows(
                [*values.values(), *offsets.values()], lambda: table.rows.index
            )
        except ValueError:
            # A column with no values has no dtype either, so any expression may fail on it.
            if not any(np.asarray(pd.isna(column)).all() for column in columns.values()):
                raise
            return {}, np.zeros(n_rows, dtype=bool)
        return values, np.ones(n_rows, dtype=bool) if complete is None else complete

    def _points(self, values: Mapping[str, Value], count: int) -> tuple[Points, ...]:
        points = []
        for term, call in zip(self.terms, self.formula.shapes, strict=True):
            if count:
                columns = [values[part.text].column(term.name) for part in call.inputs]
            else:
                columns = [pd.Series([], dtype=float) for _ in call.inputs]
            points.append(term.points(columns))
        return tuple(points)

    def table_of(self, data: Any) -> Table:
        """Return new rows as a table, in whichever of the accepted forms they came."""
        if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
            data = pd.DataFrame(data, dtype=object)
        elif "text" not in self.formula.recipe:
            data = self._with_names(data)
        elif isinstance(data, pd.Series):
            # It is one named column, or else one row of a frame.
            data = data.to_frame() if data.name in self.inputs else data.to_dict()
        return Table(data)

    def _with_names(self, data: Any) -> Any:
        """Name the columns of rows for a model made from arrays, which may come by position."""
        names = [*self.formula.recipe["exog"], *self.formula.recipe["iso"]]
        if isinstance(data, pd.DataFrame):
            by_position = pd.api.types.is_integer_dtype(data.columns)
            if by_position and len(names) == data.shape[1]:
                return data.set_axis(names, axis=1)
        if isinstance(data, Mapping) or hasattr(data, "columns"):
            return data
        columns = split_rows(data, names, "The model")
        keeps_labels = isinstance(data, pd.Series) and len(columns) == 1 and len(data) > 1
        return dict.fromkeys(columns, data) if keeps_labels else columns

    def _read_offsets(self, table: Table, given: dict[str, Any], needed: bool) -> dict[str, Value]:
        """Return the offset and the exposure of new rows, as passed or from their columns."""
        found, fitted = {}, [option for option in given if option in self.offsets]
        for option, passed in given.items():
            if passed is not None and fitted and option not in fitted and given[fitted[0]] is None:
                raise ValueError(
                    f"The model has an {fitted[0]}, not an {option}. Pass {fitted[0]}= instead."
                )
            column = self.offsets.get(option)
            value = column if passed is None and column is not None and column in table else passed
            if value is not None:
                name = value if isinstance(value, str) else option
                found[option] = value_of(table.option(value, option, table.rows), name)
            elif needed and option in fitted:
                other = f", or add the column {column!r}" if column else ""
                raise ValueError(
                    f"The model has an {option}, so new rows need one too. Pass {option}= "
                    f"({int(option == 'exposure')} for none){other}."
                )
        return found


def _with_categories(column: Any, fitted: pd.CategoricalDtype | None, name: str) -> Any:
    """Give new values the fitted categories, which ``g > "low"`` and ``g.cat.codes`` rely on."""
    if fitted is None or not isinstance(column, pd.Series):
        return column
    codes, unseen = recode(column, fitted.categories.tolist(), name, width_of(fitted.categories))
    return column if unseen else pd.Series(pd.Categorical.from_codes(codes, dtype=fitted))
