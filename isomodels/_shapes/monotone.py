"""The shape `iso`: curves that respect an order, whether of numbers, levels or points."""

from __future__ import annotations

from typing import Any

from isomodels._shapes.base import Cone
from isomodels._shapes.chain import Chain
from isomodels._shapes.partial import PartialOrder
from isomodels._shapes.shape import Shape
from isomodels._shapes.spline import Spline
from isomodels._shapes.surface import Surface
from isomodels._types import Floats, Points, ShapeSpec


def _build(spec: ShapeSpec, points: Points, counts: Floats) -> Cone[Any]:
    if len(points.columns) > 1:
        return Surface.build(points, tuple(map(bool, spec.increasing)))
    values, increasing = points.columns[0], bool(spec.increasing[0])
    if spec.pairs is not None:
        return PartialOrder.build(values, spec.pairs, increasing=increasing)
    if spec.smooth:
        return Spline.build(values, spec, counts, convex=None)
    return Chain.build(values, increasing=increasing, peak=spec.peak)


ISO = Shape(
    "iso",
    _build,
    directions=(True, False, "auto"),
    options=("order", "peak", "smooth", "df"),
    multivariate=True,
    needs_distances=False,
)
