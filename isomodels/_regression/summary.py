"""The facts that head the summary of every model with a sum of curves."""

from __future__ import annotations

from isomodels._inference.penalties.shrinkage import is_shrunk
from isomodels._regression.statistics import LikelihoodStatistics
from isomodels._results.layout import Facts, count, number


def fit_facts(results: LikelihoodStatistics, method: str) -> Facts:
    """Return the estimator, the sizes and the covariance. `method` names the plain estimator."""
    estimate = results._fitted.estimate
    if estimate.debiased:
        method = "Debiased"
    if is_shrunk(estimate.fit.problem):
        method += ", shrunk"
    return [
        ("Method", method),
        ("No. Observations", count(results.nobs)),
        ("Df Residuals", count(results.df_resid)),
        ("Df Model", count(results.df_model)),
        ("Covariance Type", estimate.errors.label),
    ]


def likelihood_facts(results: LikelihoodStatistics) -> Facts:
    """Return the log-likelihood and the information criteria."""
    return [
        ("Log-Likelihood", number(results.llf, 2)),
        ("AIC", number(results.aic, 2)),
        ("BIC", number(results.bic, 2)),
    ]


def convergence_facts(results: LikelihoodStatistics) -> Facts:
    """Return whether, and how closely, the optimum was reached."""
    return [
        ("Converged", str(results.converged)),
        ("KKT violation", f"{results.kkt_violation:.0e}"),
    ]
