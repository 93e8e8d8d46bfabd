"""The warnings of a Cox model, and the notes under its summary."""

from __future__ import annotations

import numpy as np

from isomodels._cox.fitted import CoxFitted, likelihood_at
from isomodels._cox.jumps import has_loose_step, infinite_jumps
from isomodels._cox.partial import LEAST_LOG_RISK
from isomodels._linalg.bases import expand
from isomodels._messages import listed
from isomodels._regression.directions import contradicted_directions
from isomodels._regression.notes import bias, curve_notes, runaways, shrinking_remedy
from isomodels._regression.troubles import Trouble, troubles

# The share of the events that must lie in heavy ties before the summary speaks of them.
_ENOUGH_EVENTS = 0.02
# Under each rule, a tie is heavy if it takes this share of its risk set's risk.
_HEAVY_SHARES = {True: 0.5, False: 0.2}
_LEAST_TIE = 5
# A column is named as separating if one standard deviation moves the log hazard by more than this.
_STEEP = 10.0


def _loose_steps(fitted: CoxFitted) -> list[Trouble]:
    fit = fitted.estimate.optimum.fit
    if not fitted.loss.sets.subtracts:
        return []
    sets = infinite_jumps(fit.problem, fitted.loss.sets)[0]
    parts = zip(fitted.design.terms, fit.problem.cones, fit.infinite_ends, strict=True)
    names = [term.name for term, cone, ends in parts if has_loose_step(cone, ends, sets)]
    if not names:
        return []
    message = (
        f"Some stretches of {listed(names, spell=str)} never share a risk set, as when strata are "
        "bands of the curve's own variable. The data then say nothing of the step between them, so "
        "don't compare values across it. Use strata that overlap in that variable."
    )
    return [(message, "EstimationWarning")]


def _out_of_range(fitted: CoxFitted) -> list[Trouble]:
    """Return the warning for a fit that stopped where its hazards outgrew the arithmetic."""
    fit, coordinates = fitted.estimate.optimum.fit, fitted.coordinates
    is_stuck = fit.n_iter < fit.problem.maxiter and np.ptp(fit.finite_eta) > -LEAST_LOG_RISK
    if fit.converged or not (is_stuck or likelihood_at(fit).underflows):
        return []
    is_steep = np.abs(coordinates.to_params @ fit.state.coef) * coordinates.spreads > _STEEP
    culprit = "a mix of " * int(is_steep.sum() > 1) + fitted.design.quoted(is_steep)
    message = (
        f"The fit did not converge, because {culprit if is_steep.any() else 'some term'} puts the "
        "events in perfect order, or nearly so. The fitted hazards then differ by more than a "
        "float can hold, so these numbers mean nothing. Look for a variable that was worked out "
        "from the time, or use fewer terms."
    )
    return [(message, "PerfectSeparationWarning")]


def cox_troubles(fitted: CoxFitted) -> list[Trouble]:
    """Return the warnings of a fit."""
    # More rounds wouldn't help such a fit, so its warning stands in place of the usual ones.
    return _out_of_range(fitted) or troubles(fitted, _loose_steps(fitted))


def _infinite_ends(fitted: CoxFitted) -> list[str]:
    fit, found = fitted.estimate.fit, []
    parts = zip(fitted.design.terms, fit.problem.cones, fit.infinite_ends, strict=True)
    for term, cone, ends in parts:
        for sign, word in (-1, "-inf"), (1, "inf"):
            if n_rows := int(np.count_nonzero(sign * expand(cone.rows, ends) > 0)):
                found.append(f"{term.name} is {word} on {n_rows:,} row{'s' * (n_rows > 1)}")
    note = (
        f"{listed(found, spell=str)}. The jump is infinite because no row on its safer side fails "
        "while one on the other side is at risk. The rest of the fit is still valid, and treats "
        "the two sides as separate strata."
    )
    return [note + shrinking_remedy(fitted)] if found else []


def _heavy_ties(fitted: CoxFitted) -> list[str]:
    """Return the note on times at which much of the risk set fails at once."""
    likelihood, efron = likelihood_at(fitted.estimate.fit), fitted.loss.efron
    sets = likelihood.sets
    shares = sets.over_events(likelihood.risk[sets.events]) / likelihood.totals
    heavy = (shares > _HEAVY_SHARES[efron]) & (sets.n_events >= _LEAST_TIE)
    n_heavy, n_events = int(sets.n_events[heavy].sum()), len(sets.events)
    if n_heavy <= _ENOUGH_EVENTS * n_events:
        return []
    note = (
        f"Ties are heavy: {n_heavy:,} of the {n_events:,} events come at times when more than "
        f"{_HEAVY_SHARES[efron]:.0%} of the risk set's hazard fails at once. That pulls hazard "
        "ratios towards 1, the large ones most, and intervals may miss. "
    )
    way_out = "Use finer times, or a model with link='cloglog' on a row for each period at risk."
    return [note + (way_out if efron else "Use ties='efron'.")]


def _weights(fitted: CoxFitted) -> list[str]:
    weight = fitted.sample.weight
    if fitted.estimate.errors.robust or (weight == np.rint(weight)).all():
        return []
    note = (
        "These standard errors take each weight as a number of subjects. For sampling or "
        "propensity weights, use cov_type='HC0'."
    )
    return [note]


# Each gives the notes of one kind that apply to a fit, and they are printed in this order.
_CHECKS = (
    _infinite_ends,
    runaways,
    _heavy_ties,
    _weights,
    contradicted_directions,
    bias,
    curve_notes,
)


def notes(fitted: CoxFitted) -> list[str]:
    """Return the notes for the summary, beginning with the fit's warnings."""
    warnings = [message for message, _ in cox_troubles(fitted)]
    return warnings + [note for check in _CHECKS for note in check(fitted)]
