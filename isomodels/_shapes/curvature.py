"""The shapes `convex` and `concave`: curves that bend one way, with or without a direction."""

from __future__ import annotations

from typing import Any

from isomodels._shapes.base import Cone
from isomodels._shapes.convex import Convex
from isomodels._shapes.shape import Shape
from isomodels._shapes.spline import Spline
from isomodels._types import Floats, Points, ShapeSpec


def _bending(name: str, *, convex: bool) -> Shape:
    def build(spec: ShapeSpec, points: Points, counts: Floats) -> Cone[Any]:
        values = points.columns[0]
        if spec.smooth:
            return Spline.build(values, spec, counts, convex=convex)
        increasing = None if spec.increasing[0] is None else bool(spec.increasing[0])
        return Convex.build(values, convex=convex, increasing=increasing)

    directions, options = (None, True, False), ("smooth", "df")
    return Shape(name, build, directions, options, curvature=1 if convex else -1)


CONVEX = _bending("convex", convex=True)
CONCAVE = _bending("concave", convex=False)
