"""The diagnostic plots, and those of regions."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from designs import FAMILIES, simulated
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning

import isomodels as im
from isomodels._plots import plot_region
from isomodels._plots.residuals import normal_residuals


def residuals(results):
    return normal_residuals(results._plotted[1])


@pytest.mark.parametrize("kind", [im.isoreg, im.single_index])
def test_panels_show_the_standardised_residuals(data, kind):
    res = kind("y ~ x + iso(w)" if kind == im.isoreg else "y ~ x + w", data).fit()
    figure, axes = plt.subplots(2, 2)
    assert res.plot_diagnostics(axes) is figure
    mean, quantiles, spread, sequence = (ax.collections or ax.lines for ax in axes.flat)
    fitted, shown = mean[0].get_offsets().T
    assert_allclose(fitted, res.fittedvalues)
    # An index model's link doesn't count the direction among its degrees of freedom.
    df = res.df_resid + (kind == im.single_index)
    assert_allclose(shown, res.resid / np.sqrt(res.ssr / df), atol=1e-7)
    assert_allclose(quantiles[-1].get_ydata(), np.sort(shown))
    assert_allclose(spread[0].get_offsets()[:, 1] ** 2, np.abs(shown))
    assert_allclose(sequence[0].get_offsets(), np.column_stack([np.arange(1, 81), shown]))


@pytest.mark.parametrize(("family", "link"), FAMILIES)
def test_residuals_spread_as_a_standard_normal_when_the_model_is_right(family, link):
    frame = simulated(n=3_000, family=family)
    res = im.isoreg("y ~ x1 + x2 + iso(w) + iso(v)", frame, family=family, link=link).fit()
    values = residuals(res)[2]
    # Deviance residuals of a gamma response have a small negative mean.
    assert stats.kstest(values - values.mean() * (family == "gamma"), "norm").pvalue > 0.001


def test_trials_and_overdispersion():
    rng = np.random.default_rng(0)
    w, trials = rng.uniform(size=2_000), rng.integers(1, 30, 2_000)
    frame = {"w": w, "n": trials, "y": rng.binomial(trials, w) / trials}
    res = im.isoreg("y ~ iso(w)", frame, link="logit", weights="n").fit()
    name, _, values = residuals(res)
    assert name == "Quantile residual"
    assert stats.kstest(values, "norm").pvalue > 0.001
    assert residuals(im.isoreg("y ~ iso(w)", frame, link="logit").fit())[0] == "Deviance residual"
    counts = {"w": w, "y": rng.negative_binomial(1, 1 / (2 + 9 * w))}
    assert residuals(im.isoreg("y ~ iso(w)", counts, family="poisson").fit())[2].std() > 1.5


def test_frequency_weights_count_as_repeated_rows():
    frame = simulated(family="poisson")
    weighted = im.isoreg("y ~ x1 + iso(w)", frame, family="poisson", freq_weights="times").fit()
    repeated = im.isoreg("y ~ x1 + iso(w)", frame.loc[frame.index.repeat(frame.times)], link="log")
    assert_allclose(residuals(weighted)[2], residuals(repeated.fit())[2], atol=1e-5)


def test_an_outlier_among_many_rows_is_shown():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 50_000))
    y[123] = 40
    dots = im.isoreg("y ~ x", {"x": x, "y": y}).fit().plot_diagnostics().axes[3].collections[0]
    assert len(dots.get_offsets()) < 2_100
    assert dots.get_offsets()[dots.get_offsets()[:, 1].argmax(), 0] == 124


def test_rows_fitted_exactly_have_no_residual(data):
    res = im.isoreg("event ~ iso(k)", data, link="logit").fit()
    assert len(residuals(res)[2]) == res.fittedvalues.between(0, 1, "neither").sum() < len(data)
    with pytest.warns(EstimationWarning):
        separated = im.isoreg("high ~ iso(k)", data.assign(high=data.k > 4), link="logit").fit()
    with pytest.raises(ValueError, match="no residuals"):
        separated.plot_diagnostics()


def test_regions_share_a_panel(data):
    res = im.isoreg("y ~ x + v + iso(w)", data).fit()
    wide, narrow = res.conf_region(["x", "v"]), res.conf_region(["x", "v"], alpha=0.5)
    (ax,) = wide.plot().axes
    narrow.plot(ax).draw_without_rendering()
    edge, estimate, second, _ = ax.lines
    assert_allclose(edge.get_xydata()[:-1], wide.boundary())
    assert_allclose(estimate.get_xydata()[0], res.params[["x", "v"]])
    assert edge.get_color() != second.get_color()
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["95% Wald region", "50% Wald region"]


def test_an_unbounded_region_is_left_open():
    boundary = pd.DataFrame({"a": [np.inf, 0, -1, 0], "$b^^$": [0, 1, 0, -1]})
    figure = plot_region(boundary, np.zeros(2), "A region", None)
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert ax.lines[0].get_label() == "A region (unbounded)"
    assert np.isnan(ax.lines[0].get_xdata()).tolist() == [True, False, False, False, True]
    assert not ax.patches
