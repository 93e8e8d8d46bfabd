"""A progress bar that appears only when someone is there to see it, and has had to wait."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sized
from time import monotonic
from typing import TypeVar

T = TypeVar("T")

PATIENCE = 2.0  # seconds


def progress(iterable: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, with a bar on standard error once they have taken a couple of seconds."""
    if not _is_watched():
        yield from iterable
        return
    if total is None and isinstance(iterable, Sized):
        total = len(iterable)

    # tqdm's own `delay` would make every short loop pay for importing it and starting its thread.
    items = iter(iterable)
    deadline = monotonic() + PATIENCE
    for done, item in enumerate(items, start=1):
        yield item
        if monotonic() >= deadline and done != total:
            break
    else:
        return

    # The text bar works in notebooks too, where tqdm.auto warns unless ipywidgets is installed.
    from tqdm import tqdm

    with tqdm(items, desc=label, total=total, initial=done, leave=False) as bar:
        yield from bar


def _is_watched() -> bool:
    """Say whether standard error leads to a terminal or a notebook."""
    if type(sys.stderr).__module__.startswith("ipykernel."):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # Windowed programs have no stream; it may also be closed.
        return False
