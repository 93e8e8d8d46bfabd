"""The float columns that an expression reads, matched to the numbers typed in it.

A float32 dose of 0.1 enters ``dose > 0.1`` as exactly the typed 0.1. That serves every way of
comparing at once: operators, `isin`, `between`, `map`, `pd.cut` and the levels of `C`.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from isomodels._frames.columns import floats
from isomodels._frames.widths import FULL_WIDTH, rounded, snap, width_of


def widened_inputs(
    tree: ast.expr,
    columns: Mapping[str, Any],
    constants: Mapping[str, Any],
    fitted: Mapping[str, Any],
) -> dict[str, Any]:
    """Return, as float64, each of an expression's columns that is narrow or meets narrow floats.

    On new rows, `fitted` has the columns as they were in the fit.
    """
    plain = {name: column for name, column in columns.items() if holds_floats(column)}
    typed = list(_typed_numbers(tree, constants)) if plain else []
    widened = {}
    for name, column in plain.items():
        width = min(width_of(column), width_of(fitted.get(name)))
        if min([width, *map(width_of, typed)]) == FULL_WIDTH:
            continue
        numbers = _like_fitted(column, fitted.get(name))
        if any(isinstance(node, ast.Compare) for node in ast.walk(tree)):
            numbers = _like_wider_columns(numbers, width, plain)
        for group in typed:
            # The tree holds a number apart from its sign.
            numbers = snap(numbers, np.append(group, -group), min(width, width_of(group)))
        widened[name] = pd.Series(numbers)
    return widened


def matched_columns(columns: Mapping[str, Any], fitted: Mapping[str, Any]) -> dict[str, Any]:
    """Return new columns, with the floats of another width moved to the fitted ones they equal."""
    matched = dict(columns)
    for name, column in columns.items():
        if name in fitted and holds_floats(column) and width_of(column) != width_of(fitted[name]):
            matched[name] = pd.Series(_like_fitted(column, fitted[name]))
    return matched


def _like_fitted(column: Any, fitted: Any) -> Any:
    """Return new numbers as float64, each moved to any fitted one that it equals but for width."""
    numbers = floats(column)
    if not holds_floats(fitted) or width_of(column) == width_of(fitted):
        return numbers
    return snap(numbers, floats(fitted), min(width_of(column), width_of(fitted)))


def holds_floats(column: Any) -> bool:
    """Tell whether a value is one column of floats."""
    return isinstance(column, pd.Series) and column.dtype.kind == "f"


def _like_wider_columns(numbers: Any, width: int, columns: Mapping[str, Any]) -> Any:
    for other in columns.values():
        if width_of(other) > width:
            same = rounded(floats(other), width) == rounded(numbers, width)
            numbers = np.where(same, floats(other), numbers)
    return numbers


def _typed_numbers(node: ast.AST, constants: Mapping[str, Any]) -> Iterator[Any]:
    """Yield arrays of the numbers in an expression, except those that it only computes with."""
    if isinstance(node, ast.Constant):
        yield from _floats_in(node.value)
    elif isinstance(node, ast.Name):
        yield from _floats_in(constants.get(node.id))
    for child in ast.iter_child_nodes(node):
        is_operand = isinstance(node, ast.BinOp) and isinstance(child, ast.Constant | ast.Name)
        if not is_operand:
            yield from _typed_numbers(child, constants)


def _floats_in(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple | set | frozenset | dict):
        items = [item for item in value if isinstance(item, float | np.floating)]
        if items:
            yield np.array(items)
    elif isinstance(value, float | np.floating | np.ndarray | pd.Series | pd.Index):
        array = np.ravel(np.asarray(value))
        if array.dtype.kind == "f":
            yield array
