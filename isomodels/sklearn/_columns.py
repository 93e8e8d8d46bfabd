"""The part that each feature plays in the model: a curve, a linear column, or none."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from isomodels._linalg.ordering import distinct
from isomodels._messages import listed, shown
from isomodels._types import Direction, Floats

_DIRECTIONS: dict[Real | int, Direction] = {1: True, -1: False, 0: None}
# A linear column is left out when those before it leave less than this share of its spread. The
# model's own limit is lower, so what is kept is never refused as collinear.
_REDUNDANT = 1e-5


def read_constraints(
    monotonic_cst: Any, X: Floats, names: Sequence[str], *, named: bool
) -> list[Direction]:
    """Return each feature's direction, which is None for a linear column.

    `named` says whether the names are the user's own, from a frame.
    """
    if monotonic_cst is None:
        return ["auto" if len(np.unique(column)) > 2 else None for column in X.T]
    if isinstance(monotonic_cst, pd.Series) and monotonic_cst.index.inferred_type == "string":
        monotonic_cst = monotonic_cst.to_dict()
    if isinstance(monotonic_cst, Mapping):
        _check_names(monotonic_cst, names, named=named)
        given = [monotonic_cst.get(name, 0) for name in names]
    elif np.shape(np.array(monotonic_cst, dtype=object)) == (len(names),):
        given = list(monotonic_cst)
    else:
        raise ValueError(
            f"monotonic_cst must be a list with one entry for each of the {len(names)} features, "
            f"or a dict by feature name; got {shown(monotonic_cst)}."
        )
    for name, sign in zip(names, given, strict=True):
        if not isinstance(sign, Real) or isinstance(sign, bool) or sign not in _DIRECTIONS:
            raise ValueError(
                f"monotonic_cst for {name!r} must be 1 (rising), -1 (falling) or 0 (linear); got "
                f"{shown(sign)}."
            )
    return [_DIRECTIONS[sign] for sign in given]


def _check_names(given: Mapping[Any, Any], names: Sequence[str], *, named: bool) -> None:
    if not named:
        raise ValueError(
            "monotonic_cst is a dict, but X has no feature names. Pass a frame whose columns have "
            "text names (in a pipeline, use set_output(transform='pandas')), or give a list."
        )
    if unknown := [name for name in given if name not in names]:
        raise ValueError(
            f"monotonic_cst names {listed(unknown)}, which X doesn't have. Its features are "
            f"{listed(names)}."
        )


def useful_curves(X: Floats, directions: Sequence[Direction]) -> list[int]:
    """Return the features that get a curve: all that ask for one, but for constants and repeats.

    A repeat orders the rows as an earlier feature does. Were it kept under "auto", a rising and a
    falling curve could add up to any function at all.
    """
    kept, seen = list[int](), set[bytes]()
    for index, direction in enumerate(directions):
        if direction is None:
            continue
        levels, ranks = distinct(X[:, index])
        backwards = len(levels) - 1 - ranks
        orders = {True: [ranks], False: [backwards], "auto": [ranks, backwards]}[direction]
        keys = {order.tobytes() for order in orders}
        if len(levels) > 1 and not keys & seen:
            kept.append(index)
            seen |= keys
    return kept


def independent_columns(X: Floats, weight: Floats, candidates: Sequence[int]) -> list[int]:
    """Return the candidates that are neither constant nor a combination of earlier ones."""
    root = np.sqrt(weight / weight.sum())
    basis, kept = np.empty((len(X), min(len(candidates), len(X)) + 1), order="F"), list[int]()
    basis[:, 0] = root
    for index in candidates:
        column = X[:, index].astype(float) - X[0, index]
        if not column.any():
            continue
        column *= root / np.abs(column).max()
        column -= root * (root @ column)
        spread, earlier = np.linalg.norm(column), basis[:, : len(kept) + 1]
        # One pass of Gram and Schmidt's method loses orthogonality, and a second restores it.
        for _ in range(2):
            column -= earlier @ (column @ earlier)
        if (left := np.linalg.norm(column)) > _REDUNDANT * spread:
            kept.append(index)
            basis[:, len(kept)] = column / left
    return kept
