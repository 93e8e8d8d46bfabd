"""Splines that keep a shape everywhere, because their control polygon has it.

A quadratic spline is monotone exactly when its B-spline coefficients are, and a cubic spline is
convex exactly when its coefficients are convex over the knot averages. So a smooth term is another
cone, on the control points, seen through the B-spline basis.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import Basis, Blocks, compose
from isomodels._linalg.ordering import position
from isomodels._shapes.base import Cone, Face
from isomodels._shapes.chain import Chain
from isomodels._shapes.convex import Convex
from isomodels._types import Floats, Mask, Numbers, Points, ShapeSpec


def default_df(n_obs: float) -> int:
    """Return the number of spline coefficients, besides the level, for a sample of this size."""
    return max(round(2 * n_obs**0.2), 4)


def _b_splines(at: Floats, knots: Floats, degree: int) -> sparse.csr_array:
    from scipy.interpolate import BSpline

    if not len(at):
        return sparse.csr_array((0, len(knots) - degree - 1))
    # Extrapolation is never used: it only spares SciPy a slow check of the range.
    return sparse.csr_array(BSpline.design_matrix(at.clip(0, 1), knots, degree, extrapolate=True))


def _inner_knots(at: Floats, count: int) -> Floats:
    """Place knots halfway between even spacing and the quantiles of the distinct values.

    Quantiles alone leave a long tail to one piece, and even spacing leaves pieces without data.
    """
    levels = np.unique(at)
    blend = (levels + np.linspace(0, 1, len(levels))) / 2
    return np.interp(np.linspace(0, 1, count + 2)[1:-1], blend, levels)


@dataclass(frozen=True)
class Spline(Cone[Face]):
    """Splines on [0, 1] whose coefficients, after `ties` joins some, lie in `polygon`."""

    ends: Numbers
    knots: Floats
    degree: int
    ties: Blocks
    polygon: Cone[Any]
    rows: Basis
    parametric = True

    @classmethod
    def build(cls, values: Numbers, spec: ShapeSpec, df: int) -> Spline:
        """Return the cone with `df` coefficients besides the level, or all that the data allow."""
        ends = np.array([values.min(), values.max()])
        at = position(values, ends)
        df = min(df, len(np.unique(at)) - 1)
        degree = min(2 if spec.kind == "iso" else 3, df)
        inner = _inner_knots(at, df - degree)
        increasing = None if spec.increasing[0] is None else bool(spec.increasing[0])
        peak = None if spec.peak is None else position(np.array([spec.peak]), ends)[0]
        if peak is not None and not 0 < peak < 1:
            increasing, peak = bool(peak >= 1), None
        if peak is not None:
            degree = 2
            # The nearest knot moves to the peak, and one more is added for the slope fixed there.
            inner = _inner_knots(at, max(df - 1, 1))
            inner[np.abs(inner - peak).argmin()] = peak
        knots = np.concatenate([np.zeros(degree + 1), inner, np.ones(degree + 1)])
        labels = np.arange(len(knots) - degree - 1)

        polygon: Cone[Any]
        if peak is not None:
            # A quadratic spline is level at a knot when the two coefficients around it are equal.
            top = int(inner.searchsorted(peak)) + 1
            labels[top + 1 :] -= 1
            polygon = Chain.build(np.unique(labels), peak=top)
        elif spec.kind == "iso" or not degree:
            polygon = Chain.build(labels, increasing=bool(increasing))
        else:
            averages = np.convolve(knots[1:-1], np.full(degree, 1 / degree), mode="valid")
            polygon = Convex.build(averages, convex=spec.kind == "convex", increasing=increasing)
        ties = compose(Blocks(labels, labels[-1] + 1), polygon.rows)
        assert isinstance(ties, Blocks)
        return cls(ends, knots, degree, ties, polygon, compose(_b_splines(at, knots, degree), ties))

    def flat(self) -> Face:
        face: Face = self.polygon.flat()
        return face

    def refine(self, face: Face, score: Floats, weight: Floats, least: float) -> tuple[Face, float]:
        return self.polygon.refine(face, score, weight, least)

    def widen(self, face: Face, score: Floats, weight: Floats, least: float) -> Basis:
        return self.polygon.widen(face, score, weight, least)

    def evaluate(self, values: Floats, points: Points, *, interpolate: bool = False) -> Floats:
        at = position(points.columns[0], self.ends)
        result: Floats = _b_splines(at, self.knots, self.degree) @ values[self.ties.labels]
        if isinstance(self.polygon, Convex):
            result += self.polygon.extension(values, position(at, self.polygon.ends))
        return result

    def outside(self, points: Points) -> Mask:
        at = points.columns[0]
        return np.asarray((at < self.ends[0]) | (at > self.ends[1]))

    def open_sides(self, points: Points) -> Mask:
        # The spline is open on the same sides as its control polygon, past the same end.
        below, above = points.columns[0] < self.ends[0], points.columns[0] > self.ends[1]
        at_ends = self.polygon.open_sides(Points((np.array([-np.inf, np.inf]),)))
        return np.asarray(np.outer(below, at_ends[0]) | np.outer(above, at_ends[1]))

    def smooth_basis(self, counts: Floats) -> Basis:
        return self.rows
