"""Fits under a hypothesis, against the same programmes with equations added."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from solver.cases import SHAPES, random_case, random_shapes
from solver.reference import Programme

from isomodels._solver.restrict import Pin, Restriction
from isomodels._solver.solve import solve

FAMILIES = ["gaussian", "logit", "poisson"]
SETTLED = [shape for shape in SHAPES if shape not in ("auto", "surface")]


def assert_least(fit, programme, rows, targets, eta):
    """Compare deviances; `eta` is the fit's predictor on the programme's rows."""
    programme = replace(programme, rows=np.atleast_2d(rows), targets=np.atleast_1d(targets))
    least = programme.least()
    if fit.deviance < least - 1e-6 and np.isinf(eta).any():
        # The reference stopped short of an infimum at infinity, if those rows can get there.
        assert programme.runs_off(eta)
        least = programme.on_rows(np.isfinite(eta)).least()
    assert fit.converged
    assert fit.deviance == pytest.approx(least, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("family", [*FAMILIES, "probit"])
@pytest.mark.parametrize("seed", range(12))
def test_pinned_point(seed, family):
    rng = np.random.default_rng([seed, 2])
    case = random_case(seed, [("chain", "chain", "peak")[seed % 3]], family, rows=(12, 40))
    w = case.live["w0"]
    # At an observed value, between two, and beyond each end.
    at = (rng.choice(w), rng.normal(), w.min() - 1, w.max() + 1)[seed % 4]
    point = {name: rng.normal() for name in case.linear} | {"w0": at}
    extra = pd.DataFrame([point | {"y": 0.0, "weight": 0.0, "shift": 0.0}])
    programme = Programme.build(case, pd.concat([case.live, extra]))
    x0 = case.model()._coordinates.whiten(programme.values[-1:, : len(case.linear) + 1])[0]
    pin = Pin(solve(case.problem()), x0, np.array([at]))
    for value in rng.normal(size=2) * 1.5:
        fit = pin.solve(value)
        assert_least(fit, programme, programme.values[-1], value, np.append(fit.eta, value))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(12))
def test_restricted_slopes(seed, family):
    rng = np.random.default_rng([seed, 3])
    shapes = random_shapes(seed, SETTLED if seed % 2 else ["chain"], 2)
    case = random_case(seed, shapes, family, columns=(1, 4))
    size, programme = len(case.linear), Programme.build(case)
    rows = np.zeros((rng.integers(1, size + 1), programme.values.shape[1]))
    rows[:, 1 : size + 1] = rng.normal(size=(len(rows), size))
    to_params = case.model()._coordinates.to_params
    restriction = Restriction.build(solve(case.problem()), rows[:, : size + 1] @ to_params)
    fit = None
    for targets in rng.normal(size=(2, len(rows))):
        fit = restriction.solve(targets, fit)
        assert_least(fit, programme, rows, targets, fit.eta)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(6))
def test_restricted_intercept(seed, family):
    case = random_case(seed, random_shapes(seed, SETTLED if seed % 2 else ["chain"], 2), family)
    fit, size = solve(case.problem()), len(case.linear)
    if not fit.finite.any():
        return
    # The intercept is the level once the curves are centred on the finite rows.
    programme = Programme.build(case).on_rows(fit.finite)
    row = programme.weight @ programme.values / programme.weight.sum()
    row[1 : size + 1] = 0
    restriction = Restriction.build(fit, case.model()._coordinates.to_params[:1])
    found = restriction.solve(np.array([0.3]))
    assert_least(found, programme, row, 0.3, found.eta[fit.finite])
