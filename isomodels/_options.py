"""Checks on the options that users pass."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from isomodels._messages import shown
from isomodels._types import Floats


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse an option's value unless it is one of the choices."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        allowed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be one of {allowed}; got {shown(value)}.")


def check_alpha(alpha: object) -> None:
    """Refuse a significance level outside (0, 1)."""
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 for 95%); got {shown(alpha)}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more; got {shown(value)}.")


def check_flag(name: str, value: object) -> None:
    """Refuse anything but True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be one of True, False; got {shown(value)}.")


def as_floats(values: ArrayLike) -> Floats:
    """Return numbers as a plain array, with NaN wherever they were masked."""
    if np.ma.isMaskedArray(values):
        return np.asarray(np.ma.asarray(values, dtype=np.float64).filled(np.nan))
    return np.asarray(values, dtype=np.float64)
