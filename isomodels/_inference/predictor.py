"""What is needed to predict from a fit: its coefficients and its curves, and none of its rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from isomodels._messages import listed
from isomodels._shapes.base import Cone
from isomodels._solver.problem import Fit
from isomodels._types import Floats, Points
from isomodels._warn import warn


@dataclass(frozen=True)
class FittedCurve:
    """One centred curve, as its values at the nodes of its shape."""

    # The cone without its rows. It knows where the nodes lie, and how to fill in between them.
    nodes: Cone[Any]
    # The value at each node, which means nothing where the node is in an infinite end.
    finite_values: Floats
    # For each node, 0 where the curve is finite, and otherwise the sign of its infinity times a
    # rank. The higher the rank, the sooner it ran off.
    infinite_ends: Floats

    @cached_property
    def values(self) -> Floats:
        """The curve at its nodes, with its infinite ends."""
        infinities = np.copysign(np.inf, self.infinite_ends)
        return np.where(self.infinite_ends == 0, self.finite_values, infinities)

    def __call__(self, points: Points, *, interpolate: bool = False) -> Floats:
        """Return the curve at some points; NaN at a level or in a group that was never seen."""
        return self._evaluate(self.values, points, interpolate)

    def ranks(self, points: Points) -> Floats:
        """Return `infinite_ends` at some points."""
        return self._evaluate(self.infinite_ends, points, False)

    def _evaluate(self, values: Floats, points: Points, interpolate: bool) -> Floats:
        seen = ~self.nodes.unseen(points)
        if seen.all():
            return self.nodes.evaluate(values, points, interpolate=interpolate)
        result = np.full(len(points), np.nan)
        result[seen] = self.nodes.evaluate(values, points.take(seen), interpolate=interpolate)
        return result


@dataclass(frozen=True)
class Predictor:
    """The linear predictor as a function of new rows."""

    # The coefficients of the solver's columns, with the curves' means in the constant.
    coef: Floats
    curves: tuple[FittedCurve, ...]

    @classmethod
    def of(cls, fit: Fit, coef: Floats, curves: tuple[Floats, ...]) -> Predictor:
        """Return the predictor of a fit, given its coefficients and curves after centring."""
        parts = zip(fit.problem.cones, curves, fit.infinite_ends, strict=True)
        fitted = (FittedCurve(cone.without_rows(), values, ends) for cone, values, ends in parts)
        return cls(coef, tuple(fitted))

    def __call__(
        self, x: Floats, points: tuple[Points, ...], *, interpolate: bool = False
    ) -> Floats:
        """Return the linear predictor, less any offset, given the solver's columns for some rows.

        Where curves are infinite in opposite directions the one that ran off first wins, as it did
        in the fit. If neither did, the data don't decide, and the answer is NaN.
        """
        eta = x @ self.coef
        upward, downward = np.zeros(len(x)), np.zeros(len(x))
        for curve, at in zip(self.curves, points, strict=True):
            values = curve(at, interpolate=interpolate)
            if curve.infinite_ends.any():
                ranks = curve.ranks(at)
                upward, downward = np.fmax(upward, ranks), np.fmax(downward, -ranks)
                values[np.isinf(values)] = 0
            eta += values
        outcomes = [upward > downward, downward > upward, upward > 0]
        return np.asarray(eta + np.select(outcomes, [np.inf, -np.inf, np.nan], 0.0))

    def warn_of_opposed_ends(
        self, eta: Floats, points: tuple[Points, ...], names: list[str]
    ) -> None:
        """Warn if a prediction is NaN because infinite ends oppose each other at its row."""
        rows = np.flatnonzero(np.isnan(eta))
        if not (len(rows) and self.curves):
            return
        pairs = zip(self.curves, points, strict=True)
        values = np.array([curve(at.take(rows)) for curve, at in pairs])
        opposed = (values == np.inf).any(axis=0) & (values == -np.inf).any(axis=0)
        if opposed.any():
            involved = np.flatnonzero(np.isinf(values[:, opposed]).any(axis=1))
            warn(
                f"The prediction is NaN for {opposed.sum():,} of the rows, where the infinite ends "
                f"of {listed([names[index] for index in involved], spell=str)} pull in opposite "
                "directions. Use fit(shrink=True), which keeps the ends finite.",
                "EstimationWarning",
            )
