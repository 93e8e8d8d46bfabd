"""The family that a user means by `family=` and `link=`, as names or as statsmodels' objects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from isomodels._families import FAMILIES, MODEL_FAMILIES
from isomodels._families.base import Family
from isomodels._options import check_choice


def find_family(name: str, link_name: str, settings: Mapping[str, Any]) -> Family:
    """Return the family that a saved file names."""
    by_name = {(family.name, family.link_name): family for family in FAMILIES + MODEL_FAMILIES}
    return by_name[name, link_name].configured(settings)


def resolve_family(family: Any, links: Mapping[str, Any]) -> Family:
    """Return the family that the user asked for, given each link by where it was written."""
    links = {where: link for where, link in links.items() if link is not None}
    is_own = isinstance(family, Family)
    offered = [own for own in MODEL_FAMILIES if own.name == family.name] if is_own else FAMILIES
    known_links = list(dict.fromkeys(known.link_name for known in offered))
    for link in links.values():
        check_choice("link", _name(link), known_links)
    if is_own:
        return _with_link(list(offered), links)
    is_object = _is_statsmodels_instance(family) and hasattr(family, "link")
    if is_object:
        links["the family object"] = family.link

    name, candidates = _name(family), list(FAMILIES)
    if name is not None:
        check_choice("family", name, list(dict.fromkeys(known.name for known in FAMILIES)))
        candidates = [known for known in FAMILIES if known.name == name]
    chosen = _with_link(candidates, links)
    settings = {key: getattr(family, key) for key in chosen.settings} if is_object else {}
    return chosen.configured(settings)


def _with_link(candidates: list[Family], links: Mapping[str, Any]) -> Family:
    """Return the first of some families that has the link which was asked for, if any was."""
    link_names = {_name(link) for link in links.values()}
    if len(link_names) > 1:
        found = " and ".join(f"{_name(link)!r} in {where}" for where, link in links.items())
        raise ValueError(f"The link belongs to the whole model, but it is {found}. Give one.")
    if not link_names:
        return candidates[0]

    (link_name,) = link_names
    chosen = next((family for family in candidates if family.link_name == link_name), None)
    if chosen is None:
        name = candidates[0].name
        allowed = " or ".join(repr(family.link_name) for family in candidates)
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
    if not _is_from_statsmodels(cls):
        return given
    spellings = {family.name.replace("_", ""): family.name for family in FAMILIES}
    return spellings.get(cls.__name__.lower(), cls.__name__.lower())
