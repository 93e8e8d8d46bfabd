"""The fit statistics that need only a likelihood, under statsmodels' names."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from isomodels._regression.fitted import Fitted
from isomodels._solver.problem import Problem
from isomodels._solver.solve import solve


def null_deviance(problem: Problem) -> float:
    """Return the deviance of the model with only its constant, if it has one, and its offset."""
    x = problem.x[:, : int(problem.constant)]
    return solve(replace(problem, x=x, cones=(), choices=(), tol=1e-9, maxiter=500)).deviance


class LikelihoodStatistics:
    """Numbers that describe the whole fit. Every step of a curve counts as one parameter."""

    _fitted: Fitted

    @property
    def converged(self) -> bool:
        """Whether the optimality conditions were met."""
        return bool(self._fitted.estimate.fit.converged)

    @property
    def n_iter(self) -> int:
        """The number of rounds that the solver took."""
        return self._fitted.estimate.fit.n_iter

    @property
    def kkt_violation(self) -> float:
        """The largest breach of the optimality conditions, relative to the residuals' size."""
        return self._fitted.estimate.fit.kkt_violation

    @property
    def nobs(self) -> float:
        """The number of observations: the rows that have weight, each counted by its frequency."""
        return self._fitted.estimate.reported.n_obs

    @property
    def df_model(self) -> float:
        """The number of linear columns and steps, not counting the constant."""
        reported = self._fitted.estimate.reported
        return float(reported.rank - reported.n_constant)

    @property
    def df_resid(self) -> float:
        """The number of observations less the number of parameters."""
        return self._fitted.estimate.reported.df_resid

    @cached_property
    def llf(self) -> float:
        """The log-likelihood; NaN in a quasi family, which has none."""
        return self._fitted.estimate.log_likelihood()

    @property
    def _n_parameters(self) -> float:
        """The parameters that the information criteria charge for. The scale isn't one."""
        dispersion = self._fitted.dispersion
        return self._fitted.estimate.reported.rank + bool(dispersion and dispersion.estimated)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self._n_parameters - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's information criterion, from the log-likelihood in every family."""
        return float(np.log(self.nobs) * self._n_parameters - 2 * self.llf)
