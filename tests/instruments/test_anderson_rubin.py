"""Anderson-Rubin tests and sets, against regressions and closed forms."""

import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from instruments.simulated import COVARIANCES, FORMULA, market, statsmodels_fit
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats
from statsmodels.tools.sm_exceptions import EstimationWarning

import isomodels as im


@pytest.mark.filterwarnings("ignore:20 clusters are few")
@pytest.mark.parametrize("name", COVARIANCES)
@pytest.mark.parametrize(("ours", "theirs"), [("x", "x"), ("x + iso(level)", "x + C(level)")])
def test_is_the_f_test_of_the_instruments(name, ours, theirs):
    data = market()
    res = im.isoreg(f"y ~ {ours} + [p + q ~ z1 + z2 + z3]", data).fit(*COVARIANCES[name])
    model = smf.ols(f"I(y + 0.9 * p - 0.1 * q) ~ {theirs} + z1 + z2 + z3", data)
    expected = statsmodels_fit(model, data, name)
    for claim in "", ", x = 0.4":
        test, other = (
            res.ar_test(f"p = -0.9, q = 0.1{claim}"),
            expected.f_test(f"z1, z2, z3{claim}"),
        )
        assert_allclose([test.statistic, test.pvalue], [other.fvalue, other.pvalue], rtol=1e-7)
        assert (test.df_num, test.df_denom) == (other.df_num, other.df_denom)


def test_an_open_coefficient_takes_its_liml_value():
    data = market()
    test = im.isoreg("y ~ x + [p + q ~ z1 + z2 + z3]", data).fit().ar_test("p = -0.9")
    outcomes = np.column_stack([data.y + 0.9 * data.p, data.q])
    short, long = (smf.ols(f"y ~ x {more}", data).exog for more in ("", "+ z1 + z2 + z3"))
    left = [outcomes - x @ np.linalg.lstsq(x, outcomes)[0] for x in (short, long)]
    least = linalg.eigh(left[0].T @ left[0], left[1].T @ left[1])[0][0]
    assert_allclose(test.statistic, (least - 1) * (len(data) - 5) / 2)
    assert test.df_num == 2


@pytest.mark.parametrize("strength", [0.05, 0.7])
@pytest.mark.parametrize("claim", ["p = -0.9", "x = 0.2", "Intercept = 1.3", "x + q = 1"])
def test_with_robust_errors_it_is_the_least_joint_statistic(strength, claim):
    formula = "y ~ x + [p + q ~ z1 + z2 + z3]" if claim[0] == "p" else "y ~ x + [q ~ z2 + z3]"
    res = im.isoreg(formula, market(strength=strength)).fit("HC1", use_t=False)

    def joint(angle):
        return res.ar_test(f"{claim}, q = {np.tan(angle):.15f}").statistic

    angles = np.linspace(-1.57, 1.57, 25)
    best = angles[np.argmin([joint(angle) for angle in angles])]
    least = optimize.minimize_scalar(joint, bounds=(best - 0.14, best + 0.14)).fun
    assert_allclose(res.ar_test(claim).statistic, least, rtol=1e-5)


@pytest.mark.parametrize("name", ["nonrobust", "cluster"])
def test_limits_are_where_the_test_starts_to_reject(name):
    res = im.isoreg(FORMULA, market()).fit(*COVARIANCES[name])
    limits = res.conf_int(0.1, "ar")
    assert limits.index.tolist() == ["Intercept", "x", "p"]
    for term, ends in limits.iterrows():
        assert_allclose([res.ar_test({term: end}).pvalue for end in ends], 0.1, rtol=1e-5)
    table = res.tidy(0.1, "ar").set_index("term")
    assert_allclose(table.loc["x", "pvalue"], res.ar_test("x = 0").pvalue)


def quadratic_roots(data):
    """Return the leading coefficient and the roots of the inequality for one instrument."""
    y, p = (smf.ols(f"{name} ~ x + z1", data).fit() for name in "yp")
    unit = y.normalized_cov_params.loc["z1", "z1"] * stats.f.isf(0.05, 1, y.df_resid) / y.df_resid
    slopes, left = np.array([y.params["z1"], p.params["z1"]]), np.array([y.resid, p.resid])
    (c, b), (_, a) = np.outer(slopes, slopes) - unit * left @ left.T
    return a, np.sort(np.roots([a, -2 * b, c]))


