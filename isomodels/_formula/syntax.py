"""The parts of a parsed formula. Nothing in them has been evaluated yet."""

from __future__ import annotations

import ast
from dataclasses import dataclass
from typing import Any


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
    """A shape term as it was written."""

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
class EffectCall:
    """A set of absorbed effects: one for each level of a variable, or each pair of levels."""

    variables: tuple[Expression, ...]

    @property
    def name(self) -> str:
        """The set as it is written, such as ``state^year``."""
        return "^".join(variable.text for variable in self.variables)


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    Its `recipe` is what `read_formula` needs to make it again, in a form that JSON can hold.
    """

    recipe: dict[str, Any]
    response: tuple[Expression, ...]
    linear: tuple[Product, ...]
    shapes: tuple[ShapeCall, ...]
    # The terms that are multiplied by themselves, as in x**2, which leaves them as they were.
    idle_powers: tuple[tuple[str, int], ...] = ()
    effects: tuple[EffectCall, ...] = ()
    # The endogenous terms are also the last of the linear terms. The instruments are not there.
    endogenous: tuple[Product, ...] = ()
    instruments: tuple[Product, ...] = ()

    @property
    def predictors(self) -> list[Expression]:
        """The distinct expressions that a prediction needs."""
        factors = [factor for product in self.linear for factor in product.factors]
        factors += [variable for call in self.shapes for variable in call.inputs]
        factors += [variable for call in self.effects for variable in call.variables]
        return _distinct(factors)

    @property
    def expressions(self) -> list[Expression]:
        """The distinct expressions that a fit needs. A row that lacks any of them is dropped."""
        instruments = [factor for product in self.instruments for factor in product.factors]
        return _distinct([*self.response, *self.predictors, *instruments])


def _distinct(expressions: list[Expression]) -> list[Expression]:
    return list({expression.text: expression for expression in expressions}.values())
