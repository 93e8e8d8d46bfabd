"""Labels that can be fitted as they stand, but that were probably meant as something else.

Each check returns a message that names the column and the likely intent, or None. A false alarm
is a fault too, so each one also knows the ordinary labels that look like its mistake.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

from isomodels._messages import listed, quote, shown

_UNITS = (
    r"[kmµμ]?g|lbs?|oz|[kcm]?m|mi|ft|in|[md]?l|kwh|kw|hp|mph|km/h|kcal|mmhg|bpm|°[cf]?|[kmg]b"
    r"|sq ?ft|m[2²]|h|hrs?|hours?|mins?|minutes?|secs?|seconds?|days?|years?|yrs?|miles?|usd|eur"
)
_AMOUNT = r"[-+]?\d[\d.,]*"
_QUANTITY = re.compile(rf"{_AMOUNT}\s?(?:{_UNITS})\.?|(?:usd|eur|gbp|chf)\s?{_AMOUNT}", re.I)
_STATA_DATE = re.compile(
    r"\d\d?(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\d{4}(?:[ :].*)?"
    r"|(?:19|20)\d\d[mqwh]\d\d?"
)
# Pairs of alleles, as in "Aa" and "AaBB", whose case is their meaning.
_GENOTYPE = re.compile(r"(?:([a-z])\1)+")
_NO_ANSWER = re.compile(
    r"refus.*|don.?t know|do not know|dk|no answer|not (?:applicable|stated|asked)|missing|n/?a",
    re.I,
)
# The label of an end of a count, such as "none" or "8 or more".
_COUNT_LABEL = re.compile(r"none|never|zero|no .*|.*\d.*", re.I)
_FIRST_NUMBER = re.compile(r"(\D*?)(-?\d+(?:\.\d+)?)")
# What a terminal, a web page or a second line of the cell leaves in a label.
_DEBRIS = re.compile(
    r"\x1b\[[\d;]*m|</?(?:[abipu]|br|div|em|font|span|strong|td)(?:\s[^<>]*)?/?>|&nbsp;"
    r"|(?<=\S) *[\t\r\n].*",
    re.I | re.S,
)
# Markdown's marks come in pairs, unlike the star of the grade "A*".
_MARKDOWN = re.compile(r"(\*\*|__|[*`])(\w.*)\1")
# Two labels with a unit are two arms of a trial, and dummies fit them as well as numbers would.
_FEWEST_QUANTITIES = 3
# With this many letters in both cases, the alphabet is being used as a code.
_LETTERS_OF_A_CODE = 4
# The words of common scales, from low to high.
_SCALES = [
    scale.split(", ")
    for scale in (
        "none, very low, low, mild, medium, middle, moderate, high, severe, very high",
        "very poor, very bad, poor, bad, fair, average, good, very good, excellent",
        "strongly disagree, disagree, neutral, agree, strongly agree",
        "very dissatisfied, dissatisfied, neutral, satisfied, very satisfied",
        "never, rarely, seldom, sometimes, often, usually, always",
        "small, medium, large",
    )
]
# Numbers that surveys use for a missing answer.
_MISSING_CODES = frozenset([-999, -99, -9, -8, -7, 9, 77, 88, 97, 98, 99, 997, 998, 999, 9999])


def unparsed_text(labels: Sequence[Any], name: str) -> str | None:
    """Say so if most labels are quantities with a unit, or dates as Stata spells them."""
    texts = [label.strip() for label in labels if isinstance(label, str)]
    enough = max(_FEWEST_QUANTITIES, 0.75 * len(labels))
    dummies = f"If a dummy for each is meant, write C({quote(name)})."
    if len(found := list(filter(_QUANTITY.fullmatch, texts))) >= enough:
        return (
            f"{name!r} is text with units, such as {shown(found[0])}, so each value gets a dummy. "
            f"For one slope, parse it: pd.to_numeric on .str.extract(r'([-\\d.]+)')[0]. {dummies}"
        )
    if len(found := list(filter(_STATA_DATE.fullmatch, texts))) >= enough:
        return (
            f"{name!r} holds dates as text, such as {shown(found[0])}, so each gets a dummy. "
            f"Parse it with pd.to_datetime (format='%d%b%Y' reads '01jan2020'). {dummies}"
        )
    return None


def _folded(label: str) -> str:
    return "".join(label.replace("\0", "").split()).rstrip(".").casefold()


def _spellings(labels: Sequence[Any]) -> dict[str, list[str]]:
    """Group the labels that differ only in case, in spaces, or by a last full stop or NUL."""
    groups: dict[str, list[str]] = {}
    for label in labels:
        if isinstance(label, str):
            groups.setdefault(_folded(label), []).append(label)
    repeated = {key: group for key, group in groups.items() if key and len(group) > 1}
    is_code = sum(len(key) == 1 for key in repeated) >= _LETTERS_OF_A_CODE

    def case_has_meaning(key: str, group: list[str]) -> bool:
        only_case = all(label.casefold() == key for label in group)
        return only_case and bool(_GENOTYPE.fullmatch(key) or (is_code and len(key) == 1))

    return {key: group for key, group in repeated.items() if not case_has_meaning(key, group)}


_TIDYING = "strip and lower them: .str.strip(' .\\0').str.lower()"


def _without_debris(label: str) -> str:
    bare = _DEBRIS.sub("", label)
    return marked[2] if (marked := _MARKDOWN.fullmatch(bare)) else bare


def _damaged_copy(labels: Sequence[Any], originals: Sequence[Any], name: str) -> str | None:
    """Say so if a label is one of `originals` with markup, or with a further line or field."""
    known = set(originals)
    for label in labels:
        bare = _without_debris(label) if isinstance(label, str) else label
        if bare != label and bare and bare in known:
            return (
                f"{name!r} has {shown(label)}, which looks like {shown(bare)} with markup or other "
                "text left in its cell, and is fitted as a different value. If they are one, mend "
                "it with .replace()."
            )
    return None


def split_level(labels: Sequence[Any], name: str) -> str | None:
    """Say so if one level seems to be spelt in several ways."""
    for group in _spellings(labels).values():
        return (
            f"{name!r} has {listed(group, 3)}, which differ only in case, spaces or a last mark, "
            f"and are fitted as different levels. If they are one, {_TIDYING}."
        )
    return _damaged_copy(labels, labels, name)


def missed_spelling(labels: Sequence[Any], name: str, literals: Sequence[str]) -> str | None:
    """Say so if an expression's string misses labels that differ from it only in spelling."""
    groups = _spellings(list(dict.fromkeys([*labels, *literals])))
    for literal in literals:
        if missed := [label for label in groups.get(_folded(literal), ()) if label not in literals]:
            return (
                f"{name!r} has {listed(missed, 3)}, which the formula's {shown(literal)} doesn't "
                f"match. If they mean the same, {_TIDYING}."
            )
    return _damaged_copy([label for label in labels if label not in literals], literals, name)


