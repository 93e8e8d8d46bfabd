"""Warnings for formulas that can be fitted, but probably don't say what was meant."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from isomodels._formula import integers
from isomodels._formula.syntax import Expression, Formula
from isomodels._messages import listed, shorten


def about_operator(text: str, name: str, left: Any, right: Any) -> str | None:
    """Return the warning, if any, for one operator in the expression `text`."""
    if name == "Add" and integers.kind(left) == integers.kind(right) == "b":
        if isinstance(left, bool) and isinstance(right, bool):
            return None
        return (
            f"In {shorten(text)}, + between booleans is an 'or', so True + True is True. To count "
            "them, convert one with .astype(int). For an 'or', write |."
        )
    if name == "BitXor" and (integers.is_whole(left) or integers.is_whole(right)):
        if _is_binary(left) and _is_binary(right):
            return None
        return (
            f"In {shorten(text)}, ^ is a bitwise 'exclusive or', not a power. For a power, write "
            f"{shorten(text.replace(' ^ ', '**'))}."
        )
    return None


def _is_binary(value: Any) -> bool:
    numbers = np.asarray(integers.as_floats(value), dtype=float)
    return not ((numbers < 0) | (numbers > 1)).any()


def about_terms(
    formula: Formula,
    columns_of: Callable[[Expression], Collection[str]],
    is_plain: Callable[[Expression], bool],
) -> list[str]:
    """Return the warnings about a formula's terms, one for each kind of doubt."""
    found = []
    if formula.idle_powers:
        code, power = formula.idle_powers[0]
        base = f"({code})" if " * " in code else code
        terms = list(dict.fromkeys(code for code, _ in formula.idle_powers))
        found.append(
            f"No power of {listed(terms)} is fitted: in a formula, **, ^, * and : make "
            f"interactions, and a term's interaction with itself is that term. Write "
            f"I({shorten(base)}**{power})."
        )
    if scaled := [product for product in formula.linear if product.scale != 1]:
        name, scale = scaled[0].name, f"{scaled[0].scale:g}"
        found.append(
            f"{listed([product.name for product in scaled])} is multiplied by a number in the "
            f"formula ({scale}), but its coefficient keeps the plain name. To show the factor, "
            f"write I({scale}*{shorten(name.replace(':', '*'))})."
        )
    if repeated := _response_on_the_right(formula, columns_of, is_plain):
        found.append(
            f"The response is on the right of the formula too, as {listed(repeated)}, so it is "
            "being used to explain itself. Drop it from the right."
        )
    return found


def _response_on_the_right(
    formula: Formula,
    columns_of: Callable[[Expression], Collection[str]],
    is_plain: Callable[[Expression], bool],
) -> list[str]:
    """Return the predictors that are the response, or a function of its one column.

    A lag of the response is no such term, and neither is the baseline in ``I(y - x) ~ x``.
    """
    texts = {part.text for part in formula.response}
    columns = {name for part in formula.response for name in columns_of(part)}
    only_column = len(columns) == 1 and all(map(is_plain, formula.response))
    return [
        part.text
        for part in formula.predictors
        if part.text in texts
        or (only_column and set(columns_of(part)) == columns and is_plain(part))
    ]
