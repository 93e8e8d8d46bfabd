"""The fit behind Wald intervals: its short cuts, against plain dense arithmetic."""

import numpy as np
import pandas as pd
import pytest
from designs import simulated
from numpy.testing import assert_allclose
from scipy import special

import isomodels as im
from isomodels._bands.wald import inverse
from isomodels._bands.wald.absorbed import quadratic_within, summed_within
from isomodels._bands.wald.unconstrained import BasisProblem
from isomodels._linalg.bases import Blocks, as_sparse
from isomodels._linalg.hat_matrix import HatMatrix, HatRows
from isomodels._linalg.within import Levels


@pytest.mark.parametrize(
    ("formula", "family", "errors"),
    [
        ("y ~ x1 + iso(w, by=g)", "gaussian", ["nonrobust"]),
        ("y ~ x1 + iso(w, by=g) + iso(v)", "gaussian", ["HC3"]),
        ("y ~ x1 + iso(w, by=year)", "poisson", ["cluster", {"groups": "firm"}]),
    ],
)
def test_eliminating_the_knots_first_gives_the_same_intervals(formula, family, errors, monkeypatch):
    data = simulated(n=500, family=family)

    def limits():
        res = im.isoreg(formula, data, family=family).fit(*errors)
        tables = res.effects(), res.terms["iso(w)"].band(simultaneous=True)
        predictions = res.get_prediction(data[:20]).summary_frame(method="wald")
        columns = [table[["lower", "upper"]].to_numpy() for table in tables]
        return np.vstack([*columns, predictions[["mean_ci_lower", "mean_ci_upper"]]])

    dense, found, of_runs = limits(), [], inverse._inverse_of_runs

    def recorded(*arguments):
        found.append(of_runs(*arguments))
        return found[-1]

    monkeypatch.setattr(inverse, "_FEW", 3)
    monkeypatch.setattr(inverse, "_SPARSE", 1.0)
    monkeypatch.setattr(inverse, "_inverse_of_runs", recorded)
    assert_allclose(limits(), dense, rtol=1e-6, atol=1e-8)
    assert found[-1] is not None


@pytest.mark.parametrize("sizes", [(30,), (30, 4), (60, 50, 3)])
def test_products_within_effects_match_those_with_dummies(sizes):
    rng, n = np.random.default_rng(0), 300
    sets = [Blocks(rng.permutation(n) % size, size) for size in sizes]
    hats = [HatRows(rng.integers(size - 1, size=n), rng.random(n), size) for size in (5, 7)]
    matrix, weight = HatMatrix(rng.normal(size=(n, 2)), hats), rng.uniform(0.5, 2, n)
    dummies, root = np.hstack([as_sparse(own).toarray() for own in sets]), np.sqrt(weight)[:, None]
    hat = dummies @ np.linalg.pinv(dummies * root, 1e-10) * root.T
    columns = matrix.as_sparse()
    left, within = columns.toarray() - hat @ columns, Levels(sets).within(weight)
    factor = rng.normal(size=(matrix.size, matrix.size))
    squares = np.square(left @ factor).sum(axis=1)
    assert_allclose(quadratic_within(within, matrix, factor @ factor.T), squares)
    assert_allclose(within.leverages(), hat.diagonal())
    members, scores = as_sparse(Blocks(rng.integers(9, size=n), 9)), rng.normal(size=n)
    sums = members.T @ (left * scores[:, None])
    assert_allclose(summed_within(within, columns, scores, members), sums, atol=1e-10)


def test_the_score_test_of_a_logit_reaches_its_null_fit_past_a_separated_tail(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["w", "v"])
    data["y"] = rng.random(2000) < special.expit(data.w / 4 + data.v / 2)
    # The other curve's first knot can fit its few rows exactly, but has thousands of units to go.
    data = data.sort_values("v", ignore_index=True)
    data.loc[:9, "y"] = np.arange(10) >= 7
    data.loc[0, "v"] = -30
    res = im.isoreg("y ~ iso(w) + iso(v)", data, family="binomial").fit()
    fits, fit_within = [], BasisProblem.fit_within

    def recorded(*arguments):
        fits.append(fit_within(*arguments))
        return fits[-1]

    monkeypatch.setattr(BasisProblem, "fit_within", recorded)
    assert res.test_term("iso(w)", method="score").pvalue < 0.01
    assert fits[0].converged
