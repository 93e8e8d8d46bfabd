"""The instruments' columns, and the checks that each variable has one role."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from isomodels._design.linear import LinearPart, learn_linear
from isomodels._design.source import Source
from isomodels._formula.evaluation import Evaluator
from isomodels._formula.syntax import Expression, Formula, Product
from isomodels._formula.values import Value
from isomodels._messages import listed
from isomodels._types import Floats, Mask
from isomodels._warn import warn


@dataclass(frozen=True, eq=False)
class InstrumentColumns:
    """The columns on the right of ``p ~ z``, and which linear columns they instrument."""

    values: Floats
    names: tuple[str, ...]
    # The positions of the endogenous columns among the linear ones.
    endogenous: tuple[int, ...]


def learn_instruments(
    source: Source, values: Mapping[str, Value], linear: LinearPart, weighted: Mask | None
) -> InstrumentColumns | None:
    """Return the instruments on the fitted rows, coded as they would be in the first stage."""
    formula = source.formula
    if not formula.endogenous:
        return None
    for product in formula.endogenous:
        if product.name not in linear.terms:
            raise ValueError(
                f"The endogenous term {product.name!r} has one level on the fitted rows, or other "
                "terms hold all its columns. Drop it."
            )
    exogenous = [product for product in formula.linear if product not in formula.endogenous]
    first_stage, columns = learn_linear(
        [*exogenous, *formula.instruments],
        values,
        len(values[formula.response[0].text].column("the response")),
        absorb_intercept=source.absorb_intercept or bool(formula.shapes or formula.effects),
        weighted=weighted,
    )
    excluded = _positions(first_stage, formula.instruments)
    names = tuple(first_stage.names[column] for column in excluded)
    endogenous = tuple(_positions(linear, formula.endogenous))
    return InstrumentColumns(columns[:, excluded], names, endogenous)


def _positions(part: LinearPart, products: Iterable[Product]) -> list[int]:
    return sorted(column for product in products for column in part.terms.get(product.name, ()))


def check_roles(source: Source) -> None:
    """Refuse a formula whose instruments can't be used, and warn of a variable in two roles."""
    formula = source.formula
    if not formula.endogenous:
        return
    if not source.family.least_squares:
        raise ValueError(
            f"Instruments are for Gaussian models only, so {formula.endogenous[0].name!r} can't be "
            f"instrumented in the {source.family.name} family. Use isoreg without family= and "
            "link=, for a linear model of the same response."
        )
    _check_excluded(formula)
    evaluator = Evaluator(source.columns, source.constants, len(source.rows))
    for product in formula.endogenous:
        _check_dependants(formula, product, evaluator)


def _texts(expressions: Iterable[Expression]) -> frozenset[str]:
    return frozenset(expression.text for expression in expressions)


def _check_excluded(formula: Formula) -> None:
    """Refuse an instrument that is also a regressor, or is the response."""
    regressors = {_texts(product.factors) for product in formula.linear}
    for product in formula.instruments:
        if _texts(product.factors) in regressors:
            raise ValueError(
                f"{product.name!r} is both a regressor and an instrument. List on the right of "
                "'p ~ z' only variables that the model leaves out. Exogenous regressors enter the "
                "first stage without being listed."
            )
        if _texts(product.factors) & _texts(formula.response):
            raise ValueError(f"The instrument {product.name!r} holds the response. Drop it.")


def _check_dependants(formula: Formula, endogenous: Product, evaluator: Evaluator) -> None:
    """Look for terms that are taken as exogenous, but are computed from an endogenous one."""

    def columns(expressions: Iterable[Expression]) -> set[str]:
        # A lag or a group's mean of an endogenous variable may well be exogenous.
        return {
            name
            for part in expressions
            if evaluator.is_plain(part)
            for name in evaluator.inputs(part)
        }

    def depends(expressions: Iterable[Expression]) -> bool:
        if _texts(endogenous.factors) <= _texts(expressions):
            return True
        is_plain = all(map(evaluator.is_plain, endogenous.factors))
        return is_plain and set() < columns(endogenous.factors) <= columns(expressions)

    for call in formula.shapes:
        if depends(call.inputs):
            raise ValueError(
                f"The shape term {call.name} is in the endogenous variable {endogenous.name!r}. A "
                "shape term's variable must be exogenous. Drop the term; for a bend, instrument a "
                "second column, as in [p + I(p**2) ~ z + I(z**2)]."
            )
    others = [product for product in formula.linear if product not in formula.endogenous]
    if doubtful := [term.name for term in (*others, *formula.instruments) if depends(term.factors)]:
        warn(
            f"{listed(doubtful)} is taken as exogenous, but is computed from the endogenous "
            f"{endogenous.name!r}. If it is endogenous too, put it on the left of 'p ~ z', with an "
            "instrument of its own, as in [p + p:x ~ z + z:x].",
            "SpecificationWarning",
        )
