"""With no shape term the answers are statsmodels'; with some, those of its fit to the steps."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from designs import FAMILIES, simulated
from numpy.testing import assert_allclose
from oracles import fit_glm

import isomodels as im

LINEAR = "y ~ g + x1 + x2"
COVARIANCES = ["nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "two-way", "HAC"]


def covariance(kind, data):
    if kind == "HAC":
        return {"cov_type": kind, "cov_kwds": {"maxlags": 3}}
    if kind in ("cluster", "two-way"):
        groups = data["firm" if kind == "cluster" else ["firm", "year"]].to_numpy()
        return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    return {"cov_type": kind}


def peer_family(family, link):
    links = sm.families.links
    names = {"identity": links.Identity, "logit": links.Logit, "probit": links.Probit}
    names |= {"cloglog": links.CLogLog, "log": links.Log}
    return getattr(sm.families, family.capitalize())(names[link]())


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", COVARIANCES)
def test_least_squares(kind, weighted):
    data = simulated()
    weights = data.precision if weighted else np.ones(len(data))
    ours = im.isoreg(LINEAR, data, weights=weights).fit(**covariance(kind, data))
    theirs = smf.wls(LINEAR, data, weights=weights).fit(**covariance(kind, data), use_t=True)
    names = "params bse tvalues pvalues nobs df_model df_resid llf aic bic scale ssr rsquared"
    for name in [*names.split(), "rsquared_adj", "fittedvalues", "resid"]:
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-8, err_msg=name)
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-8)
    assert_allclose(ours.conf_int(0.1), theirs.conf_int(0.1), rtol=1e-8)
    for test, h in ("t_test", "x1 - 2*x2 = 1"), ("f_test", "x1 = 0.5, x2 = 0"):
        mine, peer = getattr(ours, test)(h), getattr(theirs, test)(h)
        assert_allclose(np.ravel(mine.statistic), np.ravel(peer.statistic))
        assert_allclose(mine.pvalue, peer.pvalue)
    peer_terms = theirs.wald_test_terms(scalar=True).table
    assert_allclose(ours.wald_test_terms().table.pvalue, peer_terms.pvalue.astype(float))
    frame, peer = (
        ours.get_prediction(data[:5]).summary_frame(),
        theirs.get_prediction(data[:5], weights=1),
    )
    # statsmodels counts the clusters for its coefficients' t, but not for its predictions'.
    peer.dist_args = (getattr(theirs, "df_resid_inference", theirs.df_resid),)
    peer_frame = peer.summary_frame()
    assert_allclose(frame, peer_frame[frame.columns], rtol=1e-8)


@pytest.mark.parametrize("formula", ["y ~ x1 + x2 - 1", "y ~ 0 + g + x1", "y ~ 1"])
def test_least_squares_with_and_without_a_constant(formula):
    data = simulated()
    ours, theirs = im.isoreg(formula, data).fit(), smf.ols(formula, data).fit()
    for name in "params", "bse", "df_model", "rsquared", "rsquared_adj", "aic":
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-10, err_msg=name)
    assert_allclose(ours.conf_int(method="lr"), theirs.conf_int(), atol=1e-6)


@pytest.mark.parametrize(("family", "link"), FAMILIES)
def test_generalised_linear_models(family, link):
    data = simulated(family=family)
    options = {"freq_weights": data.times, "offset": data.v / 4}
    ours = im.isoreg(LINEAR, data, family=family, link=link, **options).fit()
    theirs = fit_glm(smf.glm(LINEAR, data, family=peer_family(family, link), **options))
    names = ["params", "bse", "df_resid", "deviance", "scale", "fittedvalues"]
    for name in names + ["llf", "aic"] * (family != "gaussian"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=2e-6, err_msg=name)
    assert ours.rsquared == pytest.approx(1 - theirs.deviance / theirs.null_deviance)


@pytest.mark.parametrize("kind", ["nonrobust", "HC0", "cluster"])
@pytest.mark.parametrize(("family", "link"), [("binomial", "logit"), ("poisson", "log")])
def test_robust_errors_and_predictions_of_glms(family, link, kind):
    data = simulated(family=family)
    ours = im.isoreg(LINEAR, data, link=link).fit(**covariance(kind, data))
    theirs = smf.glm(LINEAR, data, family=peer_family(family, link))
    theirs = fit_glm(theirs, **covariance(kind, data))
    assert_allclose(ours.pvalues, theirs.pvalues, rtol=1e-5)
    frame = ours.get_prediction(data[:5]).summary_frame()
    assert_allclose(frame, theirs.get_prediction(data[:5]).summary_frame()[frame.columns], 1e-6)


@pytest.mark.parametrize(("family", "link"), FAMILIES)
def test_marginal_effects(family, link):
    data = simulated(family=family)
    ours = im.isoreg(LINEAR, data, family=family, link=link).fit().get_margeff()
    theirs = fit_glm(smf.glm(LINEAR, data, family=peer_family(family, link))).get_margeff()
    assert_allclose(ours.margeff, theirs.margeff, rtol=1e-5)
    assert_allclose(ours.margeff_se, theirs.margeff_se, rtol=1e-5)
    assert ours.summary_frame().index.equals(theirs.summary_frame().index)
    if family in ("binomial", "poisson"):
        assert_allclose(ours.summary_frame(), theirs.summary_frame(), rtol=1e-4)


def step_columns(res, data):
    """Return the linear columns and a centred indicator for each step, on the finite rows."""
    data = data[np.isfinite(res.predict(which="linear"))]
    parts = [data[["x1", "x2"]]]
    for name in "w", "v":
        steps = pd.get_dummies(res.terms[f"iso({name})"](data[name]), name, drop_first=True)
        parts.append((steps - steps.mean()).set_axis(data.index))
    return data, sm.add_constant(pd.concat(parts, axis=1))


@pytest.mark.parametrize("kind", COVARIANCES)
def test_covariances_are_those_of_least_squares_on_the_steps(kind):
    data = simulated(seed=3)
    res = im.isoreg("y ~ x1 + x2 + iso(w) + iso(v)", data).fit(**covariance(kind, data))
    columns = step_columns(res, data)[1]
    if kind in ("HC2", "HC3"):
        # statsmodels would divide by zero on a row that is alone on its step.
        plain = sm.OLS(data.y, columns).fit()
        rest = np.maximum(1 - plain.get_influence().hat_matrix_diag, 1e-9)
        rows = np.linalg.pinv(columns) * np.array(
            plain.resid / rest ** (0.5 if kind == "HC2" else 1)
        )
        expected = rows @ rows.T
    else:
        expected = sm.OLS(data.y, columns).fit(**covariance(kind, data)).cov_params().to_numpy()
    assert_allclose(res.cov_params(), expected[:3, :3], rtol=1e-7)


@pytest.mark.parametrize(("family", "link"), FAMILIES[1:])
def test_errors_and_marginal_effects_are_those_of_a_glm_on_the_steps(family, link):
    data = simulated(seed=4, n=300, family=family)
    res = im.isoreg("y ~ x1 + x2 + iso(w) + iso(v)", data, family=family, link=link).fit()
    finite, columns = step_columns(res, data)
    theirs = fit_glm(sm.GLM(finite.y, columns, peer_family(family, link)))
    assert_allclose(res.params, theirs.params[:3], rtol=1e-5)
    assert_allclose(res.bse, theirs.bse[:3], rtol=1e-5)
    ours, peer, share = res.get_margeff(), theirs.get_margeff(), len(finite) / len(data)
    assert_allclose(ours.margeff, share * peer.margeff[:2], rtol=1e-5)
    assert_allclose(ours.margeff_se, share * peer.margeff_se[:2], rtol=1e-5)
    assert "dy/dx" in ours.summary().as_text()
