"""Names and strings in quotes: hiding them from the parser, and spelling them out again.

They pass through formulaic as plain identifiers, because its tokenizer trips on brackets and
backticks inside them, and mangles needless backticks inside a call.
"""

from __future__ import annotations

import ast
import copy
import re
import unicodedata

from isomodels._formula.syntax import Expression
from isomodels._messages import quote

_QUOTED = re.compile(
    r"""(?P<text>(?:\b[rbfuRBFU]{1,2})?(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'))"""
    r"|`(?P<name>[^`]+)`|(?P<word>\w+)"
)
_MASK = re.compile(r"_masked_(?P<kind>name|text)_(?P<hex>(?:[0-9a-f]{2})+)_")


def mask(formula: str) -> str:
    """Return a formula in which each string and each unusual name is a plain identifier.

    Every bracket or operator that remains is therefore part of the formula's own syntax.
    """
    return _QUOTED.sub(_mask_match, formula)


def mask_name(name: str) -> str:
    """Return a column's name as a masked formula spells it."""
    # Python would fold a name such as the micro sign's into another one.
    if quote(name) == name and unicodedata.is_normalized("NFKC", name):
        return name
    return f"_masked_name_{name.encode().hex()}_"


def unmask(text: str) -> str:
    """Put back the strings with their quotes, and the names without their backticks."""
    return _MASK.sub(_unmask_match, text)


def is_masked_string(identifier: str) -> bool:
    """Tell whether an identifier of a masked formula stands for a string."""
    return identifier.startswith("_masked_text_")


def parse_python(masked: str) -> ast.expr:
    """Return the syntax tree of some masked code, with its strings and names put back."""

    def strings_only(match: re.Match[str]) -> str:
        return _unmask_match(match) if match["kind"] == "text" else match[0]

    tree = ast.parse(_MASK.sub(strings_only, masked), mode="eval").body
    for node in name_nodes(tree):
        node.id = unmask(node.id)
    return tree


def name_nodes(tree: ast.AST) -> list[ast.Name]:
    """Return every use of a name in a tree."""
    return [node for node in ast.walk(tree) if isinstance(node, ast.Name)]


def spell(tree: ast.expr) -> str:
    """Return a tree as a formula would spell it, with backticks where a name needs them."""
    if any(quote(node.id) != node.id for node in name_nodes(tree)):
        tree = copy.deepcopy(tree)
        for node in name_nodes(tree):
            node.id = quote(node.id)
    return ast.unparse(tree)


def without_q(expression: Expression) -> Expression:
    """Return an expression in whose tree ``Q("my col")`` is the name that it stands for."""
    if "Q(" not in expression.text:
        return expression
    return Expression(expression.text, _ReplaceQ().visit(copy.deepcopy(expression.tree)))


class _ReplaceQ(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
                return ast.Name(name, ast.Load())
            case ast.Call(ast.Name("Q")):
                raise SyntaxError("Q() takes one column name in quotes")
        return self.generic_visit(node)


def _mask_match(match: re.Match[str]) -> str:
    if match["text"]:
        return f" _masked_text_{match['text'].encode().hex()}_ "
    if match["name"]:
        return f" {mask_name(match['name'])} "
    return match["word"] if match["word"].isascii() else mask_name(match["word"])


def _unmask_match(match: re.Match[str]) -> str:
    return bytes.fromhex(match["hex"]).decode()
