"""A fit with everything that inference about it starts from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isomodels._inference.covariance import Covariance, sandwich
from isomodels._inference.errors import Errors
from isomodels._inference.errors.independent import HC0
from isomodels._inference.influence import Influence
from isomodels._inference.instruments.reduced_form import ReducedForm
from isomodels._inference.leverage_one import LeverageOne
from isomodels._inference.linearisation import Linearisation
from isomodels._inference.other_directions import fits_in_other_directions
from isomodels._inference.predictor import Predictor
from isomodels._solver.problem import Fit, Problem, State
from isomodels._solver.solve import solve
from isomodels._types import Floats, Points
from isomodels._warn import warn

_NO_RESIDUALS = (
    "The estimate rests on rows that have no residual: they have leverage 1, or share one "
    "response. Use method='wald' or 'lr'."
)


@dataclass(frozen=True)
class Estimate:
    """The reported fit, beside the optimum; the two differ only after debiasing."""

    optimum: Linearisation
    reported: Linearisation
    errors: Errors
    influence: Influence
    cov: Covariance
    # The solver's coefficients and the curves at the nodes, with the curves centred.
    coef: Floats
    curves: tuple[Floats, ...]
    # None unless some columns are instrumented. Both fits are then the instrumented one.
    first_stage: ReducedForm | None = None

    @classmethod
    def build(
        cls, optimum: Linearisation, errors: Errors, *, debias: bool, debiased: Fit | None = None
    ) -> Estimate:
        """Debias if asked to, unless that fit is given, and work out the covariance."""
        if debias:
            reported = type(optimum)(debiased or debiased_fit(optimum))
            return cls.assemble(optimum, reported, errors.after_debiasing(), optimum.orthogonal)
        if errors.projects_out_splines:
            return cls.assemble(optimum, optimum, errors, optimum.influence(optimum.x_smooth))
        return cls.assemble(optimum, optimum, errors, optimum.plain)

    @classmethod
    def assemble(
        cls, optimum: Linearisation, reported: Linearisation, errors: Errors, influence: Influence
    ) -> Estimate:
        """Work out the covariance of any estimator, from its influence and the optimum's scores."""
        cov = sandwich(optimum.row_scores, errors, influence)
        return cls(optimum, reported, errors, influence, cov, *reported.fit.centred())

    @cached_property
    def other_directions(self) -> list[tuple[Fit, float]]:
        """The optimum in each direction that wasn't chosen, with the p-value of that direction."""
        fit = self.optimum.fit
        if self.instrumented:
            slopes = fit.state.coef[self.optimum.n_constant :]
            fit = replace(fit, problem=holding_slopes(fit.problem, slopes))
        return fits_in_other_directions(self.optimum, fit)

    @property
    def fit(self) -> Fit:
        """The reported fit."""
        return self.reported.fit

    @property
    def debiased(self) -> bool:
        """Whether the coefficients were moved from the optimum."""
        return self.reported is not self.optimum

    @property
    def instrumented(self) -> bool:
        """Whether some columns are endogenous, so that the fit maximises no likelihood."""
        return self.first_stage is not None

    @property
    def df(self) -> float | None:
        """The degrees of freedom of t and F references, or None for normal ones."""
        return self.errors.reference_df(self.reported.row_scores)

    @cached_property
    def has_no_variance(self) -> bool:
        """Whether the variance must come from residuals that have no freedom, or are all zero."""
        return self.errors.has_no_variance(self.optimum.row_scores)

    def obstacle(self, rows: Floats) -> str | None:
        """Say why the covariance rules out a joint Wald test of `rows @ coef`, if it does."""
        flaw = self.cov.flaw(rows)
        if flaw is None:
            return None
        return self.errors.why_zero if flaw == "zero" else self.errors.why_negative

    @cached_property
    def leverage_one(self) -> LeverageOne | None:
        """The rows that the linear columns fit exactly whatever their response, if any."""
        return LeverageOne.find(self.optimum, self.influence)

    @cached_property
    def _empirical_cov(self) -> Covariance:
        """The covariance as the residuals show it, whatever was assumed."""
        if self.errors.robust:
            return self.cov
        return sandwich(self.optimum.row_scores, HC0(), self.influence)

    def residuals_show_noise(self, rows: Floats, method: str) -> bool:
        """Say whether a method that reads the noise from the residuals can test `rows @ coef`.

        Empirical likelihood and the bootstrap are such methods, under any covariance. They fail
        where a robust error does, so this warns of whatever the fit itself had no cause to.
        """
        if self.errors.splits_trials(self.fit.problem):
            return True
        if self.has_no_variance:
            return False
        if not self.errors.robust and self.optimum.is_perfect:
            warn(f"{method} gives NaN, because the fit is perfect.", "EstimationWarning")
            return False
        if self._empirical_cov.flaw(rows):
            if not self.cov.vanishing(rows).any():
                cause = self.errors.why_zero if self.errors.robust else _NO_RESIDUALS
                warn(f"{method} gives NaN. {cause}", "EstimationWarning")
            return False
        exact = None if self.errors.robust else self.leverage_one
        if exact is not None and exact.leaning(rows).any():
            warn(f"{method} understates the error. {_NO_RESIDUALS}", "EstimationWarning")
        return True

    @cached_property
    def predictor(self) -> Predictor:
        """The linear predictor as a function of new rows. It holds none of the fitted ones."""
        return Predictor.of(self.fit, self.coef, self.curves)

    @cached_property
    def drift(self) -> tuple[Floats, tuple[Floats, ...]] | None:
        """How far the recessions carried `coef` and `curves`; None if there are none."""
        if not self.fit.recessions:
            return None
        coef, curves = replace(self.fit, recessions=()).centred()
        return self.coef - coef, tuple(map(np.subtract, self.curves, curves))

    def node_values(self, term_index: int) -> Floats:
        """Return a centred curve at its nodes, with its infinite ends."""
        return self.predictor.curves[term_index].values

    def curve(self, term_index: int, points: Points, *, interpolate: bool = False) -> Floats:
        """Return a centred curve at some points; NaN where the data say nothing."""
        return self.predictor.curves[term_index](points, interpolate=interpolate)

    def log_likelihood(self) -> float:
        """Return the log-likelihood, at the scale that statsmodels would use."""
        scale = self.reported.scale
        if self.fit.problem.family.least_squares:
            scale = self.fit.deviance / self.reported.n_obs
        return self.log_likelihood_at(self.fit.deviance, scale)

    def log_likelihood_at(self, deviance: float, scale: float) -> float:
        """Return the log-likelihood of any fit to these rows, given its deviance and a scale."""
        problem = self.fit.problem
        if not problem.family.has_likelihood or self.instrumented:
            return np.nan
        if not scale > 0:
            return np.inf
        each = problem.family.saturated(problem.y, problem.weight / problem.counts, scale)
        return float(problem.counts @ each - deviance / (2 * scale))


