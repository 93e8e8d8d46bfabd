"""A design's spec as JSON and plain arrays, from which a model can predict without its rows.

The keys are those of the file format, which docs/file-format.md describes, and never change.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from isomodels._design.effects import EffectSet
from isomodels._design.linear import Block, Coding, Factor, LinearPart
from isomodels._design.saving.unused_keys import without_unused_keys
from isomodels._design.spec import DesignSpec
from isomodels._design.terms import Term
from isomodels._design.variables import Variable
from isomodels._families.choice import find_family
from isomodels._formula.parsing import read_formula
from isomodels._formula.program import names_in
from isomodels._formula.scope import Constants
from isomodels._storage.archive import Record
from isomodels._storage.codec import Decoder, Encoder, Tree
from isomodels._storage.parts import zone_name, zone_named
from isomodels._types import ShapeSpec


def spec_to_record(spec: DesignSpec, floats: Mapping[str, Any] | None = None) -> Record:
    """Return the description and the arrays from which `spec_from_record` rebuilds a spec.

    The fitted floats are values of rows. So only those in `floats` are kept, to match widths by.
    """
    encoder, recipe = Encoder(), dict(spec.formula.recipe)
    if "columns" in recipe:
        # These are the names that "." may stand for, and it stands only for columns in use.
        recipe["columns"] = [name for name in recipe["columns"] if name in spec.inputs]
    tree = {
        "formula": recipe,
        "family": spec.family.name,
        "link": spec.family.link_name,
        "family_settings": spec.family.chosen_settings,
        "exog_names": list(spec.linear.names),
        "inputs": [
            _input_tree(name, dtype, (floats or {}).get(name))
            for name, dtype in spec.inputs.items()
        ],
        "transforms": spec.state,
        "summaries": [
            {"expression": text, "values": tuple(values.items())}
            for text, values in spec.summaries.items()
        ],
        "reading_other_rows": list(spec.reading_other_rows),
        **_linear_tree(spec.linear),
        "terms": [_term_tree(term) for term in spec.terms],
        "effects": list(map(effect_set_tree, spec.effects)),
        "offsets": spec.offsets,
        "as_released": spec.as_released,
    }
    meta = encoder.encode_tree(tree)
    needed = {name for part in spec.formula.predictors for name, _ in names_in(part)}
    meta["constants"] = {
        name: encoder.encode_variable(without_unused_keys(name, spec.constants, spec.formula))
        for name in spec.constants
        if name in needed
    }
    return meta, encoder.arrays


def spec_from_record(
    meta: Mapping[str, Any], arrays: Mapping[str, Any], context: Mapping[str, Any]
) -> DesignSpec:
    """Undo `spec_to_record`. The caller's functions come from `context` or from their modules."""
    decoder = Decoder(arrays, context)
    tree = decoder.decode_tree({key: item for key, item in meta.items() if key != "constants"})
    constants, inputs = meta["constants"].items(), tree["inputs"]
    return DesignSpec(
        formula=read_formula(tree["formula"]),
        constants=Constants({name: decoder.decode_variable(v, name) for name, v in constants}),
        inputs={column["name"]: _read_categories(column) for column in inputs},
        state=tree["transforms"],
        summaries={entry["expression"]: dict(entry["values"]) for entry in tree["summaries"]},
        reading_other_rows=tuple(tree["reading_other_rows"]),
        linear=_read_linear(tree),
        terms=tuple(map(_read_term, tree["terms"])),
        family=find_family(tree["family"], tree["link"], tree["family_settings"]),
        offsets=dict(tree["offsets"]),
        fitted_floats={it["name"]: pd.Series(it["floats"]) for it in inputs if "floats" in it},
        as_released=tree["as_released"],
        effects=tuple(map(read_effect_set, tree["effects"])),
    )


def effect_set_tree(levels: EffectSet) -> Tree:
    """Return the levels of a set of effects, or of strata."""
    variables = list(map(_variable_tree, levels.variables))
    return {"name": levels.name, "variables": variables, "codes": levels.codes}


