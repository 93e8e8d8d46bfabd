"""From the text of a formula to its response, its linear terms and its shape terms.

The text is masked, so that quotes hide nothing, and formulaic multiplies out its operators. Each
term then becomes a `Product` of expressions, and the shape terms are set apart from the rest.
"""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from typing import Any

from isomodels._formula import library, quoting
from isomodels._formula.library import Expansion, RawFactor, RawTerm
from isomodels._formula.parts import split_outside_brackets, split_parts
from isomodels._formula.shape_calls import calls_a_shape, read_shape_call
from isomodels._formula.syntax import EffectCall, Expression, Formula, Product, ShapeCall
from isomodels._messages import quote, shorten, shown

# The room that a message gives to the formula, and to another library's reason.
_QUOTED_LENGTH = 150


def read_formula(recipe: dict[str, Any]) -> Formula:
    """Return the formula that a recipe describes.

    The recipe of a written formula has its "text", and the "columns" that "." stands for. It may
    list as "attributes" those names with a dot that are Python, such as ``df.x``, and not the name
    of a column. The recipe of an array constructor names the columns in each role.
    """
    if "text" not in recipe:
        return _from_names(recipe)
    text = recipe["text"]
    if not isinstance(text, str):
        raise TypeError(f"formula must be a string such as 'y ~ x + iso(w)'; got {shown(text)}.")
    return _parse(text, tuple(recipe["columns"]), tuple(recipe.get("attributes", ())))


def _from_names(recipe: dict[str, Any]) -> Formula:
    linear = [Product(())] if recipe["intercept"] else []
    linear += [Product((Expression.of_column(name),)) for name in recipe["exog"]]
    shapes = []
    for name, increasing in zip(recipe["iso"], recipe["increasing"], strict=True):
        options = {"increasing": Expression(repr(increasing), ast.Constant(increasing))}
        variables = (Expression.of_column(name),)
        shapes.append(ShapeCall(f"iso({quote(name)})", "iso", variables, None, options))
    response = tuple(Expression.of_column(name) for name in recipe["endog"])
    return Formula(recipe, response, tuple(linear), tuple(shapes))


# A simulation fits one formula thousands of times, and parsing costs as much as a small fit.
@lru_cache(maxsize=64)
def _parse(text: str, columns: tuple[str, ...], attributes: tuple[str, ...]) -> Formula:
    recipe: dict[str, Any] = {"text": text, "columns": list(columns)}
    if attributes:
        recipe["attributes"] = list(attributes)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _from_text(recipe)
    except (SyntaxError, RecursionError) as error:
        raise _unreadable(text, error) from None


def _from_text(recipe: dict[str, Any]) -> Formula:
    text, attributes = recipe["text"], recipe.get("attributes", ())
    parts = split_parts(quoting.mask(text))
    expansion = _expand(parts.model, text, recipe["columns"])
    if not expansion.left or expansion.right is None:
        raise ValueError(f"The formula {_quoted(text)} needs a response, as in 'y ~ x + iso(w)'.")
    response = _read_response(_product(term, attributes) for term in expansion.left)
    effects = _read_effects(parts.effects, text, attributes)
    endogenous = _read_stage(parts.endogenous, text, attributes)
    instruments = _read_stage(parts.instruments, text, attributes)
    taken = [*response, *(variable for call in effects for variable in call.variables)]
    taken += [factor for product in (*endogenous, *instruments) for factor in product.factors]
    right = _without_taken_from_dot(expansion.right, taken)
    linear, shapes = _sort_terms(_product(term, attributes) for term in right)
    _check_exogenous(linear, endogenous)
    idle_powers = tuple((quoting.unmask(code), power) for code, power in expansion.idle_powers)
    linear += endogenous
    return Formula(recipe, response, linear, shapes, idle_powers, effects, endogenous, instruments)


def _terms_of_part(masked: str, text: str, attributes: Collection[str]) -> list[Product]:
    """Return the terms of a part other than the model itself, with no intercept."""
    terms = _expand(f"_ ~ {masked}", text, ()).right or []
    products = [_product(term, attributes) for term in terms]
    return [product for product in products if product.factors]


def _read_effects(
    masked: str | None, text: str, attributes: Collection[str]
) -> tuple[EffectCall, ...]:
    if masked is None:
        return ()
    effects: dict[frozenset[str], EffectCall] = {}
    for written in split_outside_brackets(masked, "+"):
        pieces = split_outside_brackets(written, "^")
        variables = [_read_effect_variable(piece, text, attributes) for piece in pieces]
        distinct = {variable.text: variable for variable in variables}
        effects.setdefault(frozenset(distinct), EffectCall(tuple(distinct.values())))
    return tuple(effects.values())


def _read_effect_variable(masked: str, text: str, attributes: Collection[str]) -> Expression:
    written = shorten(repr(quoting.unmask(masked).strip()), _QUOTED_LENGTH)
    is_single = masked.strip() and len(split_outside_brackets(masked, "-")) == 1
    terms = _terms_of_part(masked, text, attributes) if is_single else []
    if len(terms) != 1 or len(terms[0].factors) != 1 or terms[0].scale != 1:
        raise ValueError(
            f"Cannot absorb {written}. After '|', list variables joined by '+', and write a^b for "
            "an effect of each pair of levels, as in 'y ~ x | firm + state^year'."
        )
    (variable,) = terms[0].factors
    if calls_a_shape(variable):
        raise ValueError(f"The shape term {written} belongs before '|'.")
    return variable


