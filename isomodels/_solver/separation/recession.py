"""Directions of recession: mixes of steps, bends and columns along which the loss falls for ever.

Separation by a linear column is the familiar example. The rows that such a direction moves are
fitted exactly in the limit. Once they are set aside, the other rows have a finite optimum.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from isomodels._linalg.span import Span
from isomodels._linalg.within import Within
from isomodels._solver.idle import free_of_penalty, still_directions, still_effects
from isomodels._solver.problem import Problem, State
from isomodels._types import Floats, Mask

# How far along the link scale a recession carries its rows: their means are then exact to rounding.
FAR = 40.0
# Only a row whose score is below this, for each unit of weight, can be running off.
NEARLY_EXACT = 1e-3
# What a direction must gain for each unit of its length, in a first attempt and a second.
_LENGTH_COSTS = 1e-6, 1e-2
# A recession moves the other rows by less than this share of what it moves its own.
_LEAK = 1e-8


@dataclass(frozen=True)
class Recession:
    """A direction that improves some rows for ever and moves no other, and those rows."""

    direction: State
    rows: Mask
    # The direction's part in any absorbed effects.
    effects: Floats = field(default_factory=lambda: np.zeros(0))


def _with_effects(
    span: Span, directions: Floats, within: Within, suspects: Mask
) -> tuple[Span, Floats]:
    """Widen a span by the absorbed levels, and its still directions by the effects' own."""
    undoing, idle = -within.effects(span.apply(directions)), still_effects(within, suspects)
    directions = np.block([[directions, np.zeros((span.size, idle.shape[1]))], [undoing, idle]])
    return Span(span.x, [*span.bases, *within.levels.sets]), directions


def _may_gain(gains: Floats, slacks: Floats, misfits: Floats) -> bool:
    """Say whether `_best_mix` could find anything, at a small share of its cost.

    If the rows' total gain is cancelled by a non-negative mix of the inequalities, no direction
    that keeps them can gain (Farkas's lemma). What is left over bounds the gain of a unit step.
    """
    from scipy.optimize import nnls

    total = gains.sum(axis=0)
    # The rows that are fitted worst are the likeliest to stand in the way.
    chosen = np.argsort(-misfits)[: 4 * len(total)]
    for _ in range(8):
        normals = np.vstack([gains[chosen], slacks]).T
        try:
            multipliers = nnls(normals, -total, maxiter=10 * len(total) + 50)[0]
        except RuntimeError:
            break
        # A recession may break an inequality by rounding, so a proof can't lean hard on any.
        if multipliers.sum() * _LEAK > 0.1:
            break
        left = total + normals @ multipliers
        if np.linalg.norm(left) <= _LENGTH_COSTS[0] / 2:
            return False
        losers = np.setdiff1d(np.argsort(gains @ left)[: 2 * len(total)], chosen)
        if not (gains[losers] @ left < 0).any():
            break
        chosen = np.append(chosen, losers)
    return True


def _best_mix(gains: Floats, slacks: Floats, length_cost: float) -> Floats | None:
    """Mix directions so that many rows gain, none loses, and no slack falls."""
    from scipy.optimize import linprog

    gains = gains[np.unique(gains.round(10), axis=0, return_index=True)[1]]
    count, free = gains.shape
    # Each row counts up to 1. The cost of the direction's length keeps it as short as it can be.
    limits = sparse.block_array(
        [[-gains, gains, sparse.eye_array(count)], [-slacks, slacks, None]], format="csr"
    )
    cost = np.concatenate([np.full(2 * free, length_cost), -np.ones(count)])
    bounds = [(0, None)] * (2 * free) + [(0, 1)] * count
    answer = linprog(cost, limits, np.zeros(limits.shape[0]), bounds=bounds)
    return answer.x[:free] - answer.x[free : 2 * free] if answer.success else None


def find_recession(
    problem: Problem, state: State, score: Floats, sides: Floats
) -> Recession | None:
    """Look for a direction within the faces that improves some rows for ever and moves no other.

    Only rows that are already fitted almost perfectly can be such rows. The direction must be
    zero on the rest, which leaves a small space to search with a linear programme.
    """
    live = problem.weight > 0
    suspects = live & (sides != 0) & (np.abs(score) < NEARLY_EXACT * problem.weight)
    if not suspects.any():
        return None
    span = problem.span(state.faces)
    within = None if problem.levels is None else problem.levels.within_rows(live & ~suspects)
    directions = still_directions(span, live, live & ~suspects, within)
    directions = free_of_penalty(problem, state, directions)
    if within is not None:
        span, directions = _with_effects(span, directions, within, suspects)
    gains = span.take(np.flatnonzero(suspects)).apply(directions) * sides[suspects, None]
    if np.abs(gains).max(initial=0) < 1e-7:
        return None
    if not _may_gain(gains, state.slack(directions), np.abs(score[suspects])):
        return None
    for length_cost in _LENGTH_COSTS:
        if (mix := _best_mix(gains, state.slack(directions), length_cost)) is None:
            continue
        direction = directions @ mix
        effect = span.apply(direction)
        running = suspects & (effect * sides > 1e-3)
        if not running.any():
            return None
        # The programme has tolerances of its own, which a long direction can hide behind.
        leak = np.abs(effect[live & ~running]).max(initial=0)
        leak = max(leak, -state.slack(direction).min(initial=0))
        if leak < _LEAK * np.abs(effect[running]).min():
            return Recession(state.moved(direction), running, direction[state.size :])
    return None


def far_steps(
    problem: Problem, recessions: list[Recession], eta: Floats, sides: Floats
) -> tuple[tuple[State, ...], Floats | None]:
    """Return a step along each recession that carries its rows from `eta` to far on their side.

    A recession can move the rows of those that were found before it, so the last goes first. What
    the steps add to any absorbed effects comes second.
    """
    steps, levels = [], problem.levels
    far_effects = np.zeros(levels.size) if levels and recessions else None
    for recession in reversed(recessions):
        direction, rows = recession.direction, recession.rows
        effect = replace(problem, offset=np.zeros(len(eta))).predictor(direction)
        if levels is not None:
            effect += levels.expand(recession.effects)
        distance = ((FAR * sides[rows] - eta[rows]) / effect[rows]).max(initial=0)
        steps.append(direction.moved(distance * direction.flat()))
        eta = eta + distance * effect
        if far_effects is not None:
            far_effects += distance * recession.effects
    return tuple(steps), far_effects
