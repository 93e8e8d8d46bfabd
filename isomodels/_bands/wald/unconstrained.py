"""The model fitted with no constraint, on its linear columns and the curves' fixed bases."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from isomodels._bands.wald.inverse import Inverse, generalised_inverse
from isomodels._inference.scores import Scores
from isomodels._linalg.bases import ratio
from isomodels._linalg.hat_matrix import HatMatrix
from isomodels._solver.loss import Derivatives
from isomodels._solver.problem import Problem
from isomodels._types import Floats

_MOST_STEPS = 100
# A search ends once a step would gain less than this in chi-square.
_EXACT, _ROUGH = 1e-13, 1e-3
# Rows are running off if a step that gains less than the first still moves them by the second.
_NO_GAIN, _LONG_WAY = 1e-5, 0.03
# No step moves a row further than this on the link scale, since the quadratic model fails there.
_LONGEST_STEP = 5.0
# A coupling absorbs a column if it leaves less than this share of its sum of squares.
_ABSORBED = 1e-10


@dataclass(frozen=True)
class Unconstrained:
    """A fit on a fixed basis, with everything that its variances are worked out from."""

    coef: Floats
    # The information about all the coefficients, at unit scale.
    gram: Floats
    # Each column's weighted sum of squares, which is that diagonal unless the rows are coupled.
    squares: Floats
    # The information's inverse over the directions that were fitted and that the data determine.
    # With no level, it is that of the fit whose predictor has a fixed mean.
    inverse: Floats
    # Multiplies a symmetric matrix by that inverse, on both sides.
    sandwich: Callable[[Floats], Floats]
    scores: Scores
    converged: bool
    has_level: bool


@dataclass(frozen=True)
class Information:
    """The rows' derivatives, and what they say of the coefficients; see `Unconstrained`."""

    rows: Derivatives
    gram: Floats
    squares: Floats
    inverse: Floats
    rank: int
    sandwich: Callable[[Floats], Floats]


@dataclass(frozen=True)
class _Point:
    """Some coefficients with their predictor, its deviance, and the loss's extra parameters."""

    coef: Floats
    eta: Floats
    deviance: float
    extra: Floats


