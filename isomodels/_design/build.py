"""A formula, data and options  ->  a Design."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from isomodels._design.design import Design
from isomodels._design.doubtful_labels import warn_of_labels
from isomodels._design.effects import learn_effects
from isomodels._design.evaluated import evaluate
from isomodels._design.instruments import check_roles, learn_instruments
from isomodels._design.levels import read_levels
from isomodels._design.linear import learn_linear
from isomodels._design.response import read_offset, read_response, read_weights
from isomodels._design.sharing import without_second_copies
from isomodels._design.source import Source
from isomodels._design.terms import check_keywords, learn_term
from isomodels._families.choice import resolve_family
from isomodels._formula.evaluation import Evaluator
from isomodels._formula.parsing import read_formula
from isomodels._formula.scope import gather, with_attributes
from isomodels._formula.syntax import Formula
from isomodels._formula.values import Value, value_of
from isomodels._frames.table import Table
from isomodels._linalg.memory import keep_freed_memory
from isomodels._options import check_choice
from isomodels._types import Floats, Ints, Mask
from isomodels._warn import warn


def build_design(
    formula: str,
    data: Any,
    *,
    context: Mapping[str, Any],
    family: Any = None,
    link: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    subset: Any = None,
    missing: str = "drop",
    absorb_intercept: bool = False,
    others: Mapping[str, Any] | None = None,
) -> Design:
    """Return the design of a formula on some data; `context` has the caller's variables.

    With `absorb_intercept`, another part of the model carries the level. There is then no constant
    column, and dummies are coded as they are beside one. `others` are a model's own options with a
    value for each row, which it reads from `Design.extras`.
    """
    keep_freed_memory()
    table = Table(data)
    # Only the "." operator needs to know the other columns.
    columns = table.names if isinstance(formula, str) and "." in formula else []
    return design_from_table(
        read_formula({"text": formula, "columns": columns}),
        table,
        context=context,
        family=family,
        link=link,
        extras={
            "weights": weights,
            "freq_weights": freq_weights,
            "offset": offset,
            "exposure": exposure,
            **(others or {}),
        },
        subset=subset,
        missing=missing,
        absorb_intercept=absorb_intercept,
    )


def design_from_table(
    formula: Formula,
    table: Table,
    *,
    context: Mapping[str, Any],
    family: Any,
    link: Any,
    extras: Mapping[str, Any],
    subset: Any,
    missing: str,
    absorb_intercept: bool,
) -> Design:
    """Collect a parsed formula's inputs, and compute its design."""
    check_choice("missing", missing, ("drop", "raise"))
    for call in formula.shapes:
        check_keywords(call)
    rows = table.select(subset)
    formula = with_attributes(formula, table, context)
    columns, constants = gather(formula, table, rows, context)
    links = {"the link keyword": link}
    for call in formula.shapes:
        if "link" in call.options:
            links[call.name] = Evaluator({}, constants, 0).setting(call.options["link"])
    family = resolve_family(family, links)
    if not len(rows):
        cause = "subset selects none" if len(table.rows) else "the data are empty"
        raise ValueError(f"No usable rows: {cause}.")
    given = {key: table.option(v, key, rows) for key, v in extras.items() if v is not None}
    names = {key: value for key, value in extras.items() if isinstance(value, str)}
    source = Source(formula, rows, columns, constants, given, names, family, absorb_intercept)
    check_roles(source)
    design = compute_design(source, table, missing, is_new=True)
    return design if table.is_copy else without_second_copies(design)


def compute_design(source: Source, table: Table, missing: str, *, is_new: bool = False) -> Design:
    """Evaluate a formula on its inputs, and return the design of the complete rows."""
    formula = source.formula
    extras = {k: value_of(v, source.extra_names.get(k, k)) for k, v in source.extras.items()}
    values, complete, learned = evaluate(source, extras, missing)
    rows = None if complete is None else np.flatnonzero(complete)
    kept = source.rows.narrow(rows)
    values, extras = _on(rows, values), _on(rows, extras)

    response = [values[part.text] for part in formula.response]
    endog_levels = trials = None
    if source.family.has_levels:
        weights, freq_weights = read_weights(extras, None)
        endog, endog_levels = read_levels(response, _weighted_rows(weights, freq_weights))
    else:
        endog, trials = read_response(response, source.family)
        weights, freq_weights = read_weights(extras, trials)
    n_missing, effects = len(source.rows) - len(kept), None
    if formula.effects:
        counts = np.ones(len(kept)) if freq_weights is None else freq_weights
        counts = counts if weights is None else counts * (weights > 0)
        effects, stay = learn_effects(formula.effects, values, endog, counts, source.family)
        if stay is not None:
            rows = stay if rows is None else rows[stay]
            kept, values, extras = source.rows.narrow(rows), _on(stay, values), _on(stay, extras)
            endog, trials = endog[stay], None if trials is None else trials[stay]
            weights, freq_weights = read_weights(extras, trials)
    offset = read_offset(extras, source.family)
    settings = Evaluator({}, source.constants, 0)
    shapes = [
        learn_term(call, {k: settings.setting(v) for k, v in call.options.items()}, values)
        for call in formula.shapes
    ]
    linear, exog = learn_linear(
        [product for product in formula.linear if product.factors or not formula.effects],
        values,
        len(kept),
        absorb_intercept=source.absorb_intercept or bool(formula.effects),
        weighted=_weighted_rows(weights, freq_weights),
    )
    if is_new:
        # A model that is being loaded has had its warnings.
        of_levels = endog_levels.doubts() if endog_levels else ()
        for doubt in (*of_levels, *learned.doubts):
            warn(doubt, "SpecificationWarning")
        warn_of_labels(source, linear, [term for term, _ in shapes], rows)
    return Design(
        formula=formula.recipe.get("text"),
        endog=endog,
        trials=trials,
        endog_levels=endog_levels,
        endog_name=endog_levels.name if endog_levels else " + ".join(it.name for it in response),
        exog=exog,
        exog_names=linear.names,
        linear_terms=linear.terms,
        family=source.family,
        weights=weights,
        freq_weights=freq_weights,
        offset=offset,
        terms=tuple(term for term, _ in shapes),
        points=tuple(points for _, points in shapes),
        index=kept.labels,
        n_missing=n_missing,
        effects=effects,
        _source=source,
        _linear=linear,
        _learned=learned,
        _rows=rows,
        _kept=kept,
        _table=table,
        instruments=learn_instruments(
            source, values, linear, _weighted_rows(weights, freq_weights)
        ),
    )


def _on(rows: Ints | None, values: Mapping[str, Value]) -> dict[str, Value]:
    return {name: value.take(rows) for name, value in values.items()}


def _weighted_rows(*weights: Floats | None) -> Mask | None:
    """Return the rows on which no kind of weight is zero; None if that is all of them."""
    positive = [column > 0 for column in weights if column is not None and not column.all()]
    return np.logical_and.reduce(positive) if positive else None
