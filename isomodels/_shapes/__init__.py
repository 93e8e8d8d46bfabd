"""Shapes as convex cones: one file for each, and here the choice among them."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from isomodels._shapes.base import Cone
from isomodels._shapes.chain import Chain
from isomodels._shapes.convex import Convex
from isomodels._shapes.grouped import Grouped
from isomodels._shapes.partial import PartialOrder
from isomodels._shapes.spline import Spline, default_df
from isomodels._shapes.surface import Surface
from isomodels._types import Floats, Points, ShapeSpec


def directions(spec: ShapeSpec) -> list[ShapeSpec]:
    """Return the spec with each "auto" settled in every possible way, rising first."""
    choices = [(True, False) if given == "auto" else (given,) for given in spec.increasing]
    return [replace(spec, increasing=choice) for choice in product(*choices)]


def build_cone(spec: ShapeSpec, points: Points, counts: Floats) -> Cone[Any]:
    """Return the cone of a term whose directions are settled; each row stands for `counts`."""
    if points.group is not None:
        return Grouped.build(points, lambda own, rows: build_cone(spec, own, counts[rows]))
    values, direction = points.columns[0], spec.increasing[0]
    if len(points.columns) > 1:
        return Surface.build(points, tuple(map(bool, spec.increasing)))
    if spec.pairs is not None:
        return PartialOrder.build(values, spec.pairs, increasing=bool(direction))
    if spec.smooth:
        return Spline.build(values, spec, spec.df or default_df(counts.sum()))
    if spec.kind == "iso":
        return Chain.build(values, increasing=bool(direction), peak=spec.peak)
    increasing = None if direction is None else bool(direction)
    return Convex.build(values, convex=spec.kind == "convex", increasing=increasing)


def flat_cone(points: Points) -> Cone[Any]:
    """Return the cone of flat curves, which is a level for each group."""
    constant = replace(points, columns=(np.zeros(len(points)),))
    return build_cone(ShapeSpec(), constant, np.ones(len(points)))


def line_cones(spec: ShapeSpec, points: Points, variable: int) -> tuple[Cone[Any], ...]:
    """Return the lines in one of a term's variables that have its shape, in each open direction."""
    line = replace(spec, increasing=(spec.increasing[variable],), smooth=True, df=1)
    own = replace(points, columns=(points.columns[variable],))
    return tuple(build_cone(settled, own, np.ones(len(points))) for settled in directions(line))
