"""Shape terms: their options checked, and their variables turned into points."""

from __future__ import annotations

import graphlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isomodels._design.variables import Variable, learn_groups, learn_variable
from isomodels._formula.syntax import Expression, ShapeCall
from isomodels._formula.values import Value, complete_rows, value_of
from isomodels._frames.columns import Series, clean, is_scalar, take
from isomodels._frames.containers import as_cells, is_frame
from isomodels._frames.table import Table
from isomodels._frames.widths import FULL_WIDTH, width_of
from isomodels._messages import MAX_NAMES, listed, shown
from isomodels._options import check_choice, check_count
from isomodels._shapes import SHAPES
from isomodels._types import Direction, Mask, Points, ShapeSpec

OPTIONS = ("increasing", "order", "by", "peak", "smooth", "df", "link")

_Pairs = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Term:
    """A shape term. Its name leaves the options out: ``iso(w)``, ``convex(np.log(w))``."""

    name: str
    spec: ShapeSpec
    variables: tuple[Variable, ...]
    by: Variable | None = None

    @property
    def has_levels(self) -> bool:
        """Whether its values are mere levels, which have no distances and nothing between them."""
        return self.variables[0].kind in ("level", "boolean")

    def encode(self, values: Any, *, as_given: bool = False) -> tuple[Points, Mask]:
        """Return the points for the complete rows of `values`, and which rows those are.

        `values` is a scalar or 1-D for one variable. Otherwise it is a frame or mapping keyed
        by variable name, or rows that hold the variables and then the group. With `as_given`, no
        number is moved to a fitted one of another width, so the points can label a table.
        """
        if as_given:
            variables = tuple(replace(variable, fitted=None) for variable in self.variables)
            return replace(self, variables=variables).encode(values)
        names = [variable.name for variable in (*self.variables, self.by) if variable]
        table = Table(self._by_name(values, names))
        columns = [clean(table.column(name, table.rows), name) for name in names]
        found = [value_of(column, name) for column, name in zip(columns, names, strict=True)]
        complete = complete_rows(found, lambda: table.rows.index)
        if complete is None:
            return self.points(columns), np.ones(len(table.rows), dtype=bool)
        rows = np.flatnonzero(complete)
        return self.points([take(column, rows) for column in columns]), complete

    def points(self, columns: Sequence[Series]) -> Points:
        """Return the points for complete columns: the variables, then the group."""
        pairs = zip(self.variables, columns, strict=False)
        numbers = tuple(variable.encode(column) for variable, column in pairs)
        group = None if self.by is None else self.by.encode(columns[-1]).astype(np.intp)
        return Points(numbers, group)

    def _by_name(self, values: Any, names: list[str]) -> Any:
        if isinstance(values, Mapping) or is_frame(values):
            return values
        if len(names) == 1:
            if isinstance(values, list | tuple) and values and not is_scalar(values[0]):
                return split_rows(values, names, self.name)
            return {names[0]: values}
        return split_rows(values, names, self.name)


def split_rows(values: Any, names: Sequence[str], what: str) -> dict[str, Any]:
    """Return the named columns of a 2-D array, a list of rows, or one row."""
    if isinstance(values, pd.Series) and set(names) <= set(values.index):
        return {name: values[name] for name in names}
    rows = as_cells(values)
    if rows.ndim < 2:
        rows = rows.reshape((-1, len(names)) if len(names) == 1 or not rows.size else (1, -1))
    if rows.ndim != 2 or rows.shape[1] != len(names):
        raise ValueError(
            f"{what} needs values for {listed(names)}: a frame or mapping with those names, "
            f"or rows of {len(names)} in that order; got shape {rows.shape}."
        )
    return {name: rows[:, position] for position, name in enumerate(names)}


def check_keywords(call: ShapeCall) -> None:
    """Refuse an option that no shape term has."""
    known = (*OPTIONS, *SHAPES[call.kind].settings)
    for option in call.options:
        if option not in known:
            raise TypeError(
                f"{call.name} got an unexpected keyword {option!r}. The options are "
                f"{', '.join(known)}."
            )


def learn_term(
    call: ShapeCall, options: Mapping[str, Any], values: Mapping[str, Value]
) -> tuple[Term, Points]:
    """Return a shape term and its points, given its evaluated options and variables."""

    def read(expression: Expression) -> tuple[Series, str]:
        value = values[expression.text]
        if value.categories is not None and expression is not call.by:
            raise ValueError(
                f"{expression.text} has no order, which {call.name} needs. Drop C(), and list "
                "any text levels from low to high in order=[...]."
            )
        return value.column(call.name), expression.column or expression.text

    _check_combination(call, options)
    order, pairs = _order(options.get("order"), call.name)
    learnt = [learn_variable(*read(variable), call.name, order) for variable in call.variables]
    variables, columns = zip(*learnt, strict=True)
    by, group = (None, None) if call.by is None else learn_groups(*read(call.by))
    spec = _spec(call, options, variables[0], pairs)
    return Term(call.name, spec, variables, by), Points(columns, group)


def directions(given: Any, count: int, choices: Sequence[Direction], term: str) -> list[Direction]:
    """Return one checked direction for each of `count` variables."""
    each = [given] * count if is_scalar(given) else list(given)
    if len(each) != count or isinstance(given, Mapping | set):
        raise ValueError(
            f"increasing in {term} must be one value, or a list with one for each of the "
            f"{count} variables; got {given!r}."
        )
    each = [_plain(direction) for direction in each]
    for direction in each:
        check_choice(f"increasing in {term}", direction, choices)
    return each


