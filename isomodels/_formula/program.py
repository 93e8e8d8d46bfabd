"""Compiling an expression into code that an evaluator can watch and steer.

Each use of a name gets an alias of its own, so that a column named C cannot hide C(). Calls go
through ``_function``, and operators through ``_operate`` and ``_finish``. Each step reports its
value to ``_step``, unless ``_kept`` holds one for it already.
"""

from __future__ import annotations

import ast
import copy
import sys
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from types import CodeType
from typing import Any, Literal

from isomodels._formula.quoting import spell
from isomodels._formula.syntax import Expression
from isomodels._messages import shorten

# How a name is used: called, as the owner of an attribute, as a setting such as `knots=k`,
# as the data of C(), or as any other value.
Role = Literal["function", "owner", "setting", "category", "value"]

# The functions whose arguments from this position on are settings, whatever their length.
_SETTINGS_FROM = {"C": 1, "cut": 1, "digitize": 1, "interp": 1, "map": 0, "replace": 0}
_SCOPES = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


@dataclass(frozen=True)
class Step:
    """A call, a comparison, a selection or a run of operators."""

    # The texts of the steps, and the aliases of the names, that go straight into it.
    operands: tuple[str, ...]
    # The aliases of all the names in it.
    aliases: tuple[str, ...]
    # The last name of the function or attribute, if it has one.
    word: str = ""
    # For a call, the dotted name of its function, which is empty if it has none.
    function: tuple[str, ...] | None = None
    # Whether it is an attribute or a subscript.
    selects: bool = False
    is_elementwise: bool = False
    # Whether fillna() is called on it, which says what a gap should count as.
    is_filled: bool = False


@dataclass(frozen=True)
class Program:
    """A compiled expression."""

    code: CodeType
    # Each use of a name, and what the code calls it.
    names: tuple[tuple[str, Role], ...]
    aliases: tuple[str, ...]
    # The steps under their texts, and the steps and aliases that lie inside no other.
    steps: dict[str, Step]
    outermost: tuple[str, ...]
    # Whether it has a lambda or a comprehension, inside which there are no steps.
    has_scopes: bool
    # Every name, attribute and string in it, from which its handling of gaps is judged.
    words: frozenset[str]
    strings: tuple[str, ...]

    def names_outside(self, skipped: Collection[str]) -> list[tuple[str, Role]]:
        """Return the uses of names that are still needed when some steps are not run."""
        if not skipped:
            return list(self.names)
        reached, pending = set(), list(self.outermost)
        while pending:
            key = pending.pop()
            reached.add(key)
            if key in self.steps and key not in skipped:
                pending += self.steps[key].operands
        uses = zip(self.aliases, self.names, strict=True)
        return [use for alias, use in uses if alias in reached]


# A simulation evaluates one expression thousands of times.
@lru_cache(maxsize=256)
def compiled(expression: Expression) -> Program:
    """Return an expression's code, with the names and the steps in it."""
    nodes = list(ast.walk(expression.tree))
    words = {_word(node) for node in nodes}
    literals = [node.value for node in nodes if isinstance(node, ast.Constant)]
    rewriter = _Rewriter(nodes)
    try:
        tree = ast.Expression(rewriter.visit(copy.deepcopy(expression.tree)))
        code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
    except (SyntaxError, RecursionError) as error:
        reason = "it is too deeply nested" if isinstance(error, RecursionError) else error
        raise ValueError(
            f"Cannot read {shorten(expression.text, 150)} in the formula: {reason}. Work it out "
            "beforehand, as a column of the data."
        ) from None
    return Program(
        code=code,
        names=tuple(rewriter.names),
        aliases=tuple(rewriter.aliases),
        steps=rewriter.steps,
        outermost=tuple(rewriter.operands),
        has_scopes=any(isinstance(node, _SCOPES) for node in nodes),
        words=frozenset(words),
        strings=tuple(literal for literal in literals if isinstance(literal, str)),
    )


def names_in(expression: Expression) -> tuple[tuple[str, Role], ...]:
    """Return the names that an expression uses, each with its role."""
    name = expression.column
    return compiled(expression).names if name is None else ((name, "value"),)