def read_effect_set(saved: Tree) -> EffectSet:
    """Undo `effect_set_tree`."""
    return EffectSet(saved["name"], tuple(map(_read_variable, saved["variables"])), saved["codes"])


def _input_tree(name: str, dtype: pd.CategoricalDtype | None, floats: Any) -> Tree:
    tree: Tree = {"name": name}
    if dtype is not None:
        tree |= {"categories": dtype.categories, "ordered": dtype.ordered}
    return tree if floats is None else {**tree, "floats": floats}


def _read_categories(column: Tree) -> pd.CategoricalDtype | None:
    if "categories" not in column:
        return None
    return pd.CategoricalDtype(column["categories"], column["ordered"])


def _linear_tree(linear: LinearPart) -> Tree:
    factors = [
        {"name": f.name, "width": f.width, "levels": f.levels, "spans_intercept": f.spans_intercept}
        for f in linear.factors.values()
    ]
    blocks = [
        {"scale": block.scale, "codings": [_coding_tree(coding) for coding in block.codings]}
        for block in linear.blocks
    ]
    terms = [{"name": name, "columns": list(columns)} for name, columns in linear.terms.items()]
    return {"factors": factors, "blocks": blocks, "linear_terms": terms}


def _coding_tree(coding: Coding) -> Tree:
    return {
        "factor": coding.factor,
        "names": list(coding.names),
        "picks": list(coding.picks),
        "contrasts": coding.contrasts,
    }


def _read_linear(tree: Tree) -> LinearPart:
    def read_coding(saved: Tree) -> Coding:
        names, picks = tuple(saved["names"]), tuple(saved["picks"])
        return Coding(saved["factor"], names, picks, saved["contrasts"])

    factors = {
        saved["name"]: Factor(
            saved["name"], saved["width"], saved["levels"], saved["spans_intercept"]
        )
        for saved in tree["factors"]
    }
    blocks = (Block(tuple(map(read_coding, b["codings"])), b["scale"]) for b in tree["blocks"])
    terms = {term["name"]: tuple(term["columns"]) for term in tree["linear_terms"]}
    return LinearPart(factors, tuple(blocks), tuple(tree["exog_names"]), terms)


def _term_tree(term: Term) -> Tree:
    spec = term.spec
    return {
        "name": term.name,
        "shape": spec.kind,
        "increasing": list(spec.increasing),
        "pairs": spec.pairs and [list(pair) for pair in spec.pairs],
        "peak": spec.peak,
        "smooth": "auto" if spec.penalised else spec.smooth,
        "df": spec.df,
        "settings": dict(spec.settings),
        "variables": [_variable_tree(variable) for variable in term.variables],
        "by": term.by and _variable_tree(term.by),
    }


def _read_term(saved: Tree) -> Term:
    spec = ShapeSpec(
        kind=saved["shape"],
        increasing=tuple(saved["increasing"]),
        pairs=saved["pairs"] and tuple((low, high) for low, high in saved["pairs"]),
        peak=saved["peak"],
        smooth=bool(saved["smooth"]),
        df=saved["df"],
        settings=tuple(saved["settings"].items()),
        penalised=saved["smooth"] == "auto",
    )
    variables = tuple(map(_read_variable, saved["variables"]))
    return Term(saved["name"], spec, variables, saved["by"] and _read_variable(saved["by"]))


def _variable_tree(variable: Variable) -> Tree:
    """Return how a variable is turned into numbers, without its fitted floats."""
    zone = variable.timezone
    return {
        "name": variable.name,
        "kind": variable.kind,
        "levels": variable.labels,
        "dtype": variable.dtype,
        "unit": variable.unit,
        "zone": None if zone is None else zone_name(zone),
        "float_bytes": variable.width,
    }


def _read_variable(saved: Tree) -> Variable:
    """Undo `_variable_tree`."""
    zone = saved["zone"]
    return Variable(
        name=saved["name"],
        kind=saved["kind"],
        labels=tuple(saved["levels"]),
        dtype=saved["dtype"],
        unit=saved["unit"],
        timezone=None if zone is None else zone_named(zone),
        width=saved["float_bytes"],
    )
