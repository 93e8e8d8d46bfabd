"""The only module that imports formulaic.

formulaic expands the operators, and supplies the transforms and the contrasts. It doesn't promise
most of the names used here, so what leaves this module is of our own types, and
`tests/formula/test_library.py` checks each name.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from formulaic.materializers.types import FactorValues
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet
from formulaic.transforms import TRANSFORMS as _TRANSFORMS
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from isomodels._types import Floats


def _exp10(values: Any) -> Any:
    return np.power(10.0, values)


# formulaic's own exp10 raises its argument to the tenth power.
TRANSFORMS: Mapping[str, Any] = {**_TRANSFORMS, "exp10": _exp10}

# No model with more terms than this fits within the limit on the cells of the linear part.
MAX_TERMS = 20_000
# Many products of two sets of terms may coincide, so they may be more numerous than that.
_MAX_PRODUCTS = 15 * MAX_TERMS
_IDLE_POWERS = "isomodels.idle_powers"


@dataclass(frozen=True)
class RawFactor:
    """A factor as the parser found it."""

    code: str
    kind: Literal["literal", "lookup", "python"]
    # Whether it is one of the columns that "." stands for.
    from_dot: bool


RawTerm = tuple[RawFactor, ...]


@dataclass(frozen=True)
class Expansion:
    """The terms on each side of the tilde, once the operators have been multiplied out."""

    # None for a side that isn't there.
    left: list[RawTerm] | None
    right: list[RawTerm] | None
    # Whether a side is split by "|". Neither side is given then.
    has_parts: bool
    # The code of each term that is multiplied by itself, with the power.
    idle_powers: list[tuple[str, int]]


class TooManyTermsError(ValueError):
    """The operators of a formula multiply out to more terms than could be fitted."""


def expand(formula: str, columns: Sequence[str]) -> Expansion:
    """Multiply out the operators of a formula, in which "." stands for `columns`."""
    idle_powers: list[tuple[str, int]] = []
    context = {"__formulaic_variables_available__": list(columns), _IDLE_POWERS: idle_powers}
    parsed = _PARSER.get_terms(formula, context=context)
    sides = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if any(isinstance(side, tuple) for side in sides):
        return Expansion(None, None, True, idle_powers)
    left, right = (None if side is None else [_raw(term) for term in side] for side in sides)
    return Expansion(left, right, False, idle_powers)


def _raw(term: Any) -> RawTerm:
    return tuple(
        RawFactor(factor.expr, factor.eval_method.value, from_dot=factor.token is None)
        for factor in term.factors
    )


def _power(terms: Any, exponent: Any, context: Mapping[str, Any]) -> Any:
    """Expand ``(a + b + c) ** 2`` with the main effects first, as statsmodels does."""
    digits = "".join(map(str, exponent)) if len(exponent) == 1 else ""
    if not digits.isdecimal() or int(digits) < 1:
        raise SyntaxError("a power of terms must be a whole number; for arithmetic, use I()")
    degree = int(digits)
    if len(terms) == 1 and degree > 1:
        _note_idle_power(terms, degree, context)
    expanded = dict.fromkeys(terms)
    newest = list(terms)
    for _ in range(min(degree, len(terms)) - 1):
        products = []
        for left in newest:
            added = [term for term in (left * right for right in terms) if term not in expanded]
            expanded.update(dict.fromkeys(added))
            products += added
            if len(expanded) > MAX_TERMS:
                raise TooManyTermsError
        newest = products
    return OrderedSet(expanded)


def _watched_product(operator: Any) -> Callable[..., Any]:
    """Return what ``*`` or ``:`` does, with a limit on its size and a note of ``x * x``."""

    def multiply(left: Any, right: Any, context: Mapping[str, Any]) -> Any:
        if len(left) * len(right) > _MAX_PRODUCTS:
            raise TooManyTermsError
        if len(left) == 1 and list(left) == list(right):
            _note_idle_power(left, 2, context)
        terms = operator.to_terms(left, right, context=context)
        if len(terms) > MAX_TERMS:
            raise TooManyTermsError
        return terms

    return multiply


def _note_idle_power(terms: Any, degree: int, context: Mapping[str, Any]) -> None:
    (term,) = terms
    codes = [factor.code for factor in _raw(term) if factor.kind != "literal"]
    if codes:
        context[_IDLE_POWERS].append((" * ".join(codes), degree))


class _Operators(DefaultOperatorResolver):  # type: ignore[misc]
    """formulaic's operators, with powers and products whose cost is bounded."""

    @property
    def operators(self) -> list[Any]:
        return [self._replacement(operator) for operator in super().operators]

    @staticmethod
    def _replacement(operator: Any) -> Any:
        if operator.symbol in ("**", "^"):
            associativity, to_terms = "right", _power
        elif operator.symbol in ("*", ":"):
            associativity, to_terms = "left", _watched_product(operator)
        else:
            return operator
        return Operator(
            operator.symbol,
            arity=2,
            precedence=operator.precedence,
            associativity=associativity,
            to_terms=to_terms,
        )


