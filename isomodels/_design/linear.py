"""The linear part: which columns each term gets, and the matrix that holds them.

formulaic supplies the contrasts. The matrix is filled here so that its size is known before any
memory is taken, and so that each cell is written once.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isomodels._formula import library, patsy_objects
from isomodels._formula.syntax import Product
from isomodels._formula.transforms import FEW_COLUMNS, MAX_CELLS
from isomodels._formula.values import Matrix, Value
from isomodels._frames import hints
from isomodels._frames.columns import factorize, floats, kind_of, recode
from isomodels._messages import listed, quote, shorten
from isomodels._types import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Factor:
    """What was learnt about one expression in the linear part."""

    name: str
    # Its columns or its levels, before any is dropped.
    width: int
    levels: tuple[Any, ...] | None = None
    spans_intercept: bool = False


@dataclass(frozen=True, eq=False)
class Coding:
    """The columns that a factor contributes to one block."""

    factor: str
    names: tuple[str, ...]
    # The level (a dummy) or input column behind each name...
    picks: tuple[int, ...] = ()
    # ...or else a contrast matrix, with a row for each level.
    contrasts: Floats | None = None


@dataclass(frozen=True)
class Block:
    """Every product of one column from each coding, the first coding varying fastest."""

    codings: tuple[Coding, ...]
    scale: float

    @property
    def names(self) -> list[str]:
        """The names of the block's columns."""
        combinations = itertools.product(*(coding.names for coding in reversed(self.codings)))
        return [":".join(reversed(parts)) or "Intercept" for parts in combinations]


@dataclass(frozen=True)
class LinearPart:
    """The recipe for the linear columns, which applies to any rows."""

    factors: dict[str, Factor]
    blocks: tuple[Block, ...]
    names: tuple[str, ...]
    terms: dict[str, tuple[int, ...]]

    def matrix(self, values: Mapping[str, Value], n_rows: int) -> Floats:
        """Return the columns on new, complete rows."""
        inputs = {name: read_factor(factor, values[name]) for name, factor in self.factors.items()}
        return self.fill(inputs, n_rows)

    def fill(self, inputs: Mapping[str, Any], n_rows: int) -> Floats:
        """Return the columns, given each factor's level codes or matrix of numbers."""
        exog = np.zeros((n_rows, len(self.names)), order="F")
        start = 0
        for block in self.blocks:
            stop = start + math.prod(len(coding.names) for coding in block.codings)
            try:
                with np.errstate(all="ignore", over="raise"):
                    _fill_block(exog[:, start:stop], block, inputs)
            except FloatingPointError:
                raise ValueError(
                    f"{self.names[start]!r} overflows to infinity. Rescale its factors."
                ) from None
            start = stop
        return exog


def learn_linear(
    products: Sequence[Product],
    values: Mapping[str, Value],
    n_rows: int,
    *,
    absorb_intercept: bool,
    weighted: Mask | None = None,
) -> tuple[LinearPart, Floats]:
    """Return the recipe for the linear columns, and the columns on the fitted rows.

    A level with no row among those that are `weighted` gets no column. The model can say nothing
    about its rows, so they are NaN.
    """
    weightless = np.zeros(n_rows, dtype=bool)
    factors: dict[str, Factor] = {}
    inputs: dict[str, Any] = {}
    for name in dict.fromkeys(f.text for product in products for f in product.factors):
        factors[name], inputs[name] = _learn(values[name])
        if weighted is not None and _has_found_levels(factors[name], values[name]):
            factors[name], codes = _without_weightless(factors[name], inputs[name], weighted)
            weightless |= codes < 0
            inputs[name] = codes.clip(min=0)
    for product in products:
        # Planning an interaction takes time that doubles with each factor, so this comes first.
        if len(product.factors) > 3:
            _check_size([(product, {f.text: False for f in product.factors})], factors, n_rows)
    plan = _plan(products, factors, absorb_intercept)
    _check_size(plan, factors, n_rows)
    blocks, names = [], list[str]()
    terms: dict[str, tuple[int, ...]] = {}
    for product, reduced in plan:
        codings = tuple(_coding(factors[key], values[key], cut) for key, cut in reduced.items())
        block = Block(codings, product.scale)
        if added := block.names:
            blocks.append(block)
            positions = range(len(names), len(names) + len(added))
            terms[product.name] = (*terms.get(product.name, ()), *positions)
            names += added
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"Two linear columns would be named {repeated[0]!r}. Rename one.")
    part = LinearPart(factors, tuple(blocks), tuple(names), terms)
    exog = part.fill(inputs, n_rows)
    if weightless.any():
        exog[weightless] = np.nan
    return part, exog


