"""Formula text  ->  the response, the linear terms and the shape calls, as syntax trees."""

from __future__ import annotations

import ast
import copy
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet

from isomodels._messages import quote
from isomodels._shapes import SHAPES

_QUOTED = re.compile(
    r"""(?P<text>(?:\b[rbfuRBFU]{1,2})?(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'))"""
    r"|`(?P<name>[^`]+)`|(?P<word>\w+)"
)
_MASK = re.compile(r"_masked_(name|text)_((?:[0-9a-f]{2})+)_")


@dataclass(frozen=True, eq=False)
class Expression:
    """A piece of Python in a formula. The tree's names may be any text, such as ``my col``."""

    text: str
    tree: ast.expr

    @classmethod
    def of_column(cls, name: str) -> Expression:
        """Return the expression that looks one name up."""
        return cls(name, ast.Name(name, ast.Load()))

    @property
    def column(self) -> str | None:
        """The name, if the expression is nothing more than one."""
        return self.tree.id if isinstance(self.tree, ast.Name) else None


@dataclass(frozen=True)
class Product:
    """A linear term: the product of its factors and a number. The intercept has no factors."""

    factors: tuple[Expression, ...]
    scale: float = 1.0

    @property
    def name(self) -> str:
        """The term as statsmodels labels it."""
        return ":".join(factor.text for factor in self.factors) or "Intercept"


@dataclass(frozen=True)
class ShapeCall:
    """A shape term as written, with nothing evaluated yet."""

    name: str
    kind: str
    variables: tuple[Expression, ...]
    by: Expression | None
    options: dict[str, Expression]

    @property
    def inputs(self) -> tuple[Expression, ...]:
        """The expressions that have a value on each row: the variables, then the group."""
        return self.variables if self.by is None else (*self.variables, self.by)


@dataclass(frozen=True)
class Formula:
    """A parsed formula, and the JSON-able `recipe` from which `read_formula` makes it again."""

    recipe: dict[str, Any]
    response: tuple[Expression, ...]
    linear: tuple[Product, ...]
    shapes: tuple[ShapeCall, ...]

    @property
    def predictors(self) -> list[Expression]:
        """The distinct expressions on the right-hand side."""
        factors = [factor for product in self.linear for factor in product.factors]
        factors += [variable for call in self.shapes for variable in call.inputs]
        return list({factor.text: factor for factor in factors}.values())


def read_formula(recipe: dict[str, Any]) -> Formula:
    """Parse ``{"text", "columns"}``, or lay out the named columns of an array constructor."""
    if "text" not in recipe:
        return _from_names(recipe)
    text = recipe["text"]
    if not isinstance(text, str):
        raise TypeError(f"formula must be a string such as 'y ~ x + iso(w)'; got {text!r:.60}.")
    return _parse(text, tuple(recipe["columns"]))


# A simulation fits one formula thousands of times, and parsing costs as much as a small fit.
@lru_cache(maxsize=64)
def _parse(text: str, columns: tuple[str, ...]) -> Formula:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _from_text({"text": text, "columns": list(columns)})
    except (SyntaxError, RecursionError) as error:
        raise _unreadable(text, error) from None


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


def _from_text(recipe: dict[str, Any]) -> Formula:
    left, right = _split_terms(recipe["text"], recipe["columns"])
    response = _response([_product(term) for term in left])
    explained = {name for part in response for name in _names(part.tree)}
    linear: dict[frozenset[str], Product] = {}
    shapes: dict[str, ShapeCall] = {}
    for term in right:
        product = _product(term)
        from_dot = len(term.factors) == 1 and term.factors[0].token is None
        if from_dot and product.name in explained:
            continue
        if not any(_shape_calls(factor.tree) for factor in product.factors):
            linear.setdefault(frozenset(factor.text for factor in product.factors), product)
            continue
        call = _shape_call(product)
        if call.name in shapes:
            raise ValueError(f"The formula has {call.name} twice. Keep one of the two terms.")
        shapes[call.name] = call
    return Formula(recipe, response, tuple(linear.values()), tuple(shapes.values()))


