"""Other people's solvers, whose answers are checked before a test relies on them.

A solver's status and its warnings turn on the last bits of its arithmetic, which differ between
processors. So each answer is judged by how feasible it is and how near to optimal. When an oracle
falls short, the failure says so, and can't be taken for a fault in the package.
"""

import warnings

import cvxpy as cp
import numpy as np
from scipy import optimize
from statsmodels.emplike.descriptive import DescStat


def solve_conic(problem):
    """Solve a CVXPY problem with Clarabel, set its variables, and return its optimal value.

    An answer counts when its primal and dual residuals and its duality gap, each relative to the
    problem's size, are under 1e-8.
    """
    # Unlike `problem.solve`, this route gives the dual's value too, and raises no warning.
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
    tight = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
    errors = []
    # Clarabel can stall at the edge of an exponential cone, which shorter steps keep away from.
    for step in (0.99, 0.9, 0.8, 0.7, 0.5):
        options = tight | {"max_step_fraction": step}
        answer = chain.solve_via_data(problem, data, solver_opts=options)
        gap = abs(answer.obj_val - answer.obj_val_dual) / (1 + abs(answer.obj_val))
        errors.append(np.max([answer.r_prim, answer.r_dual, gap]))
        solution = chain.invert(answer, inverse)
        if errors[-1] < 1e-8 and solution.primal_vars:
            problem.unpack(solution)
            return problem.value
    raise AssertionError(f"The oracle, Clarabel, found no optimum: its errors were {errors}.")


def minimise_smooth(loss, limits, rows, targets):
    """Return the least value of a smooth convex loss, by SciPy's SLSQP.

    `loss(theta)` gives the value and the gradient. The constraints are `limits @ theta >= 0` and
    `rows @ theta == targets`, and either may be empty.
    """
    constraints = [optimize.LinearConstraint(limits, 0)] if len(limits) else []
    if len(rows):
        constraints.append(optimize.LinearConstraint(rows, targets, targets))
    theta, options = np.zeros(limits.shape[1]), {"ftol": 1e-13, "maxiter": 2000}
    # An equation is a pair of inequalities. The row of zeros keeps the matrix from being empty.
    normals = np.vstack([limits, rows, -rows, np.zeros(len(theta))])
    floors = np.concatenate([np.zeros(len(limits)), targets, -targets, [0]])
    # A search that has stalled starts again from there, with a fresh estimate of the curvature.
    for _ in range(3):
        with np.errstate(all="ignore"):
            theta = optimize.minimize(
                loss, theta, jac=True, method="SLSQP", constraints=constraints, options=options
            ).x
        value, gradient = loss(theta)
        slack = normals @ theta - floors
        # At the optimum the gradient is a non-negative mix of the normals that have no slack.
        system = np.vstack([normals.T, slack])
        left = optimize.nnls(system, np.append(gradient, 0), maxiter=100 * len(normals))[1]
        # The error in the value goes as the square of the error in the gradient.
        if slack.min() > -1e-9 and left**2 < 1e-9 * (1 + abs(value)):
            return value
    raise AssertionError(
        f"The oracle, SLSQP, found no optimum: its least slack was {slack.min():.1e}, "
        f"and {left:.1e} of the gradient was left."
    )


def least_linear(cost, *constraints, **options):
    """Return the least cost of a linear programme, which is infinite if nothing is feasible.

    The arguments are those of `linprog`, whose own `success` is false after numerical trouble too.
    """
    solved, infeasible = 0, 2
    answer = optimize.linprog(cost, *constraints, **options)
    assert answer.status in (solved, infeasible), f"The oracle, HiGHS, gave up: {answer.message}"
    return answer.fun if answer.status == solved else np.inf


def is_feasible(size, *constraints, **options):
    """Say whether some vector of that size meets the constraints, given as for `linprog`."""
    return least_linear(np.zeros(size), *constraints, **options) < np.inf


def fit_glm(model, **options):
    """Fit a statsmodels GLM until its coefficients settle, and check that its score is zero.

    Its default rule watches the deviance, which is flat to rounding while they still move.
    """
    res = model.fit(tol=1e-11, tol_criterion="params", **options)
    score = model.score(res.params, scale=1)
    gap = score @ np.asarray(res.normalized_cov_params) @ score
    assert gap < 1e-16, f"The oracle, statsmodels, stopped {gap:.1e} above the least deviance."
    return res


def el_of_zero_mean(scores):
    """Return statsmodels' -2 log R for a mean of zero, once its weights balance the scores."""
    described, columns = DescStat(scores), scores.shape[1]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*plain tuple", FutureWarning)
        if columns == 1:
            statistic, _, weights = described.test_mean(0, return_weights=True)
        else:
            statistic, _, weights = described.mv_test_mean(np.zeros(columns), return_weights=True)
    weights = np.ravel(weights)
    error = max(abs(weights.sum() - 1), np.abs(weights @ scores).max() / np.abs(scores).max())
    assert weights.min() > 0, "The oracle, statsmodels, gave a row no weight."
    assert error < 1e-6, f"The oracle, statsmodels, left the scores {error:.1e} out of balance."
    return statistic
