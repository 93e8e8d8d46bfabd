"""The choice among optima that differ only in how they share the fit between curves and levels.

If some firms' values all lie above the other firms', a step in that gap and those firms' effects
trade off freely. So do the levels of `by=` groups that the effects absorb.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isomodels._linalg.bases import sum_onto
from isomodels._shapes.base import Face
from isomodels._solver.idle import free_of_penalty, still_directions
from isomodels._solver.problem import Fit, Problem, State
from isomodels._types import Floats


def _may_trade_off(problem: Problem) -> bool:
    if problem.anchors is not None or not problem.cones:
        return False
    # Between the steps of a single chain, nothing but a gap is left to the effects.
    are_chains = all(cone.stepped and len(cone.flat().coef) == 1 for cone in problem.cones)
    return bool(problem.gaps) or (problem.levels is not None and not are_chains)


def _flattest(state: State, directions: Floats) -> Floats:
    """Return the mix of some directions that leaves the least sum of slacks, and none negative."""
    from scipy.optimize import linprog

    slacks, changes = state.slack(state.flat()), state.slack(directions)
    if not (changes.size and (unit := slacks.max()) > 0):
        return np.zeros(state.size)
    answer = linprog(changes.sum(axis=0), -changes, slacks / unit, bounds=(None, None))
    return directions @ answer.x * unit if answer.success else np.zeros(state.size)


def _most_central(fit: Fit, state: State, directions: Floats) -> Floats:
    """Return the mix of some directions that leaves the curves their least sum of squares."""
    roots = np.zeros(state.size)
    for basis, here in zip(fit.problem.bases(state.faces), state.slices, strict=True):
        roots[here] = np.sqrt(sum_onto(basis, fit.finite_weight))
    mix = np.linalg.lstsq(directions * roots[:, None], -state.flat() * roots, rcond=1e-8)[0]
    return np.asarray(directions @ mix)


def _closed(face: Face, before: Face, weight: Floats) -> Face:
    """Merge the steps that were closed, to within rounding, on the way from `before`."""
    closed = face.slack(face.coef) <= 1e-9 * before.slack(before.coef)
    return (
        face.merged(closed, face.collect(weight)).tightened(0.0, weight) if closed.any() else face
    )


def with_least_range(fit: Fit) -> Fit:
    """Return the optimum whose curves are flat across any gap, and whose free levels are equal."""
    problem, state = fit.problem, fit.state
    if not _may_trade_off(problem):
        return fit
    span, live = problem.span(state.faces), problem.weight > 0
    within = None if problem.levels is None else problem.levels.within_rows(live)
    directions = free_of_penalty(problem, state, still_directions(span, live, live, within))
    _, sizes, right = np.linalg.svd(state.slack(directions))
    n_bending = np.count_nonzero(sizes > 1e-7)
    bending, level = directions @ right[:n_bending].T, directions @ right[n_bending:].T
    state = state.moved(state.flat() + _flattest(state, bending))
    state = state.moved(state.flat() + _most_central(fit, state, level))
    terms = zip(state.faces, fit.state.faces, problem.at_nodes(problem.weight, 1), strict=True)
    state = State(state.coef.copy(), tuple(_closed(*term) for term in terms))
    if problem.levels is not None and (weight := fit.finite_weight).any():
        # The effects have taken up the change, and must still average zero.
        moved = problem.predictor(state) - problem.predictor(fit.state)
        state.coef[0] -= weight @ moved / weight.sum()
    return replace(fit, state=state)