def _has_found_levels(factor: Factor, value: Value) -> bool:
    """Tell whether a factor has the levels that its rows have, and not a fixed list."""
    if factor.levels is None or kind_of(value.column("C()")) == "boolean":
        return False
    return value.categories is None or value.categories.levels is None


def _without_weightless(factor: Factor, codes: Ints, weighted: Mask) -> tuple[Factor, Ints]:
    """Return a factor with only the levels that have weight, and codes that are -1 for the rest."""
    has_weight = np.bincount(codes[weighted], minlength=factor.width) > 0
    levels = tuple(itertools.compress(factor.levels or (), has_weight))
    new_codes = np.where(has_weight, np.cumsum(has_weight) - 1, -1)
    return replace(factor, width=len(levels), levels=levels), new_codes[codes]


def _learn(value: Value) -> tuple[Factor, Any]:
    name, marked = value.name, value.categories
    if isinstance(value.data, Matrix) and marked is None:
        spans = value.data.redundant is not None
        return Factor(name, len(value.data.labels), None, spans), value.data.values
    column = value.column("C()")
    kind = kind_of(column)
    if marked is None and kind == "number":
        return Factor(name, 1), floats(column)[:, None]
    if marked is None and kind in ("date", "duration"):
        spelt = quote(name)
        number = f"I({spelt}.dt.{'year' if kind == 'date' else 'days'})"
        raise ValueError(
            f"{name!r} holds {kind}s, which have no unit as a linear term. Use iso({spelt}), a "
            f"number such as {number}, or C({spelt}) for a level each."
        )
    if marked is None and kind == "text" and (cause := hints.misread_text(column, name)):
        raise ValueError(f"{cause} If its values are categories, write C({quote(name)}).")
    if marked is not None and marked.levels is not None:
        levels = _stated_levels(marked.levels, name)
        codes, unlisted = recode(column, levels, name)
        if unlisted:
            raise ValueError(f"{name} leaves out {listed(unlisted)}. List every level.")
    elif kind == "boolean":
        codes, levels = column.to_numpy(dtype=np.intp), [False, True]
    else:
        codes, levels = factorize(column, name)
        if kind == "text":
            hints.check_labels(levels, name)
    spans = marked is None or bool(marked.spans_intercept)
    return Factor(name, len(levels), tuple(levels), spans), codes


def _stated_levels(stated: Any, name: str) -> list[Any]:
    try:
        levels = list(stated)
        if len(set(levels)) == len(levels):
            return levels
    except TypeError:
        pass
    raise ValueError(f"levels= in {name} must be a list of distinct values.")


def read_factor(factor: Factor, value: Value) -> Any:
    """Return a factor's level codes or its matrix of numbers, on complete rows."""
    if factor.levels is not None:
        codes, unseen = recode(value.column("C()"), factor.levels, factor.name)
        if unseen:
            raise hints.unseen_levels(factor.name, unseen, factor.levels)
        return codes
    if isinstance(value.data, Matrix):
        numbers = value.data.values
    else:
        numbers = as_numbers(value, "as it was in the fit")[:, None]
    if numbers.shape[1] != factor.width:
        raise ValueError(
            f"{factor.name} has {numbers.shape[1]} columns, but had {factor.width} in the fit."
        )
    return numbers


def as_numbers(value: Value, why: str) -> Floats:
    """Return a column that must hold numbers or booleans. It may be a view."""
    column = value.column("this place")
    kind = kind_of(column)
    if kind in ("number", "boolean"):
        return floats(column)
    cause = hints.misread_text(column, value.name) if kind == "text" else None
    found = listed(column.iloc[:1].tolist())
    raise ValueError(cause or f"{value.name!r} must be numeric, {why}; got {found} ({kind}).")


# Each block of columns: its term, and for each of its factors whether a level is dropped.
_Plan = list[tuple[Product, dict[str, bool]]]


def _plan(
    products: Sequence[Product], factors: Mapping[str, Factor], absorb_intercept: bool
) -> _Plan:
    """Order the terms as statsmodels does, and give each only the columns that are new."""
    families: dict[frozenset[str], list[Product]] = {frozenset(): []}
    for product in products:
        numeric = frozenset(f.text for f in product.factors if not factors[f.text].spans_intercept)
        families.setdefault(numeric, []).append(product)
    plan: _Plan = []
    for numeric, family in families.items():
        # The constant counts as spanned already, where another part of the model carries it.
        spanned: set[frozenset[str]] = {frozenset()} if absorb_intercept and not numeric else set()
        for product in sorted(family, key=lambda product: len(product.factors)):
            names = [factor.text for factor in product.factors]
            for piece in _new_pieces([name for name in names if name not in numeric], spanned):
                used = [name for name in names if name in numeric or name in piece]
                plan.append((product, {name: piece.get(name, False) for name in used}))
    return plan


