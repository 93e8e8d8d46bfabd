"""What a file that leaves out the rows keeps of a design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from isomodels._design.design import Design
from isomodels._design.saving.record import ROUNDING, is_users_code
from isomodels._design.saving.spec_record import spec_from_record, spec_to_record
from isomodels._design.saving.unused import used_source
from isomodels._design.spec import DesignSpec
from isomodels._design.typical import typical_values
from isomodels._formula.program import names_in
from isomodels._frames.columns import floats
from isomodels._frames.widths import width_of
from isomodels._messages import listed
from isomodels._remains import Remains
from isomodels._storage.archive import Record
from isomodels._storage.codec import Tree, tree_from_record, tree_to_record
from isomodels._types import Floats, Numbers

# A column with up to this many values, and two rows for each on average, holds doses or the like.
_FEW_FLOATS = 100


def outline_to_record(design: Design, edges: Sequence[Sequence[Numbers]] = ()) -> Record:
    """Return what new rows need of a design.

    `edges` holds, for each shape term and each of its variables, the values at which it jumps.
    """
    spec, columns = design.spec, used_source(design).columns
    inputs = {
        name: None if dtype is None else columns[name].dtype for name, dtype in spec.inputs.items()
    }
    kept = {name: _floats_to_match(design, name, edges) for name in spec.fitted_floats}
    meta, arrays = spec_to_record(replace(spec, inputs=inputs), kept)
    meta |= {"endog_name": design.endog_name, "n_missing": design.n_missing}
    meta["probe"], probe_arrays = _probe(design)
    return meta, arrays | probe_arrays


def _probe(design: Design) -> tuple[Any, dict[str, Any]]:
    """Return rows made of each column's quartiles, and what the formula gives on them."""
    spec = design.spec
    if spec.reading_other_rows or all(part.column for part in spec.formula.predictors):
        return None, {}
    columns = {name: design._source.columns[name] for name in spec.inputs}
    try:
        rows = [typical_values(design, columns, share) for share in (0.25, 0.5, 0.75)]
        values = _evaluated(spec, rows)
    except (ValueError, TypeError):
        # A formula may read whole frames, or have no value on rows that were made up.
        return None, {}
    return tree_to_record({"rows": rows, "values": values}, "probe")


def _evaluated(spec: DesignSpec, rows: list[dict[str, Any]]) -> Floats:
    found = spec.new_rows(rows, need_offset=False)
    return np.column_stack([found.exog, *(key for points in found.points for key in points.keys)])


def _check_formula(spec: DesignSpec, probe: Tree) -> None:
    """Refuse a formula that no longer gives the saved values, since it can't be fitted again."""
    saved, values = probe["values"], _evaluated(spec, probe["rows"])
    margins = ROUNDING * np.abs(saved).max(axis=0, initial=0)
    if values.shape == saved.shape and (np.abs(values - saved) <= margins).all():
        return
    suspects = [name for name, value in spec.constants.items() if is_users_code(value)]
    raise ValueError(
        "The saved formula no longer gives the values that it was fitted on. Has "
        f"{listed(suspects) if suspects else 'a library that it uses'} changed? Load it with the "
        "code that it was fitted with."
    )


def _floats_to_match(design: Design, name: str, edges: Sequence[Sequence[Numbers]]) -> Floats:
    """Return the values of a column at which a float of another width could fall off a step."""
    column = design.spec.fitted_floats[name]
    values = floats(column) if design._rows is None else floats(column)[design._rows]
    distinct = np.unique(values)
    if len(distinct) > min(_FEW_FLOATS, len(values) // 2):
        on_edge = np.zeros(len(values), dtype=bool)
        for call, points, jumps in zip(
            design.spec.formula.shapes, design.points, edges, strict=False
        ):
            for part, fitted, at in zip(call.variables, points.columns, jumps, strict=False):
                if any(read == name for read, _ in names_in(part)):
                    on_edge |= np.isin(fitted, at)
        distinct = np.unique(values[on_edge])
    return distinct.astype(f"f{width_of(column)}")


def outline_from_record(
    meta: Mapping[str, Any], arrays: Mapping[str, Any], context: Mapping[str, Any]
) -> Any:
    """Return a stand-in for the design, which has its names and can be built for new rows."""
    spec = spec_from_record(meta, arrays, context)
    if meta["probe"] is not None:
        _check_formula(spec, tree_from_record(meta["probe"], arrays))
    return Remains(
        Design,
        spec=spec,
        formula=spec.formula.recipe.get("text"),
        family=spec.family,
        endog_name=meta["endog_name"],
        exog_names=spec.linear.names,
        linear_terms=spec.linear.terms,
        terms=spec.terms,
        n_missing=meta["n_missing"],
    )
