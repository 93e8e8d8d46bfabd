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

from isomodels._linalg.bases import Basis, Blocks, as_sparse, compose, sum_onto
from isomodels._linalg.ordering import distinct, position
from isomodels._shapes.base import Cone, Face, Range
from isomodels._shapes.chain import Chain
from isomodels._shapes.convex import Convex
from isomodels._shapes.roughness import N_SPLINES, generous_knots, roughness_root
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


def _inner_knots(levels: Floats, count: int) -> Floats:
    """Place knots halfway between even spacing and the quantiles of the distinct values.

    Quantiles alone leave a long tail to one piece, and even spacing leaves pieces without data.
    """
    blend = (levels + np.linspace(0, 1, len(levels))) / 2
    return np.interp(np.linspace(0, 1, count + 2)[1:-1], blend, levels)


def _layout(
    at: Floats, counts: Floats, spec: ShapeSpec, degree: int, has_peak: bool
) -> tuple[int, Floats]:
    """Return the inner knots, and the degree, which is lowered if there are too few values for it.

    A peak takes the place of a knot and fixes the slope there, so it brings one more knot.
    """
    if spec.penalised:
        levels, codes = distinct(at)
        if len(levels) > 2:
            n_pieces = (N_SPLINES if spec.df is None else spec.df + 1) - degree + has_peak
            at_level = sum_onto(Blocks(codes, len(levels)), counts)
            return degree, generous_knots(levels, at_level, n_pieces)
    levels = np.unique(at)
    df = min(spec.df or default_df(counts.sum()), len(levels) - 1)
    if has_peak:
        return degree, _inner_knots(levels, max(df - 1, 1))
    degree = min(degree, df)
    return degree, _inner_knots(levels, df - degree)


def _clamped(inner: Floats, degree: int) -> Floats:
    """Return all the knots, with 0 and 1 repeated so that the end coefficients are end values."""
    return np.concatenate([np.zeros(degree + 1), inner, np.ones(degree + 1)])


def _polygon(
    knots: Floats, degree: int, convex: bool | None, increasing: bool | None
) -> tuple[Chain | Convex, Blocks]:
    """Return the cone of the control polygon, and the node in it of each B-spline."""
    polygon: Chain | Convex
    if convex is None or not degree:
        polygon = Chain.build(np.arange(len(knots) - degree - 1), increasing=bool(increasing))
    else:
        averages = np.convolve(knots[1:-1], np.full(degree, 1 / degree), mode="valid")
        polygon = Convex.build(averages, convex=convex, increasing=increasing)
    return polygon, polygon.rows


def _peaked_polygon(inner: Floats, peak: float) -> tuple[Chain, Blocks]:
    """Return the same for a quadratic spline with its peak at one of the inner knots.

    It is level at a knot when the two coefficients around it are equal, so they share a node.
    """
    top = int(inner.searchsorted(peak)) + 1
    nodes = np.arange(len(inner) + 3)
    nodes[top + 1 :] -= 1
    polygon = Chain.build(nodes, peak=top)
    return polygon, polygon.rows


@dataclass(frozen=True)
class Spline(Cone[Face]):
    """Splines on [0, 1] whose coefficients, after `ties` joins some, lie in `polygon`."""

    ends: Numbers
    knots: Floats
    degree: int
    ties: Blocks
    polygon: Cone[Any]
    rows: Basis
    # Whether the data are to choose a penalty on its roughness.
    penalised: bool = False

    parametric = True

    @classmethod
    def build(
        cls, values: Numbers, spec: ShapeSpec, counts: Floats, *, convex: bool | None
    ) -> Spline:
        """Return the cone that a spec asks for. `convex` is None if the curve may bend either way.

        It has `spec.df` coefficients besides the level, or all that the data allow.
        """
        ends = np.array([values.min(), values.max()])
        at = position(values, ends)
        increasing = None if spec.increasing[0] is None else bool(spec.increasing[0])
        peak = None if spec.peak is None else position(np.array([spec.peak]), ends)[0]
        if peak is not None and not 0 < peak < 1:
            # All the data lie on one side of the peak.
            increasing, peak = bool(peak >= 1), None

        degree, inner = _layout(at, counts, spec, 2 if convex is None else 3, peak is not None)
        if peak is None:
            polygon, ties = _polygon(_clamped(inner, degree), degree, convex, increasing)
        else:
            inner[np.abs(inner - peak).argmin()] = peak
            polygon, ties = _peaked_polygon(inner, peak)
        knots = _clamped(inner, degree)
        rows = compose(_b_splines(at, knots, degree), ties)
        return cls(ends, knots, degree, ties, polygon, rows, spec.penalised)

    @classmethod
    def on_knots(cls, ends: Numbers, knots: Floats, degree: int, *, extends: bool) -> Spline:
        """Return splines with no rows, good only for evaluating their B-splines' coefficients.

        Beyond their ends they keep their slopes if `extends`, and otherwise their values.
        """
        polygon, ties = _polygon(knots, degree, True if extends else None, increasing=True)
        return cls(ends, knots, degree, ties, polygon, ties).without_rows()

    def flat(self) -> Face:
        face: Face = self.polygon.flat()
        return face

    def refine(self, face: Face, score: Floats, weight: Floats, least: float) -> tuple[Face, float]:
        return self.polygon.refine(face, score, weight, least)

    def widen(self, face: Face, score: Floats, weight: Floats, least: float) -> Basis:
        return self.polygon.widen(face, score, weight, least)

    def ranges(self, counts: Floats) -> list[Range]:
        # The spline meets its control polygon at both ends, and at a peak.
        return self.polygon.ranges(counts)

    def roughness(self) -> list[Floats]:
        if not self.penalised or self.degree < 2:
            return []
        return [np.asarray(roughness_root(self.knots, self.degree) @ as_sparse(self.ties))]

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
