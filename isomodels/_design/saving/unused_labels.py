"""Leaving out of a saved file the labels that the model doesn't use.

pandas remembers more than a frame shows. The index of the whole frame outlives a subset, and the
levels of a MultiIndex or a Categorical outlive the rows that had them. They are often names.
"""

from __future__ import annotations

import ast
from typing import Any

import numpy as np
import pandas as pd

from isomodels._formula.syntax import Formula
from isomodels._frames.columns import Index
from isomodels._frames.table import Selection


def without_other_labels(rows: Selection) -> Index:
    """Return the data's index with no trace of any label but those of the selected rows.

    The other rows keep their places, so that an array with a value for each row of the data still
    lines up. They all take the first selected row's label.
    """
    index = rows.index
    only_positions = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    if rows.positions is not None and not only_positions:
        stand_ins = np.full(len(index), rows.positions[0])
        stand_ins[rows.positions] = rows.positions
        index = index.take(stand_ins)
    return _without_unused_levels(index)


def _without_unused_levels(index: Index) -> Index:
    if isinstance(index, pd.MultiIndex):
        used = index.remove_unused_levels()
        levels: list[Any] = [_without_unused_levels(level) for level in used.levels]
        return used.set_levels(levels)
    if isinstance(index, pd.CategoricalIndex):
        return pd.CategoricalIndex(
            pd.Categorical(index).remove_unused_categories(), name=index.name
        )
    return index


def without_unused_categories(column: Any, name: str, formula: Formula) -> Any:
    """Return a column without the categories that no row has, unless the formula can tell."""
    if isinstance(column, pd.DataFrame):
        pruned = column.copy(deep=False)
        for position, (_, part) in enumerate(column.items()):
            pruned.isetitem(position, without_unused_categories(part, name, formula))
        return pruned
    if not isinstance(getattr(column, "dtype", None), pd.CategoricalDtype):
        return column
    if _may_use_every_category(formula, name, ordered=column.cat.ordered):
        return column
    pruned = column.cat.remove_unused_categories()
    return column if len(pruned.cat.categories) == len(column.cat.categories) else pruned


def _may_use_every_category(formula: Formula, name: str, *, ordered: bool) -> bool:
    """Tell whether a category with no rows could matter to the fit or to a prediction.

    A curve over ordered categories has a value at each of them, and an expression may use their
    codes or their order. Dummies and tests of equality look only at the rows' own values.
    """
    on_curves = [variable for call in formula.shapes for variable in call.variables]
    if ordered and any(_is_column(variable.tree, name) for variable in on_curves):
        return True
    expressions = (*formula.response, *formula.predictors)
    return any(_looks_past_values(expression.tree, name) for expression in expressions)


def _is_column(node: ast.AST, name: str) -> bool:
    """Tell whether a node is the column itself, or one picked from a frame of that name."""
    if isinstance(node, ast.Subscript | ast.Attribute):
        node = node.value
    return isinstance(node, ast.Name) and node.id == name


def _looks_past_values(tree: ast.AST, name: str) -> bool:
    """Tell whether an expression does more with a column than to compare or code its values."""
    for node in ast.walk(tree):
        if _is_column(node, name):
            continue
        for child in ast.iter_child_nodes(node):
            if _is_column(child, name) and not _reads_values_only(node, child):
                return True
    return False


def _reads_values_only(operation: ast.AST, operand: ast.AST) -> bool:
    match operation:
        case ast.Compare(ops=[ast.Eq() | ast.NotEq()]):
            return True
        case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
            return first is operand
        case ast.Call(func=ast.Attribute(attr="isin")):
            return True
    return False
