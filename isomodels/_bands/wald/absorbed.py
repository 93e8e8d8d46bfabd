"""The fit on the fixed basis when effects are absorbed, whose columns are taken within levels."""

from __future__ import annotations

from dataclasses import replace

from isomodels._bands.wald.unconstrained import BasisProblem, Information, Unconstrained
from isomodels._linalg.bases import ratio
from isomodels._linalg.within import Within
from isomodels._solver.loss import Derivatives
from isomodels._types import Floats


class AbsorbingBasisProblem(BasisProblem):
    """A `BasisProblem` whose loss profiles out effects, which count as parameters in every way."""

    @property
    def _has_level(self) -> bool:
        return False

    def _within(self, rows: Derivatives) -> Within:
        assert isinstance(rows.coupling, Within)
        return rows.coupling

    def fit(self, start: Floats, *, separated: bool = False) -> Unconstrained:
        # Effects that rest on few trials each inflate a binomial fit, which Firth's term undoes.
        return super().fit(start, separated=separated or self.problem.family.has_trials)

    def _squared_error(self, eta: Floats) -> Derivatives:
        problem = self.problem
        return problem.loss.derivatives(problem, eta, problem.loss.evaluate(problem, eta, None)[1])

    def _row_variances(self, found: Information) -> Floats:
        within = self._within(found.rows)
        through_effects = ratio(within.leverages(), within.weight)
        return through_effects + within.quadratic(self.matrix.span, found.inverse)

    def _result(
        self, coef: Floats, found: Information, n_extra: int, *, converged: bool
    ) -> Unconstrained:
        within = self._within(found.rows)
        fit = super()._result(coef, found, within.rank, converged=converged)

        def contributions(columns: Floats) -> Floats:
            return within.residuals(columns) * found.rows.score[:, None]

        return replace(fit, scores=replace(fit.scores, score_residuals=contributions))
