"""Wald bands, predictions and the score test, and a spline's band in a gap."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from designs import simulated
from numpy.testing import assert_allclose
from scipy import special, stats

import isomodels as im
from isomodels._bands.wald.score_test import chance_of_largest
from isomodels._bands.wald.simultaneous import alpha_for_each
from isomodels._linalg.hat_matrix import HatMatrix, HatRows


def test_the_hat_matrix_is_its_dense_form():
    rng = np.random.default_rng(0)
    hats = [HatRows(rng.integers(0, size - 1, 50), rng.random(50), size) for size in (4, 7)]
    hats.append(HatRows(rng.integers(0, 3, 50), np.zeros(50), 3))
    x, weight = rng.normal(size=(50, 2)), rng.random(50)
    matrix, dense = HatMatrix(x, hats), np.hstack([x, *(rows.dense() for rows in hats)])
    middle = np.cov(rng.normal(size=(16, 30)))
    assert_allclose(matrix.as_sparse().toarray(), dense)
    assert_allclose(matrix.gram(weight), dense.T * weight @ dense, atol=1e-12)
    assert_allclose(matrix.quadratic(middle), np.diag(dense @ middle @ dense.T))
    assert_allclose(matrix.sums(weight), weight @ dense)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_wald_predictions_are_those_of_dummies(cov_type):
    data = simulated(n=400).assign(k=lambda d: d.firm % 4, j=lambda d: d.year % 3)
    data["y"] += 3 * data.k + 4 * np.sqrt(data.j)
    res = im.isoreg("y ~ x1 + iso(k) + concave(j)", data).fit(cov_type)
    dummies = smf.ols("y ~ x1 + C(k) + C(j)", data).fit(cov_type=cov_type, use_t=True)
    found = res.get_prediction(data[:20]).summary_frame()
    assert found.attrs["method"] == "wald"
    assert_allclose(found, dummies.get_prediction(data[:20]).summary_frame()[found.columns])


def test_a_prediction_does_not_depend_on_the_rows_beside_it():
    data = simulated(n=300)
    res = im.isoreg("y ~ x1 + iso(w) + convex(v)", data).fit("cluster", {"groups": "firm"})
    rows = pd.concat([data[:3], simulated(1)[:3]], ignore_index=True)
    alone = [res.get_prediction(rows[k : k + 1]).summary_frame() for k in range(6)]
    assert_allclose(pd.concat(alone), res.get_prediction(rows).summary_frame())


def test_the_cutoff_for_a_path_is_just_above_the_simulated_one():
    rng = np.random.default_rng(0)
    knots, grid = np.arange(8), np.linspace(0, 7, 60)
    path = np.column_stack([np.interp(grid, knots, unit) for unit in np.eye(8)])
    ratios = rng.standard_normal((100_000, 8)) @ path.T / np.linalg.norm(path, axis=1)
    cutoff = -special.ndtri(alpha_for_each(0.05, path, np.eye(8)) / 2)
    assert 0.043 < (np.abs(ratios).max(axis=1) > cutoff).mean() < 0.052


@pytest.mark.parametrize("term", ["iso(w)", "iso(w, smooth=True)"])
def test_a_simultaneous_band_keeps_the_shape(term):
    curve = im.isoreg(f"y ~ x1 + {term}", simulated(n=500)).fit().terms["iso(w)"]
    band = curve.band(simultaneous=True, reference=0.25)
    assert (band[["lower", "upper"]].diff().iloc[1:] > -1e-12).all(axis=None)
    assert band.set_index("w").loc[0.25].tolist() == [0, 0, 0]
    pointwise = curve.conf_int(band.w, reference=0.25)
    assert (band.upper - band.lower).median() > (pointwise.upper - pointwise.lower).median()


@pytest.mark.parametrize(
    "term", ["iso(dose, smooth=True)", "concave(dose, smooth=True, increasing=True)"]
)
def test_a_splines_band_does_not_explode_in_a_gap(term):
    doses = np.repeat([0, 0.1, 1, 10, 100], 6)
    data = {"dose": doses, "y": np.repeat(range(5), 6) + np.tile([-0.3, 0.3], 15)}
    res = im.isoreg(f"y ~ {term}", data).fit()
    (curve,), at = res.terms.values(), [10, 50, 100]
    for table in curve.conf_int(at), res.get_prediction({"dose": at}).summary_frame():
        estimate, lower, upper = table.to_numpy().T[:3]
        assert lower[0] - 1e-9 <= lower[1] <= estimate[1] <= upper[1] <= upper[2] + 1e-9
    if term.startswith("iso"):
        assert_allclose(curve.conf_int(50).iloc[0, 1:], [0.800383, 2.383281], atol=1e-6)


def test_the_score_test_of_two_values_is_a_one_sided_t_test():
    data = simulated().assign(k=lambda d: d.firm % 2)
    ratio = smf.ols("y ~ x1 + k", data).fit().tvalues["k"]
    for direction, expected in (
        (True, stats.t.sf(ratio, 147)),
        ("auto", 2 * stats.t.sf(abs(ratio), 147)),
    ):
        res = im.isoreg(f"y ~ x1 + iso(k, increasing={direction!r})", data).fit()
        assert res.test_term("iso(k)", method="score").pvalue == pytest.approx(expected)


@pytest.mark.parametrize("statistic", [-0.5, 1.0, 2.2, 3.5])
def test_the_chance_of_the_largest_of_independent_ratios(statistic):
    found = chance_of_largest(statistic, np.eye(4), np.inf, two_sided=False)
    assert found == pytest.approx(1 - stats.norm.cdf(statistic) ** 4, rel=0.05)


@pytest.mark.parametrize(
    ("term", "effect"),
    [
        ("iso(v, increasing=False)", lambda d: -d.v),
        ("iso(v, increasing='auto')", lambda d: -d.v),
        ("iso(v, peak=0)", lambda d: -2 * d.v.abs()),
        ("convex(v)", lambda d: 2 * d.v**2),
        ("concave(v, increasing=False)", lambda d: -d.v),
        ("iso(v, by=g)", lambda d: 2 * d.v * (d.g == "a")),
        ("iso(g, order=[('a', 'b'), ('a', 'c')])", lambda d: 1.0 * (d.g == "c")),
    ],
)
def test_the_score_test_of_each_shape_has_its_size_and_some_power(term, effect):
    pvalues = []
    for seed in range(41):
        data = simulated(seed, 300)
        data["y"] += -0.5 * data.v**3 + (0 if seed else effect(data))
        res = im.isoreg(f"y ~ x1 + x2 + iso(w) + {term}", data).fit()
        pvalues.append(res.anova(method="score").pvalue.iloc[-1])
    assert pvalues[0] < 0.001
    assert stats.kstest(pvalues[1:], "uniform").pvalue > 0.001


def curve_row(res):
    return [cell.data for cell in res.summary().tables[2][-1]]


def test_the_summary_has_the_score_test_or_a_blank():
    model = im.isoreg("y ~ x1 + iso(w) + iso(v)", simulated())
    res = model.fit()
    assert curve_row(res)[-1] == f"{res.test_term('iso(v)', method='score').pvalue:.3f}"
    assert curve_row(model.fit("cluster", {"groups": ["firm", "year"]}))[-1] == ""
    assert curve_row(im.isoreg("y ~ iso(w, v)", simulated()).fit())[-1] == ""


@pytest.mark.parametrize("term", ["convex(w)", "convex(w, increasing=True)"])
def test_the_summary_counts_knots(term):
    w = np.arange(9.0)
    y = w + np.maximum(w - 3, 0) + np.maximum(w - 6, 0)
    data = {"w": w.repeat(2), "y": y.repeat(2) + np.tile([-0.1, 0.1], 9)}
    assert curve_row(im.isoreg(f"y ~ {term}", data).fit())[2] == "2 knots"


def test_two_very_close_points_are_not_shown_to_differ():
    """A rising curve may be flat between any two neighbours, whatever its slope around them."""
    rng = np.random.default_rng(0)
    w = np.linspace(0, 1, 2001)
    res = im.IsoModel(5 * w + rng.normal(size=len(w)) / 2, iso=w).fit()
    (curve,) = res.terms.values()
    starts = w[100:1900:100]
    close = curve.contrast(starts, w[101:1901:100])
    assert (close.lower == 0).all()
    assert (close.pvalue > 0.05).all()
    assert (curve.contrast(starts[:-3], starts[3:]).lower > 0).all()


def test_a_weak_curve_in_a_large_sample_gets_an_interval_near_that_of_a_line():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"w": rng.random(5000)})
    data["y"] = data.w + 4 * rng.normal(size=len(data))
    row = im.isoreg("y ~ iso(w)", data).fit().effects().iloc[0]
    line = smf.ols("y ~ w", data).fit().bse["w"] * (row.end - row.start)
    # Halfway between seven knots the ratio is about 1.6. With 26 knots it would be 3 to 5.
    assert (row.upper - row.lower) / (2 * 1.96 * line) < 2.5


def weighted_model(kind, unit):
    rng, n = np.random.default_rng(0), 400
    data = pd.DataFrame({"x": rng.normal(size=n), "w": rng.random(n), "firm": np.arange(n) % 10})
    eta, weights = data.x / 2 + 2 * data.w, unit * rng.uniform(0.5, 2, n)
    data["time"] = rng.exponential(np.exp(-eta))
    data["grade"] = np.digitize(eta + rng.logistic(size=n), [0, 1, 2])
    data["count"] = rng.poisson(np.exp(eta))
    if kind == "cox":
        return im.cox("time ~ x + iso(w)", data, weights=weights)
    if kind == "ordinal":
        return im.ordinal("grade ~ x + iso(w)", data, weights=weights)
    if kind == "amounts":
        return im.isoreg("y ~ x + iso(w)", data.assign(y=unit * data["count"]), family="poisson")
    formula, family = {
        "logit": ("I(grade > 1) ~ x + iso(w)", "binomial"),
        "poisson": ("count ~ x + iso(w)", "poisson"),
        "panel": ("count ~ x + iso(w) | firm", "poisson"),
    }[kind]
    return im.isoreg(formula, data, family=family, weights=weights)


@pytest.mark.parametrize("kind", ["cox", "ordinal", "logit", "poisson", "panel", "amounts"])
def test_robust_contrasts_do_not_depend_on_the_units_of_weights_or_amounts(kind):
    curves = [weighted_model(kind, unit).fit("HC0").terms["iso(w)"] for unit in (1, 1 / 400, 1000)]
    usual, *others = (curve.contrast(0.25, [0.5, 0.75, 0.98]) for curve in curves)
    for other in others:
        assert_allclose(other, usual, rtol=1e-4, atol=1e-8)


def test_a_contrast_along_a_flat_stretch_of_a_spline_is_exactly_zero():
    rng = np.random.default_rng(0)
    w = rng.uniform(size=300)
    data = {"w": w, "y": np.sin(7 * w) - 3 * w + 60 * (w - 0.8).clip(0) + rng.normal(size=300)}
    curve = im.isoreg("y ~ iso(w, smooth=True)", data).fit().terms["iso(w)"]
    table = curve.contrast(np.linspace(0.02, 0.1, 30), np.linspace(0.15, 0.3, 30))
    assert (table.estimate == 0).all()
    assert (table.pvalue == 1).all()
