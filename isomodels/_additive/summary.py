"""What the summary of an additive model shows around its coefficients."""

from __future__ import annotations

import numpy as np

from isomodels._additive.notes import notes
from isomodels._additive.panel_notes import effect_facts
from isomodels._additive.statistics import FitStatistics
from isomodels._regression.summary import convergence_facts, fit_facts, likelihood_facts
from isomodels._results.layout import Content, Facts, number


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


def summary_content(results: FitStatistics) -> Content:
    """Return the facts and the notes."""
    family = results._fitted.sample.family
    method = "Least squares" if family.least_squares else "Max. likelihood"
    if not family.has_likelihood:
        method = "Quasi-likelihood"
    if instrumented := results._fitted.estimate.instrumented:
        method = "Two-stage least squares"
    left = [("Family (link)", f"{family.label} ({family.link_name})"), *fit_facts(results, method)]
    explained = [("R-squared", results.rsquared), ("Adj. R-squared", results.rsquared_adj)]
    if not family.least_squares:
        explained = [("Deviance", results.deviance), ("Deviance explained", results.rsquared)]
    if effects := effect_facts(results._fitted):
        left += effects
        within = "Within R-squared" if family.least_squares else "Explained within"
        explained.append((within, results.rsquared_within))
    right: Facts = [(name, number(value)) for name, value in explained]
    if family.has_likelihood and not instrumented:
        right += likelihood_facts(results)
    right += [*_spread_facts(results), *convergence_facts(results)]
    return Content("Isotonic Regression Results", left, right, notes=notes(results._fitted))
