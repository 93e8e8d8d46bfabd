"""Optima at which a linear column, a spline or a mix of terms puts some events in perfect order.

An example is a group whose members all fail before anyone else does. No row is then fitted exactly,
so the solver runs along such a direction until nothing is left to gain. The direction is found
afterwards, as one in which the information has vanished. The rows that it parts become strata.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isomodels._cox.loss import CoxLoss
from isomodels._cox.risk_sets import RiskSets
from isomodels._linalg.cholesky import MAX_DENSE
from isomodels._linalg.span import Span
from isomodels._solver.loss import Derivatives
from isomodels._solver.problem import Fit
from isomodels._types import Floats, Ints

# The solver doesn't stop before a direction has parted some predictors by more than this.
_LEAST_GAP = 10.0
# A direction's information has vanished below this share of what it is under equal risks.
_VANISHED = 1e-6
# The part of the direction that is kept apart from the state, as the fit's step of recession.
_STEP = 0.01


def _information(derivatives: Derivatives, span: Span) -> Floats:
    assert derivatives.coupling is not None
    return span.gram(derivatives.curvature) - derivatives.coupling.rough_gram(span)


def _vanished_part(fit: Fit, loss: CoxLoss, span: Span) -> Floats:
    """Return the part of the coefficients that lies where the fit has lost its information."""
    weight = fit.finite_weight
    equal_risks = loss.at(weight, np.zeros(len(weight))).derivatives
    lengths = np.sqrt(span.diagonal(equal_risks.curvature))
    lengths[lengths == 0] = 1
    before = _information(equal_risks, span)
    sizes, axes = np.linalg.eigh(before / np.outer(lengths, lengths))
    whitening = axes[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9]) / lengths[:, None]
    after = _information(loss.at(weight, fit.finite_eta).derivatives, span)
    shares, turns = np.linalg.eigh(whitening.T @ after @ whitening)
    directions = whitening @ turns[:, shares < _VANISHED]
    return np.asarray(directions @ (directions.T @ before @ fit.state.flat()))


def _layers(moves: Floats) -> Ints:
    """Return a label for each row, which is shared by those whose moves all but agree."""
    order, layers = np.argsort(moves), np.empty(len(moves), dtype=np.intp)
    layers[order] = np.r_[0, np.cumsum(np.diff(moves[order]) > 1e-3)]
    return layers


def _parted(loss: CoxLoss, moves: Floats) -> CoxLoss:
    return replace(loss, sets=RiskSets(loss.sets.spells.parted(_layers(moves))))


def with_layers(fit: Fit) -> Fit:
    """Give a loaded or a debiased fit the strata that its optimum's separation made."""
    if fit.remote_rows is None:
        return fit
    assert isinstance(fit.limiting_loss, CoxLoss)
    moves = (fit.problem.predictor(fit.recessions[0]) - fit.problem.offset) / _STEP
    return replace(fit, limiting_loss=_parted(fit.limiting_loss, moves))


def with_separation(fit: Fit) -> Fit:
    """Return the fit with any such direction among its recessions, and in its limiting loss."""
    loss, problem = fit.limiting_loss, fit.problem
    assert isinstance(loss, CoxLoss)
    counted = fit.finite & loss.sets.ever_at_risk
    if not counted.any() or np.ptp(fit.eta[counted]) < _LEAST_GAP or fit.state.size > MAX_DENSE:
        return fit
    if loss.at(fit.finite_weight, fit.finite_eta).underflows:
        # The solver stopped at the limit of the arithmetic, which need not be at the optimum.
        fit = replace(fit, converged=False)
    span = problem.span(fit.state.faces)
    direction = _vanished_part(fit, loss, span)
    moves = span.apply(direction)
    if np.ptp(moves[counted]) < _LEAST_GAP / 2:
        return fit
    layers, limit = _layers(moves), _parted(loss, moves)
    # If the direction is one of recession, no event loses by parting the layers for good.
    weight, eta = fit.finite_weight, fit.finite_eta
    parted = limit.at(weight, eta).deviance
    further = loss.at(weight, eta + moves * min(1.0, 50 / np.ptp(moves[counted]))).deviance
    if not max(fit.deviance - parted, further - parted) < 1e-4 * weight.mean():
        return fit
    direction[0] = 0
    main = np.bincount(layers, weight).argmax()
    return replace(
        fit,
        state=fit.state.moved(fit.state.flat() - _STEP * direction),
        deviance=parted,
        recessions=(fit.state.moved(_STEP * direction), *fit.recessions),
        limiting_loss=limit,
        remote_rows=layers != main,
    )
