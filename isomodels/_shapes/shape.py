"""What a formula may call: a shape's name, its options, and the cone that it makes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from isomodels._shapes.base import Cone
from isomodels._types import Direction, Floats, Points, ShapeSpec


@dataclass(frozen=True)
class Shape:
    """One entry of the registry `SHAPES`, which is all that the formula layer knows of a shape.

    Every shape takes `increasing=`, `by=` and `link=`, with no work of its own.
    """

    # The name that a formula calls.
    name: str
    # Makes the cone for one group, from a spec whose directions are settled, the group's points,
    # and the number of observations in each of its rows.
    build: Callable[[ShapeSpec, Points, Floats], Cone[Any]]
    # The values that `increasing=` may take. The first is the default.
    directions: tuple[Direction, ...]
    # Those of `order`, `peak`, `smooth` and `df` that it takes. Each has a field in `ShapeSpec`.
    options: tuple[str, ...] = ()
    # Options that no other shape has. Each function checks what the user gave, and returns the
    # value for `ShapeSpec.settings`, or raises a ValueError that says what is allowed.
    settings: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    # Whether one term may have several variables.
    multivariate: bool = False
    # Whether the shape depends on how far apart values lie, so that mere levels won't do.
    needs_distances: bool = True
    # 1 if its curves are convex and -1 if concave, which bounds them between observed values.
    curvature: int = 0
