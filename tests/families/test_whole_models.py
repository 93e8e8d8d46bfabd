"""Every overdispersed family takes every shape and covariance, and has the usual members."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from families.overdispersed import FAMILIES, overdispersed
from numpy.testing import assert_allclose

import isomodels as im
from isomodels._families import FAMILIES as REGISTRY

PLAIN = "y ~ x1 + iso(w)"
SHAPES = [
    "iso(I(-w), increasing='auto')",
    "iso(g, order=[('a', 'b'), ('a', 'c')])",
    "iso(w, v)",
    "iso(w, by=g)",
    "iso(w, peak=0.5)",
    "convex(w)",
    "iso(w, smooth=True)",
    "iso(w, smooth='auto')",
]
COVARIANCES = [
    ("HC3", None),
    ("smooth", None),
    ("cluster", {"groups": ["firm", "year"]}),
    ("HAC", {"maxlags": 2}),
]


@pytest.fixture(params=FAMILIES)
def fit(request):
    def fit(formula=PLAIN, *errors, **options):
        data = overdispersed(request.param)
        return im.isoreg(formula, data, family=FAMILIES[request.param]).fit(*errors, **options)

    return fit


def test_every_shape_and_covariance_finds_the_slope(fit):
    fits = [fit(f"y ~ x1 + {shape}", debias=debias) for shape in SHAPES for debias in (False, True)]
    for res in [*fits, *(fit(PLAIN, *errors) for errors in COVARIANCES)]:
        assert res.converged
        assert abs(res.params["x1"] - 0.5) < 4 * res.bse["x1"] < 0.8
        assert "nan" not in res.summary().as_text().split()


def test_tests_bands_and_plots_agree_with_the_fit(fit):
    res = fit()
    wald = res.conf_int().loc["x1"].to_numpy()
    for method, options in (("lr", {}), ("el", {}), ("bootstrap", {"n_boot": 99})):
        limits = res.conf_int(method=method, **options).loc["x1"]
        assert_allclose(limits, wald, atol=1.5 * res.bse["x1"])
    assert res.test_term("iso(w)", n_boot=19).pvalue == 0.05
    frame = res.get_prediction({"x1": [0, 1], "w": [0, 0.5]}).summary_frame()
    assert ((frame.mean_ci_lower < frame["mean"]) & (frame["mean"] < frame.mean_ci_upper)).all()
    assert res.get_margeff().margeff[0] > 0
    assert res.plot().axes[0].get_xlabel() == "w"
    assert res.plot_diagnostics().axes


@pytest.mark.parametrize("name", FAMILIES)
def test_a_contrast_between_two_levels_is_the_coefficient_of_their_dummy(name):
    data = overdispersed(name).assign(high=lambda frame: (frame.w > 0).astype(int))
    options = {"dispersion": 0.7} if name == "negative_binomial" else {}
    curved, dummy = (
        im.isoreg(f"y ~ x1 + {term}", data, family=FAMILIES[name]).fit(**options)
        for term in ("iso(high)", "high")
    )
    found = curved.terms["iso(high)"].contrast(0, 1).iloc[0]
    assert_allclose([found.estimate, found.std_error], [dummy.params.high, dummy.bse.high], 1e-4)
    assert curved.test_term("iso(high)", method="score").pvalue < 0.001


def test_shrinking_draws_in_the_ends_and_keeps_alpha(fit):
    plain, shrunk = fit(), fit(shrink=True)
    before, after = (res.terms["iso(w)"]([-1, 1]) for res in (plain, shrunk))
    assert np.ptp(after) < np.ptp(before)
    assert shrunk.alpha == plain.alpha
    assert_allclose(shrunk.bse["x1"], plain.bse["x1"], rtol=0.1)


def test_saving_and_pickling_keep_the_family(fit, tmp_path):
    res = fit(PLAIN, "HC1")
    res.save(tmp_path / "fit")
    for again in (im.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        assert again.summary().as_text().split("KKT")[0] == res.summary().as_text().split("KKT")[0]
        assert_allclose(again.model.fit("HC1").bse, res.bse)


@pytest.mark.parametrize(
    ("family", "dispersion"),
    [
        ("negative_binomial", "ml"),
        ("negative_binomial", 0.3),
        (sm.families.NegativeBinomial(alpha=0.3), None),
    ],
)
def test_saving_keeps_how_alpha_was_chosen(family, dispersion, tmp_path):
    res = im.isoreg(PLAIN, overdispersed("counts"), family=family).fit(dispersion=dispersion)
    res.save(tmp_path / "fit")
    again = im.load(tmp_path / "fit")
    assert_allclose([again.alpha, again.aic], [res.alpha, res.aic])


@pytest.mark.parametrize("family", REGISTRY, ids=lambda family: f"{family.name} {family.link_name}")
def test_a_familys_draws_derivatives_and_deviance_agree(family):
    family = family.configured({"alpha": 0.5, "var_power": 1.4})
    n, weight, scale = 40_000, 6.0, 1.0 if family.unit_scale else 1.7
    eta = np.full(n, 0.3)
    y = family.draw(family.mean(eta), np.full(n, weight), scale, np.random.default_rng(0))
    score, curvature = family.derivatives(y, eta)
    assert abs(score.mean()) < 4 * score.std() / np.sqrt(n)
    moments = [weight * score.var() / scale, curvature.mean()]
    assert_allclose(moments, family.information(eta)[0], rtol=0.04)
    below, above = eta - 1e-5, eta + 1e-5
    assert_allclose(
        (family.deviance(y, below) - family.deviance(y, above)) / 4e-5, score, atol=1e-7
    )
    slopes = family.derivatives(y, below)[0] - family.derivatives(y, above)[0]
    assert_allclose(slopes / 2e-5, curvature, atol=1e-7)
