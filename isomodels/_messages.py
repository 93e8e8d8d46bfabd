"""Names and values as messages show them."""

from __future__ import annotations

import keyword
from collections.abc import Sequence
from typing import Any


def quote(name: str) -> str:
    """Return a column's name as a formula must spell it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def listed(values: Sequence[Any], most: int = 6) -> str:
    """Return the first few values, for a message."""
    shown = ", ".join(f"{value!r:.60}" for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"
