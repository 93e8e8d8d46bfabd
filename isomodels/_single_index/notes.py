"""What a single-index fit warns of, and what its summary says."""

from __future__ import annotations

from collections.abc import Iterator

from isomodels._messages import listed
from isomodels._single_index.fitted import IndexFitted
from isomodels._single_index.inference.identification import signal_pvalue
from isomodels._warn import Category

METHODS = {"score": "score", "efficient": "efficient score", "ls": "least squares"}
NO_LIMIT_LAW = (
    "The direction from method='ls' has no known limit law, so it has no standard errors. Use "
    "el_test or conf_int(method='el'), or fit with method='score' or 'efficient'."
)
_ALL_DISCRETE = (
    "No column is continuous, so a whole range of directions puts the rows in the same order and "
    "fits equally well. The fitted values are valid, but the coefficients are not identified and "
    "their tests are not valid. Add a continuous column."
)
_ESTIMATION: Category = "EstimationWarning"
# With fewer clusters than this, their spread is itself too uncertain to rely on.
_FEW_CLUSTERS = 15


def not_pinned_down(fitted: IndexFitted) -> str:
    """Say which columns leave the direction loose, and what can still be done."""
    names = fitted.data.design.quoted(fitted.parting_columns)
    if fitted.strong_columns:
        one = len(fitted.strong_columns) == 1
        splits, its = ("splits", "its coefficient") if one else ("split", "their coefficients")
        return (
            f"The direction is not pinned down: {names} {splits} the rows into groups whose "
            f"indices hardly overlap, so {its} could be far larger. The ratios of the other "
            "coefficients are still valid. Use summary(method='el') for tests of zero, and "
            "get_margeff() for the other columns' effects."
        )
    return (
        f"The direction is not pinned down: a combination of {names} is nearly a function of the "
        "index, as when the columns come from one variable. Drop a column, or use isoreg."
    )


def within_one_cluster(fitted: IndexFitted) -> str:
    """Say which columns the clusters can't measure."""
    names = fitted.data.design.quoted(fitted.one_cluster_columns)
    return (
        f"The clusters can't measure the error of {names}, which (alone or combined) varies in one "
        "cluster only. Drop it, or give finer groups."
    )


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
    elif not fitted.loose_columns.size:
        explain = within_one_cluster if fitted.one_cluster_columns.size else not_pinned_down
        return explain(fitted), _ESTIMATION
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
    if len(fitted.data.discrete_columns) == len(fitted.params):
        yield _ALL_DISCRETE, _ESTIMATION
    if (pvalue := signal_pvalue(fitted.data.problem)) > 0.05:
        message = (
            f"There is little sign that the response rises or falls with any index (p = "
            f"{pvalue:.2f}). A flat link has no direction, so the standard errors don't hold."
        )
        yield message, _ESTIMATION
    if not fitted.determined:
        reason, category = _why_undetermined(fitted)
        yield f"{reason} Standard errors and intervals are NaN.", category
    elif (df := fitted.data.problem.cluster_df) and df + 1 < _FEW_CLUSTERS:
        message = (
            f"With only {df + 1} clusters, tests reject too often. Give finer groups if you can."
        )
        yield message, _ESTIMATION
    if fitted.outlying_columns.size:
        names = fitted.data.design.quoted(fitted.outlying_columns)
        message = (
            "The standard errors and p-values can't be trusted: a few rows lie far out in "
            f"{names}, and the Wald and empirical-likelihood tests disagree. Take logarithms, or "
            "leave those rows out."
        )
        yield message, _ESTIMATION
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
        letter = "z" if fitted.data.problem.clusters is None else "t"
        scale += (
            f" The {letter} tests use a scale that is free of units, so {letter} is not "
            "coef / std err."
        )
    if df := fitted.data.problem.cluster_df:
        found.append(f"The tests and intervals allow for {df + 1:,} clusters.")
    if fitted.options.cov_type == "sandwich":
        found.append("Sandwich errors can be too small. The default, 'bootstrap', is safer.")
    return [*found, scale]
