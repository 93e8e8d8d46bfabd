"""Designs in which a plausible shortcut gives a wrong number that looks right."""

import numpy as np
import pandas as pd
import pytest
from designs import simulated
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import EstimationWarning, PerfectSeparationWarning

import isomodels as im


@pytest.mark.parametrize("seed", range(4))
def test_a_steep_deviance_does_not_end_the_search(seed):
    rng = np.random.default_rng(seed)
    w, v = rng.uniform(size=(2, 30))
    data = {"y": rng.gamma(3, np.exp(w + v) / 3), "w": w, "v": v}
    res, at = im.isoreg("y ~ iso(w) + iso(v)", data, family="gamma").fit(), {"w": 0.5, "v": 0.5}
    for alpha in 0.5, 1e-12:
        lower = res.get_prediction(at).summary_frame(alpha).iloc[0, 1]
        assert res.lr_test_point(at, lower).pvalue == pytest.approx(alpha, rel=1e-2)


def test_intervals_cover_every_direction_that_the_data_allow():
    rng = np.random.default_rng(4)
    w = rng.uniform(size=100)
    x = w + 0.15 * rng.normal(size=100)
    data = {"x": x, "w": w, "y": x + 0.5 * rng.normal(size=100)}
    res = im.isoreg("y ~ x + iso(w, increasing='auto')", data).fit()
    lower, upper = res.conf_int(method="lr").loc["x"]
    accepted = [value for value in np.arange(-1, 3, 0.1) if res.lr_test({"x": value}).pvalue > 0.05]
    assert_allclose([lower, upper], [min(accepted), max(accepted)], atol=0.1)
    assert "don't settle a direction" in res.summary().extra_txt

    band = res.terms["iso(w)"].conf_int(0.9).iloc[0]
    for up in True, False:
        own = im.isoreg(f"y ~ x + iso(w, increasing={up})", data).fit().terms["iso(w)"]
        assert band["lower"] <= own(0.9) <= band["upper"]
    at = {"x": 0, "w": 0.9}
    for limit in res.get_prediction(at).summary_frame().iloc[0, 1:3]:
        assert res.lr_test_point(at, limit).pvalue == pytest.approx(0.05, abs=1e-3)


def test_robust_bands_give_each_large_level_its_own_variance():
    w = np.repeat(np.arange(5), 100)
    y = 10 * w + np.array([1, 1, 4, 1, 1])[w] * np.random.default_rng(0).normal(size=500)
    frame = im.isoreg("y ~ iso(w)", {"y": y, "w": w}).fit("HC2").get_prediction({"w": range(5)})
    errors = pd.Series(y).groupby(w).sem()
    assert_allclose(frame.summary_frame().eval("mean_ci_upper - mean"), 1.9648 * errors, rtol=1e-3)


def test_debiasing_keeps_its_own_variance_under_chengs():
    model = im.isoreg("y ~ x1 + iso(w)", simulated())
    assert_allclose(model.fit("smooth", debias=True).bse, model.fit(debias=True).bse)


def test_binomial_counts_are_their_trials():
    cells = pd.DataFrame({"dose": range(8), "k": [10, 18, 30, 41, 55, 66, 80, 88]})
    trials = cells.loc[cells.index.repeat(100)].assign(y=lambda d: np.arange(800) % 100 < d.k)
    grouped = im.isoreg("k + I(100 - k) ~ iso(dose)", cells, link="logit").fit()
    single = im.isoreg("y ~ iso(dose)", trials, link="logit").fit()
    assert_allclose(grouped.conf_int(method="el"), single.conf_int(method="el"), atol=1e-3)
    assert_allclose(*(r.get_prediction(cells).summary_frame() for r in (grouped, single)), 1e-5)
    assert_allclose(grouped.conf_int(method="bootstrap", n_boot=199), single.conf_int(), atol=0.06)


def test_empirical_likelihood_needs_enough_clusters():
    model = im.isoreg("y ~ x1 + x2 + iso(w)", simulated())
    with pytest.raises(ValueError, match="more than 3 clusters"):
        model.fit("cluster", {"groups": "g"}).el_test("x1 = 0, x2 = 0")
    with pytest.warns(EstimationWarning, match="only 12 clusters"):
        model.fit("cluster", {"groups": "year"}).el_test("x1 = 0, x2 = 0")


