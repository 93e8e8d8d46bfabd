"""Warnings in statsmodels' classes, pointed at the user's own line."""

from __future__ import annotations

import inspect
import warnings
from typing import Literal

Category = Literal["ConvergenceWarning", "PerfectSeparationWarning", "EstimationWarning"]


def warn(message: str, category: Category) -> None:
    """Issue a warning from the first line outside this package."""
    # Importing these classes puts filters for them in front of any that the user has set.
    with warnings.catch_warnings():
        from statsmodels.tools import sm_exceptions

    inside = ("isomodels.", "functools")
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, getattr(sm_exceptions, category), stacklevel=level)