def _power(terms: Any, exponent: Any) -> Any:
    """Expand ``(a + b + c) ** 2`` with the main effects first, as statsmodels does."""
    degree = "".join(map(str, exponent)) if len(exponent) == 1 else ""
    if not degree.isdecimal() or int(degree) < 1:
        raise SyntaxError("a power of terms must be a whole number; for arithmetic, use I()")
    expanded = OrderedSet(terms)
    for _ in range(min(int(degree), len(terms)) - 1):
        expanded = OrderedSet([*expanded, *(left * right for left in expanded for right in terms)])
    return expanded


class _Operators(DefaultOperatorResolver):  # type: ignore[misc]
    """formulaic's operators, with a power whose cost does not grow with the exponent."""

    @property
    def operators(self) -> list[Any]:
        return [
            Operator(
                o.symbol, arity=2, precedence=o.precedence, associativity="right", to_terms=_power
            )
            if o.symbol in ("**", "^")
            else o
            for o in super().operators
        ]


_PARSER = DefaultFormulaParser(operator_resolver=_Operators())


def _split_terms(text: str, columns: Sequence[str]) -> tuple[list[Any], list[Any]]:
    """Have formulaic expand the operators, and return the terms on each side of the tilde."""
    context = {"__formulaic_variables_available__": [_mask_name(name) for name in columns]}
    try:
        sides = _PARSER.get_terms(_QUOTED.sub(_mask, text), context=context)
    except Exception as error:  # noqa: BLE001 - formulaic lets many kinds through
        raise _unreadable(text, error) from None
    left, right = getattr(sides, "lhs", None), getattr(sides, "rhs", None)
    if isinstance(left, tuple) or isinstance(right, tuple):
        raise ValueError(
            f"The formula {text!r} has parts split by '|', which have no meaning here. "
            "Write C(g) for fixed effects, or iso(w, by=g) for a curve in each group."
        )
    if not left or right is None:
        raise ValueError(f"The formula {text!r} needs a response, as in 'y ~ x + iso(w)'.")
    return list(left), list(right)


def _unreadable(text: str, error: Exception) -> ValueError:
    # After its first line, formulaic's message repeats the formula with colour codes.
    reason = error.msg if isinstance(error, SyntaxError) else str(error).partition("\n")[0]
    reason = "".join(filter(str.isprintable, _MASK.sub(_unmask, reason))).rstrip(".")
    return ValueError(
        f"Cannot read the formula {text!r}: {reason}. A formula looks like 'y ~ x + iso(w)', "
        "with backticks around a name that has spaces or symbols."
    )


# Quoted names and strings pass through formulaic as plain identifiers, because its tokenizer
# trips on brackets and backticks inside them, and mangles needless backticks inside a call.
def _mask(match: re.Match[str]) -> str:
    if match["text"]:
        return f" _masked_text_{match['text'].encode().hex()}_ "
    if match["name"]:
        return f" {_mask_name(match['name'])} "
    return match["word"] if match["word"].isascii() else _mask_name(match["word"])


def _mask_name(name: str) -> str:
    # Python would fold a name such as the micro sign's into another one.
    if quote(name) == name and unicodedata.is_normalized("NFKC", name):
        return name
    return f"_masked_name_{name.encode().hex()}_"


def _unmask(match: re.Match[str]) -> str:
    return bytes.fromhex(match[2]).decode()


def _product(term: Any) -> Product:
    factors, scale = [], 1.0
    for factor in term.factors:
        method = factor.eval_method.value
        if method == "literal":
            scale *= float(ast.literal_eval(factor.expr))
        elif method == "python":
            code = _MASK.sub(lambda m: _unmask(m) if m[1] == "text" else m[0], factor.expr)
            tree = ast.parse(code, mode="eval").body
            for node in _name_nodes(tree):
                node.id = _MASK.sub(_unmask, node.id)
            factors.append(Expression(_spell(tree), tree))
        elif factor.expr.startswith("_masked_text_"):
            raise SyntaxError(f"{_MASK.sub(_unmask, factor.expr)} is a string, not a column")
        else:
            factors.append(Expression.of_column(_MASK.sub(_unmask, factor.expr)))
    return Product(tuple(_without_q(factor) for factor in factors), scale)


