"""statsmodels' members: its values with no shape term, and their meaning beside one."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from designs import simulated
from numpy.testing import assert_allclose

import isomodels as im

FORMULA = "y ~ x1 + x2 + g"
LINKS = sm.families.links
GLMS = {
    "logit": sm.families.Binomial(),
    "probit": sm.families.Binomial(LINKS.Probit()),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(LINKS.Log()),
}


def data_for(name):
    return simulated(family="binomial" if name in ("logit", "probit") else name)


def pair(name, **fit):
    data = data_for(name)
    peer = smf.glm(FORMULA, data, family=GLMS[name]).fit(tol=1e-13, **fit)
    return im.isoreg(FORMULA, data, family=GLMS[name]).fit(**fit), peer


def assert_same(res, peer, names):
    for name in names.split():
        ours, theirs = getattr(res, name), getattr(peer, name)
        if isinstance(theirs, pd.Series):
            theirs = theirs[ours.index]
        assert_allclose(ours, theirs, rtol=1e-5, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("formula", [FORMULA, "y ~ 0 + x1 + x2"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "cluster"])
@pytest.mark.parametrize("use_t", [True, False])
def test_weighted_least_squares(formula, cov_type, use_t):
    data = simulated()
    options = {"cov_kwds": {"groups": data.firm}} if cov_type == "cluster" else {}
    options |= {"cov_type": cov_type, "use_t": use_t}
    res = im.isoreg(formula, data, weights="precision").fit(**options)
    peer = smf.wls(formula, data, weights=data.precision).fit(**options)
    assert_same(res, peer, "resid_pearson fvalue f_pvalue mse_resid centered_tss pvalues")


GLM_MEMBERS = "resid_pearson resid_deviance resid_response pearson_chi2 null_deviance llnull"


@pytest.mark.parametrize("name", GLMS)
def test_a_glm(name):
    res, peer = pair(name)
    assert_same(res, peer, GLM_MEMBERS)
    for kind in "cs", "McFadden":
        assert res.pseudo_rsquared(kind) == pytest.approx(peer.pseudo_rsquared(kind), rel=1e-6)
    assert type(res.model.family) is type(peer.family)
    assert type(res.model.family.link) is type(peer.family.link)


def test_a_glm_with_weights_and_an_exposure():
    data = simulated(family="poisson")
    shared = {"family": GLMS["poisson"], "freq_weights": data.times, "exposure": data.precision}
    res = im.isoreg(FORMULA, data, weights=data.x2.abs(), **shared).fit()
    peer = smf.glm(FORMULA, data, var_weights=data.x2.abs(), **shared).fit()
    assert_same(res, peer, GLM_MEMBERS)


def test_successes_and_failures():
    data, formula = simulated(family="poisson"), "y + times ~ x1"
    res = im.isoreg(formula, data, link="logit").fit()
    assert_same(res, smf.glm(formula, data, family=sm.families.Binomial()).fit(), GLM_MEMBERS)


@pytest.mark.parametrize("name", ["poisson", "logit", "gamma"])
@pytest.mark.parametrize("scale", ["X2", "dev", 2.5])
def test_a_chosen_scale(name, scale, tmp_path):
    res, peer = pair(name, scale=scale)
    assert_same(res, peer, "scale params bse" + " pvalues" * (name != "gamma"))
    res.save(tmp_path / "fit")
    assert_same(im.load(tmp_path / "fit"), res, "scale bse pvalues")


def test_a_chosen_scale_reaches_the_likelihood_ratio():
    model = im.isoreg("y ~ x1 + iso(w)", simulated(family="poisson"), family="poisson")
    plain, scaled = (model.fit(scale=scale).lr_test("x1 = 0").statistic for scale in (None, 4))
    assert scaled == pytest.approx(plain / 4)
    assert "quasipoisson" in str(model.fit(scale="X2").summary())


@pytest.mark.parametrize(
    "options",
    [{"scale": "x3"}, {"scale": 0}, {"use_t": 2}, {"use_t": True, "cov_kwds": {"use_t": False}}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        im.isoreg(FORMULA, simulated()).fit(**options)


def test_the_influence_of_rows_on_least_squares():
    data = simulated(n=40)
    ours, theirs = (make(FORMULA, data).fit().get_influence() for make in (im.isoreg, smf.ols))
    frame = theirs.summary_frame()
    pd.testing.assert_frame_equal(ours.summary_frame(), frame, check_like=True)
    assert_same(ours, theirs, "resid_studentized_external cooks_distance")
    assert_allclose(ours.resid_press, theirs.resid_press)
    assert ours.dffits[1] == pytest.approx(theirs.dffits[1])


@pytest.mark.parametrize("name", GLMS)
def test_the_influence_of_rows_on_a_glm(name):
    res, peer = pair(name)
    ours, theirs = res.get_influence().summary_frame(), peer.get_influence().summary_frame()
    if name in ("probit", "gamma"):
        # Here statsmodels mixes the observed information with the expected.
        ours, theirs = (frame.drop(columns="dffits_internal") for frame in (ours, theirs))
    pd.testing.assert_frame_equal(ours, theirs, check_like=True, atol=1e-6)


def test_influence_beside_a_curve_is_that_of_its_steps():
    data = simulated(n=60)
    res = im.isoreg("y ~ x1 + iso(v)", data).fit()
    steps = data.assign(step=res.terms["iso(v)"](data.v).round(9))
    shared = steps.groupby("step").y.transform("size") > 1
    ours = res.get_influence().summary_frame()
    theirs = smf.ols("y ~ x1 + C(step)", steps[shared]).fit().get_influence().summary_frame()
    columns = ["dfb_x1", "hat_diag", "student_resid"]
    assert_allclose(ours.loc[shared, columns], theirs[columns], atol=1e-8)
    assert ours.loc[~shared, "cooks_d"].isna().all()


def test_comparisons_are_those_of_statsmodels():
    data = simulated()
    res, peer = im.isoreg(FORMULA, data).fit(), smf.ols(FORMULA, data).fit()
    smaller = smf.ols("y ~ I(x1 + x2)", data).fit()
    for restricted in im.isoreg("y ~ I(x1 + x2)", data).fit(), smaller:
        assert_allclose(res.compare_f_test(restricted), tuple(peer.compare_f_test(smaller)))
        assert_allclose(res.compare_lr_test(restricted), tuple(peer.compare_lr_test(smaller)))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "gamma"])
def test_a_comparison_beside_a_curve_counts_only_the_columns(family):
    data = simulated(family=family)
    larger, smaller = (
        im.isoreg(f"y ~ {columns}iso(w)", data, family=family).fit()
        for columns in ("x1 + x2 + ", "")
    )
    _, pvalue, df = larger.compare_f_test(smaller)
    assert (pvalue, df) == (pytest.approx(larger.lr_test("x1 = 0, x2 = 0").pvalue), 2)
    wald = larger.f_test("x1 = 0, x2 = 0")
    assert_allclose([larger.fvalue, larger.f_pvalue], [wald.statistic, wald.pvalue])
    assert np.isnan(smaller.fvalue)


@pytest.mark.parametrize(
    ("restricted", "message"),
    [
        ("y ~ x1", "test_term"),
        ("y ~ iso(w, smooth=True)", "test_term"),
        ("y ~ x2 + iso(w)", "isn't nested"),
        ("y ~ x1 + iso(w)", "isn't nested"),
        ("x2 ~ iso(w)", "same response"),
    ],
)
@pytest.mark.parametrize("test", ["compare_f_test", "compare_lr_test"])
def test_a_comparison_with_no_law_is_refused(restricted, message, test):
    data = simulated()
    larger = im.isoreg("y ~ x1 + iso(w)", data).fit()
    with pytest.raises(ValueError, match=message):
        getattr(larger, test)(im.isoreg(restricted, data).fit())


@pytest.mark.parametrize("at", ["overall", "mean", "median", "zero", "all"])
@pytest.mark.parametrize("method", ["dydx", "eydx", "dyex", "eyex"])
@pytest.mark.parametrize("name", ["logit", "poisson"])
def test_marginal_effects(name, method, at):
    data = data_for(name).assign(d=lambda d: (d.g == "a") * 1.0)
    res = im.isoreg("y ~ x1 + x2 + d", data, family=GLMS[name]).fit()
    peer = getattr(smf, name)("y ~ x1 + x2 + d", data).fit(disp=0)
    takes_dummy = method.endswith("dx") and at in ("overall", "mean")
    for dummy in [False, True] if takes_dummy else [False]:
        ours = res.get_margeff(at=at, method=method, dummy=dummy)
        with np.errstate(invalid="ignore"):
            theirs = peer.get_margeff(at=at, method=method, dummy=dummy)
        assert_same(ours, theirs, "margeff" if at == "all" else "margeff margeff_cov")


@pytest.mark.parametrize("options", [{"at": "mean"}, {"method": "eyex"}, {"dummy": True}])
def test_marginal_effects_beside_a_curve_are_those_of_a_glm_on_its_steps(options):
    data = simulated(n=400, family="poisson").assign(d=lambda d: (d.g == "a") * 1.0)
    res = im.isoreg("y ~ x1 + d + iso(v)", data, family="poisson").fit("HC0")
    steps = data.assign(step=res.terms["iso(v)"](data.v).round(9))
    peer = smf.poisson("y ~ x1 + d + C(step)", steps).fit(cov_type="HC0", disp=0)
    theirs = peer.get_margeff(**options).summary_frame().loc[["x1", "d"]]
    ours = res.get_margeff(**options).summary_frame()
    assert ours.columns[0] == theirs.columns[0]
    assert_allclose(ours, theirs, rtol=1e-5, atol=1e-9)


def test_another_covariance_keeps_the_options_of_the_fit():
    model = im.isoreg("y ~ x1 + iso(w)", simulated())
    res = model.fit(debias=True, shrink=2).get_robustcov_results("cluster", groups="firm")
    direct = model.fit("cluster", {"groups": "firm"}, debias=True, shrink=2)
    assert_same(res, direct, "params bse pvalues")


def test_the_second_summary_has_statsmodels_table():
    data = simulated()
    ours, theirs = (make(FORMULA, data).fit().summary2(alpha=0.1) for make in (im.isoreg, smf.ols))
    pd.testing.assert_frame_equal(ours.tables[1], theirs.tables[1], check_like=True)
    summary = im.isoreg("y ~ I(x1 < x2) + iso(w)", data).fit().summary2(title="Wages")
    assert "Wages" in summary.as_text()
    assert "iso(w)" in summary.as_text()
    assert "x1 &lt; x2" in summary.as_html()


def test_a_model_hands_out_copies_of_its_data(tmp_path):
    data = simulated().assign(x1=lambda d: d.x1.where(d.index != 3))
    model, peer = im.isoreg("y ~ x1 + iso(w)", data), smf.ols("y ~ x1", data)
    model.exog[:] = model.endog[:] = 0
    assert_same(model, peer, "endog exog")
    assert model.formula == "y ~ x1 + iso(w)"
    assert model.data.row_labels.equals(peer.data.row_labels)
    pd.testing.assert_frame_equal(model.data.frame, peer.data.frame)
    columns = data[["y", "x1", "w"]]
    assert_allclose(im.isoreg(model.formula, columns.to_dict("list")).data.frame, columns)
    model.fit().save(tmp_path / "fit")
    loaded = im.load(tmp_path / "fit").model.data
    assert_allclose(loaded.frame.loc[loaded.row_labels, "w"], data.w.drop(3))


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_predictions_of_weighted_least_squares(cov_type):
    data, new = simulated(), simulated(seed=1, n=8)
    res = im.isoreg(FORMULA, data, weights="precision").fit(cov_type)
    peer = smf.wls(FORMULA, data, weights=data.precision).fit(cov_type=cov_type, use_t=True)
    theirs = peer.get_prediction(new, weights=new.precision.to_numpy())
    for weights in "precision", new.precision[::-1], new.precision.to_numpy():
        ours = res.get_prediction(new, weights=weights)
        assert_same(ours, theirs, "predicted_mean se_mean")
        for obs in False, True:
            assert_allclose(ours.conf_int(obs, alpha=0.1), theirs.conf_int(obs, alpha=0.1))
    for weights in -1, [1, 2], "g":
        with pytest.raises(ValueError, match="weights"):
            res.get_prediction(new, weights=weights)


@pytest.mark.parametrize("name", GLMS)
def test_predictions_of_a_glm(name):
    ours, theirs = (fit.get_prediction(simulated(seed=1, n=8)) for fit in pair(name, use_t=False))
    assert_same(ours, theirs, "predicted_mean se_mean")
    assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-5)


def test_a_result_without_its_data_is_small_and_still_predicts():
    data, new = simulated(n=5000), simulated(seed=1, n=8)
    model = im.isoreg("y ~ x1 + g + iso(v)", data)
    whole, res = (model.fit("cluster", {"groups": "firm"}) for _ in range(2))
    res.summary()
    res.remove_data()
    res.remove_data()
    stored = pickle.dumps(res)
    assert len(stored) < len(pickle.dumps(whole)) / 10
    res = pickle.loads(stored)
    assert_same(res, whole, "params bse pvalues aic rsquared_adj nobs df_resid scale")
    assert_allclose(res.conf_int(), whole.conf_int())
    assert res.f_test("x1 = 0").pvalue == whole.f_test("x1 = 0").pvalue
    assert_allclose(res.predict(new), whole.predict(new))
    assert res.terms["iso(v)"](0.5) == whole.terms["iso(v)"](0.5)
    needing_rows = [res.summary, res.predict, res.effects, res.get_margeff, res.model.fit]
    for call in [*needing_rows, lambda: res.resid, lambda: res.lr_test("x1 = 0")]:
        with pytest.raises(ValueError, match="remove_data"):
            call()
    assert model.fit().nobs == 5000


def test_weights_of_new_observations_take_every_form_that_the_rows_do():
    data = simulated()
    res = im.isoreg("y ~ x1", data, weights="precision", subset=data.x2 > 3).fit()
    expected = res.get_prediction().conf_int(obs=True)
    rows = data[data.x2 > 3].to_dict("records")
    assert_allclose(res.get_prediction(rows, weights="precision").conf_int(obs=True), expected)
    assert_allclose(res.get_prediction(weights=data.precision.array).conf_int(obs=True), expected)
