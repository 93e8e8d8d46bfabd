"""The kinds of covariance, and the way to one from statsmodels' options or from a saved file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from isomodels._design import Design
from isomodels._families.base import Family
from isomodels._inference.errors.base import Errors
from isomodels._inference.errors.clustered import Clustered
from isomodels._inference.errors.independent import HC0, HC1, HC2, HC3, Nonrobust, Smooth
from isomodels._inference.errors.panel import GroupsumHAC, PanelHAC
from isomodels._inference.errors.serial import HAC
from isomodels._messages import shown
from isomodels._options import check_choice, check_flag
from isomodels._types import Ints

_KINDS: tuple[type[Errors], ...] = (
    Nonrobust,
    HC0,
    HC1,
    HC2,
    HC3,
    Clustered,
    HAC,
    PanelHAC,
    GroupsumHAC,
    Smooth,
)
COV_TYPES = {kind.kind: kind for kind in _KINDS}


def _kind_named(cov_type: object) -> type[Errors]:
    """Return the class for a `cov_type` in any letter case."""
    for name, kind in COV_TYPES.items():
        if isinstance(cov_type, str) and cov_type.lower() == name.lower():
            return kind
    check_choice("cov_type", cov_type, COV_TYPES)
    raise AssertionError


def read_errors(
    cov_type: str, cov_kwds: Mapping[str, Any] | None, design: Design, live: Ints | slice
) -> Errors:
    """Return the assumption that the options name; `live` are the rows that have weight."""
    kind = _kind_named(cov_type)
    if not isinstance(cov_kwds, Mapping | None):
        raise TypeError(f"cov_kwds must be a dict; got {shown(cov_kwds)}.")
    options, known = dict(cov_kwds or {}), (*kind.keywords, "use_t")
    for name in options:
        if name not in known:
            raise TypeError(
                f"Unexpected keyword {shown(name)} in cov_kwds: cov_type={kind.kind!r} takes "
                f"{', '.join(known)}."
            )
    flags: dict[str, Any] = {}
    for name in kind.flags:
        if options.get(name) is not None:
            check_flag(name, options[name])
            flags[name] = bool(options[name])
    return replace(kind.read(options, design, live), **flags)


def with_reference(errors: Errors, use_t: bool | None, family: Family, scale: Any) -> Errors:
    """Settle the choice between t and normal references, given `fit`'s `use_t` and `scale`."""
    if use_t is not None:
        check_flag("use_t", use_t)
        if errors.use_t not in (None, use_t):
            raise ValueError("use_t= and cov_kwds['use_t'] disagree. Give only one.")
        return replace(errors, use_t=bool(use_t))
    if errors.use_t is None and scale is not None and family.unit_scale:
        # As in statsmodels, a change of scale leaves the family's normal references.
        return replace(errors, use_t=False)
    return errors


def restore_errors(meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> Errors:
    """Return the assumption whose `to_record` this is."""
    flags = dict(meta)
    return _kind_named(flags.pop("kind")).from_record(flags, arrays)
