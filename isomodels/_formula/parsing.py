"""From the text of a formula to its response, its linear terms and its shape terms.

The text is masked, so that quotes hide nothing, and formulaic multiplies out its operators. Each
term then becomes a `Product` of expressions, and the shape terms are set apart from the rest.
"""

from __future__ import annotations

import ast
import warnings
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from typing import Any

from isomodels._formula import library, quoting
from isomodels._formula.library import Expansion, RawFactor, RawTerm
from isomodels._formula.shape_calls import calls_a_shape, read_shape_call
from isomodels._formula.syntax import Expression, Formula, Product, ShapeCall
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
    expansion = _expand(quoting.mask(text), text, recipe["columns"])
    if expansion.has_parts:
        raise ValueError(
            f"The formula {_quoted(text)} has parts split by '|', which have no meaning here. "
            "Write C(g) for fixed effects, or iso(w, by=g) for a curve in each group."
        )
    if not expansion.left or expansion.right is None:
        raise ValueError(f"The formula {_quoted(text)} needs a response, as in 'y ~ x + iso(w)'.")
    response = _read_response(_product(term, attributes) for term in expansion.left)
    right = _without_response_from_dot(expansion.right, response)
    linear, shapes = _sort_terms(_product(term, attributes) for term in right)
    idle_powers = tuple((quoting.unmask(code), power) for code, power in expansion.idle_powers)
    return Formula(recipe, response, linear, shapes, idle_powers=idle_powers)


def _expand(masked: str, text: str, columns: Sequence[str]) -> Expansion:
    """Multiply out the operators in some masked text. Errors quote the formula, `text`."""
    try:
        return library.expand(masked, [quoting.mask_name(name) for name in columns])
    except library.TooManyTermsError:
        raise ValueError(
            f"The linear part is too large: the formula {_quoted(text)} multiplies out to more "
            f"than {library.MAX_TERMS:,} terms. Use fewer variables, or interactions of lower "
            "order, as in (a + b + c)**2."
        ) from None
    except Exception as error:  # noqa: BLE001 - formulaic lets many kinds through
        raise _unreadable(text, error) from None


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


def _without_response_from_dot(
    terms: Iterable[RawTerm], response: Iterable[Expression]
) -> list[RawTerm]:
    """Leave out the columns that "." brought in, although the response is made of them."""
    explained = {node.id for part in response for node in quoting.name_nodes(part.tree)}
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
            linear.setdefault(frozenset(factor.text for factor in product.factors), product)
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
    return ValueError(
        f"Cannot read the formula {_quoted(text)}: {shorten(reason, _QUOTED_LENGTH)}. A formula "
        "looks like 'y ~ x + iso(w)', with backticks around a name that has spaces or symbols."
    )
