"""Everyday statsmodels scripts, which run with only the model's line changed.

Each takes the function that makes a model, and a term to add to its formulas. With no shape term
it must print what statsmodels prints. With one it must run, or name what to use instead.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.diagnostic import het_breuschpagan, het_white
from statsmodels.stats.outliers_influence import variance_inflation_factor

import isomodels as im

CARS, WOMEN = im.datasets.load("cars"), im.datasets.load("mroz")


def diagnostics(ols, term):
    res = ols(f"np.log(mpg) ~ weight + acceleration + {term}", CARS).fit()
    influence = res.get_influence()
    worst = influence.summary_frame().nlargest(3, "cooks_d")
    return [
        [res.fvalue, res.f_pvalue, res.mse_resid, 1 - res.ssr / res.centered_tss],
        het_breuschpagan(res.resid, res.model.exog),
        het_white(res.resid, res.model.exog),
        sm.stats.jarque_bera(res.resid_pearson),
        sm.stats.durbin_watson(res.resid),
        variance_inflation_factor(res.model.exog, res.model.exog_names.index("weight")),
        influence.hat_matrix_diag,
        res.model.data.frame.loc[worst.index, "mpg"],
    ]


def model_comparison(ols, term):
    larger = ols(f"mpg ~ weight + C(origin) + {term}", CARS).fit()
    smaller = ols(f"mpg ~ weight + {term}", CARS).fit()
    table = summary_col([smaller, larger], stars=True, info_dict={"N": lambda fit: fit.nobs})
    return [
        larger.compare_f_test(smaller),
        larger.compare_lr_test(smaller),
        [larger.aic, larger.bic, larger.rsquared_adj],
        float(table.tables[0].loc["weight"].iloc[1].rstrip("*")),
        # Is the last term needed at all?
        smaller.compare_f_test(ols("mpg ~ weight", CARS).fit()),
    ]


def robust_errors(ols, term):
    model = ols(f"mpg ~ weight + acceleration + {term}", CARS)
    res = model.fit()
    clustered = res.get_robustcov_results(cov_type="cluster", groups=CARS["year"])
    return [
        res.get_robustcov_results().bse,
        model.fit(cov_type="hc3", use_t=False).pvalues,
        model.fit(cov_type="HAC", cov_kwds={"maxlags": None}, use_t=True).conf_int(),
        [clustered.fvalue, clustered.f_pvalue],
        clustered.summary2().tables[1].loc["weight"],
    ]


def prediction(ols, term):
    res = ols(f"mpg ~ weight + {term}", CARS).fit()
    new = pd.DataFrame({"weight": [2200, 3500], "year": [72, 80]})
    predicted = res.get_prediction(new)
    printed = [predicted.predicted_mean, predicted.se_mean, predicted.conf_int(alpha=0.1)]
    printed += [res.get_prediction(new, weights=[1, 4]).conf_int(obs=True)]
    printed += [predicted.summary_frame()[["mean_ci_lower", "obs_ci_upper"]]]
    res.remove_data()
    return [*printed, res.predict(new)]


def margins(glm, term):
    women = WOMEN.assign(mother=(WOMEN.kidslt6 > 0) * 1)
    res = glm(f"inlf ~ mother + age + {term}", women, family=sm.families.Binomial()).fit()
    return [
        [res.pseudo_rsquared("mcf"), res.null_deviance, 2 * (res.llf - res.llnull)],
        [res.pearson_chi2 / res.df_resid, (res.resid_deviance**2).sum()],
        res.model.family.link(0.3),
        res.get_margeff(dummy=True).summary_frame(),
        res.get_margeff(at="mean").margeff_se,
        res.get_margeff(method="eyex").conf_int(),
    ]


SCRIPTS = [diagnostics, model_comparison, robust_errors, prediction, margins]


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_script_prints_what_statsmodels_prints(script):
    peer, column = (smf.glm, "exper") if script is margins else (smf.ols, "year")
    for ours, theirs in zip(script(im.isoreg, column), script(peer, column), strict=True):
        assert_allclose(ours, theirs, rtol=1e-4)


@pytest.mark.parametrize("shape", ["iso({})", "iso({}, smooth=True)", "convex({})"])
@pytest.mark.parametrize("script", SCRIPTS)
def test_a_script_runs_with_a_shape_term_or_says_what_to_use(script, shape):
    term = shape.format("exper" if script is margins else "year")
    if script is model_comparison:
        with pytest.raises(ValueError, match=r"Use test_term\('\w+\(year\)'\)"):
            script(im.isoreg, term)
    else:
        for printed in script(im.isoreg, term):
            assert np.isfinite(np.asarray(printed, dtype=float)).all()
