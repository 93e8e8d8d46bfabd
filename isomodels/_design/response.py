"""The response, the weights and the offset, checked against what the family demands of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from isomodels._design.linear import as_numbers
from isomodels._families.base import Family
from isomodels._formula.values import Value
from isomodels._frames import hints
from isomodels._frames.columns import factorize, kind_of
from isomodels._messages import listed, quote
from isomodels._types import Floats, Mask


def read_response(parts: Sequence[Value], family: Family) -> tuple[Floats, Floats | None]:
    """Return the response, and the trials if it is given as successes and failures."""
    if family.response_form and (len(parts) > 1 or not _holds_numbers(parts[0])):
        name = " + ".join(part.name for part in parts)
        raise ValueError(f"The response {name!r} {family.response_form}.")
    if len(parts) == 2 and not family.has_trials:
        first, second = (part.name for part in parts)
        raise ValueError(
            f"A response of two columns, {first!r} and {second!r}, is successes and failures, "
            f"which needs family='binomial'. For their sum, write I({first} + {second})."
        )
    numbers = [_response_numbers(part) for part in parts]
    if len(parts) == 2:
        for part, counts in zip(parts, numbers, strict=True):
            _refuse(counts < 0, counts, f"{part.name!r} is a count, so it cannot be negative")
        successes, failures = numbers
        trials = successes + failures
        proportion = np.divide(successes, trials, out=np.zeros(len(trials)), where=trials > 0)
        return proportion, trials
    endog = numbers[0]
    rule = f"The {family.name} response {parts[0].name!r} {family.response_rule}"
    _refuse(family.out_of_range(endog), endog, rule, family.response_remedy)
    return endog.copy(), None


def _holds_numbers(value: Value) -> bool:
    """Say whether a column is numeric, or is text that has a hint of its own about its numbers."""
    column = value.column("the response")
    kind = kind_of(column)
    return kind == "number" or (kind == "text" and bool(hints.misread_text(column, value.name)))


def _response_numbers(value: Value) -> Floats:
    """Return one column of the response as numbers, or say how to make it so."""
    column = value.column("the response")
    if value.categories is not None:
        raise ValueError(f"The response {value.name} must be numeric. Drop C().")
    if kind_of(column) in ("text", "category") and not hints.misread_text(column, value.name):
        labels = factorize(column, value.name)[1]
        raise ValueError(
            f"The response {value.name!r} holds text or categories ({listed(labels, 3)}). "
            f"Say which one is the event, as in I({quote(value.name)} == {labels[-1]!r})."
        )
    if kind_of(column) == "category":
        raise ValueError(f"The response {value.name!r} holds categories. Convert it to numbers.")
    return as_numbers(value, "as it is the response")


def read_weights(
    extras: Mapping[str, Value], trials: Floats | None
) -> tuple[Floats | None, Floats | None]:
    """Return the precision weights, times any trials, and the frequency weights."""
    found: dict[str, Floats] = {}
    sources = [] if trials is None else ["successes + failures"]
    counted = np.True_ if trials is None else trials > 0
    for option in ("weights", "freq_weights"):
        if option in extras:
            subject = _subject(option, extras[option])
            weights = as_numbers(extras[option], f"as it gives {option}").copy()
            _refuse(weights < 0, weights, f"{subject} cannot be negative")
            sources.append(subject)
            found[option] = weights
            counted = counted & (weights > 0)
    if not counted.any():
        raise ValueError(
            f"No usable rows: {' times '.join(sources)} is zero on all of them. Give at least "
            "one row a positive weight."
        )
    if trials is not None:
        found["weights"] = trials * found.get("weights", 1.0)
    return found.get("weights"), found.get("freq_weights")


def read_offset(extras: Mapping[str, Value], family: Family) -> Floats | None:
    """Return the offset plus the log of the exposure."""
    offset = None
    if "offset" in extras:
        offset = as_numbers(extras["offset"], "as it gives the offset").copy()
    if "exposure" in extras:
        if not family.takes_exposure:
            raise ValueError(
                f"exposure needs the log link, not {family.link_name!r}. Use family='poisson' or "
                "'gamma', or pass an offset."
            )
        exposure = as_numbers(extras["exposure"], "as it gives the exposure")
        subject = _subject("exposure", extras["exposure"])
        _refuse(exposure <= 0, exposure, f"{subject} must be positive")
        offset = np.log(exposure) + (0.0 if offset is None else offset)
    return offset


def _subject(option: str, value: Value) -> str:
    """Return how a message names an option, with its column if it was given as one."""
    return option if value.name == option else f"{option} ({value.name!r})"


def _refuse(
    bad: Mask, numbers: Floats, rule: str, way_out: str = "Correct those rows or leave them out."
) -> None:
    if bad.any():
        raise ValueError(
            f"{rule}; got {numbers[bad][0]:g}, with {bad.sum():,} of the rows out of range. "
            + way_out
        )
