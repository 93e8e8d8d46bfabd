"""What a single-index fit warns of, and what its summary says."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from isomodels._inference.index_scores import signal_pvalue
from isomodels._results.index_fitted import IndexFitted
from isomodels._types import Floats
from isomodels._warn import Category

METHODS = {"score": "score", "efficient": "efficient score", "ls": "least squares"}
NO_LIMIT_LAW = (
    "The least-squares direction has no known limit law, so it has no standard errors. Use "
    "el_test or conf_int(method='el'), or fit with method='score' or 'efficient'."
)
# A column with no more values than this, each seen twice on average, counts as discrete.
_FEW_VALUES = 20


def _discrete(column: Floats) -> bool:
    most = min(_FEW_VALUES, len(column) // 2)
    return all(len(np.unique(part)) <= most for part in (column[:200], column))


def troubles(fitted: IndexFitted) -> Iterator[tuple[str, Category]]:
    """Yield each warning that the fit calls for, with its class."""
    design, live = fitted.data.design, fitted.data.live
    if not fitted.converged:
        goal = "minimum" if fitted.options.method == "ls" else "zero crossing of the score"
        yield (
            (
                f"The search for the direction stopped short of a {goal}. Try fewer columns, or "
                "another method."
            ),
            "ConvergenceWarning",
        )
    if all(_discrete(column[live]) for column in design.exog.T):
        yield (
            (
                "No column is continuous, so a whole range of directions puts the rows in the same "
                "order and fits equally well. The fitted values stand, but the coefficients are not "
                "identified and their tests don't hold. Add a continuous column."
            ),
            "EstimationWarning",
        )
    if fitted.determined:
        return
    names = ", ".join(repr(design.exog_names[column]) for column in fitted.loose_columns)
    if fitted.data.binary and len(fitted.link.levels) == 2 and not fitted.link.resid.any():
        yield (
            (
                f"The index of {', '.join(map(repr, design.exog_names))} separates the response "
                "perfectly, and so do the directions near it. Standard errors are NaN."
            ),
            "PerfectSeparationWarning",
        )
    elif not fitted.df_resid:
        yield (
            (
                "The link and the direction leave no residual degrees of freedom, so standard errors "
                "are NaN."
            ),
            "EstimationWarning",
        )
    else:
        yield (
            (
                f"The link's steps can absorb a change in the coefficient of {names}, so the data "
                "don't determine it, and standard errors are NaN. This happens when a column "
                "separates the response, or splits the rows into groups whose indices don't overlap."
            ),
            "PerfectSeparationWarning" if fitted.data.binary else "EstimationWarning",
        )


def notes(fitted: IndexFitted, method: str) -> list[str]:
    """Return the summary's notes, for a table of tests by `method`."""
    found = [message for message, _ in troubles(fitted)]
    if (pvalue := signal_pvalue(fitted.data.sample)) > 0.01:
        found.append(
            f"There is little sign that the response depends on the columns at all (p = "
            f"{pvalue:.2f}). A flat link has no direction, so don't rely on this table."
        )
    scale = "The coefficients have unit length, so each depends on the units of all the columns."
    if fitted.options.cov_type is None:
        found.append(NO_LIMIT_LAW)
    elif method != "el":
        scale += " The z tests use a scale that is free of units, so z is not coef / std err."
    if fitted.options.cov_type == "sandwich":
        found.append("Sandwich errors can be too small. The default, 'bootstrap', is safer.")
    return [*found, scale]
