"""What a single-index fit warns of, and what its summary says."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from isomodels._messages import listed
from isomodels._single_index.fitted import IndexFitted
from isomodels._single_index.inference.identification import least_overlap, signal_pvalue
from isomodels._types import Floats
from isomodels._warn import Category

METHODS = {"score": "score", "efficient": "efficient score", "ls": "least squares"}
NO_LIMIT_LAW = (
    "The least-squares direction has no known limit law, so it has no standard errors. Use "
    "el_test or conf_int(method='el'), or fit with method='score' or 'efficient'."
)
_ALL_DISCRETE = (
    "No column is continuous, so a whole range of directions puts the rows in the same order and "
    "fits equally well. The fitted values stand, but the coefficients are not identified and their "
    "tests don't hold. Add a continuous column."
)
_LITTLE_OVERLAP = (
    "Some combination of the columns is nearly a function of the index, as when a dummy parts the "
    "rows into groups whose indices hardly overlap, or all the columns come from one variable. The "
    "coefficients may be badly biased, and their tests wrong. Fit groups apart, or use isoreg."
)
# In simulations with a strong dummy, nearly all the badly biased fits fell below this.
_LEAST_OVERLAP = 0.3
_ESTIMATION: Category = "EstimationWarning"
# A column with no more values than this, each seen twice on average, counts as discrete.
_FEW_VALUES = 20


def _discrete(column: Floats) -> bool:
    most = min(_FEW_VALUES, len(column) // 2)
    return all(len(np.unique(part)) <= most for part in (column[:200], column))


def _why_undetermined(fitted: IndexFitted) -> tuple[str, Category]:
    names, binary = fitted.data.design.exog_names, fitted.data.binary
    loose = fitted.data.design.quoted(fitted.loose_columns)
    if binary and not fitted.link.resid.any():
        reason = (
            f"The index of {listed(names)} separates the response perfectly, and "
            "so do the directions near it."
        )
    elif not fitted.df_resid:
        return "The link and the direction leave no residual degrees of freedom.", _ESTIMATION
    elif binary:
        reason = (
            f"The data don't determine the coefficient of {loose}, which separates some rows from "
            "the rest. Drop it, or leave those rows out."
        )
    else:
        reason = (
            f"The data don't determine the coefficient of {loose}: the link's steps can absorb a "
            "change in it, as when groups' indices don't overlap. Drop it, or fit the groups apart."
        )
    return reason, "PerfectSeparationWarning" if binary else _ESTIMATION


def troubles(fitted: IndexFitted) -> Iterator[tuple[str, Category]]:
    """Yield each warning that the fit calls for, with its class."""
    design, live = fitted.data.design, fitted.data.live
    if all(_discrete(column[live]) for column in design.exog.T):
        yield _ALL_DISCRETE, _ESTIMATION
    if (pvalue := signal_pvalue(fitted.data.problem.sample)) > 0.05:
        message = (
            f"There is little sign that the response rises or falls with any index (p = "
            f"{pvalue:.2f}). A flat link has no direction, so the standard errors don't hold."
        )
        yield message, _ESTIMATION
    if not fitted.determined:
        reason, category = _why_undetermined(fitted)
        yield f"{reason} Standard errors and intervals are NaN.", category
    elif least_overlap(fitted.data.problem.sample, fitted.link) < _LEAST_OVERLAP:
        yield _LITTLE_OVERLAP, _ESTIMATION
    if not fitted.converged:
        goal = "minimum" if fitted.options.method == "ls" else "zero crossing of the score"
        advice = "Try fewer columns, or another method."
        yield f"The search stopped short of a {goal}. {advice}", "ConvergenceWarning"


def notes(fitted: IndexFitted, method: str) -> list[str]:
    """Return the summary's notes, for a table of tests by `method`."""
    found = [message for message, _ in troubles(fitted)]
    scale = "The coefficients have unit length, so each depends on the units of all the columns."
    if fitted.options.cov_type is None:
        found.append(NO_LIMIT_LAW)
    elif method != "el":
        scale += " The z tests use a scale that is free of units, so z is not coef / std err."
    if fitted.options.cov_type == "sandwich":
        found.append("Sandwich errors can be too small. The default, 'bootstrap', is safer.")
    return [*found, scale]
