"""The sides on which a shape leaves a curve unbounded, beyond the range of its data."""

from __future__ import annotations

from typing import Any

import numpy as np

from isomodels._shapes.base import Cone
from isomodels._shapes.chain import Chain
from isomodels._shapes.convex import Convex
from isomodels._shapes.grouped import Grouped
from isomodels._shapes.spline import Spline
from isomodels._types import Mask, Points


def open_sides(cone: Cone[Any], points: Points) -> Mask:
    """Mark, for each point, whether the curve could be any lower, and any higher."""
    sides = np.zeros((len(points), 2), dtype=bool)
    if isinstance(cone, Grouped):
        for place, mask, own in cone.locate(points):
            sides[mask] = open_sides(cone.parts[place], own)
        return sides
    outside, shape = cone.outside(points), cone.polygon if isinstance(cone, Spline) else cone
    if isinstance(shape, Convex):
        sides[:, int(shape.sign > 0)] = outside
    elif isinstance(shape, Chain) and len(shape.levels) == 1:
        # A chain of one level has no record of its direction.
        sides[:] = outside[:, None]
    elif isinstance(shape, Chain) and isinstance(cone, Spline):
        up = np.where(points.columns[0] > cone.ends[1], shape.rises, shape.top == 0)
        sides[:, 0], sides[:, 1] = outside & ~up, outside & up
    return sides
