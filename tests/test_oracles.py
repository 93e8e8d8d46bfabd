"""The oracles give known answers, and fail aloud where they have none."""

import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm
from oracles import fit_glm, is_feasible, least_linear, minimise_smooth, solve_conic


def test_a_conic_optimum():
    # Three successes in four would give a chance of 3/4, so the limit holds it at 1/2.
    eta = cp.Variable()
    problem = cp.Problem(cp.Minimize(4 * cp.logistic(eta) - 3 * eta), [eta <= 0])
    assert solve_conic(problem) == pytest.approx(4 * np.log(2), abs=1e-7)
    assert eta.value == pytest.approx(0, abs=1e-7)


def test_a_conic_problem_with_no_optimum_fails():
    x = cp.Variable()
    for constraints in [x >= 1, x <= 0], [x <= 0]:
        with pytest.raises(AssertionError, match="Clarabel"):
            solve_conic(cp.Problem(cp.Minimize(x), constraints))


def squares(theta):
    resid = theta - [3, 1, 5]
    return resid @ resid, 2 * resid


def test_a_smooth_optimum():
    # The first two values pool at 2, and the third is held at 4.
    rising, last = np.diff(np.eye(3), axis=0), np.eye(3)[2:]
    assert minimise_smooth(squares, rising, last, np.array([4])) == pytest.approx(3)


def test_a_smooth_problem_with_nothing_feasible_fails():
    last = np.eye(3)[2:]
    with pytest.raises(AssertionError, match="SLSQP"):
        minimise_smooth(squares, last, last, np.array([-1]))


def test_only_a_proof_makes_a_linear_programme_infeasible():
    assert least_linear([2], bounds=(3, None)) == pytest.approx(6)
    assert not is_feasible(1, [[1]], [0], bounds=(3, None))
    with pytest.raises(AssertionError, match="HiGHS"):
        least_linear([-1], bounds=(3, None))


def test_a_glm_that_stopped_short_fails():
    model = sm.GLM([1, 2, 9], np.ones(3), sm.families.Poisson())
    assert fit_glm(model).params == pytest.approx([np.log(4)])
    with pytest.raises(AssertionError, match="statsmodels"):
        fit_glm(model, maxiter=1)
