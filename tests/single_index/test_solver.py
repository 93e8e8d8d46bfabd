"""The search for a direction, against brute force on a circle of directions."""

import numpy as np
import pytest
from scipy.optimize import isotonic_regression

from isomodels._linalg.whitening import CollinearError
from isomodels._single_index.solver.estimator import Estimator
from isomodels._single_index.solver.least_squares import solve_least_squares
from isomodels._single_index.solver.link import fit_link, link_slope
from isomodels._single_index.solver.problem import IndexProblem
from isomodels._single_index.solver.restricted import fit_restricted
from isomodels._single_index.solver.search import find_crossing, linear_direction

whiten = IndexProblem.from_columns
solve_score = Estimator().solve


def cubic_problem(seed, n=300, d=2):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, d))
    return whiten(x, (x.sum(axis=1) / np.sqrt(d)) ** 3 + rng.normal(size=n), np.ones(n))


def cubic(seed, n=300):
    return cubic_problem(seed, n).sample


def on_circle(sample, angle):
    """The score and the sum of squares, written out with no help from the package."""
    order = np.argsort(sample.x @ [np.cos(angle), np.sin(angle)])
    resid = sample.y[order] - isotonic_regression(sample.y[order]).x
    return resid @ sample.x[order] @ [-np.sin(angle), np.cos(angle)], resid @ resid


def angle_of(fit):
    return np.arctan2(*fit.link.direction[::-1])


@pytest.mark.parametrize("seed", range(5))
def test_the_score_changes_sign_at_the_estimate(seed):
    sample = cubic(seed)
    fit = solve_score(sample, linear_direction(sample))
    # A standard error is about 0.03 radians.
    scores = [on_circle(sample, angle_of(fit) + turn)[0] for turn in np.linspace(-3e-3, 3e-3, 61)]
    assert fit.converged
    assert min(scores) < 0 < max(scores)


def test_a_start_at_right_angles_reaches_the_same_place():
    sample = cubic(0)
    start = linear_direction(sample)
    far = solve_score(sample, np.array([-start[1], start[0]]))
    assert far.converged
    assert angle_of(far) == pytest.approx(angle_of(solve_score(sample, start)), abs=3e-3)


def test_a_score_that_never_crosses_zero_is_not_converged():
    def circling(sample, link):
        return 1e3 * np.array([-link.direction[1], link.direction[0]])

    sample = cubic(0, n=50)
    assert not find_crossing(sample, linear_direction(sample), circling).converged


@pytest.mark.parametrize("seed", range(3))
def test_least_squares_is_near_the_least_on_a_fine_grid(seed):
    sample = cubic(seed)
    start = solve_score(sample, linear_direction(sample))
    fit = solve_least_squares(sample, [start.link.direction])
    grid = [on_circle(sample, angle_of(start) + turn)[1] for turn in np.linspace(-0.2, 0.2, 800)]
    assert fit.converged
    assert fit.link.ssr == pytest.approx(on_circle(sample, angle_of(fit))[1])
    assert fit.link.ssr <= min(start.link.ssr, 1.01 * min(grid))


def test_whitening_gives_identity_covariance_even_for_nearly_collinear_columns():
    rng = np.random.default_rng(0)
    year, weights = rng.uniform(1990, 2020, 200), rng.uniform(0.5, 2, 200)
    problem = whiten(np.c_[year, year**2, 1e-150 * rng.normal(size=200)], year, weights)
    cov = np.cov(problem.sample.x.T, aweights=weights, ddof=0)
    np.testing.assert_allclose(cov, np.eye(3), atol=1e-9)
    there_and_back = problem.from_coefficients @ problem.to_coefficients
    np.testing.assert_allclose(there_and_back, np.eye(3), atol=1e-9)
    for second in (2 * year + 1, np.full(200, 0.1)):
        with pytest.raises(CollinearError):
            whiten(np.c_[year, second], year, weights)


def test_rows_that_tie_in_exact_arithmetic_share_a_level():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 4, size=(200, 2)).astype(float)
    total = x.sum(axis=1).astype(int)
    y = 3 * total + rng.normal(size=200)
    problem = whiten(x, y, np.ones(200))
    link = fit_link(problem.sample, problem.direction(np.ones(2)))
    means = np.bincount(total, y) / np.bincount(total)
    np.testing.assert_allclose(y - link.unsort(link.resid), means[total], atol=1e-12)


def test_the_slope_of_a_straight_link_is_exact():
    x = np.random.default_rng(0).normal(size=(100, 2))
    problem = whiten(x, 3 * x[:, 0], np.ones(100))
    link = fit_link(problem.sample, problem.direction(np.array([1.0, 0])))
    np.testing.assert_allclose(link_slope(link), 3 * x[:, 0].std())


@pytest.mark.parametrize(
    ("matrix", "values", "free"),
    [
        ([[1, 0, 0, 0]], [0.4], 2),
        ([[1, -1, 0, 0]], [0], 2),
        ([[1, 0, 0, 0], [0, 1, 1, 0]], [0.5, 0.9], 1),
        (np.eye(4)[:3], [0.5, 0.5, 0.5], 0),
        (np.eye(4)[:3], [0, 0, 0], 0),
    ],
)
def test_a_restricted_fit_meets_its_restrictions(matrix, values, free):
    problem, matrix = cubic_problem(0, d=4), np.array(matrix, dtype=float)
    start = linear_direction(problem.sample)
    found = fit_restricted(problem, matrix, np.array(values, float), start)
    coefficients = problem.params(found.link.direction)
    assert found.converged
    assert found.free_moves.shape == (4, free)
    assert coefficients[3] > 0
    np.testing.assert_allclose(matrix @ coefficients, values, atol=1e-12)
    for move in found.free_moves.T:
        moved = problem.params(found.link.direction + 1e-5 * move)
        np.testing.assert_allclose(matrix @ moved, values, atol=1e-9)


def test_restrictions_that_miss_the_sphere_have_no_fit():
    problem = cubic_problem(0)
    near = linear_direction(problem.sample)
    assert fit_restricted(problem, np.eye(2)[:1], np.array([1.1]), near) is None
    assert fit_restricted(problem, np.eye(2), np.zeros(2), near) is None
    assert fit_restricted(problem, np.eye(2), np.array([0.5, 0.5]), near) is None
