"""A call such as ``iso(w, by=g)``, split into its variables and its options."""

from __future__ import annotations

import ast

from isomodels._formula.quoting import spell, without_q
from isomodels._formula.syntax import Expression, Product, ShapeCall
from isomodels._shapes import SHAPES


def calls_a_shape(expression: Expression) -> bool:
    """Tell whether a shape term stands anywhere in an expression."""
    return expression.column is None and bool(_shape_nodes(expression.tree))


def read_shape_call(product: Product) -> ShapeCall:
    """Return the shape term that a term holds, and refuse a term that holds anything more."""
    call = _lone_call(product)
    kind = ast.unparse(call.func)
    if not call.args or any(isinstance(arg, ast.Starred | ast.Constant) for arg in call.args):
        raise ValueError(
            f"{product.name} must list its variables without quotes, and then its options "
            f"by name, as in {kind}(w, increasing=False)."
        )
    name = f"{kind}({', '.join(spell(arg) for arg in call.args)})"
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


def _lone_call(product: Product) -> ast.Call:
    if len(product.factors) > 1 or product.scale != 1:
        raise ValueError(
            f"A shape term cannot be interacted or scaled, as in {product.name}. Write "
            "iso(w, by=g) for a curve in each group, or iso(w1, w2) for a surface."
        )
    call = product.factors[0].tree
    if not isinstance(call, ast.Call) or _shape_nodes(call) != [call]:
        raise ValueError(
            f"A shape term cannot be nested in another expression, as in {product.name}. "
            "Make it a term of its own, with any transformation inside: iso(np.log(w))."
        )
    return call


def _shape_nodes(tree: ast.AST) -> list[ast.Call]:
    return [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in SHAPES
    ]


def _argument(tree: ast.expr) -> Expression:
    if isinstance(tree, ast.Name):
        return Expression.of_column(tree.id)
    return without_q(Expression(spell(tree), tree))
