"""Fits that are nearly separated, or separated beyond what a float can hold."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import isomodels as im
from isomodels._solver import rounds
from isomodels._solver.restrict import Restriction
from isomodels._solver.solve import solve


@pytest.fixture(scope="module")
def restriction():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({name: rng.normal(size=400) for name in "xzw"})
    data["y"] = 20 * (data.x + data.w / 2) + rng.logistic(size=400) > 0
    fitted = im.isoreg("y ~ x + z + iso(w)", data, family="binomial").fit()._fitted
    return Restriction.build(fitted.estimate.fit, fitted.coordinates.to_params[1:2])


@pytest.mark.parametrize("slope", [5.0, 15.0, 70.0])
def test_a_rescaled_start_leads_to_the_optimum_of_a_cold_one(restriction, slope):
    warm = restriction.solve(np.array([slope]))
    cold = solve(warm.problem)
    assert warm.converged
    assert cold.converged
    assert not cold.recessions
    assert warm.deviance == pytest.approx(cold.deviance, rel=1e-8)


def test_no_recession_is_looked_for_within_a_fit_that_has_none(restriction, monkeypatch):
    searches = []
    monkeypatch.setattr(rounds, "find_recession", lambda *given: searches.append(given))
    fit = restriction.solve(np.array([70.0]))
    assert not searches
    solve(fit.problem)
    assert searches


def test_the_solver_stops_once_it_is_stuck_at_the_limit_of_the_arithmetic():
    x = np.random.default_rng(0).normal(size=300)
    fit = solve(im.cox("time ~ x", {"time": np.exp(-x), "x": x})._problem())
    assert not fit.converged
    assert fit.n_iter < 100


@pytest.mark.parametrize("seed", range(8))
def test_levels_with_no_events_cost_the_other_coefficients_no_digits(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=200), "g": rng.choice(list("abcde"), 200)})
    # The first level and the last have no events, and a whitened column belongs to them alone.
    is_mixed = data.g.isin(["b", "c", "d"])
    data["y"] = 1 * (is_mixed & (data.x + rng.logistic(size=200) > 0))
    with pytest.warns(PerfectSeparationWarning):
        res = im.isoreg("y ~ g + x", data, family="binomial").fit()
    others = smf.logit("y ~ g + x", data[is_mixed]).fit(disp=0, tol=1e-12)
    assert res.params["x"] == pytest.approx(others.params["x"], abs=1e-7)
    assert_allclose(res.predict(data[is_mixed]), others.predict(), atol=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_levels_with_only_the_lowest_rating_cost_the_other_coefficients_no_digits(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=200), "g": rng.choice(list("abcde"), 200)})
    is_mixed = data.g.isin(["b", "c", "d"])
    data["y"] = is_mixed * np.digitize(data.x + rng.logistic(size=200), [-1, 0, 1])
    with pytest.warns(PerfectSeparationWarning):
        res = im.ordinal("y ~ g + x", data).fit()
    others = im.ordinal("y ~ g + x", data[is_mixed]).fit()
    assert res.params["x"] == pytest.approx(others.params["x"], abs=1e-7)
    assert res.bse["x"] == pytest.approx(others.bse["x"], abs=1e-7)
