"""Average marginal effects of the linear columns, with the delta method through the curves too."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from isomodels._additive.fitted import Fitted
from isomodels._design import Design
from isomodels._design.slopes import column_slopes, variables_in_several_columns
from isomodels._inference.covariance import Influence, sandwich
from isomodels._inference.estimate import Estimate
from isomodels._messages import listed
from isomodels._types import Floats
from isomodels._warn import warn


def marginal_effects(estimate: Estimate, rows: Floats) -> tuple[Floats, Floats]:
    """Return `rows @ coef` times the mean's average slope, and the covariance of that."""
    linear, influence = estimate.optimum, estimate.influence
    slopes, bends = _mean_slopes(estimate)
    average, changes, values = slopes.sum(), slopes * bends, rows @ estimate.coef
    # One more estimate joins the coefficients: the average slope, with them held fixed.
    extended = Influence(
        np.column_stack([influence.rows, linear.through_blocks(changes)]),
        linalg.block_diag(influence.mix, 1.0),
        np.vstack([influence.lost, np.zeros((1, influence.lost.shape[1]))]),
    )
    direct = average * rows + np.outer(values, changes @ linear.x_blocks)
    joint = sandwich(linear.row_scores, estimate.errors, extended)
    cov = joint.of(np.column_stack([direct, values]))
    # A coefficient that ran off to infinity has no effect that could be stated.
    return np.where(estimate.cov.undetermined(rows), np.nan, average * values), cov


def effects_by_variable(fitted: Fitted) -> tuple[list[str], Floats, Floats]:
    """Return the variables of the linear part, their average marginal effects and covariance."""
    estimate, to_params = fitted.estimate, fitted.coordinates.to_params
    linear, influence = estimate.optimum, estimate.influence
    slopes, bends = _mean_slopes(estimate)
    names, averages, changes, undefined = [], [], [], []
    for name, columns in column_slopes(fitted.design):
        names.append(name)
        undefined.append(columns is None)
        derivatives = np.zeros(fitted.design.exog.shape) if columns is None else columns
        derivatives = derivatives[fitted.live]
        # The effect is `average @ coef`, and it moves with each row's eta by `change`.
        averages.append(slopes @ derivatives @ to_params)
        changes.append(slopes * bends * (derivatives @ (to_params @ estimate.coef)))
    if not names:
        return [], np.empty(0), np.empty((0, 0))
    rows, count = np.array(averages), len(names)
    # One more estimate for each variable: its effect, with the coefficients held fixed.
    extended = Influence(
        np.column_stack([influence.rows, *map(linear.through_blocks, changes)]),
        linalg.block_diag(influence.mix, np.eye(count)),
        np.vstack([influence.lost, np.zeros((count, influence.lost.shape[1]))]),
    )
    direct = rows + np.array(changes) @ linear.x_blocks
    joint = sandwich(linear.row_scores, estimate.errors, extended)
    cov = joint.of(np.column_stack([direct, np.eye(count)]))
    unknown = np.array(undefined)
    cov[unknown, :] = cov[:, unknown] = np.nan
    if unknown.any():
        warn(
            f"The marginal effect of {listed(np.array(names)[unknown].tolist())} is NaN, because "
            "it is also in a shape term, or in a term that reads other rows. Compare predictions "
            "at two of its values instead.",
            "EstimationWarning",
        )
    unknown |= estimate.cov.undetermined(rows)
    return names, np.where(unknown, np.nan, rows @ estimate.coef), cov


def warn_of_shared_variables(design: Design) -> None:
    """Warn if some columns' effects can't be read as those of their variables."""
    if shared := variables_in_several_columns(design):
        warn(
            f"More than one column or term of the model holds {listed(shared)}. Each effect here "
            "moves one column and holds the others fixed, so none is the variable's whole effect. "
            "For that, use get_margeff(by='variable').",
            "SpecificationWarning",
        )


def _mean_slopes(estimate: Estimate) -> tuple[Floats, Floats]:
    """Return each row's part in the mean's average slope, and that slope's relative change."""
    fit = estimate.fit
    shares = fit.problem.observations
    slopes, bends = fit.problem.family.mean_slopes(fit.finite_eta)
    return slopes * fit.finite * shares / shares.sum(), bends