def _read_stage(masked: str | None, text: str, attributes: Collection[str]) -> tuple[Product, ...]:
    """Return the terms on one side of ``p ~ z``."""
    if masked is None:
        return ()
    linear, shapes = _sort_terms(_terms_of_part(masked, text, attributes))
    if shapes:
        raise ValueError(
            f"The shape term {shapes[0].name} can be neither endogenous nor an instrument. Its "
            "variable must be exogenous: move the term out of 'p ~ z', or make it linear."
        )
    if not linear:
        raise ValueError("Each side of 'p ~ z' needs a variable, as in 'y ~ x + [p ~ z]'.")
    return linear


def _check_exogenous(linear: Iterable[Product], endogenous: Iterable[Product]) -> None:
    exogenous = {_key(product) for product in linear}
    for product in endogenous:
        if _key(product) in exogenous:
            raise ValueError(
                f"{product.name!r} is both exogenous and endogenous. Keep it on the left of "
                "'p ~ z' alone, and it gets its coefficient from there."
            )


def _key(product: Product) -> frozenset[str]:
    return frozenset(factor.text for factor in product.factors)


def _expand(masked: str, text: str, columns: Sequence[str]) -> Expansion:
    """Multiply out the operators in some masked text. Errors quote the formula, `text`."""
    try:
        expansion = library.expand(masked, [quoting.mask_name(name) for name in columns])
    except library.TooManyTermsError:
        raise ValueError(
            f"The linear part is too large: the formula {_quoted(text)} multiplies out to more "
            f"than {library.MAX_TERMS:,} terms. Use fewer variables, or interactions of lower "
            "order, as in (a + b + c)**2."
        ) from None
    except Exception as error:  # noqa: BLE001 - formulaic lets many kinds through
        raise _unreadable(text, error) from None
    if expansion.has_parts:
        raise ValueError(
            f"The formula {_quoted(text)} has a '|' inside brackets. Put absorbed effects last, as "
            "in 'y ~ x | firm', or write I(a | b) for 'a or b', or iso(w, by=g) for a curve in "
            "each group."
        )
    return expansion


def _product(term: RawTerm, attributes: Collection[str]) -> Product:
    factors, scale = [], 1.0
    for factor in term:
        if factor.kind == "literal":
            scale *= float(ast.literal_eval(factor.code))
        else:
            factors.append(_expression(factor, attributes))
    return Product(tuple(factors), scale)


def _expression(factor: RawFactor, attributes: Collection[str]) -> Expression:
    if factor.kind == "lookup":
        name = quoting.unmask(factor.code)
        if quoting.is_masked_string(factor.code):
            raise SyntaxError(f"{name} is a string, not a column")
        if name not in attributes:
            return Expression.of_column(name)
    tree = quoting.parse_python(factor.code)
    expression = Expression(quoting.spell(tree), tree)
    # A shape call keeps its Q() until it is split, so that its key reads as it was written.
    return expression if calls_a_shape(expression) else quoting.without_q(expression)


def _read_response(products: Iterable[Product]) -> tuple[Expression, ...]:
    parts: list[Expression] = []
    for product in products:
        if len(product.factors) != 1 or product.scale != 1 or len(parts) == 2:
            raise ValueError(
                "The left of '~' must be one response, or 'successes + failures'. "
                "Put arithmetic inside I(), as in 'I(a / b) ~ x'."
            )
        if calls_a_shape(product.factors[0]):
            raise ValueError(f"The shape term {product.name} belongs on the right of '~'.")
        parts.append(product.factors[0])
    return tuple(parts)


def _without_taken_from_dot(terms: Iterable[RawTerm], taken: Iterable[Expression]) -> list[RawTerm]:
    """Leave out the columns that "." brought in, although they have another role."""
    explained = {node.id for part in taken for node in quoting.name_nodes(part.tree)}
    return [
        term
        for term in terms
        if not (len(term) == 1 and term[0].from_dot and quoting.unmask(term[0].code) in explained)
    ]


def _sort_terms(products: Iterable[Product]) -> tuple[tuple[Product, ...], tuple[ShapeCall, ...]]:
    """Return the distinct linear terms, and the shape terms."""
    linear: dict[frozenset[str], Product] = {}
    shapes: dict[str, ShapeCall] = {}
    for product in products:
        if not any(calls_a_shape(factor) for factor in product.factors):
            linear.setdefault(_key(product), product)
            continue
        call = read_shape_call(product)
        if call.name in shapes:
            raise ValueError(f"The formula has {call.name} twice. Keep one of the two terms.")
        shapes[call.name] = call
    return tuple(linear.values()), tuple(shapes.values())


def _quoted(text: str) -> str:
    return shorten(repr(text), _QUOTED_LENGTH)


def _unreadable(text: str, error: Exception) -> ValueError:
    if isinstance(error, RecursionError | MemoryError):
        return ValueError(
            f"Cannot read the formula {_quoted(text)}: it is too long or too deeply nested. Work "
            "out its longest expression beforehand, as a column of the data."
        )
    # After its first line, formulaic's message repeats the formula with colour codes.
    reason = error.msg if isinstance(error, SyntaxError) else str(error).partition("\n")[0]
    reason = "".join(filter(str.isprintable, quoting.unmask(reason))).rstrip(".")
    if "(tip: Use `:`" in reason:
        reason = "to multiply or divide by a number, use I(), as in I(2 * x)"
    elif re.search(r"[)\]]\.[A-Za-z_]", quoting.mask(text)):
        reason = f"{shorten(reason, 60)}; a chain of calls needs I(), as in I(np.log(x).clip(0))"
    return ValueError(
        f"Cannot read the formula {_quoted(text)}: {shorten(reason, _QUOTED_LENGTH)}. A formula "
        "looks like 'y ~ x + iso(w)', with backticks around a name that has spaces or symbols."
    )
