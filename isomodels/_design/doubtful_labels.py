"""One warning for each column whose labels are fitted in a way that was probably not meant."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from isomodels._design.linear import LinearPart
from isomodels._design.source import Source
from isomodels._design.terms import Term
from isomodels._formula.syntax import Expression
from isomodels._frames import doubts
from isomodels._frames.columns import factorize, kind_of, take
from isomodels._types import Ints
from isomodels._warn import warn

# A column's name, and what is doubtful about it, if anything.
_Findings = Iterator[tuple[str, str | None]]


def warn_of_labels(
    source: Source, linear: LinearPart, terms: Sequence[Term], rows: Ints | None
) -> None:
    """Warn of doubtful labels on the fitted `rows` of the source."""
    columns = {
        name: take(column, rows)
        for name, column in source.columns.items()
        if isinstance(column, pd.Series) and kind_of(column) in ("text", "category")
    }
    findings = [*_in_shape_terms(source, terms, columns), *_in_dummies(source, linear, columns)]
    for call in source.formula.effects:
        for name in (variable.text for variable in call.variables if variable.text in columns):
            findings += _in_levels(factorize(columns[name], name)[1], name)
    for expression in source.formula.expressions:
        findings += _in_comparisons(expression, columns)
    first_of_each: dict[str, str] = {}
    for name, message in findings:
        if message:
            first_of_each.setdefault(name, message)
    for message in first_of_each.values():
        warn(message, "SpecificationWarning")


def _in_levels(labels: Sequence[Any], name: str) -> _Findings:
    for check in (doubts.split_level, doubts.blank_level):
        yield name, check(labels, name)


def _in_shape_terms(source: Source, terms: Sequence[Term], columns: Mapping[str, Any]) -> _Findings:
    for term, call in zip(terms, source.formula.shapes, strict=True):
        for variable in term.variables:
            if variable.kind != "level" or term.spec.pairs is not None:
                continue
            name, labels = variable.name, variable.labels
            yield name, doubts.alphabetical_order(labels, name)
            # Whoever lists the levels in order= has seen them.
            if "order" not in call.options:
                if name in columns:
                    labels = tuple(factorize(columns[name], name)[1])
                yield name, doubts.labelled_code(labels, name)
                yield name, doubts.ranked_non_answer(labels, name)
                yield from _in_levels(labels, name)
        if term.by is not None:
            yield from _in_levels(term.by.labels, term.by.name)


def _in_dummies(source: Source, linear: LinearPart, columns: Mapping[str, Any]) -> _Findings:
    for expression in source.formula.predictors:
        factor = linear.factors.get(expression.text)
        if factor is None or factor.levels is None or _lists_levels(expression):
            continue
        read = _columns_read(expression, columns)
        name = read[0] if len(read) == 1 else expression.text
        # C() says that a dummy for each value is meant, and so does a Categorical of text.
        if expression.column in columns:
            if kind_of(columns[name]) == "text":
                yield name, doubts.unparsed_text(factor.levels, name)
            yield name, doubts.labelled_code(factor.levels, name)
        yield from _in_levels(factor.levels, name)


def _in_comparisons(expression: Expression, columns: Mapping[str, Any]) -> _Findings:
    for node in ast.walk(expression.tree):
        sides: list[ast.expr] = []
        is_ranked = False
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            is_ranked = isinstance(node.ops[0], ast.Lt | ast.LtE | ast.Gt | ast.GtE)
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            compares = node.func.attr in ("isin", "eq", "ne")
            sides = [node.func.value, *node.args] if compares else []
        # Only a bare column counts: one under .str.lower() has been dealt with.
        for name in (side.id for side in sides if isinstance(side, ast.Name)):
            if name not in columns or not (literals := _strings_in(expression.tree)):
                continue
            labels = factorize(columns[name], name)[1]
            yield name, doubts.missed_spelling(labels, name, literals)
            if is_ranked:
                yield name, doubts.alphabetical_order(labels, name)
            if "" not in literals:
                yield name, doubts.blank_level(labels, name)


def _lists_levels(expression: Expression) -> bool:
    return any(keyword.arg == "levels" for keyword in getattr(expression.tree, "keywords", ()))


def _columns_read(expression: Expression, columns: Mapping[str, Any]) -> list[str]:
    names = {node.id for node in ast.walk(expression.tree) if isinstance(node, ast.Name)}
    return sorted(names & columns.keys())


def _strings_in(tree: ast.expr) -> list[str]:
    constants = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    return [constant for constant in constants if isinstance(constant, str)]
