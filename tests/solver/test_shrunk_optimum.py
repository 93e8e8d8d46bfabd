"""Shrunk fits against general-purpose solvers, with each range written from its definition."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from oracles import minimise_smooth, solve_conic
from solver.cases import LINKS, SHAPES, random_case, random_shapes
from solver.reference import Programme, deviance_and_score, directed, matrices

from isomodels._inference.penalties.shrinkage import range_penalty, solve_shrunk
from isomodels._solver import descent


def curves(case):
    """Yield each monotone curve's term, its rows, and its columns in the programme."""
    data, start = case.live, len(case.linear) + 1
    for term in case.terms:
        groups = data[term.by].to_numpy() if term.by else np.zeros(len(data))
        for group in dict.fromkeys(groups):
            rows = groups == group
            size = matrices(replace(term, by=None), data[rows])[0].shape[1]
            if term.increasing[0] is not None:
                yield term, rows, slice(start, start + size)
            start += size


def strength(case, penalty, rows):
    trials = LINKS[case.family][0] == "binomial"
    n = case.live["weight"][rows].sum() if trials else rows.sum()
    return penalty.multiple * 0.25 * penalty.score_deviation * n ** (1 / 3)


def least_by_clarabel(case, penalty, kept):
    """Return the least objective on the kept rows, in one set of directions."""
    whole = Programme.build(case)
    programme, theta, ranges = whole.on_rows(kept), cp.Variable(whole.values.shape[1]), 0
    for term, rows, columns in curves(case):
        if term.peak is None:
            values = whole.values[rows, columns] @ theta[columns]
            extent = cp.max(values) - cp.min(values)
        else:
            extent = 2 * cp.max(theta[columns]) - theta[columns][0] - theta[columns][-1]
        ranges += strength(case, penalty, rows) * extent
    eta, y = programme.offset + programme.values @ theta, programme.y
    if case.family == "gaussian":
        loss = cp.sum_squares(cp.multiply(np.sqrt(programme.weight / 2), y - eta))
    else:
        cumulant = cp.logistic(eta) if case.family == "logit" else cp.exp(eta)
        loss = programme.weight @ (cumulant - cp.multiply(y, eta))
    limits = [programme.limits @ theta >= 0] if len(programme.limits) else []
    solve_conic(cp.Problem(cp.Minimize(loss + ranges), limits))
    return programme.deviance(theta.value) + 2 * getattr(ranges, "value", 0)


def check(case, multiple=1.0):
    fit = solve_shrunk(case.problem(), multiple)
    penalty, finite = range_penalty(fit.problem), np.isfinite(fit.eta)
    assert fit.converged
    if not finite.all():
        # Only what no penalty reaches may run off: columns, groups' levels and undirected bends.
        free = Programme.build(replace(case, terms=[t for t in case.terms if None in t.increasing]))
        levels = [case.live[term.by].to_numpy() for term in case.terms if term.by]
        dummies = [groups[:, None] == np.unique(groups) for groups in levels]
        values = np.hstack([free.values, *dummies])
        limits = np.pad(free.limits, [(0, 0), (0, values.shape[1] - free.values.shape[1])])
        assert replace(free, values=values, limits=limits).runs_off(fit.eta)
    least = 0.0
    if finite.any():
        least = min(least_by_clarabel(one, penalty, finite) for one in directed(case))
    assert fit.objective == pytest.approx(least, rel=1e-6, abs=1e-6)
    return fit


@pytest.mark.parametrize("family", ["gaussian", "logit", "poisson"])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_alone(shape, seed, family):
    check(random_case([seed, SHAPES.index(shape)], [shape], family), [1.0, 0.2][seed])


@pytest.mark.parametrize("family", ["gaussian", "logit"])
@pytest.mark.parametrize("seed", range(12))
def test_mixed_shapes(seed, family):
    shapes = random_shapes(seed, SHAPES, 2) + random_shapes(seed + 1000, SHAPES, 1)
    check(random_case(seed, shapes, family, rows=(30, 80)), [1.0, 3.0, 0.05][seed % 3])


@pytest.mark.parametrize("family", ["probit", "cloglog", "gamma"])
@pytest.mark.parametrize("seed", range(3))
def test_families_without_a_conic_form(seed, family):
    case = random_case(seed, ["chain", "chain"], family, rows=(25, 40), columns=(0, 1))
    fit, programme = solve_shrunk(case.problem(), 1.0), Programme.build(case)
    slopes = np.zeros(programme.values.shape[1])
    for term, rows, columns in curves(case):
        rise = strength(case, range_penalty(fit.problem), rows) * (2 * term.increasing[0] - 1)
        slopes[columns.stop - 1] += rise
        slopes[columns.start] -= rise

    def objective(theta):
        eta = programme.offset + programme.values @ theta
        deviance, score = deviance_and_score(family, programme.y, eta)
        gradient = slopes - (programme.weight * score) @ programme.values
        return programme.weight @ deviance + 2 * slopes @ theta, 2 * gradient

    least = minimise_smooth(objective, programme.limits, programme.limits[:0], np.zeros(0))
    assert fit.objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("method", ["coarse start", "iterative"])
@pytest.mark.parametrize("family", ["gaussian", "logit"])
@pytest.mark.parametrize("shape", ["chain", "peak", "by", "surface", "smooth", "convex"])
def test_the_methods_for_large_fits_agree_on_small_ones(shape, family, method, monkeypatch):
    problem = random_case(SHAPES.index(shape), ["chain", shape], family, rows=(60, 90)).problem()
    expected = solve_shrunk(problem, 0.5)
    if method == "coarse start":
        monkeypatch.setattr(descent, "_MANY_ROWS", 0)
    else:
        monkeypatch.setattr(descent, "dense_limit", lambda n_rows: 0)
    fit = solve_shrunk(problem, 0.5)
    assert fit.converged
    assert fit.objective == pytest.approx(expected.objective, rel=1e-7)