def _new_pieces(names: list[str], spanned: set[frozenset[str]]) -> list[dict[str, bool]]:
    """Split an interaction into the reduced-rank pieces not yet spanned, then merge them.

    A piece, together with the same piece times a reduced factor, is that piece times the full
    factor.
    """
    pieces = []
    for size in range(len(names) + 1):
        for subset in itertools.combinations(names, size):
            if frozenset(subset) not in spanned:
                spanned.add(frozenset(subset))
                pieces.append(dict.fromkeys(subset, True))
    position = 0
    while position < len(pieces):
        short = pieces[position]
        for long in pieces[position + 1 :]:
            extra = long.keys() - short.keys()
            if len(extra) == 1 and short.items() <= long.items() and long[min(extra)]:
                long[min(extra)] = False
                del pieces[position]
                position = 0
                break
        else:
            position += 1
    return pieces


def _check_size(plan: _Plan, factors: Mapping[str, Factor], n_rows: int) -> None:
    widths = [math.prod(factors[k].width - cut for k, cut in block.items()) for _, block in plan]
    total = sum(widths)
    if total * (n_rows + total) > MAX_CELLS:
        problem = f"pass the limit of {MAX_CELLS:,} cells"
    elif total > max(n_rows + 1, FEW_COLUMNS):
        problem = "are not identified"
    else:
        return
    product, block = plan[widths.index(max(widths))]
    levels = [f"{k!r} has {factors[k].width:,} levels" for k in block if factors[k].levels]
    cause = f" ({listed(levels, 2, spell=str)})" if levels else ""
    raise ValueError(
        f"The linear part is too large: {total:,} columns on {n_rows:,} rows {problem}. The widest "
        f"term is {shorten(product.name)}{cause}. If that is an identifier, drop it; otherwise "
        "merge levels, or use fewer terms."
    )


def _coding(factor: Factor, value: Value, reduced: bool) -> Coding:
    name = factor.name
    if factor.levels is None:
        if not isinstance(value.data, Matrix):
            return Coding(name, (name,), (0,))
        dropped = value.data.redundant if reduced else None
        picks = tuple(column for column in range(factor.width) if column != dropped)
        return Coding(name, tuple(f"{name}[{value.data.labels[p]}]" for p in picks), picks)
    if reduced and factor.width == 1:
        return Coding(name, ())
    levels = list(factor.levels)
    given = value.categories.contrasts if value.categories else None
    try:
        coder = patsy_objects if patsy_objects.is_contrast(given) else library
        columns = coder.contrast_columns(name, levels, given, reduced=reduced)
    except Exception as error:  # contrasts can be any object of the user's
        raise ValueError(
            f"Cannot apply the contrasts in {name} to the levels {listed(levels)}: {error}"
        ) from error
    if columns.matrix is not None and not np.isfinite(columns.matrix).all():
        raise ValueError(f"The contrasts in {name} must be finite numbers.")
    return Coding(name, columns.names, columns.dummies, columns.matrix)


def _fill_block(out: Floats, block: Block, inputs: Mapping[str, Any]) -> None:
    """Write a block into zeros. Dummies only choose the column in which a row's product goes."""
    dense: list[list[tuple[int, Floats]]] = []
    shift: Ints | None = None
    live = np.True_
    stride = 1
    for coding in block.codings:
        data = inputs[coding.factor]
        if coding.contrasts is not None:
            dense.append([(j * stride, c[data]) for j, c in enumerate(coding.contrasts.T)])
        elif data.ndim == 2:
            dense.append([(j * stride, data[:, p]) for j, p in enumerate(coding.picks)])
        else:
            # At most one level is dropped, so the codes do not pass the number of picks.
            column_of = np.full(len(coding.picks) + 1, -1, dtype=np.intp)
            column_of[list(coding.picks)] = np.arange(len(coding.picks))
            chosen = column_of[data]
            live = live & (chosen >= 0)
            shift = chosen * stride + (0 if shift is None else shift)
        stride *= len(coding.names)
    rows = np.flatnonzero(live)
    for parts in itertools.product(*dense):
        column = sum(offset for offset, _ in parts)
        cells: Any = parts[0][1] if parts else 1.0
        for _, other in parts[1:]:
            cells = cells * other
        if block.scale != 1:
            cells = cells * block.scale
        if shift is None:
            out[:, column] = cells
        else:
            out[rows, column + shift[rows]] = cells[rows] if parts else cells
