"""Running an expression on some rows, and deciding which of them it leaves without a value."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from inspect import isfunction
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from isomodels._formula import doubts, integers, patsy_objects
from isomodels._formula.library import TRANSFORMS, is_library_c
from isomodels._formula.program import Program, Role, Step, compiled
from isomodels._formula.scope import Categories, Constants
from isomodels._formula.syntax import Expression
from isomodels._formula.trace import Trace
from isomodels._formula.transforms import TooWideError, Transforms, is_stateful
from isomodels._formula.typed_numbers import widened_inputs
from isomodels._formula.values import Value, differing_rows, or_none, read_result, value_of
from isomodels._frames import hints
from isomodels._frames.columns import Series, floats, kind_of, take
from isomodels._messages import shorten
from isomodels._types import Ints, Mask

# A row that lacks an input lacks the result too, or I(y == "yes") would count it as a "no".
# These words show that an expression deals with such rows itself, or moves the gaps.
_FILLS = frozenset(
    {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "isfinite", "nan_to_num", "fmax"}
    | {"fmin", "ffill", "bfill", "interpolate", "combine_first", "lag", "shift"}
)
# These calls may also give a whole number or a truth value for a gap on purpose.
_CHOOSES = frozenset({"where", "mask", "select", "replace", "map", "apply", "transform", "count"})
# NaN from complete inputs is an error, unless one of these words shows that it is meant.
_BLANKS = frozenset(
    {"lag", "shift", "diff", "pct_change", "rolling", "where", "mask", "replace", "map", "nan"}
    | {"NA", "to_numeric", "to_datetime", "cut"}
)
_BUILT_IN_STATEFUL = [function for function in TRANSFORMS.values() if is_stateful(function)]


@dataclass
class Evaluator:
    """Evaluates expressions on one set of rows."""

    columns: Mapping[str, Any]
    constants: Constants
    n_rows: int
    transforms: Transforms = field(default_factory=Transforms)
    # For each expression, the values that stand in for its summaries, such as x.mean().
    summaries: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    # Whether to repeat the first release's faults, by which its saved files are recognised.
    as_released: bool = False
    # On new rows, the fitted float columns, to which floats of another width are matched.
    fitted_floats: Mapping[str, Any] = field(default_factory=dict)
    # Warnings about operators that probably don't do what was meant, by kind.
    doubts: dict[str, str] = field(default_factory=dict)
    # The texts of the expressions that have run a transform which learns from the rows.
    learners: set[str] = field(default_factory=set)

    def value(self, expression: Expression) -> Value:
        """Return an expression's value on each row."""
        name = expression.text
        if expression.column is not None and expression.column in self.columns:
            column = self.columns[expression.column]
            is_clean = isinstance(column, pd.Series)
            return value_of(column, name) if is_clean else read_result(column, name, self.n_rows)
        program = compiled(expression)
        if program.strings and "strip" not in program.words:
            for key, column in _text_columns(self.inputs(expression)):
                hints.check_compared_text(column, key, program.strings)
        result, trace = self._run(expression)
        found = read_result(result, name, self.n_rows)

        # The caller's own functions may fill or blank rows as they please.
        custom = any(
            role == "function" and _is_custom(self.constants.get(key))
            for key, role in program.names
        )
        lacking = trace.input_gaps(self._column_aliases(program))
        gaps = np.zeros_like(lacking) if found.missing is None else found.missing
        broken = np.zeros_like(lacking) if found.broken is None else found.broken
        if trace.invalid or not (custom or trace.blanks or program.words & _BLANKS):
            broken, gaps = broken | (gaps & ~lacking), gaps & lacking
        handles_gaps = bool(custom or program.words & _FILLS)
        if not handles_gaps:
            gaps = gaps | lacking
        if not self.as_released:
            gaps = gaps | self._hidden_gaps(expression, found, trace, names_too=handles_gaps)
        return replace(found, missing=or_none(gaps), broken=or_none(broken))

    def setting(self, expression: Expression) -> Any:
        """Return the value of a shape term's option."""
        return self._run(expression)[0]

    def inputs(self, expression: Expression) -> dict[str, Any]:
        """Return the columns that an expression reads, apart from those in its kept summaries."""
        if expression.column is not None:
            return {
                name: self.columns[name] for name in [expression.column] if name in self.columns
            }
        program = compiled(expression)
        used = program.names_outside(self.summaries.get(expression.text, {}))
        return {
            name: self.columns[name]
            for name, role in used
            if self.constants.is_column(name, role, self.columns)
        }

    def on_rows(self, rows: Ints) -> Evaluator:
        """Return an evaluator for some of the rows, which shares what transforms have learned."""
        columns = {name: take(column, rows) for name, column in self.columns.items()}
        transforms = Transforms(self.transforms.state)
        return Evaluator(
            columns, self.constants, len(rows), transforms, as_released=self.as_released
        )

    def summaries_in(self, expression: Expression) -> dict[str, Any]:
        """Return the parts of an expression that sum up these rows, under the text of each."""
        trace = self._run(expression)[1]
        return trace.summaries(self._column_aliases(trace.program))

    def is_plain(self, expression: Expression) -> bool:
        """Tell an expression that is sure to treat each row by itself, and so needs no trial."""
        if expression.column is not None:
            return True
        program = compiled(expression)
        aliases = set(self._column_aliases(program))
        steps = [step for step in program.steps.values() if aliases.intersection(step.aliases)]
        return not program.has_scopes and all(map(self._is_plain_step, steps))

    def _is_plain_step(self, step: Step) -> bool:
        if step.function is None:
            return step.is_elementwise
        function = self._function_of(step)
        if isinstance(function, np.ufunc):
            return function.signature is None
        return any(
            function is known for known in (Categories, TRANSFORMS["I"], *_BUILT_IN_STATEFUL)
        )

    def _function_of(self, step: Step) -> Any:
        """Return the function that a step calls by name or from a module; None for a method."""
        if not step.function:
            return None
        first, *rest = step.function
        if rest and not isinstance(self.constants.get(first, TRANSFORMS.get(first)), ModuleType):
            return None
        try:
            found = self.constants.resolve(first, "owner" if rest else "function")
        except KeyError:
            return None
        for attribute in rest:
            found = getattr(found, attribute, None)
        return found

    def _column_aliases(self, program: Program) -> list[str]:
        return [
            alias
            for alias, (name, role) in zip(program.aliases, program.names, strict=True)
            if self.constants.is_column(name, role, self.columns)
        ]

    def _hidden_gaps(
        self, expression: Expression, found: Value, trace: Trace, *, names_too: bool
    ) -> Mask:
        """Return the rows whose value rests on an answer that was given for a gap.

        ``lag(x) > 0`` is False on the first row, where it is really unknown. To see whether that
        matters, the expression is run again with the other answer on those rows.
        """
        guesses = {}
        for key, step in trace.program.steps.items():
            on_purpose = step.word in _FILLS | _CHOOSES or _is_custom(self._function_of(step))
            if on_purpose or step.is_filled:
                continue
            if (rows := trace.answers_for_gaps(key, names_too=names_too)) is not None:
                guesses[key] = rows
        trials = [{key: rows} for key, rows in guesses.items()]
        hidden = np.zeros(self.n_rows, dtype=bool)
        for altered in [*trials, guesses] if len(trials) > 1 else trials:
            try:
                other = read_result(self._run(expression, altered)[0], found.name, self.n_rows)
            except ValueError:
                continue
            changed = differing_rows(found, other, np.arange(self.n_rows))
            # Where more rows change than were altered, the answers were counted or summed up.
            if changed.sum() <= sum(rows.sum() for rows in altered.values()):
                hidden |= changed
        return hidden

    def _run(
        self, expression: Expression, altered: Mapping[str, Mask] | None = None
    ) -> tuple[Any, Trace]:
        """Return an expression's result, and the values of its steps."""
        program = compiled(expression)
        trace = Trace(program, self.n_rows, altered or {})
        kept = self.summaries.get(expression.text, {})
        needed = set(program.names_outside(kept))
        inputs = self.inputs(expression)
        widened = widened_inputs(expression.tree, inputs, self.constants, self.fitted_floats)
        reader = replace(self, columns={**self.columns, **widened}) if widened else self
        names = {
            alias: reader._lookup(*use)
            for alias, use in zip(program.aliases, program.names, strict=True)
            if use in needed
        }
        for alias, (name, role) in zip(program.aliases, program.names, strict=True):
            if self.constants.is_column(name, role, self.columns):
                trace.values[alias] = self.columns[name]
        scope = {
            **names,
            "_kept": kept,
            "_step": trace.record,
            "_function": partial(self._prepare, trace),
            "_operate": partial(self._operate, expression.text),
            "_finish": integers.finish,
        }
        watch = np.errstate(all="ignore", invalid="call", call=trace.note_invalid)
        try:
            # Recorded too, since pandas turns some warnings back on while it reads a dtype.
            with warnings.catch_warnings(record=True), watch:
                warnings.simplefilter("ignore")
                result = eval(program.code, scope)
        except TooWideError as error:
            raise ValueError(f"{shorten(expression.text)} is too large: {error}") from None
        except Exception as error:  # the formula is the user's code, and may raise anything
            raise ValueError(self._failure(expression, error, names)) from error
        if trace.learns:
            self.learners.add(expression.text)
        return result, trace

    def _failure(self, expression: Expression, error: Exception, names: Mapping[str, Any]) -> str:
        """Return the message for an expression that raised an error, with its likely causes."""
        program = compiled(expression)
        reason = shorten(f"{type(error).__name__}: {error}".rstrip("."), 250)
        causes = [
            hints.misread_text(column, key) or f"{key!r} holds text."
            for key, column in _text_columns(self.inputs(expression))
        ]
        causes += [
            f"The data have no column {key!r}, so that is a built-in function."
            for alias, (key, role) in zip(program.aliases, program.names, strict=True)
            if role == "value" and callable(names.get(alias)) and key not in self.constants
        ]
        if "xor" in reason or "for ^" in reason:
            causes.append("A power is written with **, not ^.")
        return " ".join([f"Cannot evaluate {shorten(expression.text, 100)} ({reason}).", *causes])

    def _lookup(self, name: str, role: Role) -> Any:
        if not self.constants.is_column(name, role, self.columns):
            return self.constants.resolve(name, role)
        column = self.columns[name]
        if role != "category" and _fits_floats(column):
            return pd.Series(floats(column))
        # A copy, as the caller's function may write to its argument.
        return column.copy()

    def _operate(self, text: str, name: str, left: Any, right: Any) -> Any:
        """Apply an operator of the expression `text`."""
        if self.as_released:
            return integers.OPERATORS[name](left, right)
        if doubt := doubts.about_operator(text, name, left, right):
            self.doubts.setdefault(name, doubt)
        return integers.operate(name, left, right)

    def _prepare(self, trace: Trace, function: Any, key: str) -> Any:
        """Return what to call in place of a function, for the call whose text is `key`."""
        if is_stateful(function):
            return partial(self._transform, trace, function, key)
        if self.as_released:
            return (lambda x: np.power(x, 10)) if function is TRANSFORMS["exp10"] else function
        if patsy_objects.is_from_patsy(function, "C"):
            return lambda data, contrast=None, levels=None: Categories(data, contrast, levels)
        if is_library_c(function):
            return Categories
        if isinstance(function, np.ufunc):
            return partial(integers.call_ufunc, function)
        if function is Categories or function is TRANSFORMS["I"]:
            return function
        custom = _is_custom(function)
        return lambda *args, **options: integers.checked_call(
            function, args, options, is_custom=custom
        )

    def _transform(
        self, trace: Trace, function: Any, key: str, /, *args: Any, **options: Any
    ) -> Any:
        trace.learns = True
        trace.blanks |= options.get("extrapolation") == "na"
        return self.transforms.run(function, key, self.n_rows, *args, **options)


def _is_custom(function: Any) -> bool:
    library = str(getattr(function, "__module__", "")).partition(".")[0]
    return isfunction(function) and library not in ("numpy", "pandas", "scipy", "patsy")


def _fits_floats(column: Any) -> bool:
    """Tell nullable integers that lose nothing as floats, which every function accepts."""
    if not isinstance(column, pd.Series) or column.dtype.name != "Int64":
        return False
    return bool(column.between(-(2**53), 2**53).all())


def _text_columns(columns: Mapping[str, Any]) -> list[tuple[str, Series]]:
    return [
        (name, column)
        for name, column in columns.items()
        if isinstance(column, pd.Series) and kind_of(column) == "text"
    ]
