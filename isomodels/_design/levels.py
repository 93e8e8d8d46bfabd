"""A response whose values are ordered levels."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from isomodels._formula.values import Value
from isomodels._frames import doubts, hints
from isomodels._frames.columns import Series, factorize, floats, kind_of, recode
from isomodels._messages import listed, quote
from isomodels._types import Floats, Ints, Mask


@dataclass(frozen=True)
class ResponseLevels:
    """The levels that have rows with weight, from the lowest to the highest."""

    # The response's name.
    name: str
    labels: tuple[Any, ...]
    # The levels that were declared, or seen only without weight, and are left out.
    empty: tuple[Any, ...] = ()
    # Whether the user wrote the order into the formula, and so has seen it.
    listed: bool = False

    def doubts(self) -> Iterator[str]:
        """Yield whatever about the levels was probably not meant."""
        if self.empty:
            yield (
                f"No fitted row of {self.name!r} has the level {listed(self.empty)}. Such a level "
                "has a fitted probability of 0, so it gets no threshold and no column in predict. "
                "To silence this, drop it, as with .cat.remove_unused_categories()."
            )
        checks = [] if self.listed else _CHECKS
        if doubt := next(filter(None, (check(self.labels, self.name) for check in checks)), None):
            yield doubt


_CHECKS = [
    doubts.alphabetical_order,
    doubts.alphabetical_scale,
    doubts.ranked_non_answer,
    doubts.outlying_code,
    doubts.split_level,
    doubts.blank_level,
]


def read_levels(parts: list[Value], weighted: Mask | None) -> tuple[Floats, ResponseLevels]:
    """Return each row's place among the levels, counted from 0, and the levels."""
    if len(parts) > 1:
        raise ValueError(
            f"An ordinal response is one column; got {listed([part.name for part in parts])}. For "
            "a table of counts, give each level a row, and pass the counts as freq_weights=."
        )
    (value,) = parts
    name = _bare_name(value)
    order = None if value.categories is None else value.categories.levels
    codes, labels = _codes(value.column("the response"), name, order)
    used = np.bincount(codes if weighted is None else codes[weighted], minlength=len(labels)) > 0
    kept = tuple(label for label, has_rows in zip(labels, used, strict=True) if has_rows)
    if len(kept) < 2:
        raise ValueError(
            f"The response {name!r} is {listed(kept)} on every fitted row. An ordinal model "
            "needs two levels or more: check subset=, the weights and the missing values."
        )
    empty = tuple(label for label, has_rows in zip(labels, used, strict=True) if not has_rows)
    # A row without weight may have a level that is left out. It takes the place of a neighbour.
    places = (used.cumsum() - 1).clip(0)
    return places[codes].astype(float), ResponseLevels(name, kept, empty, order is not None)


def _bare_name(value: Value) -> str:
    """Return the response's name, without a call to C() that only lists its levels."""
    match = re.fullmatch(r"C\((.+?),\s*levels\s*=.*\)", value.name, re.DOTALL)
    return match[1].strip("`") if match else value.name


def _codes(column: Series, name: str, order: Any) -> tuple[Ints, list[Any]]:
    """Return the rows' codes and the labels in their order, or refuse values that have none."""
    kind = kind_of(column)
    if order is not None:
        labels = list(order)
        codes, unlisted = recode(column, labels, name)
        if unlisted or len(set(labels)) < len(labels):
            fault = f"leave out {listed(unlisted)}" if unlisted else "repeat a level"
            raise ValueError(
                f"The levels of {name!r} {fault}. List each one once, from low to high."
            )
        return codes, labels
    if kind == "category" and column.cat.ordered:
        return np.asarray(column.cat.codes, dtype=np.intp), column.cat.categories.tolist()
    codes, labels = factorize(column, name)
    if kind in ("number", "boolean"):
        return codes, labels if column.dtype.kind != "f" else _whole(labels, column, name)
    holds = {"category": "unordered categories", "text": "text"}.get(kind, f"{kind}s")
    cause = kind in ("text", "category") and hints.misread_text(column, name)
    raise ValueError(
        (cause or f"The response {name!r} holds {holds} ({listed(labels, 3)}).")
        + " An ordinal model needs levels with an order. List them from low to high, in "
        f"pd.Categorical(..., categories=[...], ordered=True) or C({quote(name)}, levels=[...])."
    )


def _whole(labels: list[float], column: Series, name: str) -> list[int]:
    numbers = floats(column)
    if (broken := numbers != np.rint(numbers)).any():
        raise ValueError(
            f"The ordinal response {name!r} must be whole numbers; got {numbers[broken][0]:g}. If "
            "each value is a level, use pd.Categorical(..., ordered=True). For a measurement, "
            "use isoreg, or group it with pd.cut."
        )
    return [int(label) for label in labels]
