"""The linear columns of a model with absorbed effects, less what the effects explain."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isomodels._design import Design
from isomodels._linalg.whitening import CollinearError, Coordinates, find_coordinates
from isomodels._linalg.within import Within
from isomodels._types import Floats, Mask

# The effects absorb a column if they leave less than this share of its spread, as for collinearity.
_ABSORBED = 1e-7


def demeaned(within: Within, columns: Floats) -> tuple[Floats, Mask]:
    """Return what the effects leave of some columns, and mark those where that is only rounding."""
    shares = within.weight / within.weight.sum()
    sizes = np.abs(columns).max(axis=0, initial=0)
    sizes[sizes == 0] = 1
    centred = (columns - columns[:1]) / sizes
    centred -= shares @ centred
    left = within.residuals(centred)
    # Fractions that were worked out in single precision carry its rounding.
    with np.errstate(over="ignore"):
        is_single = (columns == columns.astype(np.float32)).all(axis=0)
    is_single &= (columns != np.rint(columns)).any(axis=0)
    rounding = np.where(is_single, np.finfo(np.float32).eps / 2, 16 * np.finfo(float).eps)
    least = np.maximum(_ABSORBED * np.sqrt(shares @ centred**2), rounding)
    return left * sizes, np.sqrt(shares @ left**2) <= least


def within_coordinates(left: Floats, weight: Floats) -> Coordinates:
    """Return coordinates for demeaned columns, with a constant that is no parameter."""
    # Without a constant among them, a collinear pair could pass for one by its rounding error.
    try:
        found = find_coordinates(
            np.column_stack([np.ones(len(left)), left]), weight, free_level=True
        )
    except CollinearError as error:
        raise CollinearError(error.columns[error.columns > 0] - 1) from None
    whitening = found.whitening[1:]
    return Coordinates(found.origin[1:], whitening, whitening, found.spreads[1:], True, None)


def within_columns(design: Design, exog: Floats, within: Within) -> tuple[Coordinates, Floats]:
    """Return coordinates that whiten the columns within the levels, and the solver's columns.

    Taking the effects out first changes no slope, and keeps the digits that would be lost where
    the levels differ far more than their rows do.
    """
    assert design.effects is not None
    left, absorbed = demeaned(within, exog)
    effects = f"the effects of {design.effects.names}"
    if absorbed.any():
        raise ValueError(
            f"The model is not identified: {effects} absorb {design.quoted(absorbed)}. A column "
            "that is constant within the levels, or is a sum of such columns, has no slope of its "
            "own. Drop it, or absorb fewer effects."
        )
    try:
        coordinates = within_coordinates(left, within.weight)
    except CollinearError as error:
        raise ValueError(
            f"The model is not identified: the columns {design.quoted(error.columns)} are "
            f"collinear once {effects} are taken out. Drop one."
        ) from None
    mean = within.weight @ exog / within.weight.sum()
    return replace(coordinates, origin=mean), coordinates.whiten(left)
