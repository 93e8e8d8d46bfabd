"""Separation: directions along which the predictor and some thresholds run off together.

Suppose that no row below some value of w has a level above k, and no row beyond it has one below k.
The curve then gains from an infinite step there, and the two thresholds of level k part with it. No
row need be fitted exactly: those of level k lose only one of their two bounds.

Each bound, taken as a row of its own, is a binary response. So the shared search for directions of
recession is made on those rows. Once the bounds that they move are dropped, the optimum is finite.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isomodels._linalg.bases import Basis, Blocks, compose
from isomodels._ordinal.profile import Layout, Profile
from isomodels._shapes.base import Face
from isomodels._solver.penalty import NodePenalty
from isomodels._solver.problem import Fit, Problem, State
from isomodels._solver.separation.recession import FAR, NEARLY_EXACT, find_recession
from isomodels._types import Floats, Ints, Mask

# A lower bound gains from a rise in the predictor, and an upper bound from a fall.
_SIDES = np.array([[1.0], [-1.0]])


@dataclass(frozen=True)
class Parting:
    """A direction that moves some bounds outward for ever, and moves no other."""

    direction: State
    cuts: Floats
    # The bounds that it moves: a row for the lower ones, and a row for the upper.
    bounds: Mask


@dataclass(frozen=True, kw_only=True)
class _Bounds(Problem):
    """A row for each bound, whose predictor is eta less that bound's threshold."""

    original: Problem
    rows: Ints

    @cached_property
    def node_penalties(self) -> dict[int, NodePenalty]:
        return self.original.node_penalties

    def bases(self, faces: tuple[Face, ...]) -> list[Basis]:
        chosen = Blocks(self.rows, len(self.original.y))
        return [compose(chosen, basis) for basis in self.original.bases(faces)]


def _widenings(layout: Layout, slopes: Floats) -> Floats:
    """Return a column of moves in the cuts for each level whose rows may all lose a bound."""
    is_held = (slopes >= NEARLY_EXACT).all(axis=0) & (layout.weight > 0)
    held = np.bincount(layout.level[is_held], minlength=layout.n_cuts + 1)
    loose = np.flatnonzero(held[1:-1] == 0) + 1
    moves = (np.arange(layout.n_cuts)[:, None] >= loose).astype(float)
    return np.asarray(moves - moves[layout.pinned])


def find_parting(problem: Problem, faces: tuple[Face, ...], profile: Profile) -> Parting | None:
    """Look for a parting within some faces, given the likelihood at a point that is far along."""
    layout, slopes = profile.layout, np.array(profile.rows.slopes)
    present = np.array([profile.rows.has_lower, profile.rows.has_upper]) & (layout.weight > 0)
    if not (slopes[present] < NEARLY_EXACT).any():
        return None
    is_upper, rows = present.nonzero()
    widenings, sides, ones = _widenings(layout, slopes), _SIDES[is_upper, 0], np.ones(len(rows))
    x = np.hstack([problem.x[rows], -widenings[layout.level[rows] - 1 + is_upper]])
    bounds = _Bounds(
        sides, x, ones, 0 * ones, problem.family, problem.cones, ones, original=problem, rows=rows
    )
    recession = find_recession(bounds, State(np.zeros(x.shape[1]), faces), slopes[present], sides)
    if recession is None:
        return None
    moved = np.zeros(present.shape, dtype=bool)
    moved[present] = recession.rows
    coef, widths = np.split(recession.direction.coef, [problem.x.shape[1]])
    return Parting(State(coef, recession.direction.faces), widenings @ widths, moved)


def effect_of(step: State, problem: Problem) -> Floats:
    """Return how far a step moves each row's predictor."""
    return problem.predictor(step) - problem.offset


def _margins(layout: Layout, eta: Floats, cuts: Floats, bounds: Mask) -> Floats:
    """Return how far out each of some bounds lies."""
    is_upper, rows = bounds.nonzero()
    return np.asarray(_SIDES[is_upper, 0] * (eta[rows] - cuts[layout.level[rows] - 1 + is_upper]))


def _made_finite(thresholds: Floats, eta: Floats) -> Floats:
    """Put each infinite threshold far beyond the finite ones and all the finite predictors."""
    values = np.r_[thresholds, eta]
    values = values[np.isfinite(values)]
    below, above = np.isneginf(thresholds), np.isposinf(thresholds)
    lowest = values.min(initial=0) - 2 * FAR * below[::-1].cumsum()[::-1] + FAR
    highest = values.max(initial=0) + 2 * FAR * above.cumsum() - FAR
    return np.where(below, lowest, np.where(above, highest, thresholds))


def _remote_rows(moves: Floats, weight: Floats) -> Mask | None:
    """Mark the rows that part from the heaviest group; None if no row with weight moves at all."""
    if not np.abs(moves[weight > 0]).max(initial=0) > 1e-6:
        return None
    values, groups = np.unique(moves.round(3), return_inverse=True)
    return np.asarray(np.abs(moves - values[np.bincount(groups, weight).argmax()]) > 1e-2)


def carried_far(fit: Fit, layout: Layout, partings: tuple[Parting, ...], sides: Floats) -> Fit:
    """Carry a fit along its partings, until the bounds that were dropped count for nothing.

    A parting can move the bounds of those that were found before it, so the last goes first. The
    thresholds of the result are all finite, and `sides` are the rows' open sides.
    """
    eta, cuts, steps = fit.eta.copy(), layout.cuts(fit.extra), list[State]()
    moves, exact = np.zeros(len(eta)), np.zeros(len(eta), dtype=bool)
    for parting in reversed(partings):
        effect, bounds = effect_of(parting.direction, fit.problem), parting.bounds
        speeds = _margins(layout, effect, parting.cuts, bounds)
        distance = ((FAR - _margins(layout, eta, cuts, bounds)) / speeds).max(initial=1)
        steps.append(parting.direction.moved(distance * parting.direction.flat()))
        eta, cuts = eta + distance * effect, cuts + distance * parting.cuts
        moves += distance * effect
        # A row of an outer level has only the one bound.
        exact |= bounds.any(axis=0) & (sides != 0)
    thresholds = _made_finite(layout.thresholds(cuts), eta)
    eta[exact] = sides[exact] * np.inf
    remote = _remote_rows(moves, layout.weight * ~exact)
    return replace(fit, eta=eta, extra=thresholds, recessions=tuple(steps), remote_rows=remote)
