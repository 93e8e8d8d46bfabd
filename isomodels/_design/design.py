"""The plain arrays of a model, and the means to compute them for new rows."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isomodels._design.linear import LinearPart
from isomodels._design.response import read_offset
from isomodels._design.source import Source
from isomodels._design.terms import Term, split_rows
from isomodels._families.base import Family
from isomodels._formula.evaluation import Evaluator, Value, complete_rows, value_of
from isomodels._formula.scope import names_in
from isomodels._frames.columns import (
    Index,
    Series,
    factorize,
    is_polars,
    is_scalar,
    kind_of,
    recode,
)
from isomodels._frames.hints import check_labels
from isomodels._frames.table import Selection, Table
from isomodels._messages import listed
from isomodels._types import Floats, Ints, Mask, Points


@dataclass(frozen=True, eq=False)
class Rows:
    """New rows. `complete` and `index` cover all of them, and the rest only the complete ones."""

    exog: Floats
    points: tuple[Points, ...]
    offset: Floats | None
    complete: Mask
    index: Index


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A model's data on the kept rows: those of the subset where nothing is missing."""

    formula: str | None
    endog: Floats
    endog_name: str
    # Column-major, with the intercept if there is one.
    exog: Floats
    exog_names: tuple[str, ...]
    linear_terms: dict[str, tuple[int, ...]]
    family: Family
    weights: Floats | None
    freq_weights: Floats | None
    offset: Floats | None
    terms: tuple[Term, ...]
    points: tuple[Points, ...]
    index: Index
    n_missing: int
    _source: Source
    _linear: LinearPart
    _state: dict[str, dict[str, Any]]
    _kept: Selection
    # The whole frame, since any of its columns may later name the clusters.
    _table: Table

    def __repr__(self) -> str:
        return f"<Design: {self.formula or 'arrays'}, {len(self.endog):,} rows>"

    @property
    def own_rows(self) -> Rows:
        """The kept rows, in the form that new rows take."""
        complete = np.ones(len(self.endog), dtype=bool)
        return Rows(self.exog, self.points, self.offset, complete, self.index)

    def quoted(self, columns: Sequence[int] | Ints | Mask) -> str:
        """Return the names of some linear columns, for a message."""
        return listed(np.array(self.exog_names, dtype=object)[columns].tolist())

    def align(self, value: Any, name: str) -> Series:
        """Return a column name's, Series' or array's values on the kept rows."""
        if isinstance(value, str) and not self._table.names:
            raise ValueError(
                f"{name}={value!r} names a column, but a loaded model no longer has the frame. "
                "Pass the values themselves."
            )
        return self._table.option(value, name, self._kept)

    def groups(self, value: Any) -> tuple[Ints, ...]:
        """Return one or two columns of cluster labels as codes from 0 on the kept rows."""
        parts = _label_columns(value, len(self.endog))
        if len(parts) not in (1, 2) or any(is_scalar(p) and not isinstance(p, str) for p in parts):
            raise ValueError(
                "groups must be one or two columns of labels: column names, Series or arrays."
            )
        found = []
        for part in parts:
            name = part if isinstance(part, str) else "groups"
            codes, labels = factorize(self.align(part, "groups"), name)
            check_labels(labels, name)
            if (codes < 0).any():
                raise ValueError(
                    f"The cluster labels ({name!r}) are missing on {(codes < 0).sum():,} of the "
                    "fitted rows. Fill them in, or leave those rows out with subset=."
                )
            found.append(codes)
        return tuple(found)

    def new_rows(
        self, data: Any, *, offset: Any = None, exposure: Any = None, need_offset: bool = True
    ) -> Rows:
        """Return the design's columns for other rows.

        With `need_offset=False`, an offset or exposure that is not at hand counts as none.
        """
        source, table = self._source, self._new_table(data)
        n_rows = len(table.rows)
        extras = self._new_extras(table, {"offset": offset, "exposure": exposure}, need_offset)
        columns = self._new_columns(table)
        # A copy, so that nothing that these rows teach a transform outlasts the call.
        evaluator = Evaluator(columns, source.constants, n_rows, copy.deepcopy(self._state))
        try:
            values = {part.text: evaluator.value(part) for part in source.formula.predictors}
            complete = complete_rows([*values.values(), *extras.values()], lambda: table.rows.index)
        except ValueError:
            # A column with no values has no dtype either, so any expression may fail on it.
            if not any(np.asarray(pd.isna(column)).all() for column in columns.values()):
                raise
            values, complete = {}, np.zeros(n_rows, dtype=bool)
        rows = None if complete is None else np.flatnonzero(complete)
        count = n_rows if rows is None else len(rows)
        if count:
            values = {name: value.take(rows) for name, value in values.items()}
            exog = self._linear.matrix(values, count)
            points = tuple(
                term.points([values[part.text].column(term.name) for part in call.inputs])
                for term, call in zip(self.terms, source.formula.shapes, strict=True)
            )
            shift = read_offset(
                {key: value.take(rows) for key, value in extras.items()}, self.family
            )
        else:
            none = np.empty(0, dtype=np.intp)
            exog, points, shift = self.exog[none], tuple(p.take(none) for p in self.points), None
        if shift is None and self.offset is not None:
            shift = np.zeros(count)
        complete = np.ones(n_rows, dtype=bool) if complete is None else complete
        return Rows(exog, points, shift, complete, table.rows.index)

    def _new_table(self, data: Any) -> Table:
        recipe = self._source.formula.recipe
        if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
            data = pd.DataFrame(data, dtype=object)
        elif self.formula is None and not (isinstance(data, Mapping) or hasattr(data, "columns")):
            columns = split_rows(data, [*recipe["exog"], *recipe["iso"]], "The model")
            labelled = isinstance(data, pd.Series) and len(columns) == 1
            data = dict.fromkeys(columns, data) if labelled and len(data) > 1 else columns
        elif self.formula is None and isinstance(data, pd.DataFrame):
            if pd.api.types.is_integer_dtype(data.columns):
                names = [*recipe["exog"], *recipe["iso"]]
                data = data.set_axis(names, axis=1) if len(names) == data.shape[1] else data
        elif isinstance(data, pd.Series):
            # One named column, or else one row of a frame.
            data = data.to_frame() if data.name in self._source.columns else data.to_dict()
        return Table(data)

    def _new_columns(self, table: Table) -> dict[str, Any]:
        source, columns = self._source, {}
        for expression in source.formula.predictors:
            for name, role in names_in(expression):
                if name not in columns and source.constants.is_column(name, role, source.columns):
                    columns[name] = _like(
                        table.column(name, table.rows), source.columns[name], name
                    )
        return columns

    def _new_extras(self, table: Table, given: dict[str, Any], needed: bool) -> dict[str, Value]:
        extras, fitted = {}, [option for option in given if option in self._source.extras]
        for option, passed in given.items():
            if passed is not None and fitted and option not in fitted and given[fitted[0]] is None:
                raise ValueError(
                    f"The model has an {fitted[0]}, not an {option}. Pass {fitted[0]}= instead."
                )
            column = self._source.extra_names.get(option)
            value = column if passed is None and column is not None and column in table else passed
            if value is not None:
                name = value if isinstance(value, str) else option
                extras[option] = value_of(table.option(value, option, table.rows), name)
            elif needed and option in self._source.extras:
                other = f", or add the column {column!r}" if column else ""
                raise ValueError(
                    f"The model has an {option}, so new rows need one too. Pass {option}= "
                    f"({int(option == 'exposure')} for none){other}."
                )
        return extras


def _like(column: Any, fitted: Any, name: str) -> Any:
    """Give new values the fitted categories, which ``g > "low"`` and ``g.cat.codes`` rely on."""
    if not (isinstance(column, pd.Series) and isinstance(fitted, pd.Series)):
        return column
    if kind_of(fitted) != "category":
        return column
    codes, unseen = recode(column, fitted.cat.categories.tolist(), name)
    if unseen:
        return column
    return pd.Series(pd.Categorical.from_codes(codes, fitted.cat.categories, fitted.cat.ordered))


def _label_columns(value: Any, n_rows: int) -> list[Any]:
    if isinstance(value, pd.DataFrame):
        return [column for _, column in value.items()]
    if is_polars(value) and hasattr(value, "get_columns"):
        return list(value.get_columns())
    if isinstance(value, list | tuple) and value:
        if len(value) <= 2 and len(value) < n_rows:
            return list(value)
        if not is_scalar(value[0]):
            value = np.array(value, dtype=object)
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return list(value.T)
    return [value]
