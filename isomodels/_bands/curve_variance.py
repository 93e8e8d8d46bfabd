"""Variances of points on the curves, in the linear model that holds X and every curve's basis.

A parametric curve brings its whole basis, so its Wald band doesn't rely on which constraints bind.
For a step curve the likelihood ratio covers the noise in the point's own block. What this model
adds is the *excess* over that noise: the error passed on by the coefficients and the other curves.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from isomodels._inference.estimate import Estimate
from isomodels._linalg.bases import compose, expand, ratio, sum_onto, width
from isomodels._linalg.projection import Projector
from isomodels._types import Floats, Points

_CHUNK = 1000


@dataclass(frozen=True)
class Spreads:
    """For each point, what is known of its error beyond the step curves' own likelihood ratios."""

    excess: Floats
    # The variance of the step curves' own blocks.
    own: Floats
    # How far the value could move between fits that are equally good.
    ambiguity: Floats


class JointModel:
    """The weighted linear model in X and the curves' bases."""

    def __init__(self, estimate: Estimate) -> None:
        linear, fit, errors = estimate.reported, estimate.fit, estimate.errors
        cones, self._estimate = fit.problem.cones, estimate
        # Several curves may share a step in more ways than one, and the solver finds just one.
        alone = len(cones) == 1
        self._faces = [face.basis for face in fit.state.faces] if alone else linear.widened_faces()
        pairs = zip(cones, self._faces, strict=True)
        bases = [cone.rows if cone.parametric else compose(cone.rows, own) for cone, own in pairs]
        self._projector = Projector(bases, linear.weight, fit.problem.x)
        span, shares = self._projector.span, fit.finite_weight / (fit.finite_weight.sum() or 1.0)
        self._centre, self._means = shares @ fit.problem.x, [sum_onto(own, shares) for own in bases]
        if not self._projector.dense or errors.has_no_variance(linear.row_scores):
            return
        self._gram = span.gram(linear.weight)
        if not errors.robust:
            self._meat = linear.scale * self._gram
        elif errors.dependent:
            self._meat = errors.meat(linear.row_scores, span.apply(np.eye(span.size)))
        else:
            self._meat = span.gram(errors.row_variances(linear.row_scores))

    def _columns(self, place: int, points: Points) -> Floats:
        """Return the weight of each of a curve's coefficients in its value at each point."""
        cone, basis = self._estimate.fit.problem.cones[place], self._faces[place]
        if cone.parametric:
            return np.array([cone.evaluate(unit, points) for unit in np.eye(width(cone.rows))])
        numbers = np.arange(width(basis), dtype=float)
        return np.asarray(numbers[:, None] == cone.evaluate(expand(basis, numbers), points), float)

    def _chunk(self, x: Floats, points: Mapping[int, Points]) -> Floats:
        estimate, span = self._estimate, self._projector.span
        cones, own = estimate.fit.problem.cones, np.zeros(len(x))
        values = {place: estimate.curve(place, at) for place, at in points.items()}
        # The one finite limit of an infinite step already allows for the error in the level.
        endless = np.any([np.isinf(own) for own in values.values()], axis=0)
        if endless.any():
            x = x - np.outer(x[:, 0] * endless, self._centre)
        weights = np.vstack([x.T, *(np.outer(mean, x[:, 0]) for mean in self._means)])
        blocks = ratio(self._meat.diagonal(), self._gram.diagonal() ** 2)
        for place, at in points.items():
            columns, finite = self._columns(place, at), np.isfinite(values[place])
            if not cones[place].parametric:
                own += np.where(finite, blocks[span.slices[place]] @ columns, 0)
            counted = finite | cones[place].parametric
            weights[span.slices[place]] += (columns - self._means[place][:, None]) * counted
        solved = self._projector.solve(weights)
        variances = np.einsum("ij,ij->j", solved, self._meat @ solved)
        # What the data leave open is no more than a step, if only step curves share it.
        left = np.abs(weights - self._gram @ solved).max(axis=0, initial=0)
        bounded = not estimate.cov.lost.size and not any(cones[k].parametric for k in points)
        steps = (np.abs(np.diff(curve)).max(initial=0) for curve in estimate.curves)
        extent = max(steps, default=0.0) if bounded else np.inf
        ambiguity = np.where(left > 1e-6, extent * np.maximum(left, 1e-6), 0.0)
        # Two-way clustering can give a negative variance.
        negative = (variances < 0) & (len(estimate.errors.groups) > 1)
        excess = np.where(negative, np.nan, np.maximum(variances - own, 0))
        return np.array([excess, own, ambiguity])

    def spreads(self, x: Floats, points: Mapping[int, Points]) -> Spreads:
        """Return the spreads of `x @ coef` plus some centred curves, each at its points."""
        estimate, none = self._estimate, np.zeros(len(x))
        if estimate.errors.has_no_variance(estimate.reported.row_scores):
            return Spreads(none + np.nan, none, none)
        if not self._projector.dense:
            if any(estimate.fit.problem.cones[place].parametric for place in points):
                raise ValueError(
                    f"A band isn't available beside {self._projector.span.size:,} steps. Round "
                    "the other terms' variables, or give those terms smooth=True too."
                )
            return Spreads(estimate.cov.errors_of(x) ** 2, none, none)
        chunks = np.array_split(np.arange(len(x)), len(x) // _CHUNK + 1)
        parts = [
            self._chunk(x[rows], {place: at.take(rows) for place, at in points.items()})
            for rows in chunks
        ]
        return Spreads(*np.hstack(parts))
