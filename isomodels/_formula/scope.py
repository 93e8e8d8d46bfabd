"""What each name in a formula stands for: a column, a caller's variable, or a transform."""

from __future__ import annotations

import ast
import builtins
import importlib
from collections import ChainMap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from types import ModuleType
from typing import Any

import pandas as pd

from isomodels._errors import caller_frame
from isomodels._formula.library import TRANSFORMS
from isomodels._formula.parsing import read_formula
from isomodels._formula.program import Role, names_in
from isomodels._formula.syntax import Expression, Formula
from isomodels._frames.containers import is_scalar
from isomodels._frames.copies import snapshot
from isomodels._frames.table import Selection, Table, row_data
from isomodels._messages import quote


@dataclass(frozen=True)
class Categories:
    """What ``C(values, contrasts, levels=...)`` evaluates to."""

    data: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True


_BUILT_IN: Mapping[str, Any] = {**vars(builtins), **TRANSFORMS, "C": Categories}


def capture_context(eval_env: int | Mapping[str, Any], depth: int = 1) -> Mapping[str, Any]:
    """Return the variables that a formula may use.

    `depth` is 1 when the user called this function's caller. An integer `eval_env` goes that
    many frames further up, and -1 gives no variables, as in statsmodels.
    """
    if isinstance(eval_env, Mapping):
        return eval_env
    if isinstance(eval_env, bool) or not isinstance(eval_env, Integral) or eval_env < -1:
        raise ValueError(
            f"eval_env must be a mapping of variables, or a number of frames; got {eval_env!r}."
        )
    if eval_env == -1:
        return {}
    try:
        frame = caller_frame(depth + 1, int(eval_env))
    except ValueError:
        raise ValueError(f"eval_env={eval_env} reaches beyond the outermost caller.") from None
    return ChainMap(dict(frame.f_locals), frame.f_globals)


class Constants(dict[str, Any]):
    """The caller's variables that a formula uses. Modules are pickled by name."""

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {k: v.__name__ for k, v in self.items() if isinstance(v, ModuleType)}
        return _constants, ({k: v for k, v in self.items() if k not in modules}, modules)

    def resolve(self, name: str, role: Role) -> Any:
        """Return what a name that is not a column stands for."""
        if name in self and (role != "function" or callable(self[name])):
            return self[name]
        return _BUILT_IN[name]

    def is_column(self, name: str, role: Role, columns: Iterable[str] | Table) -> bool:
        """Tell whether this use of a name reads a column."""
        if role == "function" or name not in columns:
            return False
        known = self.get(name, _BUILT_IN.get(name))
        return not (role == "owner" and isinstance(known, ModuleType))


def _constants(values: dict[str, Any], modules: dict[str, str]) -> Constants:
    return Constants(values | {k: importlib.import_module(v) for k, v in modules.items()})


def with_attributes(formula: Formula, table: Table, context: Mapping[str, Any]) -> Formula:
    """Read a term such as ``df.x`` as Python, where no column or variable has that whole name."""

    def is_known(name: str) -> bool:
        return name in table or name in context

    dotted = [part.column for part in formula.expressions if part.column and "." in part.column]
    attributes = [
        name
        for name in dotted
        if all(word.isidentifier() for word in name.split("."))
        and not is_known(name)
        and is_known(name.partition(".")[0])
    ]
    return read_formula({**formula.recipe, "attributes": attributes}) if attributes else formula


def gather(
    formula: Formula, table: Table, rows: Selection, context: Mapping[str, Any]
) -> tuple[dict[str, Any], Constants]:
    """Return the columns, on the given rows, and the caller's variables that a formula uses."""
    columns: dict[str, Any] = {}
    constants = Constants()
    for expression in formula.expressions:
        for name, role in names_in(expression):
            if role == "owner" and isinstance(context.get(name), ModuleType):
                constants[name] = context[name]
            elif constants.is_column(name, role, table):
                if name not in columns:
                    columns[name] = table.column(name, rows)
            elif role in ("value", "category", "owner") and _has_rows(context.get(name), rows):
                columns[name] = row_data(snapshot(context[name]), name, rows)
            elif expression.column is not None and not _is_vector(context.get(name)):
                raise table.unknown(name)
            elif not _keep(name, role, context, constants):
                if role == "function":
                    raise _unknown_function(name)
                raise _dotted_column(expression, name, table) or table.unknown(name)
    for call in formula.shapes:
        for option, expression in call.options.items():
            for name, role in names_in(expression):
                if not _keep(name, role, context, constants):
                    raise ValueError(
                        f"{option}={expression.text} in {call.name} uses {name!r}, which is "
                        "not one of your variables. Text needs quotes."
                    )
    return columns, constants


def _is_vector(value: Any) -> bool:
    return not (is_scalar(value) or isinstance(value, type | Mapping | set | frozenset))


def _has_rows(value: Any, rows: Selection) -> bool:
    if not _is_vector(value):
        return False
    if isinstance(value, pd.Series) and rows.labelled and len(value) > len(rows.index):
        alike = value.index.nlevels == rows.index.nlevels
        return alike and bool(rows.index.isin(value.index).all())
    return len(value) == len(rows.index)


def _keep(name: str, role: Role, context: Mapping[str, Any], constants: Constants) -> bool:
    """Keep the caller's variable of this name if it applies; tell whether the name is known."""
    if name not in context or (role == "function" and not callable(context[name])):
        return name in _BUILT_IN
    value = context[name]
    # The versions of C, bs, Sum and the rest that a patsy user has imported do not work here.
    library = str(getattr(value, "__module__", "")).partition(".")[0]
    if not (name in TRANSFORMS and library in ("patsy", "formulaic")):
        shared = callable(value) or isinstance(value, ModuleType)
        constants[name] = value if shared else snapshot(value)
    return True


def _dotted_column(expression: Expression, name: str, table: Table) -> ValueError | None:
    """Return the error for a column such as ``ph.karno``, if Python has cut it short to `name`."""
    for node in ast.walk(expression.tree):
        dotted = ast.unparse(node) if isinstance(node, ast.Attribute) else ""
        if dotted.startswith(f"{name}.") and dotted in table:
            return ValueError(
                f"Inside a call, the column {dotted!r} is read as an attribute of {name!r}. Put "
                f"backticks around it: {quote(dotted)}."
            )
    return None


def _unknown_function(name: str) -> ValueError:
    if name == "offset":
        return ValueError(
            "The formula calls offset(), as in R. Here the offset is an argument of the model: "
            "pass offset= a column's name or its values, or exposure= for offset(log(n))."
        )
    return ValueError(
        f"The formula calls {name}(), which is not defined. The shape terms are iso, convex and "
        "concave; NumPy's functions start with 'np.'; define or import any other, or pass it in "
        "eval_env."
    )
