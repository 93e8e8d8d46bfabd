"""Curves keep their shape on a dense grid, between and beyond the data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from solver.cases import SHAPES, random_case

import isomodels as im
from isomodels._linalg.ordering import distinct
from isomodels._shapes.surface import MAX_POINTS_IN_MORE, MAX_POINTS_IN_TWO

GRID = np.linspace(-6, 6, 1201)
ROUNDING = 1e-9


def fitted(seed, shape, family="gaussian"):
    case = random_case([seed, SHAPES.index(shape)], [shape], family, rows=(40, 120), columns=(0, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        res = case.model().fit()
    # The shape holds at the rows only if predicting there gives back the fit.
    again = res.predict(case.live)
    np.testing.assert_allclose(again, res.fittedvalues[again.index], atol=ROUNDING)
    return case, case.terms[0], res


def predict(res, columns, **options):
    # Infinite ends become far but finite, so that differences are defined.
    eta = res.predict(pd.DataFrame(columns), which="linear", offset=0, **options)
    return eta.to_numpy().clip(-1e12, 1e12)


def assert_monotone(steps, increasing, margin=ROUNDING):
    rises, falls = steps.min(initial=0) >= -margin, steps.max(initial=0) <= margin
    assert {True: rises, False: falls, "auto": rises or falls, None: True}[increasing]


@pytest.mark.parametrize("family", ["gaussian", "logit"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", [s for s in SHAPES if s not in ("partial", "surface")])
def test_one_variable(shape, seed, family):
    case, term, res = fitted(seed, shape, family)
    grid = GRID if term.peak is None else np.union1d(GRID, term.peak)
    for group in case.live[term.by].unique() if term.by else [None]:
        for interpolation in ("step", "linear"):
            curve = predict(res, {"w0": grid, "g0": group}, interpolation=interpolation)
            steps, margin = (
                np.diff(curve),
                ROUNDING * max(np.abs(curve[curve**2 < 1e24]), default=1),
            )
            if term.peak is not None:
                assert_monotone(steps[grid[1:] <= term.peak], True, margin)
                assert_monotone(steps[grid[:-1] >= term.peak], False, margin)
                continue
            assert_monotone(steps, term.increasing[0], margin)
            if term.kind != "iso":
                assert_monotone(np.diff(steps), term.kind == "convex", margin)


@pytest.mark.parametrize("family", ["gaussian", "logit"])
@pytest.mark.parametrize("seed", range(8))
def test_surface(seed, family):
    _, term, res = fitted(seed, "surface", family)
    axis = np.linspace(-4, 4, 90 if len(term.variables) == 2 else 24)
    mesh = np.meshgrid(*[axis] * len(term.variables), indexing="ij")
    values = predict(res, dict(zip(term.variables, map(np.ravel, mesh), strict=True)))
    for place, increasing in enumerate(term.increasing):
        assert_monotone(np.diff(values.reshape(mesh[0].shape), axis=place), increasing)


@pytest.mark.parametrize("family", ["gaussian", "logit"])
@pytest.mark.parametrize("seed", range(6))
def test_partial_order(seed, family):
    case, term, res = fitted(seed, "partial", family)
    levels = case.live["w0"].unique()
    value = dict(zip(levels, predict(res, {"w0": levels}), strict=True))
    steps = [value[high] - value[low] for low, high in term.pairs if {low, high} <= set(value)]
    assert_monotone(np.array(steps), term.increasing[0])


@pytest.mark.parametrize(
    ("term", "limit"), [("iso(a, b)", MAX_POINTS_IN_TWO), ("iso(a, b, c)", MAX_POINTS_IN_MORE)]
)
def test_too_large_a_surface_is_refused(term, limit):
    values = np.random.default_rng(0).normal(size=(limit + 1, 4))
    with pytest.raises(ValueError, match=rf"{limit + 1:,} distinct points.*additive.*round"):
        im.isoreg(f"y ~ {term}", pd.DataFrame(values, columns=list("yabc"))).fit()


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.normal(size=n),
        lambda rng, n: rng.standard_cauchy(n).round(1),
        lambda rng, n: np.zeros(n),
        lambda rng, n: rng.uniform(-1, 1, n) * 1.7e308,
        lambda rng, n: rng.integers(50, size=n) * 5e-324,
        lambda rng, n: rng.integers(500, size=n) + 2**62,
        lambda rng, n: rng.integers(-(2**63), 2**63, n),
        lambda rng, n: rng.integers(2**64, size=n, dtype=np.uint64),
    ],
)
def test_levels_of_many_rows(draw):
    values = draw(np.random.default_rng(0), 5000)
    for ours, expected in zip(
        distinct(values), np.unique(values, return_inverse=True), strict=True
    ):
        np.testing.assert_array_equal(ours, expected)
