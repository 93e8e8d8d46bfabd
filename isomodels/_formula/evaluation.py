"""An expression and some columns  ->  its value on each row, and the rows that lack one."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from inspect import isfunction
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from isomodels._formula.scope import Categories, Constants, Program, Role, compiled
from isomodels._formula.syntax import Expression
from isomodels._formula.typed_numbers import widened_inputs
from isomodels._frames import hints
from isomodels._frames.columns import Series, clean, floats, is_scalar, kind_of, missing_in, take
from isomodels._types import Floats, Ints, Mask

# A row that lacks an input lacks the result too, or I(y == "yes") would count it as a "no".
# These words show that an expression deals with such rows itself.
_FILLS = frozenset(
    {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "isfinite", "nan_to_num", "fmax"}
    | {"fmin", "ffill", "bfill", "interpolate", "combine_first", "lag", "shift"}
)
# NaN from complete inputs is an error, unless one of these words shows that it is meant.
_BLANKS = frozenset(
    {"lag", "shift", "diff", "pct_change", "rolling", "where", "mask", "replace", "map", "nan"}
    | {"NA", "to_numeric", "to_datetime", "cut"}
)


@dataclass(frozen=True, eq=False)
class Matrix:
    """The columns of a factor such as ``bs(x, df=4)``."""

    values: Floats
    labels: tuple[str, ...]
    # The column to leave out beside an intercept, if the columns sum to a constant.
    redundant: int | None = None


@dataclass(frozen=True, eq=False)
class Value:
    """An evaluated expression. A mask is None when it would mark no row."""

    name: str
    data: Series | Matrix
    # Present if the expression is a call to C().
    categories: Categories | None = None
    missing: Mask | None = None
    # Infinite, or undefined although the inputs are there.
    broken: Mask | None = None

    def take(self, rows: Ints | None) -> Value:
        """Return the value on rows that are neither missing nor broken."""
        data = self.data
        if isinstance(data, Matrix):
            data = Matrix(take(data.values, rows), data.labels, data.redundant)
        else:
            data = take(data, rows)
        return Value(self.name, data, self.categories)

    def column(self, where: str) -> Series:
        """Return the one column that `where` needs."""
        if not isinstance(self.data, Matrix):
            return self.data
        if len(self.data.labels) != 1:
            raise ValueError(
                f"{self.name} has {len(self.data.labels)} columns, but {where} takes one."
            )
        return pd.Series(self.data.values[:, 0])


def value_of(data: Series | Matrix, name: str) -> Value:
    """Return a column as it stands, with its missing and infinite rows marked."""
    if not isinstance(data, Matrix) and data.dtype.kind != "f":
        return Value(name, data, missing=_or_none(missing_in(data)))
    numbers = data.values if isinstance(data, Matrix) else data.to_numpy()
    if np.isfinite(numbers).all():
        return Value(name, data)
    gaps, infinite = _by_row(np.isnan(numbers)), _by_row(np.isinf(numbers))
    return Value(name, data, missing=_or_none(gaps), broken=_or_none(infinite))


def complete_rows(values: list[Value], labels: Callable[[], Any]) -> Mask | None:
    """Return the rows where no value is missing (None for all), refusing broken ones there."""
    gaps = [value.missing for value in values if value.missing is not None]
    complete: Mask | None = ~np.logical_or.reduce(gaps) if gaps else None
    for value in values:
        if value.broken is None:
            continue
        rows = np.flatnonzero(value.broken if complete is None else value.broken & complete)
        if len(rows):
            raise ValueError(
                f"{value.name!r} is infinite or undefined (such as the log of 0 or of a negative "
                f"number) in {len(rows):,} of the rows, first at "
                f"{labels()[rows[:1]].tolist()[0]!r}. Correct those values, make them missing "
                "(NaN), or leave the rows out."
            )
    return complete


@dataclass
class Evaluator:
    """Evaluates expressions on one set of rows."""

    columns: Mapping[str, Any]
    constants: Constants
    n_rows: int
    # What center(), bs() and the like have learnt, by call. Evaluating fills in what it lacks.
    state: dict[str, dict[str, Any]] = field(default_factory=dict)
    # The rows that they learn from, if not all.
    training: Mask | None = None
    # On new rows, the fitted float columns, to which floats of another width are matched.
    fitted_floats: Mapping[str, Any] = field(default_factory=dict)

    def value(self, expression: Expression) -> Value:
        """Return an expression's value on each row."""
        name = expression.text
        if expression.column is not None and expression.column in self.columns:
            return value_of(self._per_row(self.columns[expression.column], name), name)
        program = compiled(expression)
        inputs = self.inputs(program)
        if program.strings and "strip" not in program.words:
            for key, column in _text_columns(inputs):
                hints.check_compared_text(column, key, program.strings)
        result, invalid = self._run(expression)
        categories = None
        if isinstance(result, Categories):
            categories = Categories(None, result.contrasts, result.levels, result.spans_intercept)
            result = result.data
        elif isinstance(result, FactorValues) and _metadata(result).kind.value == "categorical":
            categories = Categories(None)
        found = value_of(self._per_row(result, name), name)

        # The caller's own functions may fill or blank rows as they please.
        custom = any(
            role == "function" and _is_custom(self.constants.get(key))
            for key, role in program.names
        )
        lacking = np.zeros(self.n_rows, dtype=bool)
        for column in inputs.values():
            lacking |= _by_row(np.asarray(pd.isna(column)))
        gaps = np.zeros_like(lacking) if found.missing is None else found.missing
        broken = np.zeros_like(lacking) if found.broken is None else found.broken
        if invalid or not (custom or program.words & _BLANKS):
            broken, gaps = broken | (gaps & ~lacking), gaps & lacking
        if not (custom or program.words & _FILLS):
            gaps = gaps | lacking
        return Value(name, found.data, categories, _or_none(gaps), _or_none(broken))

    def setting(self, expression: Expression) -> Any:
        """Return the value of a shape term's option."""
        return self._run(expression)[0]

    def inputs(self, program: Program) -> dict[str, Any]:
        """Return the columns that a program reads."""
        return {
            name: self.columns[name]
            for name, role in program.names
            if self.constants.is_column(name, role, self.columns)
        }

    def _run(self, expression: Expression) -> tuple[Any, bool]:
        """Return the result, and whether NumPy met an invalid operation on the way."""
        program = compiled(expression)
        inputs = self.inputs(program)
        widened = widened_inputs(expression.tree, inputs, self.constants, self.fitted_floats)
        reader = replace(self, columns={**self.columns, **widened}) if widened else self
        scope = {f"_name{i}": reader._lookup(*use) for i, use in enumerate(program.names)}
        scope["_with_state"] = self._with_state
        invalid: list[str] = []
        watch = np.errstate(all="ignore", invalid="call", call=lambda kind, _: invalid.append(kind))
        try:
            # Recorded too, since pandas turns some warnings back on while it reads a dtype.
            with warnings.catch_warnings(record=True), watch:
                warnings.simplefilter("ignore")
                return eval(program.code, scope), bool(invalid)
        except Exception as error:  # the formula is the user's code, and may raise anything
            reason = f"{type(error).__name__}: {error}".rstrip(".")
            causes = [
                hints.misread_text(column, key) or f"{key!r} holds text."
                for key, column in _text_columns(self.inputs(program))
            ]
            causes += [
                f"The data have no column {key!r}, so that is a built-in function."
                for (key, role), value in zip(program.names, scope.values(), strict=False)
                if role == "value" and callable(value) and key not in self.constants
            ]
            message = " ".join([f"Cannot evaluate {expression.text} ({reason}).", *causes])
            raise ValueError(message) from error

    def _lookup(self, name: str, role: Role) -> Any:
        if not self.constants.is_column(name, role, self.columns):
            return self.constants.resolve(name, role)
        column = self.columns[name]
        if role != "category" and _fits_floats(column):
            return pd.Series(floats(column))
        # A copy, as the caller's function may write to its argument.
        return column.copy()

    def _with_state(self, function: Any, key: str) -> Any:
        if getattr(function, "__is_stateful_transform__", False):
            return partial(self._transform, function, key)
        return function

    def _transform(self, function: Any, key: str, data: Any, *args: Any, **options: Any) -> Any:
        """Run a stateful transform on the usable rows only: one NaN would spoil its mean."""
        learnt = key in self.state
        run = partial(function, _state=self.state.setdefault(key, {}), **options)
        if isinstance(data, dict) or is_scalar(data) or len(data) != self.n_rows:
            return run(data, *args)
        data = data if isinstance(data, pd.Series) else np.asarray(data)
        cells = np.asarray(data)
        usable = ~_by_row(~np.isfinite(cells) if cells.dtype.kind == "f" else pd.isna(cells))

        def run_on(rows: Mask) -> Any:
            if rows.all():
                return run(data, *args)
            return _spread(run(take(data, np.flatnonzero(rows)), *args), rows)

        if self.training is None:
            return run_on(usable)
        if not learnt:
            run_on(usable & self.training)
        try:
            # A dropped row may still feed a kept one, through lag().
            return run_on(usable)
        except ValueError:
            return run_on(usable & self.training)

    def _per_row(self, result: Any, name: str) -> Series | Matrix:
        metadata = _metadata(result) if isinstance(result, FactorValues) else None
        result = result.__wrapped__ if isinstance(result, FactorValues) else result
        if is_scalar(result) or isinstance(result, type):
            raise ValueError(f"{name} must give a value for each row; it gives {result!r:.60}.")
        data: Series | Matrix
        if isinstance(result, dict | pd.DataFrame) or getattr(result, "ndim", 1) == 2:
            data = _matrix(result, name, metadata)
        else:
            data = clean(result, name)
        count = len(data.values if isinstance(data, Matrix) else data)
        if count != self.n_rows:
            raise ValueError(
                f"{name} has {count:,} values, but the data have {self.n_rows:,} rows. Put "
                "every variable of the formula in the data."
            )
        return data


