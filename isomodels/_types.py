"""Array aliases and the plain records that the formula layer hands to the shapes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
# float64, int64 or uint64. Integers stay integers, so that none past 2**53 are merged.
Numbers = NDArray[Any]

Direction = bool | Literal["auto"] | None


@dataclass(frozen=True)
class ShapeSpec:
    """What a shape term asks for, with every label already turned into a number."""

    # The shape's name in the registry.
    kind: str = "iso"
    # One entry for each variable. None is for curvature without a direction.
    increasing: tuple[Direction, ...] = (True,)
    # A partial order as (lower, higher) codes of the variable's levels, free of cycles.
    pairs: tuple[tuple[int, int], ...] | None = None
    peak: float | int | None = None
    smooth: bool = False
    df: int | None = None
    # The options that belong to this shape alone, as (name, value) pairs.
    settings: tuple[tuple[str, Any], ...] = ()
    # Whether a smooth curve has a penalty on its roughness, which is `smooth="auto"`.
    penalised: bool = False


@dataclass(frozen=True)
class Points:
    """The values of one shape term's variables on some rows, with nothing missing."""

    columns: tuple[Numbers, ...]
    # Codes from 0 of the `by=` variable.
    group: Ints | None = None

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def keys(self) -> tuple[Numbers, ...]:
        """The variables and then any group, which together tell the points apart."""
        return self.columns if self.group is None else (*self.columns, self.group)

    def take(self, rows: Ints | Mask) -> Points:
        """Return the points on the given rows."""
        group = None if self.group is None else self.group[rows]
        return Points(tuple(column[rows] for column in self.columns), group)
