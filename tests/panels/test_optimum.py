"""Fits with absorbed effects against general-purpose solvers, which are given the dummies."""

import warnings

import numpy as np
import pytest
from panels.panel_cases import LAYOUTS, absorbing_model, awkward_panel, plain_panel, with_dummies
from solver.cases import SHAPES, random_shapes
from solver.reference import least_deviance, optimality_gap
from statsmodels.tools.sm_exceptions import EstimationWarning, PerfectSeparationWarning

import isomodels as im
from isomodels._linalg import schur, within


def check(case, effects, tol):
    """The fit is optimal, and its parts give back its predictor on the fitted rows."""
    with warnings.catch_warnings():
        # Gaps and separation are warned of, and are part of what is being tested.
        warnings.simplefilter("ignore", EstimationWarning)
        warnings.simplefilter("ignore", PerfectSeparationWarning)
        res = absorbing_model(case, effects).fit()
        eta = res.predict(which="linear")
        dummies = with_dummies(case, effects, eta.index)
        again = res.predict(dummies.live)
    eta = eta[dummies.live.index].to_numpy()
    assert res.converged
    assert res.deviance == pytest.approx(least_deviance(dummies, eta), rel=tol, abs=tol)
    assert optimality_gap(dummies, eta)[0] < 1e-6
    np.testing.assert_allclose(again, res.fittedvalues[again.index], rtol=1e-7, atol=1e-7)
    return res


@pytest.mark.parametrize("family", ["gaussian", "logit", "poisson"])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(3))
def test_step_curves(seed, layout, family):
    seed += 10 * LAYOUTS.index(layout)
    check(*awkward_panel(seed, random_shapes(seed, ["chain"], 2), family, layout), 1e-6)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape(shape, family):
    seed = SHAPES.index(shape)
    check(*awkward_panel(seed, [shape], family, LAYOUTS[seed % 3]), 1e-6)


@pytest.mark.parametrize("family", ["probit", "cloglog", "gamma"])
def test_families_without_a_conic_form(family):
    check(*awkward_panel(1, ["chain"], family, "two-way"), 1e-6)


@pytest.mark.parametrize("iterations", [300, 1])
@pytest.mark.parametrize(("response", "family"), [("y", None), ("count", "poisson")])
@pytest.mark.parametrize("effects", ["firm + year", "firm + region^year + year"])
def test_large_sets_are_iterated_to_the_same_fit(
    monkeypatch, effects, response, family, iterations
):
    def fit():
        model = im.isoreg(f"{response} ~ x + iso(w) | {effects}", plain_panel(), family=family)
        return model.fit("HC1")

    factorised = fit()
    monkeypatch.setattr(within, "MOST_FACTORISED", 0)
    monkeypatch.setattr(schur, "_MOST_ITERATIONS", iterations)
    iterated = fit()
    assert iterated.converged
    assert iterated.df_resid == factorised.df_resid
    np.testing.assert_allclose(iterated.fittedvalues, factorised.fittedvalues, atol=1e-7)
    np.testing.assert_allclose(iterated.bse, factorised.bse, rtol=1e-7)


@pytest.mark.parametrize(("response", "family"), [("y", None), ("count", "poisson")])
def test_row_order_labels_and_units_change_nothing(response, family):
    data, formula = plain_panel(), f"{response} ~ x + iso(w) | firm + year"
    changed = data.sample(frac=1, random_state=1)
    # A firm's level may dwarf what varies within it.
    changed["x"] = (changed["x"] + 1e5 * changed["firm"]) * 1e-6
    changed["firm"] = [f"firm {99 - number}" for number in changed["firm"]]
    first, second = (
        im.isoreg(formula, frame, family=family).fit("cluster", {"groups": "firm"}, debias=True)
        for frame in (data, changed)
    )
    np.testing.assert_allclose(second.params * 1e-6, first.params, rtol=1e-6)
    np.testing.assert_allclose(second.bse * 1e-6, first.bse, rtol=1e-6)
    np.testing.assert_allclose(second.fittedvalues.sort_index(), first.fittedvalues, atol=1e-6)