def _name_nodes(tree: ast.AST) -> Iterator[ast.Name]:
    return (node for node in ast.walk(tree) if isinstance(node, ast.Name))


def _names(tree: ast.AST) -> list[str]:
    return [node.id for node in _name_nodes(tree)]


def _spell(tree: ast.expr) -> str:
    if any(quote(name) != name for name in _names(tree)):
        tree = copy.deepcopy(tree)
        for node in _name_nodes(tree):
            node.id = quote(node.id)
    return ast.unparse(tree)


class _Unquote(ast.NodeTransformer):
    """Turn ``Q("my col")`` into the name that it stands for."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
                return ast.Name(name, ast.Load())
            case ast.Call(ast.Name("Q")):
                raise SyntaxError("Q() takes one column name in quotes")
        return self.generic_visit(node)


def _without_q(factor: Expression) -> Expression:
    # A shape call keeps its Q() until it is split, so that its key reads as it was written.
    if "Q(" not in factor.text or _shape_calls(factor.tree):
        return factor
    return Expression(factor.text, _Unquote().visit(copy.deepcopy(factor.tree)))


def _shape_calls(tree: ast.AST) -> list[ast.Call]:
    return [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in SHAPES
    ]


def _response(products: Iterable[Product]) -> tuple[Expression, ...]:
    parts: list[Expression] = []
    for product in products:
        if len(product.factors) != 1 or product.scale != 1 or len(parts) == 2:
            raise ValueError(
                "The left of '~' must be one response, or 'successes + failures'. "
                "Put arithmetic inside I(), as in 'I(a / b) ~ x'."
            )
        if _shape_calls(product.factors[0].tree):
            raise ValueError(f"The shape term {product.name} belongs on the right of '~'.")
        parts.append(product.factors[0])
    return tuple(parts)


def _argument(tree: ast.expr) -> Expression:
    if isinstance(tree, ast.Name):
        return Expression.of_column(tree.id)
    return _without_q(Expression(_spell(tree), tree))


def _shape_call(product: Product) -> ShapeCall:
    if len(product.factors) > 1 or product.scale != 1:
        raise ValueError(
            f"A shape term cannot be interacted or scaled, as in {product.name}. Write "
            "iso(w, by=g) for a curve in each group, or iso(w1, w2) for a surface."
        )
    call = product.factors[0].tree
    if not isinstance(call, ast.Call) or _shape_calls(call) != [call]:
        raise ValueError(
            f"A shape term cannot be nested in another expression, as in {product.name}. "
            "Make it a term of its own, with any transformation inside: iso(np.log(w))."
        )
    kind = ast.unparse(call.func)
    if not call.args or any(isinstance(arg, ast.Starred | ast.Constant) for arg in call.args):
        raise ValueError(
            f"{product.name} must list its variables without quotes, and then its options "
            f"by name, as in {kind}(w, increasing=False)."
        )
    name = f"{kind}({', '.join(_spell(arg) for arg in call.args)})"
    variables = tuple(_argument(arg) for arg in call.args)
    if len({variable.text for variable in variables}) < len(variables):
        raise ValueError(f"{name} has the same variable twice. List each one once.")
    options = {option.arg: _argument(option.value) for option in call.keywords if option.arg}
    if len(options) < len(call.keywords):
        raise ValueError(f"{product.name} must give each option once, by name and without '**'.")
    by = options.pop("by", None)
    if by is not None and isinstance(by.tree, ast.Constant):
        by = None if by.tree.value is None else Expression.of_column(str(by.tree.value))
    return ShapeCall(name, kind, variables, by, options)
