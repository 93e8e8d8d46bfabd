"""Leaving out of a saved file the entries of a dict or a lookup table that a formula never reads.

A new row may need an entry that no fitted row did, as in ``g.map(rates)``. So these cuts go by the
formula's text, and not by its values: they are made only where every use spells out its key.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from isomodels._formula.syntax import Formula

# The keys that are taken one after another, such as ("limits", "low") for cfg['limits'].low.
KeyPath = tuple[str, ...]


def expression_trees(formula: Formula) -> list[ast.expr]:
    """Return the syntax tree of every expression in a formula, the curves' options included."""
    options = [option for call in formula.shapes for option in call.options.values()]
    return [expression.tree for expression in (*formula.response, *formula.predictors, *options)]


def without_unused_keys(name: str, variables: Mapping[str, Any], formula: Formula) -> Any:
    """Return one of the caller's variables, with only the entries that the formula picks out."""
    paths = [
        path for tree in expression_trees(formula) for path in _key_paths(tree, name, variables)
    ]
    return _picked(variables[name], paths)


def _key_paths(
    node: ast.AST, name: str, variables: Mapping[str, Any], then: KeyPath = ()
) -> Iterator[KeyPath]:
    """Yield the keys of each use of a variable. `then` holds those that are applied to `node`."""
    match node:
        case ast.Name() if node.id == name:
            yield then
        case ast.Attribute(value=owner, attr=key):
            # An object's attribute, such as `values`, hides any entry of that name.
            is_entry = not any(hasattr(kind, key) for kind in (dict, pd.Series, pd.DataFrame))
            yield from _key_paths(owner, name, variables, (key, *then) if is_entry else ())
        case ast.Subscript(value=owner, slice=ast.Constant(value=str(key))):
            yield from _key_paths(owner, name, variables, (key, *then))
        case ast.Subscript(slice=ast.Name(id=alias)) if isinstance(variables.get(alias), str):
            yield from _key_paths(node.value, name, variables, (variables[alias], *then))
        case _:
            for child in ast.iter_child_nodes(node):
                yield from _key_paths(child, name, variables)


def _picked(value: Any, paths: list[KeyPath]) -> Any:
    """Return a value with only the entries that these paths lead to. An empty path takes it all."""
    if not (paths and all(paths) and isinstance(value, dict | pd.Series | pd.DataFrame)):
        return value
    keys = dict.fromkeys(path[0] for path in paths)
    # Text may also pick a span of dates, which is no entry.
    if not set(keys) <= set(value.keys()):
        return value
    if not isinstance(value, dict):
        return value[list(keys)]
    return {
        key: _picked(value[key], [path[1:] for path in paths if path[0] == key]) for key in keys
    }
