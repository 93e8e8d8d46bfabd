"""Warnings in statsmodels' classes, which point at the user's line and obey the user's filters."""

from __future__ import annotations

import inspect
import warnings
from contextlib import AbstractContextManager
from typing import Literal

from isomodels._messages import readable

# A SpecificationWarning marks doubtful input, which is fitted as it stands.
Category = Literal[
    "ConvergenceWarning", "PerfectSeparationWarning", "EstimationWarning", "SpecificationWarning"
]


def keep_filters() -> AbstractContextManager[None]:
    """Return the context in which to import anything from statsmodels.

    Its first import puts filters for its warnings in front of those that the user has set.
    """
    return warnings.catch_warnings()


def warn(message: str, category: Category) -> None:
    """Issue a warning from the first line outside this package."""
    with keep_filters():
        from statsmodels.tools import sm_exceptions

    inside = ("isomodels.", "functools")
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(inside):
        frame = frame.f_back
        level += 1
    warnings.warn(readable(message), getattr(sm_exceptions, category), stacklevel=level)