def test_each_kind_of_set_matches_the_closed_form():
    seen = set()
    for seed in range(12):
        data = market(seed=seed).assign(z1=lambda d: d.z3 - d.w + 0.08 * d.z1)
        res = im.isoreg("y ~ x + [p ~ z1]", data).fit()
        leading, roots = quadratic_roots(data)
        if leading > 0:
            seen.add("bounded")
            assert_allclose(res.conf_int(method="ar", hypothesis="p").loc["p"], roots, rtol=1e-7)
            continue
        shape = "the whole line"
        if np.isreal(roots).all():
            shape = f"in 2 pieces, (-inf, {roots[0]:.4g}) and ({roots[1]:.4g}, inf)"
        seen.add(shape[:6])
        with pytest.warns(EstimationWarning, match=re.escape(f"set of 'p' is {shape}")) as caught:
            limits = res.conf_int(method="ar", hypothesis="x, p")
        assert limits.loc["p"].tolist() == [-np.inf, np.inf]
        assert len(caught) == 1
    assert len(seen) == 3


def test_instruments_that_disagree_leave_an_empty_set():
    res = im.isoreg(FORMULA, market().eval("y = y + z2")).fit()
    assert res.overid_test().pvalue < 1e-6
    with pytest.warns(EstimationWarning, match="set of 'p' is empty.*overid_test"):
        assert res.conf_int(method="ar").loc["p"].tolist() == [-np.inf, np.inf]


def test_a_set_narrower_than_the_search_s_steps_is_found():
    res = im.isoreg(FORMULA, market().eval("y = y + 0.1 * z2")).fit()
    best = optimize.minimize_scalar(lambda b: -res.ar_test({"p": b}).pvalue, bounds=(-1.2, -0.8))
    lower, upper = res.conf_int(-best.fun * 0.9999, "ar", hypothesis="p").loc["p"]
    assert lower < best.x < upper < lower + 0.01


def test_a_region_is_bounded_by_the_joint_test():
    res = im.isoreg("y ~ x + iso(w) + [p + q ~ z1 + z2 + z3]", market()).fit("HC1")
    edge = res.conf_region(["p", "q"], method="ar").boundary(5)
    assert_allclose([res.ar_test(row).pvalue for row in edge.to_dict("records")], 0.05, rtol=1e-2)


def test_too_few_clusters_give_no_test():
    res = im.isoreg("y ~ x + [p ~ z1 + z2 + z3]", market()).fit("cluster", {"groups": "size"})
    with pytest.warns(EstimationWarning, match="too few"):
        assert np.isnan(res.ar_test("p = -1").pvalue)
    with pytest.warns(EstimationWarning, match="too few"):
        assert res.conf_int(method="ar").isna().all(axis=None)
    with pytest.warns(EstimationWarning, match="first-stage F of 'p' is NaN"):
        assert np.isnan(res.first_stage.loc["p", "fvalue"])
    assert "first-stage F of 'p' is NaN" in res.summary().as_text()


@pytest.mark.parametrize(("name", "unit"), [("HC1", "row"), ("cluster", "cluster")])
def test_an_instrument_in_one_row_or_cluster_has_no_robust_test(name, unit):
    data = market()
    data["rare"] = data.index == 5 if unit == "row" else data.firm == 5
    model = im.isoreg("y ~ x + iso(w) + [p ~ z1 + rare]", data)
    res = model.fit(*COVARIANCES[name])
    with pytest.warns(EstimationWarning, match=f"varies in one {unit} alone"):
        assert np.isnan(res.ar_test("p = -1").pvalue)
    assert f"varies in one {unit}" in " ".join(res.summary().as_text().split())
    assert model.fit().ar_test("p = -1").pvalue > 0.01


def test_many_instruments_on_few_clusters_get_a_warning():
    res = im.isoreg("y ~ x + w + [p ~ z1 + z2 + z3]", market()).fit("cluster", {"groups": "year"})
    for ask in lambda: res.ar_test("p = -1"), lambda: res.conf_int(method="ar", hypothesis="p"):
        with pytest.warns(EstimationWarning, match="20 clusters are few for .* 3 instruments"):
            ask()


def test_a_perfect_fit_has_no_test():
    with pytest.warns(EstimationWarning, match="fit is perfect"):
        res = im.isoreg(FORMULA, market().eval("y = x - p")).fit("HC1")
    for ask in res.overid_test, lambda: res.ar_test("p = -1"):
        with pytest.warns(EstimationWarning, match="leaves no residuals"):
            assert np.isnan(ask().pvalue)
