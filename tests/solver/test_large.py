"""Fits too large for a general solver, checked by optimality conditions worked out afresh."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, special
from scipy.interpolate import BSpline

import isomodels as im
from isomodels._linalg.bases import Blocks
from isomodels._linalg.projection import Projector
from isomodels._shapes.steps import Steps
from isomodels._solver import descent
from isomodels._solver.far_moves import corrected_step
from isomodels._solver.solve import solve


def simulated(n, terms, correlation, noise, family="gaussian"):
    rng = np.random.default_rng(n + terms)
    common = rng.normal(size=(n, 1))
    w = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * rng.normal(size=(n, terms))
    w[:, -1] = w[:, -1].round(3)
    x = rng.normal(size=(n, 2)) + common / 2
    eta = x @ [0.5, -0.5] + (w[:, ::2].sum(axis=1) + np.tanh(w[:, 1::2]).sum(axis=1)) / 2
    if family == "gaussian":
        return eta + noise * rng.normal(size=n), x, w
    if family == "binomial":
        return rng.binomial(1, special.expit(eta)), x, w
    return rng.poisson(np.exp(eta) / noise**2), x, w


def assert_optimal(y, x, w, family="gaussian", weight=None):
    """Check that the fit has the model's form, and that no step of any curve would improve it."""
    model = im.IsoModel(y, x, iso=w, family=family, weights=weight)
    sample = model._sample
    fit = solve(sample.problem([sample.options(place) for place in range(w.shape[1])]))
    assert fit.converged
    coef, curves = fit.centred()
    eta, score = sample.x @ coef, sample.weight * (y - sample.family.mean(fit.eta))
    variance = sample.weight * (y.var() if family == "gaussian" else y.mean())
    least = 1e-9 * np.sqrt(variance.sum() * len(y))
    assert np.abs(score @ np.column_stack([np.ones(len(y)), x])).max() < least
    for column, curve, infinite_ends in zip(w.T, curves, fit.infinite_ends, strict=True):
        codes = np.unique(column, return_inverse=True)[1]
        eta += curve[codes]
        jumps, tails = np.diff(curve), np.bincount(codes, score)[::-1].cumsum()[::-1][1:]
        assert jumps.min() >= 0
        assert tails.max() < least
        assert np.abs(tails[(jumps > 0) | (np.diff(infinite_ends) != 0)]).max() < least
    np.testing.assert_allclose(eta[fit.finite], fit.eta[fit.finite], atol=1e-9)
    return fit


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("correlation", [0.5, 0.99, 0.9999])
def test_correlated_terms(correlation, family):
    assert_optimal(*simulated(5000, 3, correlation, 1, family), family)


def test_many_rows():
    assert_optimal(*simulated(300_000, 3, 0.5, 3))


@pytest.fixture
def steps(monkeypatch):
    """Collect what each attempt at rounds on the far rows returns."""
    steps = []
    monkeypatch.setattr(
        descent, "corrected_step", lambda *given: steps.append(corrected_step(*given)) or steps[-1]
    )
    return steps


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_rounds_on_the_far_rows_alone_lead_to_the_optimum(family, steps):
    y, x, w = simulated(40_000, 2, 0.5, 1, family)
    assert_optimal(y, x, w, family, np.random.default_rng(0).integers(1, 4, len(y)) * 1.0)
    assert any(step is not None for step in steps)


def test_a_pickled_problem_still_has_rounds_on_the_far_rows(steps):
    y, x, w = simulated(40_000, 2, 0.5, 1, "binomial")
    sample = im.IsoModel(y, x, iso=w, family="binomial")._sample
    problem = sample.problem([sample.options(0), sample.options(1)])
    assert solve(pickle.loads(pickle.dumps(problem))).converged
    assert any(step is not None for step in steps)


def test_ten_terms():
    assert_optimal(*simulated(8000, 10, 0.5, 0.3))


@pytest.mark.parametrize(("family", "correlation"), [("gaussian", 0.9), ("poisson", 0.5)])
def test_thousands_of_jumps(family, correlation):
    y, x, w = simulated(12_000, 3, correlation, 0.005, family)
    weight = np.random.default_rng(0).uniform(0.1, 3, len(y))
    assert assert_optimal(y, x, w, family, weight).state.size > 2000


@pytest.mark.parametrize("n", [200, 1500, 6000])
def test_more_steps_than_rows(n):
    y, x, w = simulated(n, 4, 0.5, 0)
    fit = assert_optimal(y, x, w)
    assert fit.state.size > n
    assert fit.deviance < 1e-16 * (y @ y)


