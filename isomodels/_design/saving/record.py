"""A design as it is saved: its source, and a sample of its values to check the rebuilt one by."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from isomodels._design.build import compute_design
from isomodels._design.design import Design
from isomodels._design.saving.unused import used_source
from isomodels._design.source import Source
from isomodels._frames.columns import floats
from isomodels._frames.table import Table
from isomodels._messages import listed
from isomodels._storage.archive import Record
from isomodels._types import Floats, Ints
from isomodels._warn import warn

_PROBE_ROWS = 200
# Another machine may round a function such as exp differently.
ROUNDING = 1e-9
_ONLY_AS_RELEASED = (
    "The version that saved this model misread its formula, which can't be fitted as it is read "
    "today. The model is loaded as it was saved. Check the formula, and fit it again."
)
_LIBRARIES = {"numpy", "scipy", "pandas", "patsy", "formulaic", *sys.stdlib_module_names}


def design_to_record(design: Design) -> Record:
    """Return the description and the arrays from which `design_from_record` rebuilds a design."""
    meta, arrays = used_source(design).to_record()
    return {**meta, "exog_names": list(design.exog_names)}, {**arrays, "probe": _probe(design)}


def design_from_record(
    meta: Mapping[str, Any], arrays: Mapping[str, Any], context: Mapping[str, Any]
) -> tuple[Design, bool]:
    """Rebuild a design by running its formula again, and tell whether it is the one that was saved.

    Where a part that differs runs code of the user's, that code is taken to be the wrong one, and
    is refused. Otherwise this package or a library now reads the formula differently.
    """
    try:
        source = Source.from_record(meta, arrays, context)
        saved_names, saved_probe = meta["exog_names"], np.asarray(arrays["probe"])
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"The saved model's data are damaged ({error!r:.200}).") from error
    released = replace(source, as_released=True)
    try:
        design = compute_design(source, Table({}), "drop")
    except ValueError:
        # Read correctly the formula may give no fit, as when exp10(x) overflows.
        if not _reproduces(released, saved_names, saved_probe):
            raise
        as_saved = compute_design(released, Table({}), "drop")
        warn(_ONLY_AS_RELEASED, "SpecificationWarning")
        return as_saved, True
    changed = _changed_parts(design, saved_names, saved_probe)
    suspects = [
        name
        for name, value in source.constants.items()
        if is_users_code(value) and any(name in part for part in changed)
    ]
    if suspects and not _reproduces(released, saved_names, saved_probe):
        raise ValueError(
            "The saved formula no longer gives the values that it was fitted on. Has "
            f"{listed(suspects)} changed? Load it with the code that it was fitted with."
        )
    return design, not changed


def _reproduces(source: Source, saved_names: list[str], saved_probe: Floats) -> bool:
    """Tell whether a source gives the design that was saved."""
    try:
        design = compute_design(source, Table({}), "drop")
    except ValueError:
        return False
    return not _changed_parts(design, saved_names, saved_probe)


def clusters_on_kept_rows(design: Design, groups: Ints) -> Ints:
    """Return saved cluster codes, one row for each way, on the rows that a rebuilt design fits.

    The first release kept a row whose gap a comparison hid, as in ``I(lag(x) > 0)``. Its codes
    then cover every row with complete inputs and some weight, of which the design keeps fewer.
    """
    source = design._source
    all_rows = np.arange(len(source.rows.index))
    selected = all_rows if source.rows.positions is None else source.rows.positions
    inputs = [*source.columns.values(), *source.extras.values()]
    gaps = np.column_stack([pd.isna(column) for column in inputs])
    weighted = np.ones(len(selected), dtype=bool)
    for option in source.extras.keys() & {"weights", "freq_weights"}:
        weighted &= floats(source.extras[option]) != 0
    coded = selected[weighted & ~gaps.any(axis=1)]
    if len(coded) != groups.shape[1] or design._kept.positions is None:
        return groups
    still_kept = groups[:, np.isin(coded, design._kept.positions)]
    return np.array([np.unique(codes, return_inverse=True)[1] for codes in still_kept])


def _probe(design: Design) -> Floats:
    """Return evenly spaced rows of the response, the linear columns and the curves' variables."""
    n_rows = len(design.endog)
    rows = np.linspace(0, n_rows - 1, min(n_rows, _PROBE_ROWS)).astype(np.intp)
    variables = [column[rows] for points in design.points for column in points.columns]
    instruments = [] if design.instruments is None else [design.instruments.values[rows]]
    return np.column_stack([design.endog[rows], design.exog[rows], *variables, *instruments])


def _changed_parts(design: Design, saved_names: list[str], saved_probe: Floats) -> list[str]:
    """Return the text of the parts of the formula whose values are not the saved ones."""
    probe = _probe(design)
    if list(design.exog_names) != saved_names or probe.shape != saved_probe.shape:
        return [design.formula or design.endog_name]
    curves = zip(design.terms, design.points, strict=True)
    parts = [design.endog_name, *design.exog_names]
    parts += [term.name for term, points in curves for _ in points.columns]
    parts += () if design.instruments is None else design.instruments.names
    margins = ROUNDING * np.abs(np.nan_to_num(saved_probe)).max(axis=0)
    agrees = np.isclose(probe, saved_probe, rtol=0, atol=margins, equal_nan=True).all(axis=0)
    changed = [parts[column] for column in np.flatnonzero(~agrees)]
    # A curve's name leaves out its options, among which `by` may call a function.
    calls = design._source.formula.shapes
    return changed + [call.by.text for call in calls if call.by and call.name in changed]


def is_users_code(value: Any) -> bool:
    """Tell whether a variable of the formula is code that the loading user supplied."""
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] not in _LIBRARIES
    return callable(value)