class BasisProblem:
    """The loss of a model, over the coefficients of a `HatMatrix`.

    `scale` and `rounding` are those of the shape fit's `Scores`. They say what is negligible.
    """

    def __init__(self, problem: Problem, matrix: HatMatrix, scale: float, rounding: float) -> None:
        self.problem, self.matrix = problem, matrix
        self.scale = scale if scale > 0 else 1.0
        self._rounding, self._open_sides = rounding, problem.loss.open_sides(problem)

    @property
    def _has_level(self) -> bool:
        return self.problem.loss.has_level

    def _squared_error(self, eta: Floats) -> Derivatives:
        """Return the derivatives of a least-squares loss."""
        return Derivatives(self.problem.weight * (self.problem.y - eta), self.problem.weight)

    def _row_variances(self, found: Information) -> Floats:
        """Return the variance of each row's fitted predictor, at unit scale."""
        return self.matrix.quadratic(found.inverse)

    @cached_property
    def _prior_gram(self) -> Floats:
        """The cross-products under the prior weights, which all least-squares fits share."""
        return self.matrix.gram(self.problem.weight)

    def fit(self, start: Floats, *, separated: bool = False) -> Unconstrained:
        """Return the optimum or, where it isn't finite, the estimate of Firth (1993).

        `separated` says that it is known not to be finite.
        """
        if self.problem.family.least_squares:
            return self._least_squares(start, None)
        point = self._safe_start(start)
        if not separated:
            reached, found, converged = self._climb(point, None, _EXACT)
            if converged or self._open_sides is None:
                return self._finish(reached, found, None, converged=converged)
        return self._firth(point)

    def fit_within(self, subspace: Floats, start: Floats, unused: int | None) -> Unconstrained:
        """Fit combinations of the columns of `subspace`, closely enough for a score test.

        If the subspace is simply all the columns but one set of hats, `unused` gives that set's
        number, and the search saves the work on it.
        """
        if self.problem.family.least_squares:
            return self._least_squares(start, subspace)
        if unused is None:
            point, found, converged = self._climb(self._safe_start(start), subspace, _ROUGH)
            return self._finish(point, found, subspace, converged=converged)
        matrix, coef = self.matrix, np.zeros(len(start))
        kept = np.delete(np.arange(len(start)), matrix.slices[unused])
        fewer = HatMatrix(matrix.x, [*matrix.hats[:unused], *matrix.hats[unused + 1 :]])
        smaller = type(self)(self.problem, fewer, self.scale, self._rounding)
        point, _, converged = smaller._climb(smaller._safe_start(start[kept]), None, _ROUGH)
        coef[kept] = point.coef
        return self._finish(replace(point, coef=coef), None, subspace, converged=converged)

    def _predictor(self, coef: Floats) -> Floats:
        return self.matrix.apply(coef) + self.problem.offset

    def _evaluated(self, coef: Floats, eta: Floats, near: Floats | None = None) -> _Point:
        return _Point(coef, eta, *self.problem.loss.evaluate(self.problem, eta, near))

    def _safe_start(self, warm: Floats) -> _Point:
        """Return the warm start, unless a constant fits better or it is far out."""
        problem, cold = self.problem, np.zeros(len(warm))
        if problem.constant:
            cold[0] = problem.loss.starting_level(problem)
        flat, eta = self._evaluated(cold, self._predictor(cold)), self._predictor(warm)
        if not np.abs(eta - flat.eta).max() < 20:
            return flat
        return min(flat, self._evaluated(warm, eta), key=lambda point: point.deviance)

    def _information(
        self, rows: Derivatives, subspace: Floats | None, *, rough: bool = False
    ) -> Information:
        """Sum the rows' Hessian onto the coefficients, and invert it within any subspace."""
        least_squares = self.problem.family.least_squares
        gram = self._prior_gram if least_squares else self.matrix.gram(rows.curvature)
        squares, masses = gram.diagonal().copy(), gram[:1].copy()
        if rows.coupling is not None:
            gram = gram - (rows.coupling.rough_gram if rough else rows.coupling.gram)(
                self.matrix.span
            )
        within = gram if subspace is None else subspace.T @ gram @ subspace
        if rows.coupling is not None:
            before = squares if subspace is None else squares @ subspace**2
            absorbed = within.diagonal() <= _ABSORBED * before
            within[absorbed] = within[:, absorbed] = 0
        is_plain = subspace is None and rows.coupling is None and self._has_level
        widest = max(self.matrix.slices, key=lambda hats: hats.stop - hats.start, default=None)
        inverse = generalised_inverse(within, widest if is_plain else None)
        if subspace is not None:
            inverse = Inverse(subspace @ inverse.matrix @ subspace.T, inverse.rank)
        if not self._has_level and masses[0, 0]:
            # The constant makes up for whatever the other columns add to the mean.
            means = masses[0] / masses[0, 0]
            inverse.matrix[0] -= means @ inverse.matrix
            inverse.matrix[:, 0] -= inverse.matrix @ means
        return Information(rows, gram, squares, inverse.matrix, inverse.rank, inverse.sandwich)

    def _least_squares(self, coef: Floats, subspace: Floats | None) -> Unconstrained:
        """Take the one Newton step that reaches the optimum of a sum of squares."""
        rows = self._squared_error(self._predictor(coef))
        found = self._information(rows, subspace)
        coef = coef + found.inverse @ self.matrix.sums(rows.score)
        rows = self._squared_error(self._predictor(coef))
        return self._result(coef, replace(found, rows=rows), 0, converged=True)

    def _climb(
        self, point: _Point, subspace: Floats | None, tol: float
    ) -> tuple[_Point, Information, bool]:
        """Take Newton steps until they gain nothing, or until some rows are seen to run off.

        This returns the last point, the rough information there, and whether it is the optimum.
        """
        problem, sides = self.problem, self._open_sides
        for _ in range(_MOST_STEPS):
            rows = problem.loss.derivatives(problem, point.eta, point.extra)
            found = self._information(rows, subspace, rough=True)
            gradient = self.matrix.sums(rows.score)
            step = found.inverse @ gradient
            gain, moves = step @ gradient / self.scale, self.matrix.apply(step)
            furthest = held = np.abs(moves).max()
            runs_off = sides is not None and gain < _NO_GAIN and furthest > _LONG_WAY
            if runs_off or gain < tol:
                return point, found, not runs_off
            if sides is not None:
                # A row that heads for its own end of the range gains from a step of any length.
                held = np.abs(moves).max(initial=0, where=moves * sides <= 0)
            length = _LONGEST_STEP / max(held, _LONGEST_STEP)
            while True:
                moved = point.coef + length * step, point.eta + length * moves
                trial = self._evaluated(*moved, point.extra)
                # Near the optimum, a rise in deviance is rounding.
                if not trial.deviance > point.deviance or length * furthest < 1e-4:
                    break
                length /= 2
            point = trial
        return point, found, False

    def _finish(
        self, point: _Point, found: Information | None, subspace: Floats | None, *, converged: bool
    ) -> Unconstrained:
        """Return the fit at the end of a search, given any information that it last worked out."""
        # Variances use the expected information, which only a canonical link has in hand already.
        rows = self.problem.loss.information(self.problem, point.eta, point.extra)
        if (
            found is None
            or rows.coupling is not None
            or not np.allclose(rows.curvature, found.rows.curvature, rtol=1e-12, atol=0)
        ):
            found = self._information(rows, subspace)
        found = replace(found, rows=rows)
        return self._result(point.coef, found, len(point.extra), converged=converged)

    def _covariance_times(self, inverse: Floats, columns: Floats) -> Floats:
        """Multiply some columns by the covariance of the rows' fitted predictors."""
        sums = self.matrix.span.weighted_sums(columns, np.ones(len(columns)))
        return self.matrix.apply(self.scale * inverse @ sums)

    def _firth(self, point: _Point) -> Unconstrained:
        """Solve the score equations with the term that removes the estimate's first-order bias."""
        problem, loss = self.problem, self.problem.loss
        length, last_step, last_gain = 1.0, np.zeros(len(point.coef)), 0.0
        for _ in range(_MOST_STEPS):
            eta, extra = point.eta, point.extra
            found = self._information(loss.information(problem, eta, extra), None, rough=True)
            variances = self.scale * self._row_variances(found)
            covariance = partial(self._covariance_times, found.inverse)
            adjustment = loss.firth_scores(problem, eta, extra, variances, covariance)
            if found.rows.coupling is not None:
                adjustment += found.rows.coupling.firth_correction(self.matrix.span, found.inverse)
            gradient = self.matrix.sums(found.rows.score + adjustment)
            step = found.inverse @ gradient
            gain = float(step @ gradient)
            # The estimate is then within a thousandth of a standard error.
            if gain < 1e-6 * self.scale:
                break
            # The adjustment has a slope of its own, which makes whole steps overshoot. The last
            # step shows by how much (Barzilai and Borwein 1988).
            slope = last_gain - last_step @ gradient
            length = float(np.clip(length * last_gain / slope, 0.25, 1.0)) if slope > 0 else 1.0
            moves = self.matrix.apply(step)
            length = min(length, _LONGEST_STEP / 2 / np.abs(moves).max())
            point = self._evaluated(point.coef + length * step, eta + length * moves, extra)
            last_step, last_gain = step, gain
        if found.rows.coupling is not None:
            found = self._information(found.rows, None)
        return self._result(
            point.coef, found, len(point.extra), converged=gain < _ROUGH * self.scale
        )

    def _result(
        self, coef: Floats, found: Information, n_extra: int, *, converged: bool
    ) -> Unconstrained:
        problem, family = self.problem, self.problem.family
        values, weight = found.rows.score, found.rows.curvature
        n_obs = float(problem.counts.sum())
        df_resid = max(n_obs - found.rank - n_extra + problem.loss.n_fixed_extras, 0.0)
        pearson = float(values @ ratio(values, weight))
        scale = pearson / df_resid if df_resid else np.nan
        scores = Scores(
            values=values,
            weight=weight,
            counts=problem.counts,
            n_obs=n_obs,
            df_resid=df_resid,
            scale=1.0 if family.unit_scale else scale,
            scale_is_known=family.unit_scale,
            leverages=lambda: weight * self._row_variances(found),
            rounding=self._rounding,
            coupling=found.rows.coupling,
            score_residuals=found.rows.score_residuals,
        )
        matrices = found.gram, found.squares, found.inverse, found.sandwich
        return Unconstrained(coef, *matrices, scores, converged, self._has_level)