def _metadata(result: Any) -> Any:
    return result.__formulaic_metadata__


def _is_custom(function: Any) -> bool:
    library = str(getattr(function, "__module__", "")).partition(".")[0]
    return isfunction(function) and library not in ("numpy", "pandas", "scipy")


def _fits_floats(column: Any) -> bool:
    """Tell nullable integers that lose nothing as floats, which every function accepts."""
    if not isinstance(column, pd.Series) or column.dtype.name != "Int64":
        return False
    return bool(column.between(-(2**53), 2**53).all())


def _text_columns(columns: Mapping[str, Any]) -> list[tuple[str, Series]]:
    return [(k, c) for k, c in columns.items() if isinstance(c, pd.Series) and kind_of(c) == "text"]


def _by_row(cells: Any) -> Mask:
    return np.asarray(cells if cells.ndim == 1 else cells.any(axis=1))


def _or_none(mask: Mask) -> Mask | None:
    return mask if mask.any() else None


def _spread(result: Any, rows: Mask) -> Any:
    """Put a transform's result back on all the rows, with NaN on the others."""
    if isinstance(result, FactorValues):
        return FactorValues(_spread(result.__wrapped__, rows), metadata=_metadata(result))
    if isinstance(result, dict):
        return {key: _spread(part, rows) for key, part in result.items()}
    if isinstance(result, pd.Series | pd.DataFrame):
        return result.set_axis(np.flatnonzero(rows)).reindex(range(len(rows)))
    spread = np.full((len(rows), *np.shape(result)[1:]), np.nan)
    spread[rows] = result
    return spread


def _matrix(result: Any, name: str, metadata: Any) -> Matrix:
    try:
        if isinstance(result, dict | pd.DataFrame):
            labels = [key for key in result if not str(key).startswith("__")]
            values = np.column_stack([floats(clean(result[key], name)) for key in labels])
        else:
            values = np.asarray(result).astype(np.float64, casting="same_kind")
            labels = list(getattr(metadata, "column_names", None) or range(values.shape[1]))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must give columns of numbers, all of one length.") from None
    spans = metadata is not None and metadata.spans_intercept and metadata.drop_field in labels
    return Matrix(
        values, tuple(map(str, labels)), labels.index(metadata.drop_field) if spans else None
    )
