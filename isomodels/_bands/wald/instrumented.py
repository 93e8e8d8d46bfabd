"""Two-stage least squares on the fixed basis, as a least-squares problem.

The first stage leaves a part V of the endogenous columns, which is orthogonal to all else. With V
taken out of those columns, and V times their two-stage coefficients put in the offset, least
squares gives the two-stage estimate and its own residuals. So every variance follows as usual.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isomodels._bands.wald.unconstrained import BasisProblem
from isomodels._inference.instruments.reduced_form import ReducedForm
from isomodels._solver.problem import Problem
from isomodels._types import Floats


def second_stage(problem: Problem, form: ReducedForm) -> Problem:
    """Return the problem whose least-squares fit on the form's bases is the two-stage fit."""
    unexplained = form.unexplained
    offset = problem.offset + unexplained @ form.two_stage_coef
    return replace(problem, x=problem.x - unexplained, offset=offset)


def holding_endogenous(form: ReducedForm, subspace: Floats, start: Floats) -> tuple[Floats, Floats]:
    """Return a subspace and a start in which the endogenous coefficients keep their estimates.

    If a test's null fit estimated them again, the knots of the tested curve would serve it as many
    weak instruments, and bias the test. The subspace's first columns are the linear ones.
    """
    instruments, n_linear = form.instruments, len(form.coef)
    exogenous = np.hstack([np.eye(n_linear, instruments.n_constant), instruments.exogenous])
    narrowed = np.hstack([subspace[:, :n_linear] @ exogenous, subspace[:, n_linear:]])
    return narrowed, np.concatenate([form.two_stage_coef, start[n_linear:]])


def allowing_for_endogenous(form: ReducedForm, problem: BasisProblem, scores: Floats) -> Floats:
    """Add the error of the held coefficients to the weights of some scores, one in each column."""
    whole, n_linear = problem.fit(np.zeros(len(scores))), len(form.coef)
    slopes = form.instruments.endogenous.T @ (whole.gram @ scores)[:n_linear]
    return np.asarray(scores - whole.inverse[:, :n_linear] @ form.instruments.loading.T @ slopes)
