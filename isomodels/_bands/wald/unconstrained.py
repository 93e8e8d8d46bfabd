"""The model fitted with no constraint, on its linear columns and the curves' fixed bases."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from isomodels._inference.scores import Scores
from isomodels._linalg.bases import ratio
from isomodels._linalg.cholesky import unit_diagonal
from isomodels._linalg.hat_matrix import HatMatrix
from isomodels._solver.problem import Problem
from isomodels._types import Floats

_MOST_STEPS = 100
# A search ends once a step would gain less than this in chi-square.
_EXACT, _ROUGH = 1e-13, 1e-3
# Rows are running off if a step that gains less than the first still moves them by the second.
_NO_GAIN, _LONG_WAY = 1e-5, 0.03
# No step moves a row further than this on the link scale, since the quadratic model fails there.
_LONGEST_STEP = 5.0


@dataclass(frozen=True)
class Unconstrained:
    """A fit on a fixed basis, with everything that its variances are worked out from."""

    coef: Floats
    # The information about all the coefficients, at unit scale.
    gram: Floats
    # Its inverse over the directions that were fitted and that the data determine.
    inverse: Floats
    scores: Scores
    converged: bool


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

    The shape fit's scores say how large a gain in deviance matters, and how large rounding is. A
    model whose likelihood ties its rows together supplies its own `fit`.
    """

    def __init__(self, problem: Problem, matrix: HatMatrix, shape_scores: Scores) -> None:
        self.problem, self.matrix = problem, matrix
        self.scale = shape_scores.scale if shape_scores.scale > 0 else 1.0
        self._rounding = shape_scores.rounding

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
            if fitted.converged or self.problem.family.floor == -np.inf:
                return fitted
        return self._firth(start)

    def fit_within(self, subspace: Floats, start: Floats) -> Unconstrained:
        """Fit combinations of the columns of `subspace`, closely enough for a score test."""
        return self._maximise(self._safe_start(start), subspace, _ROUGH)

    def _predictor(self, coef: Floats) -> Floats:
        return self.matrix.apply(coef) + self.problem.offset

    def _deviance(self, eta: Floats) -> float:
        return float(self.problem.weight @ self.problem.family.deviance(self.problem.y, eta))

    def _safe_start(self, warm: Floats) -> Floats:
        """Return the warm start, unless a constant fits better or it is far out."""
        problem, family = self.problem, self.problem.family
        if family.least_squares:
            return warm
        cold, shares = np.zeros(len(warm)), problem.weight / problem.weight.sum()
        mean = shares @ problem.y
        if problem.constant and family.floor < mean < family.ceiling:
            level = family.link(np.array([mean]))[0]
            cold[0] = level - family.typical_offset(problem.offset, shares)
        warm_eta, cold_eta = self._predictor(warm), self._predictor(cold)
        is_near = np.abs(warm_eta - cold_eta).max() < 20
        return warm if is_near and self._deviance(warm_eta) < self._deviance(cold_eta) else cold

    def _invert(self, gram: Floats, subspace: Floats | None) -> tuple[Floats, int]:
        if subspace is None:
            return generalised_inverse(gram)
        inverse, rank = generalised_inverse(subspace.T @ gram @ subspace)
        return subspace @ inverse @ subspace.T, rank

    def _maximise(self, coef: Floats, subspace: Floats | None, tol: float) -> Unconstrained:
        """Take Newton steps until they gain nothing, or until some rows are seen to run off."""
        problem, family = self.problem, self.problem.family
        eta = self._predictor(coef)
        if family.least_squares:
            inverse, rank = self._invert(self._prior_gram, subspace)
            coef = coef + inverse @ self.matrix.sums(problem.weight * (problem.y - eta))
            return self._result(coef, self._prior_gram, inverse, rank, converged=True)
        deviance, converged = self._deviance(eta), False
        for _ in range(_MOST_STEPS):
            score, curvature = family.derivatives(problem.y, eta)
            gram = self.matrix.gram(problem.weight * curvature)
            inverse, rank = self._invert(gram, subspace)
            gradient = self.matrix.sums(problem.weight * score)
            step = inverse @ gradient
            gain, moves = step @ gradient / self.scale, self.matrix.apply(step)
            furthest = np.abs(moves).max()
            runs_off = family.floor > -np.inf and gain < _NO_GAIN and furthest > _LONG_WAY
            if runs_off or gain < tol:
                converged = not runs_off
                break
            length = min(1.0, _LONGEST_STEP / furthest)
            # Near the optimum, a rise in deviance is rounding.
            while (trial := self._deviance(eta + length * moves)) > deviance:
                if length * furthest < 1e-4:
                    break
                length /= 2
            coef, eta, deviance = coef + length * step, eta + length * moves, trial
        # Variances use the expected information, which only a canonical link has in hand already.
        expected = family.information(eta)
        if not np.allclose(expected, curvature, rtol=1e-12, atol=0):
            gram = self.matrix.gram(problem.weight * expected)
            inverse, rank = self._invert(gram, subspace)
        return self._result(coef, gram, inverse, rank, converged=converged)

    def _firth(self, coef: Floats) -> Unconstrained:
        """Solve the score equations with the term that removes the estimate's first-order bias."""
        problem, family = self.problem, self.problem.family
        length, last_step, last_gain = 1.0, np.zeros(len(coef)), 0.0
        for _ in range(_MOST_STEPS):
            eta = self._predictor(coef)
            weight = problem.weight * family.information(eta)
            gram = self.matrix.gram(weight)
            inverse, rank = generalised_inverse(gram)
            leverages = weight * self.matrix.quadratic(inverse)
            score = problem.weight * family.derivatives(problem.y, eta)[0]
            adjustment = self.scale * leverages * family.mean_slopes(eta)[1] / 2
            gradient = self.matrix.sums(score + adjustment)
            step = inverse @ gradient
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
        return self._result(coef, gram, inverse, rank, converged=gain < _ROUGH * self.scale)

    def _result(
        self, coef: Floats, gram: Floats, inverse: Floats, rank: int, *, converged: bool
    ) -> Unconstrained:
        problem, family, eta = self.problem, self.problem.family, self._predictor(coef)
        weight = problem.weight * family.information(eta)
        values = problem.weight * family.derivatives(problem.y, eta)[0]
        n_obs = float(problem.counts.sum())
        df_resid = max(n_obs - rank, 0.0)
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
            leverages=lambda: weight * self.matrix.quadratic(inverse),
            rounding=self._rounding,
        )
        return Unconstrained(coef, gram, inverse, scores, converged)
