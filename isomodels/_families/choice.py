"""The family that a user means by `family=` and `link=`, as names or as statsmodels' objects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from isomodels._families import FAMILIES
from isomodels._families.base import Family
from isomodels._options import check_choice


def find_family(name: str, link_name: str) -> Family:
    """Return the family that a saved file names."""
    return {(family.name, family.link_name): family for family in FAMILIES}[name, link_name]


def resolve_family(family: Any, links: Mapping[str, Any]) -> Family:
    """Return the family that the user asked for, given each link by where it was written."""
    links = {where: link for where, link in links.items() if link is not None}
    for link in links.values():
        check_choice("link", _name(link), list(dict.fromkeys(own.link_name for own in FAMILIES)))
    if _is_statsmodels_instance(family) and hasattr(family, "link"):
        links["the family object"] = family.link

    name, candidates = _name(family), list(FAMILIES)
    if name is not None:
        check_choice("family", name, list(dict.fromkeys(own.name for own in FAMILIES)))
        candidates = [own for own in FAMILIES if own.name == name]

    link_names = {_name(link) for link in links.values()}
    if len(link_names) > 1:
        found = " and ".join(f"{_name(link)!r} in {where}" for where, link in links.items())
        raise ValueError(f"The link belongs to the whole model, but it is {found}. Give one.")
    if not link_names:
        return candidates[0]

    (link_name,) = link_names
    chosen = next((own for own in candidates if own.link_name == link_name), None)
    if chosen is None:
        allowed = " or ".join(repr(own.link_name) for own in candidates)
        raise ValueError(
            f"The {name} family takes the link {allowed}; got {link_name!r}. Write "
            f"family={name!r} for its default."
        )
    for where, link in links.items():
        _check_behaviour(link, chosen, where)
    return chosen


def _check_behaviour(link: Any, family: Family, where: str) -> None:
    """Refuse a link object that computes something other than what its class is named for."""
    if not _is_statsmodels_instance(link):
        return
    eta = np.linspace(-2, 2, 9)
    with np.errstate(all="ignore"):
        agrees = np.allclose(link.inverse(eta), family.mean(eta), rtol=1e-8, atol=0)
    if not agrees:
        raise ValueError(
            f"The {type(link).__name__} object in {where} isn't the standard {family.link_name} "
            "link, as happens when it is given another dbn=. Only the standard links can be "
            f"fitted. Write link={family.link_name!r} if that is the one that you want."
        )


def _is_from_statsmodels(cls: type) -> bool:
    """Recognise statsmodels' families and links without importing them, which is slow."""
    return cls.__module__.startswith("statsmodels.genmod")


def _is_statsmodels_instance(given: Any) -> bool:
    return _is_from_statsmodels(type(given))


def _name(given: Any) -> Any:
    """Return the name of a statsmodels family or link, and anything else as it is."""
    cls = given if isinstance(given, type) else type(given)
    return cls.__name__.lower() if _is_from_statsmodels(cls) else given