def debiased_fit(optimum: Linearisation, slopes: Floats | None = None) -> Fit:
    """Refit the curves at debiased slopes, by default one step along the orthogonal score."""
    if slopes is None:
        slopes = (optimum.fit.state.coef + optimum.debiasing_step())[optimum.n_constant :]
    # The step says nothing of dummies that trade off with a gap, so those are fitted again too.
    has_gaps = any(gaps.dummies for gaps in optimum.fit.problem.gaps) and not optimum.fit.recessions
    free = optimum.orthogonal.lost[optimum.n_constant :] if has_gaps else None
    return refit_curves(optimum.fit, slopes, free)


def holding_slopes(problem: Problem, slopes: Floats, free: Floats | None = None) -> Problem:
    """Return the problem of the constant, the curves and any `free` moves from these slopes."""
    constant, columns = np.split(problem.x, [int(problem.constant)], axis=1)
    x = constant if free is None else np.hstack([constant, columns @ free])
    return replace(problem, x=x, offset=problem.offset + columns @ slopes)


def refit_curves(fit: Fit, slopes: Floats, free: Floats | None = None) -> Fit:
    """Return the fit with its slopes held at other values, and the rest fitted again.

    The slopes may still move along the columns of `free`.
    """
    free = np.zeros((len(slopes), 0)) if free is None else free
    problem, n_constant = fit.problem, int(fit.problem.constant)
    # Rows that ran off along a recession stay where they are: a finite step can't bring them back.
    receded = ~np.isfinite(fit.eta) if fit.recessions else np.zeros(len(fit.eta), dtype=bool)
    fixed = replace(
        holding_slopes(problem, slopes, free), weight=problem.weight * ~receded, choices=()
    )
    start = np.append(fit.state.coef[:n_constant], np.zeros(free.shape[1]))
    refit = solve(fixed, State(start, fit.state.faces))
    level, moves = np.split(refit.state.coef, [n_constant])
    return replace(
        refit,
        problem=problem,
        state=State(np.concatenate([level, slopes + free @ moves]), refit.state.faces),
        eta=np.where(receded, fit.eta, refit.eta),
        converged=fit.converged and refit.converged,
        n_iter=fit.n_iter + refit.n_iter,
        infinite_ends=fit.infinite_ends,
        recessions=fit.recessions,
        far_effects=fit.far_effects,
    )
