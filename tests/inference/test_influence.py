"""The plain estimator's influence, which is worked out without its rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import isomodels as im


def estimate_of(family, formula="y ~ x + z + iso(w) + convex(v)"):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 4)), columns=list("xzwv"))
    data["x"] += data.w
    data["y"] = rng.poisson(np.exp((data.x + data.w + data.v.abs()) / 4))
    return (
        im.isoreg(formula, data, family=family, weights=1 + rng.random(300)).fit()._fitted.estimate
    )


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_normal_equations_give_the_influence_that_the_rows_give(family):
    linear = estimate_of(family).optimum
    quick, by_rows = linear.plain, linear.influence(linear.x_blocks)
    assert_allclose(quick.rows, by_rows.rows, atol=1e-9)
    assert_allclose(quick.mix, by_rows.mix, atol=1e-12)
    information = by_rows.rows.T * linear.weight @ by_rows.rows
    assert_allclose(quick.information(linear.row_scores), information, atol=1e-8)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_nonrobust_fit_makes_no_copy_of_the_columns(family):
    estimate = estimate_of(family)
    assert "rows" not in vars(estimate.influence)
    assert "x_blocks" not in vars(estimate.optimum)