@pytest.mark.parametrize("increasing", [True, False])
@pytest.mark.parametrize(("n", "noise"), [(50, 1), (2500, 0.001), (30_000, 1), (230_000, 0.1)])
def test_one_term_alone_is_scipys(n, noise, increasing):
    rng = np.random.default_rng(n)
    w, weight = rng.permutation(n), rng.uniform(0.1, 5, n)
    y = (w / n if increasing else -w / n) + noise * rng.normal(size=n)
    res = im.IsoModel(y, None, iso=w, increasing=increasing, weights=weight).fit()
    order = w.argsort()
    expected = optimize.isotonic_regression(y[order], weights=weight[order], increasing=increasing)
    np.testing.assert_allclose(res.fittedvalues.to_numpy()[order], expected.x, atol=1e-10)


def test_row_order_and_units_change_nothing():
    y, x, w = simulated(5000, 3, 0.5, 1)
    rows = np.random.default_rng(0).permutation(len(y))
    first = im.IsoModel(y, x, iso=w).fit()
    second = im.IsoModel(1e6 * y[rows] + 1e9, x[rows] * 1e-3, iso=np.exp(5 * w[rows])).fit()
    pd.testing.assert_series_equal(first.params[1:] * 1e9, second.params[1:], rtol=1e-8)
    pd.testing.assert_series_equal(first.bse[1:] * 1e9, second.bse[1:], rtol=1e-8)


@pytest.mark.parametrize("limit", [10, 10_000])
def test_projections_on_collinear_blocks(limit):
    rng = np.random.default_rng(0)
    n, weight = 1500, rng.uniform(size=1500) * (rng.random(1500) < 0.95)
    ranks = (np.arange(n) + 6 * rng.normal(size=(3, n))).argsort().argsort()
    bases = [Blocks(rank // 10, n // 10) for rank in ranks]
    matrix = sparse.hstack([sparse.csr_array(np.eye(b.size)[b.labels]) for b in bases]).toarray()
    columns, root = rng.normal(size=(n, 2)), np.sqrt(weight)[:, None]
    coef, _, rank, _ = np.linalg.lstsq(root * matrix, root * columns, rcond=1e-9)
    projector = Projector(bases, weight, limit=limit)
    assert projector.rank == rank
    expected = root * (columns - matrix @ coef)
    np.testing.assert_allclose(root * projector.residuals(columns), expected, atol=1e-6)


@pytest.mark.parametrize("n_columns", [0, 3])
def test_projections_on_many_short_blocks(n_columns):
    rng = np.random.default_rng(1)
    n, weight = 3000, rng.uniform(0.5, 2, size=3000)
    ranks = (np.arange(n) + 40 * rng.normal(size=(3, n))).argsort().argsort()
    # Blocks of one row at the low end, some of which the terms share, and long ones elsewhere.
    bases = [Blocks(np.where(rank < 150, rank, 147 + rank // 50), 207) for rank in ranks]
    x, columns = rng.normal(size=(n, n_columns)), rng.normal(size=(n, 2))
    matrix = np.hstack([x, *(np.eye(basis.size)[basis.labels] for basis in bases)])
    root = np.sqrt(weight)[:, None]
    expected = columns - matrix @ np.linalg.lstsq(root * matrix, root * columns, rcond=1e-9)[0]
    projector = Projector(bases, weight, x, limit=10)
    np.testing.assert_allclose(projector.residuals(columns), expected, atol=1e-6)
    assert projector._equations._short_blocks is not None
    copied = pickle.loads(pickle.dumps(projector))
    np.testing.assert_allclose(copied.residuals(columns), expected, atol=1e-6)


def test_a_spline_too_wide_to_factorise_keeps_its_constant():
    at = np.random.default_rng(2).uniform(size=600)
    hats = BSpline.design_matrix(at, np.r_[0, np.linspace(0, 1, 30), 1], 1)
    projector = Projector([sparse.csr_array(hats)], np.ones(600), limit=10)
    assert projector.rank == np.linalg.matrix_rank(hats.toarray()) == 30


def test_rows_find_their_blocks_among_millions_of_nodes():
    rng, n_nodes = np.random.default_rng(3), 3_000_001
    starts = np.unique(np.r_[0, 1, 2, 64, 96, n_nodes - 1, rng.integers(n_nodes, size=900)])
    nodes = np.r_[starts, starts[1:] - 1, rng.integers(n_nodes, size=120_000)]
    face = Steps(starts, np.zeros(len(starts)), n_nodes, n_nodes - 1)
    found = face.basis_on(Blocks(nodes, n_nodes)).labels
    np.testing.assert_array_equal(found, face.basis.labels[nodes])