def _plain(value: Any) -> Any:
    """Return a NumPy scalar as Python's, unless that would hide the width of a float."""
    if width_of(value) < FULL_WIDTH:
        return value
    return value.item() if isinstance(value, np.bool_ | np.number | np.str_) else value


def _check_combination(call: ShapeCall, options: Mapping[str, Any]) -> None:
    smooth = _plain(options.get("smooth", False))
    check_choice(f"smooth in {call.name}", smooth, (True, False, "auto"))
    given = [key for key in ("order", "peak", "df") if options.get(key) is not None]
    given += ["smooth"] * bool(smooth)
    shape = SHAPES[call.kind]
    if len(call.variables) > 1 and not shape.multivariate:
        raise ValueError(f"{call.name} takes one variable. Give each a term of its own.")
    for key in given:
        if key not in shape.options:
            takers = ", ".join(f"{name}()" for name in SHAPES if key in SHAPES[name].options)
            raise ValueError(f"{key}= applies to {takers} only, not to {call.name}.")
    given += ["by"] * (call.by is not None)
    if len(call.variables) > 1 and given:
        hint = " Use ordered Categoricals for levels." if given[0] == "order" else ""
        raise ValueError(f"{given[0]}= needs a term with one variable, not {call.name}.{hint}")
    if "df" in given:
        if not smooth:
            raise ValueError(
                f"df= in {call.name} sets the size of a spline, so it needs smooth=True."
            )
        check_count(f"df in {call.name}", options["df"], 3)
    if call.by is not None and call.by.text == call.variables[0].text:
        raise ValueError(f"by= in {call.name} must differ from the term's variable.")


def _spec(
    call: ShapeCall, options: Mapping[str, Any], first: Variable, pairs: _Pairs | None
) -> ShapeSpec:
    name, shape = call.name, SHAPES[call.kind]
    given = options.get("increasing", shape.directions[0])
    increasing = tuple(directions(given, len(call.variables), shape.directions, name))
    smooth = bool(options.get("smooth", False))
    if (smooth or shape.needs_distances) and first.kind in ("level", "boolean"):
        what = name if shape.needs_distances else f"smooth={options['smooth']!r} in {name}"
        raise ValueError(
            f"{what} needs numbers or dates, but "
            f"{first.name!r} holds {first.kind}s, which have no distances. Use a plain iso()."
        )
    peak = options.get("peak")
    if pairs is not None and (peak is not None or call.by is not None):
        raise ValueError(
            f"order= as pairs in {name} cannot go with {'by' if peak is None else 'peak'}=. "
            "Give order= as one list of levels, from low to high."
        )
    if peak is not None:
        if increasing != (True,):
            raise ValueError(
                f"peak= in {name} means rising and then falling, so it cannot go with "
                f"increasing={increasing[0]!r}. Leave increasing out."
            )
        peak = _peak(peak, first, name)
    df = None if options.get("df") is None else int(options["df"])
    readers = shape.settings.items()
    settings = tuple((key, read(_plain(options[key]))) for key, read in readers if key in options)
    penalised = options.get("smooth") == "auto"
    return ShapeSpec(call.kind, increasing, pairs, peak, smooth, df, settings, penalised)


def _peak(peak: Any, variable: Variable, term: str) -> float | int:
    problem = f"peak in {term} must be one finite value of {variable.name!r}; got {peak!r}."
    if not is_scalar(peak) or (isinstance(peak, bool) and variable.kind == "number"):
        raise ValueError(problem)
    value = value_of(clean([_plain(peak)], "peak"), "peak")
    if value.missing is not None or value.broken is not None:
        raise ValueError(problem)
    try:
        number: float | int = variable.encode(value.column(term))[0].item()
    except ValueError as error:
        raise ValueError(problem) from error
    return number


def _order(order: Any, term: str) -> tuple[list[Any] | None, _Pairs | None]:
    """Return the levels that `order=` names, low to high, and its pairs if it is partial."""
    if order is None:
        return None, None
    unordered = is_scalar(order) or isinstance(order, Mapping | set | frozenset | type)
    items = [] if unordered else [_plain(item) for item in order]
    if items and all(_is_level(item) for item in items):
        if len(set(items)) < len(items):
            twice = next(item for item in items if items.count(item) > 1)
            raise ValueError(f"order= in {term} lists {twice!r} twice, a cycle. List it once.")
        return items, None
    if not items or not all(_is_pair(item) for item in items):
        raise ValueError(
            f"order in {term} must be a list of levels from low to high, or a list of "
            f"(lower, higher) pairs; got {order!r:.80}."
        )
    pairs = list(dict.fromkeys((_plain(low), _plain(high)) for low, high in items))
    sorter: graphlib.TopologicalSorter[Any] = graphlib.TopologicalSorter()
    for low, high in pairs:
        sorter.add(high, low)
    try:
        levels = list(sorter.static_order())
    except graphlib.CycleError as error:
        steps = [shown(level) for level in error.args[1]]
        if len(steps) > MAX_NAMES:
            steps[MAX_NAMES - 1 : -1] = [f"{len(steps) - MAX_NAMES:,} more"]
        cycle = " < ".join(steps)
        raise ValueError(f"order= in {term} has a cycle: {cycle}. Drop one pair.") from None
    code = {level: position for position, level in enumerate(levels)}
    return levels, tuple((code[low], code[high]) for low, high in pairs)


def _is_level(item: Any) -> bool:
    return is_scalar(item) and item.__hash__ is not None and not pd.isna(item)


def _is_pair(item: Any) -> bool:
    ordered = isinstance(item, list | tuple | np.ndarray) and not is_scalar(item)
    return ordered and len(item) == 2 and all(map(_is_level, item))
