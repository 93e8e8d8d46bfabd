"""The family and link, and what they demand of the response, the weights and the offset."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isomodels._formula import hints
from isomodels._formula.columns import factorize, kind_of
from isomodels._formula.evaluation import Value
from isomodels._formula.linear import as_numbers
from isomodels._formula.parsing import quote
from isomodels._options import check_choice
from isomodels._types import Floats, Mask

# Each family's links, the default first.
LINKS = {
    "gaussian": ("identity",),
    "binomial": ("logit", "probit", "cloglog"),
    "poisson": ("log",),
    "gamma": ("log",),
}


def resolve_family(family: Any, links: Mapping[str, Any]) -> tuple[str, str]:
    """Return the family and link, given each link by where it was written."""
    named = {place: _name(link) for place, link in links.items() if link is not None}
    choices = list(dict.fromkeys(link for links in LINKS.values() for link in links))
    for link in named.values():
        check_choice("link", link, choices)
    if _name(family) is not family and hasattr(family, "link") and not isinstance(family, type):
        named["the family object"] = _name(family.link)
    family = _name(family)
    if family is not None:
        check_choice("family", family, LINKS)
    if len(set(named.values())) > 1:
        found = " and ".join(f"{link!r} in {place}" for place, link in named.items())
        raise ValueError(f"The link belongs to the whole model, but it is {found}. Give one.")
    if not named:
        return family or "gaussian", LINKS[family or "gaussian"][0]
    link = next(iter(named.values()))
    family = family or next(name for name in LINKS if link in LINKS[name])
    if link not in LINKS[family]:
        raise ValueError(
            f"The {family} family takes the link {' or '.join(map(repr, LINKS[family]))}; got "
            f"{link!r}. Write family={family!r} for its default."
        )
    return family, link


def _name(given: Any) -> Any:
    """Return the name of a statsmodels family or link, without importing statsmodels."""
    cls = given if isinstance(given, type) else type(given)
    return cls.__name__.lower() if cls.__module__.startswith("statsmodels.genmod") else given


def read_response(parts: Sequence[Value], family: str) -> tuple[Floats, Floats | None]:
    """Return the response, and the trials if it is given as successes and failures."""
    if len(parts) == 2 and family != "binomial":
        first, second = (part.name for part in parts)
        raise ValueError(
            f"A response of two columns, {first!r} and {second!r}, is successes and failures, "
            f"which needs family='binomial'. For their sum, write I({first} + {second})."
        )
    numbers = [_response_numbers(part) for part in parts]
    if len(parts) == 2:
        for part, counts in zip(parts, numbers, strict=True):
            _refuse(counts < 0, counts, f"{part.name!r} is a count, so it cannot be negative")
        trials = numbers[0] + numbers[1]
        return np.divide(numbers[0], trials, out=np.zeros(len(trials)), where=trials > 0), trials
    endog, subject = numbers[0], f"The {family} response {parts[0].name!r}"
    if family == "binomial":
        way_out = "Recode it as 0/1, or write counts as 'successes + failures ~ ...'."
        _refuse((endog < 0) | (endog > 1), endog, f"{subject} must lie between 0 and 1", way_out)
    elif family == "poisson":
        _refuse(endog < 0, endog, f"{subject} cannot be negative")
    elif family == "gamma":
        way_out = "Leave those rows out, or use family='poisson', which allows zeros."
        _refuse(endog <= 0, endog, f"{subject} must be positive", way_out)
    return endog.copy(), None


def _response_numbers(value: Value) -> Floats:
    column = value.column("the response")
    if value.categories is not None:
        raise ValueError(f"The response {value.name} must be numeric. Drop C().")
    if kind_of(column) in ("text", "category") and not hints.misread_text(column, value.name):
        labels = factorize(column, value.name)[1]
        raise ValueError(
            f"The response {value.name!r} holds text or categories ({hints.listed(labels)}). "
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
            sources.append(_subject(option, extras[option]))
            found[option] = weights = as_numbers(extras[option], f"as it gives {option}").copy()
            _refuse(weights < 0, weights, f"{sources[-1]} cannot be negative")
            counted = counted & (weights > 0)
    if not counted.any():
        raise ValueError(
            f"No usable rows: {' times '.join(sources)} is zero on all of them. Give at least "
            "one row a positive weight."
        )
    if trials is not None:
        found["weights"] = trials * found.get("weights", 1.0)
    return found.get("weights"), found.get("freq_weights")


def read_offset(extras: Mapping[str, Value], link: str) -> Floats | None:
    """Return the offset plus the log of the exposure."""
    offset = None
    if "offset" in extras:
        offset = as_numbers(extras["offset"], "as it gives the offset").copy()
    if "exposure" in extras:
        if link != "log":
            raise ValueError(
                f"exposure needs the log link, not {link!r}. Use family='poisson' or 'gamma', "
                "or pass an offset."
            )
        exposure = as_numbers(extras["exposure"], "as it gives the exposure")
        subject = _subject("exposure", extras["exposure"])
        _refuse(exposure <= 0, exposure, f"{subject} must be positive")
        offset = np.log(exposure) + (0.0 if offset is None else offset)
    return offset


def _subject(option: str, value: Value) -> str:
    return option if value.name == option else f"{option} ({value.name!r})"


def _refuse(
    bad: Mask, numbers: Floats, rule: str, way_out: str = "Correct those rows or leave them out."
) -> None:
    if bad.any():
        raise ValueError(
            f"{rule}; got {numbers[bad][0]:g}, with {bad.sum():,} of the rows out of range. "
            + way_out
        )
