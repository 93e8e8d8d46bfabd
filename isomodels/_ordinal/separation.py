"""Optima at which some thresholds lie infinitely far apart.

Suppose that no row below some value of w has a level above k, and no row beyond it has one below k.
The curve then gains from an infinite step there, and the two thresholds of level k part with it. No
row need be fitted exactly: those of level k lose only one of their two bounds. So the solver, which
sets whole rows aside, just runs along such a direction until nothing is left to gain.

Each bound, taken as a row of its own, is a binary response. The shared search for directions of
recession is made on those rows here, and the fit is carried on until it is exact to rounding.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from isomodels._linalg.bases import Basis, Blocks, compose
from isomodels._linalg.cholesky import MAX_DENSE
from isomodels._ordinal.loss import OrdinalLoss
from isomodels._ordinal.profile import Profile
from isomodels._shapes.base import Face
from isomodels._solver.penalty import NodePenalty
from isomodels._solver.problem import Fit, Problem, State
from isomodels._solver.recession import FAR, NEARLY_EXACT, Recession, far_steps, find_recession
from isomodels._types import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class _Bounds(Problem):
    """A row for each finite bound, whose predictor is eta less that bound's threshold."""

    original: Problem
    rows: Ints = field(repr=False)

    @cached_property
    def node_penalties(self) -> dict[int, NodePenalty]:
        return self.original.node_penalties

    def bases(self, faces: tuple[Face, ...]) -> list[Basis]:
        chosen = Blocks(self.rows, len(self.original.y))
        return [compose(chosen, basis) for basis in self.original.bases(faces)]

    def predictor(self, state: State) -> Floats:
        return self.span(state.faces).apply(state.flat())


def _widenings(profile: Profile) -> Floats:
    """Return a column of moves in the cuts for each level whose rows may all lose a bound."""
    layout, rows = profile.layout, profile.rows
    is_held = (np.minimum(*rows.slopes) >= NEARLY_EXACT) & (layout.weight > 0)
    held = np.bincount(layout.level[is_held], minlength=layout.n_cuts + 1)
    loose = np.flatnonzero(held[1:-1] == 0) + 1
    moves = (np.arange(layout.n_cuts)[:, None] >= loose).astype(float)
    return np.asarray(moves - moves[layout.pinned])


def _partings(fit: Fit, profile: Profile, widenings: Floats) -> tuple[list[State], Floats]:
    """Return far steps along the directions that remove bounds, and the cuts after those steps."""
    problem, level = fit.problem, profile.layout.level
    lower, upper = (
        np.flatnonzero(has_bound & fit.finite)
        for has_bound in (profile.rows.has_lower, profile.rows.has_upper)
    )
    rows, cut = np.r_[lower, upper], np.r_[level[lower] - 1, level[upper]]
    sides = np.repeat([1.0, -1.0], [len(lower), len(upper)])
    slopes = np.r_[profile.rows.slopes[0][lower], profile.rows.slopes[1][upper]]
    x, ones = np.hstack([problem.x[rows], -widenings[cut]]), np.ones(len(rows))
    bounds = _Bounds(
        sides, x, ones, 0 * ones, problem.family, problem.cones, ones, original=problem, rows=rows
    )
    state, found = State(np.zeros(x.shape[1]), fit.state.faces), list[Recession]()
    while (recession := find_recession(bounds, state, slopes, sides)) is not None:
        found.append(recession)
        bounds = replace(bounds, weight=bounds.weight * ~recession.rows)
    steps = far_steps(bounds, found, profile.eta[rows] - profile.cuts[cut], sides)[0]
    size = problem.x.shape[1]
    cuts = profile.cuts + sum(widenings @ step.coef[size:] for step in steps)
    return [State(step.coef[:size], step.faces) for step in steps], cuts


def effect_of(step: State, problem: Problem) -> Floats:
    """Return how far a step moves each row's predictor."""
    return problem.predictor(step) - problem.offset


def _made_finite(thresholds: Floats, eta: Floats) -> Floats:
    """Put each infinite threshold far beyond the finite ones and all the finite predictors."""
    values = np.r_[thresholds, eta]
    values = values[np.isfinite(values)]
    below, above = np.isneginf(thresholds), np.isposinf(thresholds)
    lowest = values.min(initial=0) - 2 * FAR * below[::-1].cumsum()[::-1] + FAR
    highest = values.max(initial=0) + 2 * FAR * above.cumsum() - FAR
    return np.where(below, lowest, np.where(above, highest, thresholds))


def _beyond_thresholds(
    fit: Fit, partings: list[State], thresholds: Floats, sides: Floats
) -> list[State]:
    """Lengthen the solver's own far steps, so that they carry their rows past the thresholds."""
    problem, recessions = fit.problem, []
    eta = problem.predictor(fit.state) - np.where(sides < 0, thresholds[0], thresholds[-1])
    for step in (*partings, *fit.recessions):
        eta += effect_of(step, problem)
    for step in reversed(fit.recessions):
        gains = sides * effect_of(step, problem) > NEARLY_EXACT
        recessions.append(Recession(step, gains & np.isinf(fit.eta)))
    pairs = zip(fit.recessions, far_steps(problem, recessions, eta, sides)[0], strict=True)
    return [step.moved(step.flat() + more.flat()) for step, more in pairs]


def carried_to_limit(fit: Fit, loss: OrdinalLoss) -> Fit:
    """Return the fit with every direction of recession, and with thresholds that are all finite."""
    problem = fit.problem
    finite_rows = replace(problem, weight=problem.weight * fit.finite)
    profile = loss.profile(finite_rows, fit.finite_eta, fit.extra)
    partings, cuts = list[State](), profile.cuts
    if len(cuts) and fit.state.size <= MAX_DENSE:
        widenings = _widenings(profile)
        # Once an outer level is set aside whole, the rows of the next can run off in their turn.
        if widenings.size or len(cuts) < len(fit.extra):
            partings, cuts = _partings(fit, profile, widenings)
    moves = sum((effect_of(step, problem) for step in partings), np.zeros(len(fit.eta)))
    eta = fit.eta + moves
    thresholds = _made_finite(profile.layout.thresholds(cuts), eta)
    own = _beyond_thresholds(fit, partings, thresholds, loss.open_sides(problem))
    return replace(
        fit,
        eta=eta,
        extra=thresholds,
        recessions=(*partings, *own),
        remote_rows=np.abs(moves) > NEARLY_EXACT if partings else None,
    )
