"""Names and values as messages show them, and the limits that keep a message readable."""

from __future__ import annotations

import keyword
import re
from collections.abc import Callable, Sequence
from typing import Any

MAX_LENGTH = 500
MAX_NAMES = 5

# The room for one name or value, and for all the names of a list.
_NAME_LENGTH = 60
_LIST_LENGTH = 150
_GAP = "..."
# Quoted text, or else a run of characters with no space in it.
_NAME = re.compile(r"""(?<!\w)'[^']*'(?!\w)|(?<!\w)"[^"]*"(?!\w)|`[^`]*`|\S+""")


def quote(name: str) -> str:
    """Return a column's name as a formula must spell it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def shorten(text: str, length: int = _NAME_LENGTH) -> str:
    """Return a name or formula within `length` characters, by leaving out its middle."""
    if len(text) <= length:
        return text
    tail = (length - len(_GAP)) // 3
    head = length - len(_GAP) - tail
    return text[:head] + _GAP + text[len(text) - tail :]


def shown(value: object) -> str:
    """Return a value as Python spells it, on one short line."""
    lines = repr(value).splitlines()
    return shorten(" ".join(line.strip() for line in lines))


def listed(values: Sequence[Any], most: int = MAX_NAMES, spell: Callable[[Any], str] = repr) -> str:
    """Return the first few values, five at most, and a count of the rest.

    Fewer are listed if they are long. Pass ``spell=str`` for names without quotes.
    """
    names: list[str] = []
    for value in values[: min(most, MAX_NAMES)]:
        name = shorten(spell(value))
        if len(", ".join([*names, name])) > _LIST_LENGTH:
            break
        names.append(name)
    text = ", ".join(names)
    rest = len(values) - len(names)
    return f"{text} and {rest:,} more" if rest else text


def readable(message: str) -> str:
    """Return a message within `MAX_LENGTH` characters.

    Long names are shortened first. If that isn't enough the middle goes, since a message starts
    with the cause and ends with the way out.
    """
    if len(message) <= MAX_LENGTH:
        return message
    message = _NAME.sub(lambda name: shorten(name.group()), message)
    if len(message) <= MAX_LENGTH:
        return message
    half = (MAX_LENGTH - len(_GAP)) // 2
    return message[:half] + _GAP + message[-half:]
