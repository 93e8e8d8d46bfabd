"""Cutting a design's source down to what the model uses, before it is saved.

A formula may name a whole frame, as in ``d['x']``, and use one column of it. The rest is often
private. Every cut is checked by running the formula again, so none can change the model.
"""

from __future__ import annotations

import ast
import re
import warnings
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from isomodels._design.build import compute_design
from isomodels._design.design import Design
from isomodels._design.saving.unused_keys import expression_trees, without_unused_keys
from isomodels._design.saving.unused_labels import without_other_labels, without_unused_categories
from isomodels._design.source import Source
from isomodels._formula.scope import Constants
from isomodels._frames.table import Table

# How often the formula may be run to find which columns of one frame it reads by position.
_MAX_TRIALS = 64


def used_source(design: Design) -> Source:
    """Return a source that gives the same design, and holds as little else as possible."""
    source = design._source
    for name in design._source.columns:
        column = _used_part(design, source, name)
        source = replace(source, columns={**source.columns, name: column})
    constants = {
        name: without_unused_keys(name, source.constants, source.formula)
        for name in source.constants
    }
    recipe = dict(source.formula.recipe)
    if "columns" in recipe:
        # These are the names that "." may stand for, and it stands only for columns in use.
        recipe["columns"] = [name for name in recipe["columns"] if name in source.columns]
    return replace(
        source,
        formula=replace(source.formula, recipe=recipe),
        rows=replace(source.rows, index=without_other_labels(source.rows)),
        constants=Constants(constants),
    )


def _used_part(design: Design, source: Source, name: str) -> Any:
    """Return a column, a matrix or a frame without the columns and categories that go unread."""
    gives_design = partial(_column_gives_design, design, source, name)
    value = source.columns[name]
    if np.ndim(value) == 2:
        value = _without_unused_columns(value, _words(source), gives_design)
    pruned = without_unused_categories(value, name, source.formula)
    return pruned if pruned is not value and gives_design(pruned) else value


def _column_gives_design(design: Design, source: Source, name: str, value: Any) -> bool:
    """Tell whether the formula still gives this design when `value` stands in for a column."""
    trial_source = replace(source, columns={**source.columns, name: value})
    try:
        # Whatever the formula has to say was said when the model was made.
        with warnings.catch_warnings(action="ignore"):
            trial = compute_design(trial_source, Table({}), "drop")
    except (ValueError, TypeError):
        return False
    if trial.exog_names != design.exog_names or not trial.index.equals(design.index):
        return False
    pairs = zip(_numbers(trial), _numbers(design), strict=True)
    # A sum over a copy of a frame may be taken in another order.
    return all(np.allclose(new, old, rtol=1e-13, atol=0, equal_nan=True) for new, old in pairs)


def _numbers(design: Design) -> list[Any]:
    """Return every array that the formula has a part in."""
    variables = [column for points in design.points for column in points.columns]
    weights = 1.0 if design.weights is None else design.weights
    instruments = 0.0 if design.instruments is None else design.instruments.values
    return [design.endog, design.exog, weights, instruments, *variables]


def _words(source: Source) -> set[str]:
    """Return the attributes and the text in a formula, any of which may name a frame's column."""
    nodes = [node for tree in expression_trees(source.formula) for node in ast.walk(tree)]
    literals = [node.value for node in nodes if isinstance(node, ast.Constant)]
    texts = {text for text in (*literals, *source.constants.values()) if isinstance(text, str)}
    words_in_texts = {word for text in texts for word in re.findall(r"\w+", text)}
    attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    return texts | words_in_texts | attributes


def _without_unused_columns(table: Any, words: set[str], suffices: Callable[[Any], bool]) -> Any:
    """Return a frame or a matrix with no trace of the columns that the formula does not read."""
    positions = range(table.shape[1])
    is_frame = isinstance(table, pd.DataFrame)
    doubtful = [j for j in positions if not (is_frame and table.columns[j] in words)]
    unused = _find_unused(doubtful, lambda columns: suffices(_blanked(table, columns)))
    if not unused:
        return table
    blanked = _blanked(table, unused)
    if not is_frame:
        return blanked
    narrow = table.iloc[:, [j for j in positions if j not in unused]]
    # A formula that counts columns, as iloc does, needs the others to stay where they are.
    names = [f"unused {j}" if j in unused else name for j, name in enumerate(table.columns)]
    unnamed = blanked.set_axis(pd.Index(names, tupleize_cols=False), axis=1)
    return next((frame for frame in (narrow, unnamed) if suffices(frame)), blanked)


def _find_unused(columns: list[int], can_spare: Callable[[set[int]], bool]) -> set[int]:
    """Return the columns that can be spared together, trying them all and then half at a time."""
    unused: set[int] = set()
    groups = deque([columns] if columns else [])
    for _ in range(_MAX_TRIALS):
        if not groups:
            break
        group = groups.popleft()
        if can_spare(unused.union(group)):
            unused.update(group)
        elif len(group) > 1:
            middle = len(group) // 2
            groups.extend([group[:middle], group[middle:]])
    return unused


def _blanked(table: Any, columns: set[int]) -> Any:
    """Return a copy of a frame or a matrix in which some columns keep only their gaps."""
    blanked = table.copy()
    for position in columns:
        if isinstance(table, pd.DataFrame):
            blanked.isetitem(position, np.where(table.iloc[:, position].isna(), np.nan, 0.0))
        else:
            blanked[~pd.isna(table[:, position]), position] = 0
    return blanked
