"""A design's spec as JSON and plain arrays, from which a model can predict without its rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import pandas as pd

from isomodels._design.linear import Block, Coding, Factor, LinearPart
from isomodels._design.spec import DesignSpec
from isomodels._design.terms import Term
from isomodels._design.unused_keys import without_unused_keys
from isomodels._design.variables import Variable
from isomodels._families.choice import find_family
from isomodels._formula.parsing import read_formula
from isomodels._formula.scope import Constants
from isomodels._storage.archive import Record
from isomodels._storage.codec import Decoder, Encoder
from isomodels._types import ShapeSpec


def spec_to_record(spec: DesignSpec) -> Record:
    """Return the description and the arrays from which `spec_from_record` rebuilds a spec.

    The fitted floats that serve to match float widths are left out, as they are values of rows.
    """
    encoder = Encoder()
    linear = _fields(
        spec.linear,
        factors=[_fields(factor) for factor in spec.linear.factors.values()],
        blocks=[([_fields(c) for c in block.codings], block.scale) for block in spec.linear.blocks],
    )
    terms = [
        _fields(
            term,
            spec=_fields(term.spec),
            variables=[_variable_fields(variable) for variable in term.variables],
            by=term.by and _variable_fields(term.by),
        )
        for term in spec.terms
    ]
    inputs = {
        name: None if dtype is None else (dtype.categories, dtype.ordered)
        for name, dtype in spec.inputs.items()
    }
    recipe = dict(spec.formula.recipe)
    if "columns" in recipe:
        # These are the names that "." may stand for, and it stands only for columns in use.
        recipe["columns"] = [name for name in recipe["columns"] if name in spec.inputs]
    constants = {n: without_unused_keys(n, spec.constants, spec.formula) for n in spec.constants}
    meta = {
        "formula": recipe,
        "constants": {name: encoder.encode_variable(value) for name, value in constants.items()},
        "inputs": encoder.encode_data(inputs, "the categories"),
        "state": encoder.encode_data(spec.state, "what the transforms have learned"),
        "summaries": encoder.encode_data(spec.summaries, "the formula's summaries"),
        "reading_other_rows": list(spec.reading_other_rows),
        "linear": encoder.encode_data(linear, "the linear part"),
        "terms": encoder.encode_data(terms, "the shape terms"),
        "family": spec.family.name,
        "link": spec.family.link_name,
        "family_settings": spec.family.chosen_settings,
        "offsets": spec.offsets,
        "as_released": spec.as_released,
    }
    return meta, encoder.arrays


def spec_from_record(
    meta: Mapping[str, Any], arrays: Mapping[str, Any], context: Mapping[str, Any]
) -> DesignSpec:
    """Undo `spec_to_record`. The caller's functions come from `context` or from their modules."""
    decoder = Decoder(arrays, context)
    linear = decoder.decode(meta["linear"])
    linear["factors"] = {factor["name"]: Factor(**factor) for factor in linear["factors"]}
    linear["blocks"] = tuple(
        Block(tuple(Coding(**coding) for coding in codings), scale)
        for codings, scale in linear["blocks"]
    )
    terms = tuple(
        Term(
            term["name"],
            ShapeSpec(**term["spec"]),
            tuple(map(_read_variable, term["variables"])),
            _read_variable(term["by"]) if term["by"] else None,
        )
        for term in decoder.decode(meta["terms"])
    )
    constants = meta["constants"].items()
    return DesignSpec(
        formula=read_formula(meta["formula"]),
        constants=Constants({name: decoder.decode_variable(v, name) for name, v in constants}),
        inputs={
            name: None if categories is None else pd.CategoricalDtype(*categories)
            for name, categories in decoder.decode(meta["inputs"]).items()
        },
        state=decoder.decode(meta["state"]),
        summaries=decoder.decode(meta["summaries"]),
        reading_other_rows=tuple(meta["reading_other_rows"]),
        linear=LinearPart(**linear),
        terms=terms,
        family=find_family(meta["family"], meta["link"], meta["family_settings"]),
        offsets=dict(meta["offsets"]),
        as_released=meta["as_released"],
    )


def _fields(value: Any, **replaced: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value)} | replaced


def _variable_fields(variable: Variable) -> dict[str, Any]:
    # The codec writes a time zone only as part of some dates.
    zone = variable.timezone
    dates = None if zone is None else pd.DatetimeIndex([], tz=zone)
    return _fields(variable, timezone=dates, fitted=None)


def _read_variable(saved: dict[str, Any]) -> Variable:
    return Variable(**{**saved, "timezone": getattr(saved["timezone"], "tz", None)})
