"""The model fitted with no constraint, on its linear columns and the curves' fixed bases."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from isomodels._inference.scores import Scores
from isomodels._linalg.bases import ratio
from isomodels._linalg.cholesky import unit_diagonal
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


def generalised_inverse(gram: Floats) -> tuple[Floats, int]:
    """Invert cross-products over as many columns as are independent, and say how many those are."""
    inverse, scaled = np.zeros(gram.shape), gram.copy()
    if not gram.diagonal().any():
        return inverse, 0
    lengths = unit_diagonal(scaled)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(scaled, tol=1e-10)
    kept = pivots[:rank].astype(np.intp) - 1
    upper = np.triu(linalg.lapack.dpotri(factor[:rank, :rank])[0])
    inverse[np.ix_(kept, kept)] = upper + np.triu(upper, 1).T
    return inverse / np.outer(lengths, lengths), int(rank)


class BasisProblem:
    """The loss of a model, over the coefficients of a `HatMatrix`.

    The shape fit's scores say how large a gain in deviance matters, and how large rounding is.
    """

    def __init__(self, problem: Problem, matrix: HatMatrix, shape_scores: Scores) -> None:
        self.problem, self.matrix = problem, matrix
        self.scale = shape_scores.scale if shape_scores.scale > 0 else 1.0
        self._rounding = shape_scores.rounding
        self._can_run_off = problem.loss.open_sides(problem) is not None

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
        start = self._safe_start(start)
        if not separated:
            fitted = self._maximise(start, None, _EXACT)
            if fitted.converged or not self._can_run_off:
                return fitted
        return self._firth(start)

    def fit_within(self, subspace: Floats, start: Floats) -> Unconstrained:
        """Fit combinations of the columns of `subspace`, closely enough for a score test."""
        return self._maximise(self._safe_start(start), subspace, _ROUGH)

    def _predictor(self, coef: Floats) -> Floats:
        return self.matrix.apply(coef) + self.problem.offset

    def _safe_start(self, warm: Floats) -> Floats:
        """Return the warm start, unless a constant fits better or it is far out."""
        problem = self.problem
        if problem.family.least_squares:
            return warm
        cold = np.zeros(len(warm))
        if problem.constant:
            cold[0] = problem.loss.starting_level(problem)
        warm_eta, cold_eta = self._predictor(warm), self._predictor(cold)
        is_near = np.abs(warm_eta - cold_eta).max() < 20
        return warm if is_near and problem.deviance(warm_eta) < problem.deviance(cold_eta) else cold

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
        inverse, rank = generalised_inverse(within)
        if subspace is not None:
            inverse = subspace @ inverse @ subspace.T
        if not self._has_level and masses[0, 0]:
            # The constant makes up for whatever the other columns add to the mean.
            means = masses[0] / masses[0, 0]
            inverse[0] -= means @ inverse
            inverse[:, 0] -= inverse @ means
        return Information(rows, gram, squares, inverse, rank)

    def _maximise(self, coef: Floats, subspace: Floats | None, tol: float) -> Unconstrained:
        """Take Newton steps until they gain nothing, or until some rows are seen to run off."""
        problem, loss, eta = self.problem, self.problem.loss, self._predictor(coef)
        if problem.family.least_squares:
            rows = self._squared_error(eta)
            found = self._information(rows, subspace)
            coef = coef + found.inverse @ self.matrix.sums(rows.score)
            rows = self._squared_error(self._predictor(coef))
            return self._result(coef, replace(found, rows=rows), 0, converged=True)
        (deviance, extra), converged = loss.evaluate(problem, eta, None), False
        for _ in range(_MOST_STEPS):
            found = self._information(loss.derivatives(problem, eta, extra), subspace, rough=True)
            gradient = self.matrix.sums(found.rows.score)
            step = found.inverse @ gradient
            gain, moves = step @ gradient / self.scale, self.matrix.apply(step)
            furthest = np.abs(moves).max()
            runs_off = self._can_run_off and gain < _NO_GAIN and furthest > _LONG_WAY
            if runs_off or gain < tol:
                converged = not runs_off
                break
            length = min(1.0, _LONGEST_STEP / furthest)
            # Near the optimum, a rise in deviance is rounding.
            while (trial := loss.evaluate(problem, eta + length * moves, extra))[0] > deviance:
                if length * furthest < 1e-4:
                    break
                length /= 2
            coef, eta, (deviance, extra) = coef + length * step, eta + length * moves, trial
        # Variances use the expected information, which only a canonical link has in hand already.
        rows = loss.information(problem, eta, extra)
        in_hand = np.allclose(rows.curvature, found.rows.curvature, rtol=1e-12, atol=0)
        if rows.coupling is not None or not in_hand:
            found = self._information(rows, subspace)
        return self._result(coef, replace(found, rows=rows), len(extra), converged=converged)

    def _covariance_times(self, inverse: Floats, columns: Floats) -> Floats:
        """Multiply some columns by the covariance of the rows' fitted predictors."""
        sums = self.matrix.span.weighted_sums(columns, np.ones(len(columns)))
        return self.matrix.apply(self.scale * inverse @ sums)

    def _firth(self, coef: Floats) -> Unconstrained:
        """Solve the score equations with the term that removes the estimate's first-order bias."""
        problem, loss, extra = self.problem, self.problem.loss, None
        length, last_step, last_gain = 1.0, np.zeros(len(coef)), 0.0
        for _ in range(_MOST_STEPS):
            eta = self._predictor(coef)
            extra = loss.evaluate(problem, eta, extra)[1]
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
            length = min(length, _LONGEST_STEP / 2 / np.abs(self.matrix.apply(step)).max())
            coef, last_step, last_gain = coef + length * step, step, gain
        if found.rows.coupling is not None:
            found = self._information(found.rows, None)
        n_extra = 0 if extra is None else len(extra)
        return self._result(coef, found, n_extra, converged=gain < _ROUGH * self.scale)

    def _result(
        self, coef: Floats, found: Information, n_extra: int, *, converged: bool
    ) -> Unconstrained:
        problem, family = self.problem, self.problem.family
        values, weight, inverse = found.rows.score, found.rows.curvature, found.inverse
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
        has_level = self._has_level
        return Unconstrained(coef, found.gram, found.squares, inverse, scores, converged, has_level)