def blank_level(labels: Sequence[Any], name: str) -> str | None:
    """Say so if the empty string is a label, as it is for Stata's missing text."""
    if not any(isinstance(label, str) and not label for label in labels):
        return None
    return (
        f"{name!r} has the empty value '', which is fitted as an answer like any other. Stata "
        "writes missing text that way. To treat it as missing, use .replace('', None)."
    )


def labelled_code(labels: Sequence[Any], name: str) -> str | None:
    """Say so if numbers have a labelled code among them, as `pd.read_stata` gives them."""
    texts = [label for label in labels if isinstance(label, str)]
    if not texts or sum(isinstance(label, Real) for label in labels) < 2:
        return None
    codes = list(filter(_NO_ANSWER.fullmatch, texts))
    # Several labels are more often the anchors of a scale: "disagree", 2, 3, 4, "agree".
    if not codes and len(texts) == 1 and not _COUNT_LABEL.fullmatch(texts[0]):
        codes = texts
    if not codes:
        return None
    return (
        f"{name!r} holds numbers and the labelled code {listed(codes, 3)}, so each number is "
        "fitted as a level, and the code too. To treat the code as missing, use "
        "pd.to_numeric(column.astype(object), errors='coerce')."
    )


def ranked_non_answer(labels: Sequence[Any], name: str) -> str | None:
    """Say so if an end of an ordered scale is a label such as "refused"."""
    for label in (*labels[:1], *labels[-1:]):
        if isinstance(label, str) and _NO_ANSWER.fullmatch(label):
            return (
                f"{name!r} has {shown(label)} at one end of its order, where it is fitted as the "
                "most extreme answer. To treat it as missing, use .cat.remove_categories."
            )
    return None


def alphabetical_order(labels: Sequence[Any], name: str) -> str | None:
    """Say so if ordered labels that hold numbers are sorted as text: "1", "10", "2"."""
    if not all(isinstance(label, str) for label in labels) or list(labels) != sorted(labels):
        return None
    matches = [match for label in labels if (match := _FIRST_NUMBER.match(label))]
    if len(matches) < len(labels) or len({match[1] for match in matches}) > 1:
        return None
    # Different units, as in "1 week" and "2 days", don't rank by their numbers.
    units = {re.sub(r"[\W\d]|s$", "", label) for label in labels}
    numbers = [float(match[2]) for match in matches]
    if len(units) > 1 or numbers == sorted(numbers):
        return None
    return (
        f"The levels of {name!r} are in alphabetical order ({listed(labels, 4)}), which isn't the "
        "order of their numbers. Convert it with pd.to_numeric, or put the levels in order."
    )


def alphabetical_scale(labels: Sequence[Any], name: str) -> str | None:
    """Say so if the words of a familiar scale are sorted as text: "high", "low", "medium"."""
    if not all(isinstance(label, str) for label in labels) or list(labels) != sorted(labels):
        return None
    words = [re.sub(r"[\W_]+", " ", label).strip().casefold() for label in labels]
    for scale in _SCALES:
        places = [scale.index(word) for word in words if word in scale]
        if places not in (sorted(places), sorted(places, reverse=True)):
            return (
                f"The levels of {name!r} are in alphabetical order ({listed(labels, 4)}), which "
                "isn't the order of their meanings. Use .cat.reorder_categories([...]) to put "
                "them from low to high."
            )
    return None


def outlying_code(labels: Sequence[Any], name: str) -> str | None:
    """Say so if a short scale of whole numbers ends in a code for no answer, such as 99 or -9."""
    codes = [label for label in labels if label in _MISSING_CODES]
    scale = [label for label in labels if label not in _MISSING_CODES]
    if len(scale) < 3 or scale not in (list(range(len(scale))), list(range(1, len(scale) + 1))):
        return None
    codes = [code for code in codes if not min(scale) - 2 <= code <= max(scale) + 2]
    if not codes or len(scale) > 11:
        return None
    return (
        f"{name!r} runs from {min(scale)} to {max(scale)}, and also has {listed(codes)}, which is "
        "fitted as an extreme level. If that is a code for no answer, replace it with NaN."
    )
