"""Setting rows aside, so that they take no further part in a fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isomodels._solver.problem import Problem
from isomodels._types import Mask

# The columns have a mean square of about one, so an entry below this is rounding error.
_NOISE = 1e-11
# These first rows clear most columns.
_FIRST = 500


def set_aside(problem: Problem, rows: Mask) -> Problem:
    """Return the problem with no weight on some rows."""
    if rows.any():
        problem = replace(problem, weight=problem.weight * ~rows)
    return without_noise(problem, problem.weight > 0)


def without_noise(problem: Problem, live: Mask) -> Problem:
    """Return the same problem, given the only rows that its loss depends on.

    A column that belongs to the rows that don't count is rounding error on the others, and becomes
    zero there. A Newton step would otherwise fit that error, with a coefficient so large that all
    the other coefficients lose their digits.
    """
    if live.all():
        return problem
    x = problem.x
    doubtful = np.flatnonzero((np.abs(x[:_FIRST][live[:_FIRST]]) < _NOISE).all(axis=0))
    noise = [column for column in doubtful if (np.abs(x[live, column]) < _NOISE).all()]
    if not noise:
        return problem
    x = x.copy(order="F")
    x[np.ix_(live, noise)] = 0
    return replace(problem, x=x)