class _Rewriter(ast.NodeTransformer):
    def __init__(self, nodes: list[ast.AST]) -> None:
        self.names: list[tuple[str, Role]] = []
        self.aliases: list[str] = []
        self.steps: dict[str, Step] = {}
        # The operands found so far of the step that is being visited.
        self.operands: list[str] = []
        self.role: Role = "value"
        self.in_scope = False
        self.local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        self.local |= {
            node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
        }

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.local:
            return node
        alias = f"_name{len(self.names)}"
        self.names.append((node.id, self.role))
        self.aliases.append(alias)
        self.operands.append(alias)
        return _name(alias)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        return self._step(node, self._attribute, word=node.attr, selects=True)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        return self._step(node, self.generic_visit, selects=True)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        searches = any(isinstance(operator, ast.In | ast.NotIn) for operator in node.ops)
        return self._step(node, self.generic_visit, is_elementwise=not searches)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        sums_rows = any(isinstance(part, ast.MatMult) for part in ast.walk(node))
        return self._step(
            node, lambda run: _call("_finish", self._operators(run)), is_elementwise=not sums_rows
        )

    def visit_Call(self, node: ast.Call) -> ast.AST:
        return self._step(node, self._call, word=_word(node.func), function=_dotted(node.func))

    def _visit_scope(self, node: ast.AST) -> ast.AST:
        outer, self.in_scope = self.in_scope, True
        node = self.generic_visit(node)
        self.in_scope = outer
        return node

    def visit(self, node: ast.AST) -> Any:
        return self._visit_scope(node) if isinstance(node, _SCOPES) else super().visit(node)

    def _step(self, node: Any, rewrite: Callable[[Any], Any], **facts: Any) -> ast.AST:
        """Rewrite a node's parts, and wrap it so that it reports its value or takes a kept one."""
        if self.in_scope or isinstance(getattr(node, "ctx", None), ast.Store):
            rewritten: ast.AST = rewrite(node)
            return rewritten
        key, first_alias = spell(node), len(self.aliases)
        outer, self.operands = self.operands, []
        node = rewrite(node)
        step = Step(tuple(self.operands), tuple(self.aliases[first_alias:]), **facts)
        self.steps.setdefault(key, step)
        if step.word == "fillna" and step.operands and step.operands[-1] in self.steps:
            owner = step.operands[-1]
            self.steps[owner] = replace(self.steps[owner], is_filled=True)
        self.operands = [*outer, key]
        is_kept = ast.Compare(ast.Constant(key), [ast.In()], [_name("_kept")])
        kept = ast.Subscript(_name("_kept"), ast.Constant(key), ast.Load())
        return ast.IfExp(is_kept, kept, _call("_step", ast.Constant(key), node))

    def _attribute(self, node: ast.Attribute) -> ast.Attribute:
        node.value = self._visit_as(node.value, "owner")
        return node

    def _operators(self, node: ast.expr) -> Any:
        if not isinstance(node, ast.BinOp):
            return self.visit(node)
        name = ast.Constant(type(node.op).__name__)
        return _call("_operate", name, self._operators(node.left), self._operators(node.right))

    def _call(self, node: ast.Call) -> ast.Call:
        key, called = ast.Constant(spell(node)), _word(node.func)
        first = len(node.args) - 1 if called == "isin" else _SETTINGS_FROM.get(called, sys.maxsize)
        data: Role = "category" if called == "C" else "value"
        node.args = [
            self._visit_as(arg, "setting" if position >= first else data)
            for position, arg in enumerate(node.args)
        ]
        node.keywords = [self._visit_as(option, "setting") for option in node.keywords]
        if isinstance(node.func, ast.Attribute):
            function = self._attribute(node.func)
        else:
            function = self._visit_as(node.func, "function")
        node.func = _call("_function", function, key)
        return node

    def _visit_as(self, node: Any, role: Role) -> Any:
        outer = self.role
        if role == "function":
            self.role = role if isinstance(node, ast.Name) else outer
        elif role == "setting" or (isinstance(node, ast.Name) and outer != "setting"):
            self.role = role
        node = self.visit(node)
        self.role = outer
        return node


def _word(node: ast.AST) -> str:
    return str(getattr(node, "id", None) or getattr(node, "attr", ""))


def _dotted(node: ast.expr) -> tuple[str, ...]:
    if isinstance(node, ast.Attribute) and (owner := _dotted(node.value)):
        return (*owner, node.attr)
    return (node.id,) if isinstance(node, ast.Name) else ()


def _name(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def _call(function: str, *args: ast.expr) -> ast.Call:
    return ast.Call(_name(function), list(args), [])
