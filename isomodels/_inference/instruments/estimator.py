"""The instrumented estimate of the coefficients, with the curves fitted beside it.

Z is X with its endogenous columns replaced by their fits on the instruments, the exogenous columns
and S. Zs and Zo are made from it as Xs and Xo are from X. The estimate starts from two-stage least
squares with S for the curves, and takes two steps of (Zo'X)^-1 Zo'r, refitting the curves at each.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from isomodels._inference.errors import Errors
from isomodels._inference.estimate import Estimate, holding_slopes, refit_curves
from isomodels._inference.instruments.columns import Instruments
from isomodels._inference.instruments.reduced_form import ReducedForm, orthonormaliser
from isomodels._inference.linearisation import Linearisation
from isomodels._linalg.span import times
from isomodels._solver.problem import Fit, Problem
from isomodels._types import Floats, Ints

_N_STEPS = 2


class InstrumentedLinearisation(Linearisation):
    """A linearisation whose orthogonal score, and whose leverages, are built on Z and not on X."""

    def __init__(self, fit: Fit, first: ReducedForm) -> None:
        super().__init__(fit)
        self._first = first

    @cached_property
    def x_orthogonal(self) -> Floats:
        """Zo, which takes the place of Xo."""
        return self.blocks.residuals(self._first.fitted_columns)

    def slope_leverages(self, rows: Ints | slice) -> Floats:
        """Return what Zo adds to the leverage that B gives some rows, as in the second stage."""
        columns = self.x_orthogonal[:, self.n_constant :]
        orthonormal = times(columns[rows], orthonormaliser(columns, self.weight))
        return np.asarray((orthonormal**2).sum(axis=1) * self.weight[rows])


def first_stage_form(linear: Linearisation, instruments: Instruments) -> ReducedForm:
    """Return the reduced form that the estimator uses, in which S stands in for the curves."""
    return ReducedForm(linear, instruments, linear.smooth_bases, linear.fit.centred()[0])


def instrumented_fit(
    pilot: Fit, first: ReducedForm, problem: Problem, solve: Callable[[Problem], Fit]
) -> Fit:
    """Return the fit at the instrumented slopes, given the least-squares fit of a problem.

    `solve` makes whatever choices the problem leaves to the data: directions, smoothness and the
    strength of shrinking. Least squares would make them at the wrong slopes, so they are made anew.
    """
    slopes = slice(int(problem.constant), None)
    has_choices = bool(problem.choices or pilot.problem.penalties)
    # The steps say nothing of dummies that trade off with a gap, so those go with the curves.
    free = (first.instruments.exogenous @ first.lost_slopes)[slopes]

    def moved(fit: Fit, coef: Floats) -> Fit:
        if has_choices:
            return _solved_at(problem, coef[slopes], free, solve)
        return refit_curves(fit, coef[slopes], free)

    # The pilot is only a place to start from, so it needn't have converged.
    fit = moved(replace(pilot, converged=True), first.two_stage_coef)
    for _ in range(_N_STEPS if problem.cones else 0):
        fit = moved(fit, fit.state.coef + InstrumentedLinearisation(fit, first).debiasing_step())
    return fit


def _solved_at(
    problem: Problem, slopes: Floats, free: Floats, solve: Callable[[Problem], Fit]
) -> Fit:
    """Return the fit of all but the slopes, as a fit of the whole problem."""
    fit = solve(holding_slopes(problem, slopes, free))
    level, moves = np.split(fit.state.coef, [int(problem.constant)])
    return replace(
        fit,
        problem=replace(fit.problem, x=problem.x, offset=problem.offset),
        state=replace(fit.state, coef=np.concatenate([level, slopes + free @ moves])),
    )


def instrumented_estimate(fit: Fit, first: ReducedForm, errors: Errors) -> Estimate:
    """Return the inference for an instrumented fit. Nothing is solved."""
    linear = InstrumentedLinearisation(fit, first)
    estimate = Estimate.assemble(linear, linear, errors.after_debiasing(), linear.orthogonal)
    return replace(estimate, first_stage=first)
