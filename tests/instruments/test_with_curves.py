"""The estimate beside shape terms, and the curves' intervals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from instruments.simulated import COVARIANCES, FORMULA, market, statsmodels_fit
from numpy.testing import assert_allclose
from scipy import optimize

import isomodels as im


def left_by(basis, columns):
    return columns - basis @ np.linalg.lstsq(basis, columns)[0]


@pytest.mark.parametrize("seed", range(4))
def test_follows_the_recipe_in_dense_matrices(seed):
    data = market(n=200, seed=seed).sort_values("w")
    y, x = data.y.to_numpy(), data[["x", "p"]].to_numpy()
    # At this size S is a cubic spline in the ranks, with one knot in the middle.
    ranks = np.linspace(-1, 1, len(y))
    smooth = np.column_stack([np.vander(ranks, 4), ranks.clip(0) ** 3])
    z_smooth = left_by(smooth, x - left_by(np.hstack([smooth, data[["x", "z1", "z2"]]]), x))

    def refit(slopes):
        curve = optimize.isotonic_regression(y - x @ slopes).x
        steps = pd.get_dummies(curve).to_numpy(float)
        return y - x @ slopes - curve, left_by(steps, z_smooth), steps.shape[1]

    slopes = np.linalg.solve(z_smooth.T @ x, z_smooth.T @ y)
    for _ in range(2):
        residuals, z_orthogonal, _ = refit(slopes)
        slopes += np.linalg.solve(z_orthogonal.T @ x, z_orthogonal.T @ residuals)
    residuals, z_orthogonal, n_steps = refit(slopes)
    influence = np.linalg.solve(z_orthogonal.T @ x, z_orthogonal.T)
    scale = residuals @ residuals / (len(y) - 2 - n_steps)

    model = im.isoreg(FORMULA, data)
    assert_allclose(model.fit().params[1:], slopes, rtol=1e-8)
    assert_allclose(model.fit().resid, residuals, atol=1e-8)
    assert_allclose(model.fit().cov_params().iloc[1:, 1:], scale * influence @ influence.T)
    assert_allclose(model.fit("HC0").bse[1:], np.sqrt(influence**2 @ residuals**2))


@pytest.mark.parametrize(
    ("term", "options"),
    [
        ("iso(w, increasing='auto')", {}),
        ("iso(w, smooth=True)", {}),
        ("iso(w, smooth='auto')", {}),
        ("iso(w)", {"shrink": True}),
        ("iso(w, by=size)", {}),
        ("iso(w, peak=0.9)", {}),
        ("concave(w) + iso(year)", {}),
        ("iso(w, year)", {}),
    ],
)
def test_curves_are_the_fit_of_what_the_slopes_leave(term, options):
    data = market(n=400)
    res = im.isoreg(f"y ~ x + {term} + [p ~ z1 + z2]", data).fit("HC1", **options)
    offset = data[["x", "p"]] @ res.params[["x", "p"]]
    alone = im.isoreg(f"y ~ {term}", data, offset=offset).fit(**options)
    assert_allclose(res.fittedvalues, alone.fittedvalues, atol=1e-6)
    assert abs(res.params["p"] + 1) < 3 * res.bse["p"] < 0.3
    assert res.ar_test("p = -1").pvalue > 0.001
    assert "First stage" in res.summary().as_text()


def test_a_direction_is_chosen_and_judged_at_the_instrumented_slopes():
    data = market(n=2000).eval("p = p + 6 * w").eval("y = y - 6 * w")
    assert (
        not im.isoreg("y ~ x + p + iso(w, increasing='auto')", data)
        .fit()
        .terms["iso(w)"]
        .increasing
    )
    res = im.isoreg("y ~ x + iso(w, increasing='auto') + [p ~ z1 + z2]", data).fit()
    assert res.terms["iso(w)"].increasing
    assert "contradict" not in im.isoreg(FORMULA, data).fit().summary().as_text()
    falling = im.isoreg("y ~ x + iso(w, increasing=False) + [p ~ z1 + z2]", market(n=2000)).fit()
    assert "contradict" in falling.summary().as_text()


@pytest.mark.parametrize("name", ["nonrobust", "HC1", "HC3", "HAC"])
def test_contrasts_of_few_levels_are_those_of_instrumented_dummies(name):
    data = market(n=900)
    res = im.isoreg("y ~ x + iso(level) + [p ~ z1 + z2]", data).fit(*COVARIANCES[name])
    dummies = im.isoreg("y ~ x + C(level) + [p ~ z1 + z2]", data).fit(*COVARIANCES[name])
    assert_allclose(res.params[["x", "p"]], dummies.params[["x", "p"]])
    assert_allclose(res.bse[["x", "p"]], dummies.bse[["x", "p"]])
    found = res.terms["iso(level)"].contrast(0, [1, 2])[["estimate", "std_error", "lower", "upper"]]
    assert_allclose(found, dummies.tidy()[found.columns][1:3])
    assert_allclose(
        res.get_prediction(data[:4]).conf_int(), dummies.get_prediction(data[:4]).conf_int()
    )


def test_the_p_value_of_two_levels_is_the_instrumented_one():
    data = market(n=3000).assign(high=lambda d: 1 * (d.w > 0))
    data["y"] -= np.tanh(2 * data.w) - 0.1 * data.high
    res = im.isoreg("y ~ x + iso(high) + [p ~ z1 + z2]", data).fit("HC1")
    dummy = im.isoreg("y ~ x + high + [p ~ z1 + z2]", data).fit("HC1")
    test = res.test_term("iso(high)", method="score")
    # The score test takes its residuals from the flat fit.
    assert_allclose(test.statistic, dummy.tvalues["high"], rtol=0.01)


def test_a_flat_curve_that_least_squares_takes_to_rise():
    data = market(n=2000)
    data = data.assign(p=data.p - 5 * data.w, y=data.y + 5 * data.w - np.tanh(2 * data.w))
    biased = im.isoreg("y ~ x + p + iso(w)", data).fit()
    assert biased.test_term("iso(w)", method="score").pvalue < 1e-6
    res = im.isoreg(FORMULA, data).fit()
    assert res.test_term("iso(w)", method="score").pvalue > 0.01
    band = res.terms["iso(w)"].band(simultaneous=True)
    assert ((band.lower <= 0) & (band.upper >= 0)).all()


def numbers(res):
    tests = res.ar_test("p = 0").pvalue, res.overid_test().statistic
    effect = res.effects()[["estimate", "lower", "upper"]].to_numpy()[0]
    return np.r_[res.tvalues[1:], res.first_stage.loc["p"], tests, effect / np.sqrt(res.scale)]


@pytest.mark.parametrize("name", ["nonrobust", "HC3", "cluster"])
def test_row_order_units_and_spelling_change_nothing(name):
    data = market()
    res = im.isoreg(FORMULA, data).fit(*COVARIANCES[name])
    other = data.sample(frac=1, random_state=0).assign(
        y=1e7 * data.y + 1e9, p=1e-6 * data.p, z1=1e9 * data.z1 + 1e11, z2=data.z2 - 3 * data.x
    )
    again = im.isoreg("y ~ x + iso(w) | p ~ z2 + z1", other).fit(*COVARIANCES[name], debias=True)
    assert_allclose(numbers(again), numbers(res), rtol=1e-6)
    limits = [fit.conf_int(method="ar", hypothesis="p") for fit in (again, res)]
    assert_allclose(limits[0], 1e13 * limits[1], rtol=1e-6)


@pytest.mark.parametrize("name", ["nonrobust", "HC1", "HC3", "cluster"])
def test_frequencies_stand_for_repeated_rows(name):
    data = market().eval("size = size - 1")
    weighted = im.isoreg(FORMULA, data, freq_weights="size").fit(*COVARIANCES[name])
    repeated = im.isoreg(FORMULA, data.loc[data.index.repeat(data["size"])]).fit(*COVARIANCES[name])
    assert_allclose(numbers(weighted), numbers(repeated), rtol=1e-6)


def test_an_offset_is_taken_from_the_response():
    data = market()
    shifted = im.isoreg(FORMULA, data.eval("y = y + q"), offset="q").fit()
    assert_allclose(numbers(shifted), numbers(im.isoreg(FORMULA, data).fit()), rtol=1e-6)


def test_a_column_that_is_its_own_instrument_gets_the_least_squares_error():
    data = market().eval("copy = 2 * p").eval("y = y + 2 * level")
    res = im.isoreg("y ~ x + iso(level) + [p ~ copy]", data).fit("HC1")
    expected = statsmodels_fit(smf.ols("y ~ C(level) + x + p", data), data, "HC1")
    assert_allclose(res.bse[1:], expected.bse[-2:])
    assert res.first_stage.loc["p"].tolist() == pytest.approx([np.inf, 0, 1])
    assert_allclose(
        res.conf_int(method="ar", hypothesis="p").loc["p"], expected.conf_int().loc["p"]
    )