@pytest.mark.parametrize("seed", range(12))
def test_rounding_makes_no_steps(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(size=(40, 2)), columns=["w", "v"])
    data["y"] = 2 * data.w + 2 * data.v + 0.5 * rng.normal(size=40)
    curves = (im.isoreg("y ~ iso(w) + iso(v)", own).fit().terms for own in (data, data[::-1]))
    first, second = (terms["iso(w)"].conf_int(data.w) for terms in curves)
    if np.allclose(first.estimate, second.estimate):
        assert_allclose(first, second, atol=1e-5)
    # Where the optimum isn't unique, each band holds the other curve.
    assert (first.lower <= second.estimate).all()
    assert (second.estimate <= first.upper).all()


def test_the_bootstrap_keeps_the_intercepts_meaning():
    data = simulated().assign(y=lambda d: d.y + 20 * d.w)
    res = im.isoreg("y ~ x1 + iso(w, smooth=True)", data).fit()
    limits = res.conf_int(method="bootstrap", n_boot=199).loc["Intercept"]
    assert_allclose(limits, res.conf_int().loc["Intercept"], atol=res.bse["Intercept"])


def test_an_exposure_is_not_added_to_the_fitted_offset():
    data = simulated(family="poisson")
    res = im.isoreg("y ~ iso(w)", data, family="poisson", offset="v").fit()
    with pytest.raises(ValueError, match="an offset, not an exposure"):
        res.predict(data, exposure="precision")


def test_tidy_takes_no_hypothesis():
    with pytest.raises(TypeError, match="'hypothesis'"):
        im.isoreg("y ~ x1", simulated()).fit().tidy(hypothesis="x1, Intercept")


@pytest.mark.parametrize(
    ("term", "bounded"),
    [
        ("iso(w, smooth=True)", [[0, 1], [1, 0]]),
        ("iso(w, smooth=True, increasing=False)", [[1, 0], [0, 1]]),
        ("iso(w, smooth=True, peak=0)", [[0, 1], [0, 1]]),
        ("convex(w, smooth=True)", [[1, 0], [1, 0]]),
    ],
)
def test_smooth_bands_open_beyond_the_data(term, bounded):
    curve = next(iter(im.isoreg(f"y ~ {term}", simulated()).fit().terms.values()))
    assert np.isfinite(curve.conf_int([-5, 5]).to_numpy()[:, 1:]).tolist() == bounded


def test_a_group_seen_at_one_value_says_nothing_of_others():
    data = simulated().assign(w=lambda d: d.w.where(d.g != "a", 0))
    curve = im.isoreg("y ~ iso(w, by=g, increasing=False)", data).fit().terms["iso(w)"]
    assert curve.conf_int({"w": 0.5, "g": "a"}).iloc[0, 1] == -np.inf


def test_a_separating_column_has_no_marginal_effect():
    data = simulated(family="binomial").assign(d=lambda d: d.y * (d.x2 > 4))
    with pytest.warns(PerfectSeparationWarning):
        res = im.isoreg("y ~ d + x1 + iso(w)", data, link="logit").fit()
    assert np.isnan(res.get_margeff().margeff).tolist() == [True, False]


def test_complete_separation_leaves_the_mean_unbounded():
    data = {"y": [0, 0, 0, 1, 1, 1], "x": range(6), "w": [3, 1, 5, 2, 6, 0]}
    with pytest.warns(PerfectSeparationWarning):
        res = im.isoreg("y ~ x + iso(w, peak=3)", data, link="logit").fit()
    frame = res.get_prediction({"x": 2.5, "w": [1, 5]}).summary_frame()
    assert frame.iloc[:, 1:].to_numpy().tolist() == [[0, 1], [0, 1]]


def test_curves_that_share_a_line_have_unbounded_bands():
    res = im.isoreg("y ~ convex(w, smooth=True) + concave(w, smooth=True)", simulated()).fit("HC1")
    limits = res.terms["convex(w)"].conf_int([-0.5, 0.5]).iloc[:, 1:]
    assert limits.to_numpy().tolist() == [[-np.inf, np.inf]] * 2


def test_a_constant_gamma_response_shows_no_effect():
    with pytest.warns(EstimationWarning, match="fit is perfect"):
        res = im.isoreg("y ~ iso(w)", {"y": [1.0] * 5, "w": range(5)}, family="gamma").fit()
    assert res.test_term("iso(w)", n_boot=9).pvalue == 1
