"""Shapes as convex cones, one file for each, and the registry of those that a formula may call.

A new shape is a file that defines a `Shape`, and an entry in `SHAPES` below.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from isomodels._shapes.base import Cone
from isomodels._shapes.curvature import CONCAVE, CONVEX
from isomodels._shapes.grouped import Grouped
from isomodels._shapes.grouped_chains import GroupedChains
from isomodels._shapes.monotone import ISO
from isomodels._types import Floats, Ints, Points, ShapeSpec

SHAPES = {shape.name: shape for shape in (ISO, CONVEX, CONCAVE)}


def directions(spec: ShapeSpec) -> list[ShapeSpec]:
    """Return the spec with each "auto" settled in every possible way, rising first."""
    choices = [(True, False) if given == "auto" else (given,) for given in spec.increasing]
    return [replace(spec, increasing=choice) for choice in product(*choices)]


def build_cone(spec: ShapeSpec, points: Points, counts: Floats) -> Cone[Any]:
    """Return the cone of a term whose directions are settled; each row stands for `counts`."""
    build = SHAPES[spec.kind].build
    if points.group is None:
        return build(spec, points, counts)
    is_chain = len(points.columns) == 1 and spec.pairs is None and not spec.smooth
    if spec.kind == ISO.name and is_chain and spec.peak is None:
        return GroupedChains.of(points, increasing=bool(spec.increasing[0]))

    def build_group(group_points: Points, rows: Ints) -> Cone[Any]:
        return build(spec, group_points, counts[rows])

    return Grouped.build(points, build_group)


def flat_cone(points: Points) -> Cone[Any]:
    """Return the cone of flat curves, which is a level for each group."""
    constant = replace(points, columns=(np.zeros(len(points)),))
    return build_cone(ShapeSpec(), constant, np.ones(len(points)))


def line_cones(spec: ShapeSpec, points: Points, variable: int) -> tuple[Cone[Any], ...]:
    """Return the lines in one of a term's variables that have its shape, in each open direction."""
    direction = spec.increasing[variable]
    # A line is a spline with one coefficient. Of either slope, it counts as convex.
    kind = CONVEX.name if direction is None else ISO.name
    line = ShapeSpec(kind, (direction,), smooth=True, df=1)
    along = replace(points, columns=(points.columns[variable],))
    return tuple(build_cone(settled, along, np.ones(len(points))) for settled in directions(line))
