"""The parts of a formula's text: the model itself, its absorbed effects and its instruments.

Only a ``|`` outside all brackets starts a part, and only square brackets that hold a ``~`` hold
instruments. The text has been masked, so no bracket or operator in it is inside quotes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

_OPENING, _CLOSING = "([{", ")]}"


@dataclass(frozen=True)
class Parts:
    """The masked text of each part. A part that isn't there is None."""

    model: str
    effects: str | None = None
    endogenous: str | None = None
    instruments: str | None = None


def split_parts(masked: str) -> Parts:
    """Return the parts of ``y ~ x | effects | p ~ z``, or of ``y ~ x + [p ~ z] | effects``."""
    if "|" not in masked and "[" not in masked:
        return Parts(masked)
    model, *others = split_outside_brackets(masked, "|")
    model, stages = _without_stages(model)
    if others and len(split_outside_brackets(model, "~")) < 2:
        raise ValueError("'|' belongs on the right of '~', as in 'y ~ x + iso(w) | firm + year'.")
    if others and len(split_outside_brackets(others[-1], "~")) > 1:
        stages.append(others.pop())
    if len(others) > 1 or any(len(split_outside_brackets(part, "~")) > 1 for part in others):
        raise ValueError(
            "A formula has three parts at most, in the order 'y ~ x | effects | p ~ z'. Join "
            "several sets of effects by '+', as in 'y ~ x | firm + year'."
        )
    # fixest writes 0 in the place of effects that aren't there.
    effects = others[0] if others and others[0].strip() != "0" else None
    if not stages:
        return Parts(model, effects)
    sides = split_outside_brackets(stages[0], "~")
    if len(stages) > 1 or len(sides) != 2 or not all(side.strip() for side in sides):
        raise ValueError(
            "Give the instruments once, with every endogenous variable on the left of one '~' and "
            "every instrument on its right, as in 'y ~ x + [p + q ~ z1 + z2]'."
        )
    return Parts(model, effects, *sides)


def split_outside_brackets(masked: str, symbol: str) -> list[str]:
    """Split some text at each use of a symbol that no bracket encloses."""
    cuts = [at for at, character in _outermost(masked) if character == symbol]
    starts, ends = [0, *(cut + 1 for cut in cuts)], [*cuts, len(masked)]
    return [masked[start:end] for start, end in zip(starts, ends, strict=True)]


def _outermost(masked: str) -> Iterator[tuple[int, str]]:
    """Yield the characters outside all brackets, and the outermost brackets, with positions."""
    depth = 0
    for at, character in enumerate(masked):
        depth -= character in _CLOSING
        if depth == 0:
            yield at, character
        depth += character in _OPENING


def _without_stages(model: str) -> tuple[str, list[str]]:
    """Take each ``[p ~ z]`` out of a formula, and return what is left and what they held."""
    stages: list[str] = []
    kept, copied, opened = "", 0, None
    for at, character in _outermost(model):
        if character == "[":
            opened = at
        if character != "]" or opened is None:
            continue
        before, inside, after = model[:opened].rstrip(), model[opened + 1 : at], model[at + 1 :]
        # In x[~mask] and x[a & ~b], the brackets are Python's.
        is_subscript = before[-1:].isalnum() or before.endswith(("_", *_CLOSING))
        if is_subscript or len(split_outside_brackets(inside, "~")) < 2:
            continue
        is_term = before.endswith(("~", "+")) and after.lstrip()[:1] in ("", "+", "-")
        if not is_term or "~" not in before:
            raise ValueError(
                "[p ~ z] must be a term of its own on the right of '~', as in 'y ~ x + [p ~ z]'. "
                "Put an interaction inside it: [p + p:x ~ z + z:x]."
            )
        stages.append(inside)
        # Only the first term may go without leaving its sign behind.
        start = len(before) - before.endswith("+")
        kept += model[copied:start] + (" 1 " if before.endswith("~") else " ")
        copied = at + 1
    return kept + model[copied:], stages
