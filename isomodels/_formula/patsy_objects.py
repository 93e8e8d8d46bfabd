"""The functions and contrasts that a statsmodels user has imported from patsy.

They are recognised by what they are, under whatever name the formula calls them.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from isomodels._formula.library import ContrastColumns


def is_from_patsy(value: Any, name: str) -> bool:
    """Tell whether a value is patsy's function of this name."""
    module = str(getattr(value, "__module__", ""))
    return module.startswith("patsy.") and getattr(value, "__name__", None) == name


def is_stateful(function: Any) -> bool:
    """Tell whether a function follows patsy's protocol for transforms that learn from the rows."""
    return hasattr(function, "__patsy_stateful_transform__")


def run_stateful(function: Any, state: dict[str, Any], *args: Any, **options: Any) -> Any:
    """Apply a patsy transform, which first learns from these rows if `state` is empty."""
    transform = function.__patsy_stateful_transform__()
    if "attributes" not in state:
        transform.memorize_chunk(*args, **options)
        transform.memorize_finish()
        state["attributes"] = copy.deepcopy(vars(transform))
    vars(transform).update(state["attributes"])
    return transform.transform(*args, **options)


def is_contrast(given: Any) -> bool:
    """Tell whether contrasts follow patsy's protocol, or are its ContrastMatrix."""
    return hasattr(given, "code_without_intercept") or hasattr(given, "column_suffixes")


def contrast_columns(name: str, levels: list[Any], given: Any, *, reduced: bool) -> ContrastColumns:
    """Apply patsy's contrasts to a factor's levels."""
    coded = given() if isinstance(given, type) else given
    if not hasattr(coded, "column_suffixes"):
        coded = (coded.code_without_intercept if reduced else coded.code_with_intercept)(levels)
    if len(coded.matrix) != len(levels):
        raise ValueError(f"the matrix has {len(coded.matrix)} rows")
    names = tuple(name + suffix for suffix in coded.column_suffixes)
    return ContrastColumns(names, matrix=np.array(coded.matrix, dtype=float))
