"""Kinds of input on which the solver once went wrong."""

import numpy as np
import pandas as pd
import pytest
from solver.cases import SHAPES, Case, Term, random_case, random_shapes
from solver.reference import Programme, optimality_gap

import isomodels as im
from isomodels._solver import descent
from isomodels._solver.restrict import Pin, Restriction
from isomodels._solver.solve import solve


@pytest.mark.parametrize("seed", [79, 146])
@pytest.mark.parametrize("family", ["logit", "poisson"])
def test_a_far_optimum_is_not_taken_for_an_infinite_one(seed, family):
    case = random_case(seed, random_shapes(seed, SHAPES, 3), family)
    assert optimality_gap(case, solve(case.problem()).eta)[0] < 1e-8


@pytest.mark.parametrize(("peak", "at"), [(4, 5), (4.5, 5), (1, 0), (0.5, 0)])
def test_a_peak_at_the_edge_of_the_data_still_turns(peak, at):
    y = np.array([1.0, 2, 3, 4])[:: 1 if peak > 2 else -1]
    data = pd.DataFrame({"w": [1.0, 2, 3, 4], "y": y, "weight": 1.0, "shift": 0.0})
    pin = Pin(solve(Case(data, [Term(["w"], peak=peak)]).problem()), np.ones(1), np.array([at]))
    assert pin.solve(-10).deviance == pytest.approx(0, abs=1e-12)
    assert pin.solve(6).deviance == pytest.approx(4 * (peak in (1, 4)), abs=1e-12)


def test_a_peak_beyond_the_data_does_not_widen_their_range():
    res = im.isoreg("y ~ iso(w, peak=9)", {"w": [1, 2, 3, 4], "y": [1, 3, 2, 6]}).fit()
    assert res.predict({"w": [4, 5, 12]}).tolist() == pytest.approx([6, 6, 6])
    assert res.predict({"w": [4, 5]}, out_of_bounds="nan").isna().tolist() == [False, True]


@pytest.mark.parametrize("peak", [2.5, 9])
def test_a_peak_without_rows_sinks_with_its_group(peak):
    data = {"w": [1, 2, 3, 4] * 2, "g": list("aaaabbbb"), "y": [0, 0, 0, 0, 1, 2, 2, 1]}
    res = im.isoreg(f"y ~ iso(w, by=g, peak={peak})", data, family="poisson").fit()
    assert res.predict({"w": [2.7, 10], "g": "a"}).tolist() == [0, 0]


def test_curvature_beside_many_steps_needs_no_factorisation(monkeypatch):
    w, v, x, noise = np.random.default_rng(0).normal(size=(4, 1500))
    data = pd.DataFrame({"w": w, "v": v + w, "x": x, "weight": 1.0, "shift": 0.0})
    data["y"] = np.exp(w) + data.v + x + 0.01 * noise
    problem = Case(data, [Term(["w"], "convex", (None,)), Term(["v"])], ["x"]).problem()
    expected = solve(problem).deviance
    monkeypatch.setattr(descent, "MAX_DENSE", 0)
    fit = solve(problem)
    assert fit.converged
    assert fit.deviance == pytest.approx(expected, rel=1e-9)


def test_a_restriction_far_from_the_estimate():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=40), "w": rng.normal(size=40)})
    data = data.assign(y=rng.poisson(2, 40) + 1.0, weight=1.0, shift=0.0)
    case = Case(data, [Term(["w"])], ["x"], "poisson")
    rows = case.model()._coordinates.to_params[1:]
    fit = Restriction.build(solve(case.problem()), rows).solve(np.array([900.0]))
    programme = Programme.build(Case(data.assign(shift=900 * data.x), case.terms, [], "poisson"))
    left, deviance = programme.certificate(fit.eta)
    assert fit.converged
    assert left < 1e-8 * deviance
