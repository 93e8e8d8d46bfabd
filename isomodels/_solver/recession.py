"""Directions of recession: mixes of steps, bends and columns along which the loss falls for ever.

Separation by a linear column is the familiar example. The rows that such a direction moves are
fitted exactly in the limit. Once they are set aside, the other rows have a finite optimum.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from isomodels._linalg.cholesky import unit_diagonal
from isomodels._linalg.span import Span
from isomodels._solver.problem import Problem, State
from isomodels._types import Floats, Mask

# How far along the link scale a recession carries its rows: their means are then exact to rounding.
FAR = 40.0
# Only a row whose score is below this, for each unit of weight, can be running off.
NEARLY_EXACT = 1e-3


@dataclass(frozen=True)
class Recession:
    """A direction that improves some rows for ever and moves no other, and those rows."""

    direction: State
    rows: Mask


def _still_directions(span: Span, live: Mask, fixed: Mask) -> Floats:
    """Return, as columns, the directions that move none of the fixed rows."""
    lengths = unit_diagonal(span.gram(live.astype(float)))
    values, vectors = np.linalg.eigh(span.gram(fixed.astype(float)) / np.outer(lengths, lengths))
    directions: Floats = vectors[:, values < 1e-6] / lengths[:, None]
    if fixed.any() and directions.size:
        # Cross-products lose half the digits, and a direction that is only nearly still would
        # pass off a far optimum as an infinite one. So measure the moves themselves.
        moves = np.linalg.qr(span.apply(directions)[fixed], mode="r")
        _, sizes, right = np.linalg.svd(moves)
        directions = directions @ right[np.count_nonzero(sizes > 1e-11) :].T
    return np.asarray(directions / np.abs(directions).max(axis=0, initial=0))


def _free_of_penalty(problem: Problem, state: State, directions: Floats) -> Floats:
    """Return, as columns, the mixes of some directions that change no penalty."""
    changes = []
    for term_index, penalty in problem.node_penalties.items():
        face = state.faces[term_index]
        for rows in face.collect(penalty.slopes)[None], penalty.root_on(face):
            size = max(np.abs(penalty.slopes).max(), np.abs(rows).max(initial=0)) or 1.0
            changes.append(rows @ directions[state.slices[term_index]] / size)
    if not (changes and directions.size):
        return directions
    _, sizes, right = linalg.svd(np.vstack(changes))
    return np.asarray(directions @ right[np.count_nonzero(sizes > 1e-9) :].T)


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
    directions = _free_of_penalty(problem, state, _still_directions(span, live, live & ~suspects))
    gains = span.apply(directions)[suspects] * sides[suspects, None]
    if np.abs(gains).max(initial=0) < 1e-7:
        return None
    for length_cost in 1e-6, 1e-2:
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
        if leak < 1e-8 * np.abs(effect[running]).min():
            return Recession(state.moved(direction), running)
    return None


def far_steps(
    problem: Problem, recessions: list[Recession], eta: Floats, sides: Floats
) -> tuple[State, ...]:
    """Return a step along each recession that carries its rows from `eta` to far on their side.

    A recession can move the rows of those that were found before it, so the last goes first.
    """
    steps = []
    for recession in reversed(recessions):
        direction, rows = recession.direction, recession.rows
        effect = replace(problem, offset=np.zeros(len(eta))).predictor(direction)
        distance = ((FAR * sides[rows] - eta[rows]) / effect[rows]).max(initial=0)
        steps.append(direction.moved(distance * direction.flat()))
        eta = eta + distance * effect
    return tuple(steps)
