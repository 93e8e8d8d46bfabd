"""statsmodels' `fit(scale=)`, which frees a family's scale, or fixes it."""

from __future__ import annotations

import copy
from numbers import Real
from typing import Any

import numpy as np

from isomodels._families import FAMILIES
from isomodels._families.base import Family
from isomodels._messages import shown

_ESTIMATES = {"x2": "X2", "dev": "dev"}


def _read_rule(scale: Any) -> str | float:
    if isinstance(scale, str) and scale.lower() in _ESTIMATES:
        return _ESTIMATES[scale.lower()]
    if isinstance(scale, Real) and not isinstance(scale, bool) and 0 < float(scale) < np.inf:
        return float(scale)
    raise ValueError(f"scale must be 'X2', 'dev', or a positive number; got {shown(scale)}.")


def with_scale(family: Family, scale: Any) -> Family:
    """Return the family with its scale found as the option says.

    A distribution whose scale is 1 allows no other, so its quasi family takes its place.
    """
    if scale is None:
        return family
    rule = _read_rule(scale)
    if family.unit_scale:
        if rule == 1:
            return family
        freed = [kin for kin in FAMILIES if isinstance(kin, type(family)) and not kin.unit_scale]
        if not freed:
            raise ValueError(
                f"The {family.name} family has no scale to choose. Leave scale= out, and use "
                "robust errors if its variance may be wrong."
            )
        family = freed[0]
    family = copy.copy(family)
    family.scale_rule = rule
    return family
