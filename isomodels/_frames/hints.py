"""Likely causes of bad input, most of them from how a file was saved or read."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from isomodels._frames.columns import Series, factorize
from isomodels._messages import MAX_NAMES, listed, quote

_DIGITS = r"(?:\d[\d.,'’_\s]*|[.,]\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"['(]?[-+−–]?[$€£¥]?\s?-?{_DIGITS}\s?[%$€£¥)-]?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){1,2}"
    rf"|\d\d?[-\s]{_MONTH}[-\s,]+\d{{2,4}}|{_MONTH}\s\d\d?,?\s\d{{4}})(?:[T\s,].*)?",
    re.IGNORECASE,
)
_INVISIBLE = " \t\r\n\xa0\u202f\u200b\ufeff"
# Enough rows to tell what most of a column holds.
_SAMPLE = 500


def unknown_column(name: str, columns: Sequence[str], top: Iterable[object] = ()) -> ValueError:
    """Return the error for a name that the data lack; `top` has the cells of the first rows."""
    return ValueError(f"The data have no column {name!r}. {_why_absent(name, columns, top)}")


def _why_absent(name: str, columns: Sequence[str], top: Iterable[object]) -> str:
    """Return the likeliest reason why a name isn't among the columns, with its way out."""
    for column in columns:
        if column.removeprefix("ï»¿").strip(_INVISIBLE + "\"'") == name:
            if column.startswith(("\ufeff", "ï»¿")):
                return (
                    f"The header {column!r} starts with a byte-order mark: read the file "
                    "with encoding='utf-8-sig'."
                )
            return (
                f"The header {column!r} has stray spaces or quotes: use "
                "data.rename(columns=str.strip), or read the file with skipinitialspace=True."
            )
        for separator in ";\t|,":
            if name in _fields(column, separator):
                return (
                    f"The header {column!r:.80} holds several names, so the file has another "
                    f"separator: read it with sep={separator!r}."
                )
    if any(name in _fields(str(cell), ";\t|,") for cell in top):
        return (
            "That name is among the first rows' values, so a title row may stand above the "
            "header: read the file with skiprows= or header=."
        )
    folded = {column.casefold(): column for column in columns}
    near = [folded[match] for match in difflib.get_close_matches(name.casefold(), folded, 1)]
    if not near:
        # A name such as "my col" that was typed without backticks is read as several words.
        needing_quotes = [column for column in columns if quote(column) != column]
        near = [column for column in needing_quotes if name in re.split(r"\W+", column)]
    if near:
        spelling = "" if quote(near[0]) == near[0] else f" A formula spells it {quote(near[0])}."
        return f"Did you mean {near[0]!r}?{spelling}"
    return f"The columns are {listed(columns)}." if columns else "They have no columns."


def _fields(line: str, separators: str) -> list[str]:
    return [field.strip(_INVISIBLE + '"') for field in re.split(f"[{separators}]", line)]


def misread_text(column: Series, name: str) -> str | None:
    """Say so if a text column is mostly numbers or dates, and how to convert it."""
    sample = _spread_over(column)
    if sample.hasnans:
        sample = _spread_over(column.dropna())
    cells = [str(cell) for cell in sample.tolist()]
    dates = {cell for cell in set(cells) if _DATE.fullmatch(cell.strip(_INVISIBLE))}
    numbers = {cell for cell in set(cells) - dates if _NUMBER.fullmatch(cell.strip(_INVISIBLE))}
    if 2 * sum(cell in dates for cell in cells) > len(cells):
        return (
            f"{name!r} holds dates as text, such as {min(dates)!r}. Convert it with "
            "pd.to_datetime, giving format= if day and month could be swapped."
        )
    if 2 * sum(cell in numbers for cell in cells) <= len(cells):
        return None
    start = f"{name!r} is text that is mostly numbers"
    if commas := sorted(cell for cell in numbers if "," in cell):
        return (
            f"{start}, such as {commas[0]!r}. Read the file with decimal=',' if that is a "
            "decimal comma, or with thousands=','."
        )
    if odd := [cell for cell in column.dropna().unique() if not _is_float(str(cell))]:
        return (
            f"{start}, but also has {listed(odd, 3)}. Correct those values, or make them "
            "missing with na_values= or pd.to_numeric(..., errors='coerce')."
        )
    return (
        f"{start}, such as {min(numbers)!r}; a row of units or notes in the file can cause that. "
        "Convert it with pd.to_numeric."
    )


def _spread_over(column: Series) -> Series:
    """Return evenly spaced rows, or all the rows of a short column."""
    return column.take(np.linspace(0, len(column) - 1, min(len(column), _SAMPLE)).astype(np.intp))


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return text.isascii()


def check_labels(labels: Iterable[Any], name: str) -> None:
    """Refuse labels that differ only by spaces around them or by Unicode form.

    Either would split one level in two. Case is left alone: "Aa" and "AA" are two genotypes.
    """
    seen: dict[str, str] = {}
    folded: dict[str, str] = {}
    for label in labels:
        if not isinstance(label, str):
            continue
        bare = label.strip(_INVISIBLE)
        if label and not bare:
            raise ValueError(
                f"{name!r} has the blank value {label!r}, probably an empty cell with stray "
                "spaces. Make it missing, or give it a name."
            )
        if seen.setdefault(bare, label) != label:
            raise ValueError(
                f"{name!r} has stray spaces: {seen[bare]!r} and {label!r} would be different "
                "levels. Remove them with .str.strip()."
            )
        form = unicodedata.normalize("NFKC", bare)
        if folded.setdefault(form, label) != label:
            raise ValueError(
                f"{name!r} has {label!r} in two Unicode forms, {folded[form]!a} and {label!a}, "
                "which would be different levels. Unite them with .str.normalize('NFKC')."
            )


def check_compared_text(column: Series, name: str, literals: Sequence[str]) -> None:
    """Refuse text that misses one of an expression's strings only by spaces around it."""
    labels = factorize(column, name)[1]
    for literal in literals:
        near = [s for s in labels if isinstance(s, str) and s.strip(_INVISIBLE) == literal]
        check_labels([literal, *near] if near else [], name)


def unseen_levels(name: str, unseen: Sequence[Any], labels: Sequence[Any]) -> ValueError:
    """Return the error for new rows whose level the fit never saw."""
    n_unseen = min(len(unseen), 2)
    return ValueError(
        f"{name!r} has {listed(unseen, n_unseen)}, which the model has not seen; its levels are "
        f"{listed(labels, MAX_NAMES - n_unseen)}. Drop or recode those rows."
    )
