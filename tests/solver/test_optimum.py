"""The solver against general-purpose solvers, on small awkward models."""

import numpy as np
import pytest
from solver.cases import LINKS, SHAPES, random_case, random_shapes
from solver.reference import least_deviance, optimality_gap

from isomodels._solver import descent, steps
from isomodels._solver.solve import solve


def check(case, tol):
    """Ours is no worse than the reference, and the optimality conditions show it is no better."""
    fit = solve(case.problem())
    least = least_deviance(case, fit.eta)
    assert fit.converged
    assert fit.deviance == pytest.approx(least, rel=tol, abs=tol)
    gap, deviance = optimality_gap(case, fit.eta)
    assert gap < 1e-6
    assert fit.deviance == pytest.approx(deviance, rel=1e-9, abs=1e-9)
    return fit


@pytest.mark.parametrize("seed", range(60))
def test_sum_of_squares(seed):
    check(random_case(seed, random_shapes(seed, ["chain"], 4)), 1e-8)


@pytest.mark.parametrize("family", ["logit", "poisson"])
@pytest.mark.parametrize("seed", range(30))
def test_deviance(seed, family):
    check(random_case(seed, random_shapes(seed, ["chain"], 3), family), 1e-6)


@pytest.mark.parametrize("family", ["probit", "cloglog", "gamma"])
@pytest.mark.parametrize("seed", range(10))
def test_deviance_without_a_conic_form(seed, family):
    check(random_case(seed, random_shapes(seed, ["chain"], 2), family, rows=(12, 40)), 1e-6)


@pytest.mark.parametrize("family", ["gaussian", "logit"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_alone(shape, seed, family):
    check(random_case([seed, SHAPES.index(shape)], [shape], family), 1e-6)


@pytest.mark.parametrize("family", ["gaussian", "logit"])
@pytest.mark.parametrize("seed", range(20))
def test_mixed_shapes(seed, family):
    shapes = random_shapes(seed, SHAPES, 2) + random_shapes(seed + 1000, SHAPES, 1)
    check(random_case(seed, shapes, family, rows=(30, 80)), 1e-6)


def test_the_samples_have_infinite_ends_and_separation():
    cases = (random_case(seed, random_shapes(seed, ["chain"], 3), "logit") for seed in range(30))
    fits = [solve(case.problem()) for case in cases]
    assert sum(np.isinf(fit.eta).any() for fit in fits) >= 15
    assert sum(bool(fit.recessions) for fit in fits) >= 5


@pytest.mark.parametrize("method", ["coarse start", "pivoting", "iterative"])
@pytest.mark.parametrize("family", list(LINKS))
@pytest.mark.parametrize("seed", range(4))
def test_the_methods_for_large_fits_agree_on_small_ones(seed, family, method, monkeypatch):
    shapes = ["chain", *random_shapes(seed, SHAPES, 1)]
    problem = random_case([seed, list(LINKS).index(family)], shapes, family).problem()
    expected = solve(problem)
    if method == "coarse start":
        monkeypatch.setattr(descent, "_MANY_ROWS", 0)
    elif method == "pivoting":
        monkeypatch.setattr(steps, "_FEW", 0)
    else:
        monkeypatch.setattr(descent, "dense_limit", lambda n_rows: 0)
    fit = solve(problem)
    assert fit.converged
    assert fit.deviance == pytest.approx(expected.deviance, rel=1e-9, abs=1e-9)
    np.testing.assert_allclose(*(problem.family.mean(f.eta) for f in (fit, expected)), atol=1e-6)
