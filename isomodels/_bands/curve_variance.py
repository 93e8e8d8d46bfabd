"""Variances of points on the curves, in the linear model that holds X and every curve's basis.

A parametric curve brings its whole basis, so its Wald band doesn't rely on which constraints bind.
For a step curve the likelihood ratio covers the noise in the point's own block. What this model
adds is the *excess* over that noise: the error passed on by the coefficients and the other curves.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from isomodels._bands.support import Chords
from isomodels._bands.targets import Targets
from isomodels._inference.covariance import least_scale
from isomodels._inference.estimate import Estimate
from isomodels._linalg.bases import compose, expand, ratio, sum_onto, width
from isomodels._linalg.projection import Projector
from isomodels._types import Floats, Mask, Points
from isomodels._warn import warn

_CHUNK = 1000


@dataclass(frozen=True)
class Spreads:
    """For each point, what is known of its error beyond the step curves' own likelihood ratios."""

    excess: Floats
    # The variance of the step curves' own blocks.
    in_blocks: Floats
    # How far the value could move between fits that are equally good.
    ambiguity: Floats


class CurveVariance:
    """The weighted linear model in X and the curves' bases."""

    def __init__(self, estimate: Estimate) -> None:
        linear, fit, errors = estimate.reported, estimate.fit, estimate.errors
        self._estimate, self._cones = estimate, fit.problem.cones
        # Several curves may share a step in more ways than one, and the solver finds just one.
        alone = len(self._cones) == 1
        self._faces = [face.basis for face in fit.state.faces] if alone else linear.widened_faces()
        bases = [
            cone.rows if cone.parametric else compose(cone.rows, face)
            for cone, face in zip(self._cones, self._faces, strict=True)
        ]
        self._projector = Projector(bases, linear.weight, fit.problem.x)
        shares = fit.finite_weight / (fit.finite_weight.sum() or 1.0)
        self._x_means = shares @ fit.problem.x
        self._basis_means = [sum_onto(basis, shares) for basis in bases]
        self._has_variance = not errors.has_no_variance(linear.row_scores)
        if not (self._projector.dense and self._has_variance):
            return
        span = self._projector.span
        self._gram = span.gram(linear.weight)
        if not errors.robust:
            self._meat = linear.scale * self._gram
        elif errors.dependent:
            self._meat = errors.meat(linear.row_scores, span.apply(np.eye(span.size)))
        else:
            self._meat = span.gram(errors.row_variances(linear.row_scores))

    def _columns(self, term_index: int, points: Points) -> Floats:
        """Return the weight of each of a curve's coefficients in its value at each point."""
        cone, face = self._cones[term_index], self._faces[term_index]
        if cone.parametric:
            return np.array([cone.evaluate(unit, points) for unit in np.eye(width(cone.rows))])
        block_numbers = np.arange(width(face), dtype=float)
        blocks_at_points = cone.evaluate(expand(face, block_numbers), points)
        return np.asarray(block_numbers[:, None] == blocks_at_points, float)

    def _weights(self, targets: Targets, chords: Mapping[int, Chords]) -> tuple[Floats, Floats]:
        """Return each target's weights on the coefficients, as a column, and its `in_blocks`."""
        x, slices = targets.x, self._projector.span.slices
        values = {k: self._estimate.curve(k, at) for k, at in targets.points.items()}
        # The one finite limit of an infinite step already allows for the error in the level.
        at_infinity = np.any([np.isinf(heights) for heights in values.values()], axis=0)
        if at_infinity.any():
            x = x - np.outer(x[:, 0] * at_infinity, self._x_means)
        weights = np.vstack([x.T, *(np.outer(means, x[:, 0]) for means in self._basis_means)])
        block_variances = ratio(self._meat.diagonal(), self._gram.diagonal() ** 2)
        in_blocks = np.zeros(len(x))
        for term_index, at in targets.points.items():
            columns_at = partial(self._columns, term_index)
            columns = chords[term_index].of(columns_at) if term_index in chords else columns_at(at)
            centred = columns - self._basis_means[term_index][:, None]
            if not self._cones[term_index].parametric:
                finite = np.isfinite(values[term_index])
                in_blocks += np.where(finite, block_variances[slices[term_index]] @ columns, 0)
                centred *= finite
            weights[slices[term_index]] += centred
        return weights, in_blocks

    def _ambiguity(self, targets: Targets, undetermined: Floats) -> Floats:
        """Bound how far each target could move, given the size of its undetermined part."""
        estimate, extent = self._estimate, np.inf
        # What the data leave open is no more than a step, if only step curves share it.
        only_steps = not any(self._cones[term_index].parametric for term_index in targets.points)
        if only_steps and not estimate.cov.lost.size:
            steps = [np.abs(np.diff(curve)).max(initial=0) for curve in estimate.curves]
            extent = max(steps, default=0.0)
        return np.where(undetermined > 1e-6, extent * np.maximum(undetermined, 1e-6), 0.0)

    def _vanishing(self, variances: Floats, weights: Floats, solved: Floats) -> Mask:
        """Mark, with a warning, the Wald intervals whose robust variance is zero to rounding."""
        estimate = self._estimate
        if not (estimate.errors.robust and all(cone.parametric for cone in self._cones)):
            return np.zeros(len(variances), dtype=bool)
        by_the_model = np.einsum("ij,ij->j", solved, weights)
        vanishing = np.abs(variances) < least_scale(estimate.reported.row_scores) * by_the_model
        if vanishing.any():
            warn(f"Some intervals are NaN. {estimate.errors.why_zero}", "EstimationWarning")
        return np.asarray(vanishing)

    def _chunk(self, targets: Targets, chords: Mapping[int, Chords]) -> Floats:
        """Return the fields of `Spreads` as three rows."""
        weights, in_blocks = self._weights(targets, chords)
        solved = self._projector.solve(weights)
        variances = np.einsum("ij,ij->j", solved, self._meat @ solved)
        undetermined = np.abs(weights - self._gram @ solved).max(axis=0, initial=0)
        # Two-way clustering can give a negative variance.
        negative = (variances < 0) & (len(self._estimate.errors.groups) > 1)
        unknown = negative | self._vanishing(variances, weights, solved)
        excess = np.where(unknown, np.nan, np.maximum(variances - in_blocks, 0))
        return np.array([excess, in_blocks, self._ambiguity(targets, undetermined)])

    def spreads(self, targets: Targets, chords: Mapping[int, Chords]) -> Spreads:
        """Return the targets' spreads, with `chords` in place of some splines' points."""
        zeros = np.zeros(len(targets))
        if not self._has_variance:
            return Spreads(zeros + np.nan, zeros, zeros)
        if not self._projector.dense:
            if any(self._cones[term_index].parametric for term_index in targets.points):
                raise ValueError(
                    f"This band isn't available beside {self._projector.span.size:,} steps in the "
                    "other curves. Use method='wald', or round the other terms' variables."
                )
            return Spreads(self._estimate.cov.errors_of(targets.x) ** 2, zeros, zeros)
        parts = [
            self._chunk(targets.take(rows), {k: found.take(rows) for k, found in chords.items()})
            for rows in np.array_split(np.arange(len(targets)), len(targets) // _CHUNK + 1)
        ]
        return Spreads(*np.hstack(parts))
