"""Instruments beside absorbed effects give what they give beside dummies."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from instruments.simulated import COVARIANCES, market
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import EstimationWarning

import isomodels as im


@pytest.fixture(scope="module")
def panel():
    data = market(n=500)
    effects = np.sin(data.firm) + np.cos(data.year)
    return data.assign(y=data.y + 3 * effects, z1=data.z1 + effects, mean=np.sin(data.firm) / 3)


def both(panel, curve, name, **options):
    formulas = (
        f"y ~ x {curve} | firm + year | p ~ z1 + z2",
        f"y ~ C(firm) + C(year) + x {curve} + [p ~ z1 + z2]",
    )
    # These clusters nest neither set of effects, so the corrections are the same.
    options_of_fit = (
        ("cluster", {"groups": panel.index % 41}) if name == "cluster" else COVARIANCES[name]
    )
    return [im.isoreg(formula, panel, **options).fit(*options_of_fit) for formula in formulas]


@pytest.mark.parametrize("curve", ["", "+ iso(level)"])
@pytest.mark.parametrize("name", ["nonrobust", "HC1", "HC3", "cluster", "HAC"])
def test_equals_the_model_with_dummies(panel, curve, name):
    res, dummies = both(panel, curve, name, weights="size")
    assert res.params.index.tolist() == ["x", "p"]
    assert_allclose(res.params, dummies.params[-2:], rtol=1e-6)
    assert_allclose(res.bse, dummies.bse[-2:], rtol=1e-6)
    assert_allclose(res.fittedvalues, dummies.fittedvalues, atol=1e-6)
    assert_allclose(res.first_stage, dummies.first_stage, rtol=1e-5)
    for claim in "p = -0.9", "p = -1, x = 0.4":
        assert_allclose(res.ar_test(claim).pvalue, dummies.ar_test(claim).pvalue, rtol=1e-5)
    # Only the absorbed effects are charged for.
    share_left = 1 - (29 + 19) / len(panel)
    assert_allclose(
        res.overid_test().statistic, share_left * dummies.overid_test().statistic, rtol=0.01
    )


def test_beside_many_steps_the_two_differ_by_a_small_part_of_an_error(panel):
    # Absorbed effects are projected out together with the steps, and dummies before them.
    res, dummies = both(panel, "+ iso(w)", "HC1")
    assert (abs(res.params - dummies.params[-2:]) < 0.05 * res.bse).all()
    assert_allclose(res.bse, dummies.bse[-2:], rtol=0.01)
    offset = panel[["x", "p"]] @ res.params
    alone = im.isoreg("y ~ C(firm) + C(year) + iso(w)", panel, offset=offset).fit()
    assert_allclose(res.fittedvalues, alone.fittedvalues, atol=1e-6)


@pytest.mark.parametrize("name", ["nonrobust", "HC1", "HC3"])
def test_contrasts_are_those_of_instrumented_dummies(panel, name):
    panel = panel.eval("y = y + 2 * level")
    res = im.isoreg("y ~ x + iso(level) | firm + year | p ~ z1 + z2", panel).fit(name)
    dummies = (
        both(panel, "+ C(level)", name)[1].tidy().set_index("term").filter(like="level", axis=0)
    )
    found = res.terms["iso(level)"].contrast(0, [1, 2])[["estimate", "std_error", "lower", "upper"]]
    assert_allclose(found, dummies[found.columns], rtol=1e-6)


def test_the_score_test_is_the_one_beside_dummies(panel):
    tests = [
        res.test_term("iso(level)", method="score") for res in both(panel, "+ iso(level)", "HC1")
    ]
    assert_allclose(tests[0].statistic, tests[1].statistic, rtol=1e-6)


@pytest.mark.parametrize(
    ("cov_type", "labels"), [("hac-panel", "groups"), ("hac-groupsum", "time")]
)
def test_panel_covariances_are_statsmodels(cov_type, labels):
    data = market(n=500).sort_values(["firm", "year"])
    options = {labels: data["firm" if labels == "groups" else "year"].to_numpy(), "maxlags": 2}
    res = im.isoreg("y ~ x + w | firm | p ~ z1 + z2", data).fit(cov_type, options)

    def fit(formula, **columns):
        model = smf.ols(f"{formula} + x + w + C(firm)", data.assign(**columns))
        return model.fit(cov_type=cov_type, cov_kwds=options, use_t=True)

    first = fit("p ~ z1 + z2")
    assert_allclose(res.first_stage.loc["p", "fvalue"], first.f_test("z1, z2").fvalue)
    assert_allclose(res.ar_test("p = 0").statistic, fit("y ~ z1 + z2").f_test("z1, z2").fvalue)
    second = fit("y ~ p", p=first.fittedvalues, y=data.y - res.params["p"] * first.resid)
    assert_allclose(res.bse, second.bse[["x", "w", "p"]])
    assert 0.01 < res.overid_test().pvalue < 1


@pytest.mark.parametrize("term", ["iso(w)", "iso(w, increasing='auto')"])
def test_ranges_that_do_not_overlap_give_one_warning_and_the_same_slopes(panel, term):
    data = panel.assign(w=panel.w + 3 * (panel.firm >= 15))
    fits = []
    for right in f"x + {term} | firm | p ~ z1 + z2", f"C(firm) + x + {term} + [p ~ z1 + z2]":
        with pytest.warns(EstimationWarning, match="iso") as caught:
            fits.append(im.isoreg(f"y ~ {right}", data).fit())
        assert len(caught) == 1
        curve = fits[-1].terms["iso(w)"]
        across = curve.contrast(data.w[data.firm < 15].max(), data.w[data.firm >= 15].min())
        assert across[["estimate", "upper"]].iloc[0].tolist() == pytest.approx(
            [0, np.inf], abs=1e-8
        )
    res, dummies = fits
    assert (abs(res.params - dummies.params[-2:]) < 0.1 * res.bse).all()
    assert_allclose(res.bse, dummies.bse[-2:], rtol=0.02)
    assert_allclose(res.ar_test("p = -1").pvalue, dummies.ar_test("p = -1").pvalue, rtol=0.1)


def test_both_spellings_agree(panel):
    first = im.isoreg("y ~ x + iso(w) | firm | p ~ z1", panel).fit()
    second = im.isoreg("y ~ x + iso(w) + [p ~ z1] | firm", panel).fit()
    assert first.tidy().equals(second.tidy())


def test_singletons_leave_both_stages(panel):
    lonely = panel.assign(firm=np.where(panel.index < 3, 100 + panel.index, panel.firm))
    res, rest = (im.isoreg("y ~ x | firm | p ~ z1", data).fit() for data in (lonely, panel[3:]))
    assert_allclose(res.bse, rest.bse)
    assert_allclose(res.first_stage, rest.first_stage)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x | firm | p ~ mean", "too few.*'mean' is constant.*the absorbed effects"),
        ("x | firm | mean ~ z1", "effects of firm absorb 'mean'"),
        (
            "x + iso(w) | firm | p ~ I(w + mean)",
            r"instrument 'I\(w \+ mean\)' itself has the shape",
        ),
        ("x + iso(year) | firm | p ~ np.sin(year)", "is a function of the variable in iso"),
    ],
)
def test_what_the_effects_absorb_is_named(panel, right, message):
    with pytest.raises(ValueError, match=message):
        im.isoreg(f"y ~ {right}", panel).fit()
