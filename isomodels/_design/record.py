"""A design as it is saved: its source, and a sample of its values to check the rebuilt one by."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from isomodels._design.build import compute_design
from isomodels._design.design import Design
from isomodels._design.source import Source
from isomodels._frames.table import Table
from isomodels._messages import listed
from isomodels._storage.archive import Record
from isomodels._types import Floats

_PROBE_ROWS = 200
# Another machine may round a function such as exp differently.
_ROUNDING = 1e-9
_LIBRARIES = {"numpy", "scipy", "pandas", "patsy", "formulaic", *sys.stdlib_module_names}


def design_to_record(design: Design) -> Record:
    """Return the description and the arrays from which `design_from_record` rebuilds a design."""
    meta, arrays = design._source.to_record()
    return {**meta, "exog_names": list(design.exog_names)}, {**arrays, "probe": _probe(design)}


def design_from_record(
    meta: Mapping[str, Any], arrays: Mapping[str, Any], context: Mapping[str, Any]
) -> tuple[Design, bool]:
    """Rebuild a design by running its formula again, and tell whether it is the one that was saved.

    Where it differs and the formula runs code of the user's, that code is taken to be the wrong
    one, and is refused. Otherwise this package or a library now reads the formula differently.
    """
    try:
        source = Source.from_record(meta, arrays, context)
        saved_names, saved_probe = meta["exog_names"], np.asarray(arrays["probe"])
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"The saved model's data are damaged ({error!r:.200}).") from error
    design = compute_design(source, Table({}), "drop")
    unchanged = list(design.exog_names) == saved_names and _agree(_probe(design), saved_probe)
    suspects = [name for name, value in source.constants.items() if _is_users_code(value)]
    if suspects and not unchanged:
        raise ValueError(
            "The saved formula no longer gives the values that it was fitted on. Has "
            f"{listed(suspects)} changed? Load it with the code that it was fitted with."
        )
    return design, unchanged


def _probe(design: Design) -> Floats:
    """Return evenly spaced rows of the response, the linear columns and the curves' variables."""
    n_rows = len(design.endog)
    rows = np.linspace(0, n_rows - 1, min(n_rows, _PROBE_ROWS)).astype(np.intp)
    variables = [column[rows] for points in design.points for column in points.columns]
    return np.column_stack([design.endog[rows], design.exog[rows], *variables])


def _agree(probe: Floats, saved: Floats) -> bool:
    if probe.shape != saved.shape:
        return False
    column_sizes = np.abs(saved).max(axis=0)
    return bool(np.allclose(probe, saved, rtol=0, atol=_ROUNDING * column_sizes))


def _is_users_code(value: Any) -> bool:
    """Tell whether a variable of the formula is code that the loading user supplied."""
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] not in _LIBRARIES
    return callable(value)
