"""The predictor gives the fit's predictions, and holds none of its rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import isomodels as im

N = 5000


@pytest.mark.parametrize(
    "term",
    [
        "iso(w)",
        "iso(w, peak=4.5)",
        "iso(w, by=g)",
        "iso(w, smooth=True)",
        "convex(w)",
        "iso(w, g)",
        "iso(g, order=[(0, 1), (0, 2)])",
    ],
)
def test_a_predictor_is_small_and_gives_the_fitted_values(term):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"w": rng.integers(9, size=N), "g": rng.integers(3, size=N)})
    data["x"] = rng.normal(size=N)
    data["y"] = data.x + data.w + data.g + rng.normal(size=N)
    res = im.isoreg(f"y ~ x + {term}", data).fit()
    sample, estimate = res._fitted.sample, res._fitted.estimate

    stored = pickle.dumps(estimate.predictor)
    assert len(stored) < N
    predictor = pickle.loads(stored)
    assert_allclose(predictor(sample.x, sample.points), res.fittedvalues)

    beyond = res._design.new_rows({"x": 0, "w": [-1, 3, 20], "g": 1}).points[0]
    cone = estimate.fit.problem.cones[0]
    assert_array_equal(predictor.curves[0].nodes.outside(beyond), cone.outside(beyond))
