"""What the summary of an additive model shows around its coefficients."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from isomodels._additive.notes import notes
from isomodels._additive.statistics import FitStatistics
from isomodels._curves.curve import Curve
from isomodels._inference.shrinkage import is_shrunk
from isomodels._results.curve_rows import curve_rows
from isomodels._results.layout import Content, Facts, count, number
from isomodels._results.outcome import TestResult


def _spread_facts(results: FitStatistics) -> Facts:
    """Return the scale, or in its place alpha with how it was chosen and its standard error."""
    dispersion = results._fitted.dispersion
    if dispersion is None:
        return [("Scale", number(results.scale, 4))]
    if not dispersion.estimated:
        return [("Alpha (fixed)", number(dispersion.alpha, 4))]
    facts: Facts = [(f"Alpha ({dispersion.choice})", number(dispersion.alpha, 4))]
    if not np.isnan(dispersion.std_error):
        facts.append(("Alpha std err", number(dispersion.std_error, 4)))
    return facts


def summary_content(
    results: FitStatistics, curves: Mapping[str, Curve], tests: Mapping[str, TestResult]
) -> Content:
    """Return the facts, the table of shape terms with any tests of them, and the notes."""
    family, debiased = results._fitted.sample.family, results._fitted.estimate.debiased
    least_squares = family.least_squares
    method = "Least squares" if least_squares else "Max. likelihood"
    if not family.has_likelihood:
        method = "Quasi-likelihood"
    if debiased:
        method = "Debiased"
    if is_shrunk(results._fitted.estimate.fit.problem):
        method += ", shrunk"
    left: Facts = [
        (
            "Family (link)",
            f"{family.label} ({family.link_name})",
        ),
        ("Method", method),
        ("No. Observations", count(results.nobs)),
        ("Df Residuals", count(results.df_resid)),
        ("Df Model", count(results.df_model)),
        ("Covariance Type", results._fitted.estimate.errors.label),
    ]
    explained = [("R-squared", results.rsquared), ("Adj. R-squared", results.rsquared_adj)]
    if not least_squares:
        explained = [("Deviance", results.deviance), ("Deviance explained", results.rsquared)]
    right: Facts = [(name, number(value)) for name, value in explained]
    if family.has_likelihood:
        right += [
            ("Log-Likelihood", number(results.llf, 2)),
            ("AIC", number(results.aic, 2)),
            ("BIC", number(results.bic, 2)),
        ]
    right += [
        *_spread_facts(results),
        ("Converged", str(results.converged)),
        ("KKT violation", f"{results.kkt_violation:.0e}"),
    ]
    tables = [curve_rows(curves, tests)] if curves else []
    return Content("Isotonic Regression Results", left, right, tables, notes(results._fitted))