_PARSER = DefaultFormulaParser(operator_resolver=_Operators())


def is_stateful(function: Any) -> bool:
    """Tell whether a function learns from its first call, into the dict passed as ``_state``."""
    return getattr(function, "__is_stateful_transform__", False) is True


def is_library_c(function: Any) -> bool:
    """Tell formulaic's own C(), in place of which formulas use ours."""
    return function is _TRANSFORMS["C"]


@dataclass(frozen=True)
class Marks:
    """What a transform says about the columns that it returns."""

    categorical: bool = False
    column_names: tuple[Any, ...] | None = None
    # The label of the column to leave out beside an intercept, if the columns sum to a constant.
    redundant: Any = None


def split_marks(result: Any) -> tuple[Any, Marks]:
    """Return the plain values of a transform's result, and what it says about them."""
    if not isinstance(result, FactorValues):
        return result, Marks()
    metadata = result.__formulaic_metadata__
    marks = Marks(
        categorical=metadata.kind.value == "categorical",
        column_names=metadata.column_names,
        redundant=metadata.drop_field if metadata.spans_intercept else None,
    )
    return result.__wrapped__, marks


def with_marks_of(result: Any, values: Any) -> Any:
    """Return other values with the marks that a transform's result has."""
    if not isinstance(result, FactorValues):
        return values
    return FactorValues(values, metadata=result.__formulaic_metadata__)


def scale_state(center: Any, scale: Any, ddof: float) -> dict[str, Any]:
    """Return the state with which center(), scale() and standardize() use the given numbers."""
    return {"ddof": ddof, "center": center, "scale": scale}


def poly_state(shifts: Sequence[float], norms: Sequence[float]) -> dict[str, Any]:
    """Return the state with which poly() uses the given three-term recurrence."""
    return {"alpha": dict(enumerate(shifts)), "norms2": dict(enumerate(norms))}


def move_inner_knots(
    state: dict[str, Any], degree: int, quantiles: Callable[[Floats, float, float], Floats]
) -> None:
    """Put the inner knots that bs() has learned at other quantiles of the values within bounds."""
    knots = state["knots"]
    n_inner = len(knots) - 2 * (degree + 1)
    shares = np.linspace(0, 1, n_inner + 2)[1:-1]
    knots[degree + 1 : degree + 1 + n_inner] = quantiles(shares, knots[0], knots[-1]).tolist()


@dataclass(frozen=True, eq=False)
class ContrastColumns:
    """The columns that code a categorical factor."""

    names: tuple[str, ...]
    # For plain dummies, the code of each column's level.
    dummies: tuple[int, ...] = ()
    # For any other contrasts, a matrix with a row for each level.
    matrix: Floats | None = None


def contrast_columns(name: str, levels: list[Any], given: Any, *, reduced: bool) -> ContrastColumns:
    """Apply the contrasts given to C() to a factor's levels; None stands for dummies."""
    if given is None:
        contrasts = TreatmentContrasts()
    elif isinstance(given, type) and issubclass(given, Contrasts):
        contrasts = given()
    else:
        contrasts = given if isinstance(given, Contrasts) else CustomContrasts(given)
    fields = list(contrasts.get_coding_column_names(levels, reduced_rank=reduced))
    template = contrasts.get_factor_format(levels, reduced_rank=reduced)
    names = tuple(template.format(name=name, field=field) for field in fields)
    if type(contrasts) is TreatmentContrasts:
        codes = {level: code for code, level in enumerate(levels)}
        return ContrastColumns(names, dummies=tuple(codes[field] for field in fields))
    matrix = contrasts.get_coding_matrix(levels, reduced_rank=reduced)
    return ContrastColumns(names, matrix=np.array(matrix, dtype=float))
