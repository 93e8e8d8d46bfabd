"""Rows of very slight weight are fitted as exactly as the others, in every shape.

A conic solver loses such rows too. So the oracle fits the heaviest rows alone, then the next
heaviest with those held where they are, and so on.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from oracles import solve_conic
from scipy import optimize, special
from solver.cases import SHAPES, random_case
from solver.reference import Programme, directed

import isomodels as im
from isomodels._solver.solve import solve

ORDERS = ["chain", "peak", "by", "partial", "surface"]


def in_stages(case, tiers):
    """Return the limit of the least-squares fit as each tier grows infinitely lighter."""
    programme, fitted = Programme.build(case), np.zeros(len(tiers))
    for tier in np.unique(tiers):
        theta = cp.Variable(programme.values.shape[1])
        eta, now, held = programme.offset + programme.values @ theta, tiers == tier, tiers < tier
        roots = np.sqrt(programme.weight[now])
        limits = [programme.limits @ theta >= 0] if len(programme.limits) else []
        # A little room keeps the solver's own error from making the next stage infeasible.
        limits += [cp.abs(eta[held] - fitted[held]) <= 1e-8] if held.any() else []
        loss = cp.sum_squares(cp.multiply(roots, (programme.y - eta)[now]))
        solve_conic(cp.Problem(cp.Minimize(loss), limits))
        fitted[now] = eta.value[now]
    return fitted


def tiered(seed, shapes, n_tiers, columns=(0, 1)):
    case = random_case([seed, SHAPES.index(shapes[0])], shapes, rows=(25, 60), columns=columns)
    case = next(directed(case))
    rng = np.random.default_rng(seed)
    data = case.live.assign(y=case.live.y + rng.normal(size=len(case.live)))
    return replace(case, data=data), rng.integers(n_tiers, size=len(data))


def lightened(case, tiers, ratio):
    return replace(case, data=case.data.assign(weight=case.data.weight * ratio**tiers))


@pytest.mark.parametrize("slight", [1e-8, 1e-10, 1e-14, 1e-20])
@pytest.mark.parametrize("term", ["iso(a, b)", "iso(cell, order=pairs)"])
def test_light_rows_of_a_small_grid(term, slight):
    pairs = [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]
    data = {"a": [0, 0, 0, 1, 1, 1], "b": [0, 1, 2] * 2, "cell": range(6), "y": [6, 5, 8, 2, 9, 6]}
    weights = [1, slight, 1, 1, slight, slight]
    res = im.isoreg(f"y ~ {term}", data, weights=weights, eval_env={"pairs": pairs}).fit()
    assert res.converged
    np.testing.assert_allclose(res.fittedvalues, [4, 5, 8, 4, 8, 8], atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("n_tiers", "ratio"), [(2, 1e-10), (2, 1e-18), (3, 1e-9)])
@pytest.mark.parametrize("shape", ORDERS)
def test_orders(shape, n_tiers, ratio, seed):
    case, tiers = tiered(seed, [shape], n_tiers, columns=(0, 2))
    fit = solve(lightened(case, tiers, ratio).problem())
    assert fit.converged
    np.testing.assert_allclose(fit.eta, in_stages(case, tiers), atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "shapes",
    [["convex"], ["concave"], ["convex_by"], ["smooth"], ["chain", "chain"], ["surface", "peak"]],
    ids="+".join,
)
def test_bends_and_sums(shapes, seed):
    case, tiers = tiered(seed, shapes, 2)
    fit = solve(lightened(case, tiers, 1e-10).problem())
    assert fit.converged
    np.testing.assert_allclose(fit.eta, in_stages(case, tiers), atol=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "gamma"])
@pytest.mark.parametrize("term", ["iso(w)", "iso(w, v)"])
def test_weights_spread_over_twenty_powers_of_ten(term, family):
    # In every family the fitted means are those of least squares, which PAVA gives to rounding.
    rng = np.random.default_rng(0)
    w = np.arange(400)
    data = pd.DataFrame({"w": w, "v": w, "y": special.expit(w / 200 - 1 + rng.normal(size=400))})
    weights = 10 ** rng.uniform(0, 20, 400)
    sample = im.isoreg(f"y ~ {term}", data.assign(y=1.0), family=family)._sample
    sample = replace(sample, y=data.y.to_numpy(), weight=weights)
    fit = solve(sample.problem([sample.options(0)]))
    expected = optimize.isotonic_regression(data.y, weights=weights).x
    np.testing.assert_allclose(sample.family.mean(fit.eta), expected, atol=1e-7)
