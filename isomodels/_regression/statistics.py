"""The fit statistics that need only a likelihood, under statsmodels' names."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from isomodels._messages import shown
from isomodels._regression.fitted import Fitted
from isomodels._solver.loss import FAMILY_LOSS
from isomodels._solver.problem import Problem
from isomodels._solver.solve import solve


def null_deviance(problem: Problem, *, with_effects: bool = False) -> float:
    """Return the deviance of the model with only its constant, if it has one, and its offset."""
    if problem.levels is not None and not with_effects:
        problem = replace(problem, loss=FAMILY_LOSS)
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
        """How far the fit is from an exact optimum. By default, 1e-9 counts as converged."""
        return self._fitted.estimate.fit.kkt_violation

    @property
    def nobs(self) -> float:
        """The number of observations. It counts frequency weights, and no row of weight zero."""
        return self._fitted.estimate.reported.n_obs

    @property
    def df_model(self) -> float:
        """The number of linear columns and steps, not counting the constant."""
        reported = self._fitted.estimate.reported
        return float(reported.rank - reported.n_constant)

    @property
    def df_resid(self) -> float:
        """The number of observations minus the number of parameters, steps included."""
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


class AgainstConstant(LikelihoodStatistics):
    """The fit against that of a model with no column and no curve."""

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of a constant and any offset, with no column and no curve."""
        sample = self._fitted.sample
        constant = replace(sample, x=np.ones((len(sample.y), 1)), constant=True, levels=None)
        return solve(constant.problem([])).deviance

    @property
    def llnull(self) -> float:
        """The log-likelihood of the model of `null_deviance`, at this fit's `scale`."""
        estimate = self._fitted.estimate
        return estimate.log_likelihood_at(self.null_deviance, estimate.reported.scale)

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """Compare `llf` with `llnull`, on a scale from 0 to 1.

        Like any such measure it rises with each parameter, and so with each step of a curve.

        Parameters
        ----------
        kind : {"cs", "mcf"}
            Cox and Snell's measure, or McFadden's. statsmodels' longer spellings work too.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("inlf ~ iso(exper, link='logit')", im.datasets.load("mroz")).fit()
        >>> round(res.pseudo_rsquared("mcf"), 1)
        0.1
        """
        name = str(kind).lower()
        if name.startswith("mcf"):
            return 1 - self.llf / self.llnull if self.llnull else np.nan
        if name.startswith("cox") or name in ("cs", "lr"):
            return float(-np.expm1(2 * (self.llnull - self.llf) / self.nobs))
        raise ValueError(f"kind must be one of 'cs', 'mcf'; got {shown(kind)}.")
