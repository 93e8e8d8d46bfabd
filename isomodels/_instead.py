"""What to use instead of the keywords and attributes that statsmodels has and this package lacks.

`_errors` adds this advice to the usual TypeError or AttributeError.
"""

from __future__ import annotations

import re

_CONSTRUCTORS = "__init__ from_formula"
_PREDICTIONS = "predict get_prediction"
_TESTS = "t_test f_test wald_test"

# The functions, the keywords that they lack, and the advice.
_KEYWORDS = [
    (_CONSTRUCTORS, "var_weights", "Pass them as weights=."),
    (_CONSTRUCTORS, "distr", "Pass it as link=."),
    (_CONSTRUCTORS, "hasconst", "Leave it out. A constant among the columns is recognised."),
    (_CONSTRUCTORS, "groups", "For clusters, use fit(cov_type='cluster', cov_kwds={'groups': g})."),
    ("fit", "disp full_output", "Leave it out. The fit prints nothing, and has res.converged."),
    ("fit", "method", "Leave it out. There is one solver, and tol= and maxiter= are its limits."),
    ("fit", "start_params", "Leave it out. The solver chooses its own start."),
    ("fit", "groups maxlags", "Pass it inside cov_kwds=, beside the cov_type that takes it."),
    (_PREDICTIONS, "exog", "Pass the new rows as the first argument, or as data=."),
    (_PREDICTIONS, "transform", "Leave it out, and pass the columns that the formula reads."),
    ("predict", "linear", "For the linear predictor, use which='linear'."),
    ("predict", "pred_type", "Use which='mean' for hazard ratios, or res.survival(data, times)."),
    ("get_prediction", "row_labels", "Leave it out. The rows keep the index of the data."),
    ("summary", "title", "Take summary = res.summary(), and set summary.tables[0].title."),
    ("summary summary2", "yname", "The name comes from the formula, so rename the data's column."),
    ("summary summary2", "xname", "Rename the data's columns, or the terms in res.tidy()."),
    ("summary", "slim", "For the coefficients alone, use res.summary().tables[1] or res.tidy()."),
    ("conf_int", "cols", "Name the coefficients in hypothesis=, as in hypothesis='x1, x2'."),
    (_TESTS, "r_matrix", "Pass the hypothesis as the first argument."),
    (_TESTS, "use_t cov_p", "Leave it out. The test follows the options that fit() was given."),
    ("wald_test_terms", "skip_single", "Leave it out, and pick rows from the result's table."),
    ("wald_test_terms", "combine_terms extra_constraints", "Test those with res.wald_test(h)."),
    ("get_margeff", "atexog count", "Compare res.predict(data) at the values that you want."),
    ("get_margeff", "at method", "Leave it out. This model gives the average derivative only."),
    ("save", "remove_data", "To leave out the rows, use data=False."),
]

_ROBUST = ("HC0", "HC1", "HC2", "HC3")
# The attributes, and the advice. An object gets the first that names only members that it has.
_ATTRIBUTES = [
    *((f"{kind}_se", f"Use res.get_robustcov_results({kind!r}).bse.") for kind in _ROBUST),
    *((f"cov_{k}", f"Use res.get_robustcov_results({k!r}).cov_params().") for k in _ROBUST),
    ("use_t", "Pass use_t= to fit() or res.get_robustcov_results(). res.summary() shows t or z."),
    ("use_t", "res.summary() shows whether t or z is used."),
    ("normalized_cov_params", "With plain standard errors, use res.cov_params() / res.scale."),
    ("prsquared", "Use res.pseudo_rsquared('mcf')."),
    ("llr llr_pvalue", "Use res.anova(), or res.compare_lr_test(smaller) for linear columns."),
    ("compare_lm_test score_test", "Use res.lr_test(h) or res.wald_test(h)."),
    ("conf_int_el", "Use res.conf_int(method='el'), which inverts res.el_test(h)."),
    ("t_test_pairwise", "Use res.t_test(h), with a restriction for each pair."),
    ("outlier_test", "Use res.get_influence().resid_studentized_external."),
    ("get_hat_matrix_diag", "Use res.get_influence().hat_matrix_diag."),
    ("ess mse_model", "The explained sum of squares is res.centered_tss - res.ssr."),
    ("mse_total", "Use res.centered_tss / (res.nobs - 1)."),
    ("bic_llf", "Use res.bic."),
    ("info_criteria", "Use res.aic or res.bic."),
    ("mu", "Use res.fittedvalues."),
    ("resid_dev", "Use res.resid_deviance."),
    ("pred_table", "Cross-tabulate the response with res.predict(), as by pd.crosstab."),
    ("mle_retvals fit_history", "Use res.converged and res.n_iter."),
    ("plot_partial_residuals", "res.plot() draws each curve with its partial residuals."),
    ("martingale_residuals", "In a Cox model they are res.resid."),
    ("schoenfeld_residuals", "To test for proportional hazards, use res.ph_test()."),
    ("baseline_cumulative_hazard", "Use -np.log(res.survival(data, times))."),
    ("load", "Use isomodels.load(path), which reads what res.save(path) wrote."),
    ("predict", "Use model.fit().predict(data)."),
    ("predicted", "Use prediction.predicted_mean."),
    ("se var_pred_mean", "Use prediction.se_mean, which is the root of the mean's variance."),
    ("se_obs", "For the limits of a new observation, use prediction.conf_int(obs=True)."),
]
_MEMBER = re.compile(r"\b(?:res|model|prediction)\.(\w+)")


def for_keyword(function: str, keyword: str) -> str | None:
    """Return the advice, if there is any, for a keyword that a function has refused."""
    for functions, keywords, advice in _KEYWORDS:
        if function in functions.split() and keyword in keywords.split():
            return advice
    return None


def for_attribute(owner: type, name: str) -> str | None:
    """Return the advice, if there is any, for an attribute that an object of some class lacks."""
    for names, advice in _ATTRIBUTES:
        if name in names.split() and all(hasattr(owner, it) for it in _MEMBER.findall(advice)):
            return advice
    return None
