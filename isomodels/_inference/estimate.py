"""A fit with everything that inference about it starts from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isomodels._inference.covariance import Covariance, Errors, covariance
from isomodels._inference.linearisation import Influence, Linearisation
from isomodels._inference.other_directions import fits_in_other_directions
from isomodels._solver.problem import Fit, State
from isomodels._solver.solve import solve
from isomodels._types import Floats, Points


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

    @classmethod
    def build(cls, optimum: Linearisation, errors: Errors, *, debias: bool) -> Estimate:
        """Debias if asked to, and work out the covariance."""
        reported = Linearisation(debiased_fit(optimum)) if debias else optimum
        influence = optimum.orthogonal if debias else optimum.plain
        assumed = errors
        if errors.kind == "smooth" and debias:
            # Cheng's variance is the plain estimate's. The debiased one is built on Xs already.
            assumed = replace(errors, kind="nonrobust")
        elif errors.kind == "smooth":
            influence = optimum.influence(optimum.x_smooth)
        cov = covariance(optimum, assumed, influence)
        return cls(optimum, reported, errors, influence, cov, *reported.fit.centred())

    @cached_property
    def other_directions(self) -> list[tuple[Fit, float]]:
        """The optimum in each direction that wasn't chosen, with the p-value of that direction."""
        return fits_in_other_directions(self.optimum)

    @property
    def fit(self) -> Fit:
        """The reported fit."""
        return self.reported.fit

    @property
    def debiased(self) -> bool:
        """Whether the coefficients were moved from the optimum."""
        return self.reported is not self.optimum

    @property
    def df(self) -> float | None:
        """The degrees of freedom of t and F references, or None for normal ones."""
        return self.errors.reference_df(self.reported)

    def node_values(self, place: int) -> Floats:
        """Return a centred curve at its nodes, with its infinite ends."""
        infinite_ends = self.fit.infinite_ends[place]
        return np.where(infinite_ends == 0, self.curves[place], np.copysign(np.inf, infinite_ends))

    def curve(self, place: int, points: Points, *, interpolate: bool = False) -> Floats:
        """Return a centred curve at some points; NaN where the data say nothing."""
        return self._evaluate(place, self.node_values(place), points, interpolate)

    def _evaluate(self, place: int, values: Floats, points: Points, interpolate: bool) -> Floats:
        cone = self.fit.problem.cones[place]
        seen = ~cone.unseen(points)
        if seen.all():
            return cone.evaluate(values, points, interpolate=interpolate)
        result = np.full(len(points), np.nan)
        result[seen] = cone.evaluate(values, points.take(seen), interpolate=interpolate)
        return result

    def predictor(
        self, x: Floats, points: tuple[Points, ...], *, interpolate: bool = False
    ) -> Floats:
        """Return the linear predictor at new rows, less any offset.

        Where curves are infinite in opposite directions the one that ran off first wins, as it did
        in the fit. If neither did, the data don't decide, and the answer is NaN.
        """
        eta, up, down = x @ self.coef, np.zeros(len(x)), np.zeros(len(x))
        for place, own in enumerate(points):
            values = self.curve(place, own, interpolate=interpolate)
            if self.fit.infinite_ends[place].any():
                ranks = self._evaluate(place, self.fit.infinite_ends[place], own, False)
                up, down = np.fmax(up, ranks), np.fmax(down, -ranks)
                values[np.isinf(values)] = 0
            eta += values
        endless = np.select([up > down, down > up, up > 0], [np.inf, -np.inf, np.nan], 0.0)
        return np.asarray(eta + endless)

    def log_likelihood(self) -> float:
        """Return the log-likelihood, at the scale that statsmodels would use."""
        problem, scale = self.fit.problem, self.reported.scale
        if problem.family.least_squares:
            scale = self.fit.deviance / self.reported.n_obs
        if not scale > 0:
            return np.inf
        each = problem.family.saturated(problem.y, problem.weight / problem.counts, scale)
        return float(problem.counts @ each - self.fit.deviance / (2 * scale))


def debiased_fit(optimum: Linearisation) -> Fit:
    """Move the slopes one step along the orthogonal score, and refit the curves there."""
    fit, problem, n_constant = optimum.fit, optimum.fit.problem, optimum.n_constant
    slopes = (fit.state.coef + optimum.debiasing_step())[n_constant:]
    # Rows that ran off along a drift stay where they are: a finite step can't bring them back.
    drifted = ~np.isfinite(fit.eta) if fit.recessions else np.zeros(len(fit.eta), dtype=bool)
    offset = problem.offset + problem.x[:, n_constant:] @ slopes
    fixed = replace(
        problem,
        x=problem.x[:, :n_constant],
        offset=offset,
        weight=problem.weight * ~drifted,
        choices=(),
    )
    refit = solve(fixed, State(fit.state.coef[:n_constant], fit.state.faces))
    return replace(
        refit,
        problem=problem,
        state=State(np.concatenate([refit.state.coef, slopes]), refit.state.faces),
        eta=np.where(drifted, fit.eta, refit.eta),
        converged=fit.converged and refit.converged,
        n_iter=fit.n_iter + refit.n_iter,
        infinite_ends=fit.infinite_ends,
        recessions=fit.recessions,
    )
