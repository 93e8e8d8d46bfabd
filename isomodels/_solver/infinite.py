"""Rows whose best fit is a probability of exactly 0 or 1, or a count of exactly 0.

The likelihood only approaches its supremum as their predictor runs off to infinity. Once they are
found, they are set aside, and the other rows have an ordinary finite optimum.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import Blocks, expand, width
from isomodels._linalg.cholesky import unit_diagonal
from isomodels._linalg.span import Span
from isomodels._solver.problem import Problem, State
from isomodels._types import Floats, Mask


def open_sides(problem: Problem) -> Floats:
    """Return -1 for rows that gain from falling for ever, 1 for rising, and 0 for the rest."""
    y, family = problem.y, problem.family
    return np.asarray((y == family.ceiling) - (y == family.floor).astype(float))


def peel_ends(problem: Problem) -> tuple[Mask, tuple[Floats, ...]]:
    """Find the runs at the curves' ends, again and again until none is left.

    Returns the rows in them, and each curve's infinite_ends, as `Fit` describes them.
    """
    sides, live = open_sides(problem), problem.weight > 0
    infinite_ends = tuple(np.zeros(width(cone.rows)) for cone in problem.cones)
    rank = float(len(live))
    while sides.any():
        peeled = np.zeros(len(live), dtype=bool)
        for place, cone in enumerate(problem.cones):
            if not isinstance(cone.rows, Blocks):
                continue
            labels, size = cone.rows.labels, cone.rows.size
            occupied = np.bincount(labels[live], minlength=size) > 0
            for side in (-1, 1):
                holding = np.bincount(labels[live & (sides != side)], minlength=size) > 0
                if problem.anchors is not None:
                    holding |= problem.anchors[place] > 0
                held = cone.closure(holding, upward=side < 0)
                if held is None or not (free := occupied & ~held).any():
                    continue
                if side < 0:
                    # A peak without rows sinks with the rest of its curve.
                    free |= ~held & (np.bincount(labels, minlength=size) == 0)
                running = cone.closure(free, upward=side > 0)
                infinite_ends[place][running & (infinite_ends[place] == 0)] = side * rank
                peeled |= live & (expand(cone.rows, free.astype(float)) > 0)
        if not peeled.any():
            break
        live, rank = live & ~peeled, rank - 1
    return ~live & (problem.weight > 0), infinite_ends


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


def _best_mix(gains: Floats, slacks: Floats, penalty: float) -> Floats | None:
    """Mix directions so that many rows gain, none loses, and no slack falls."""
    from scipy.optimize import linprog

    gains = gains[np.unique(gains.round(10), axis=0, return_index=True)[1]]
    count, free = gains.shape
    # Each row counts up to 1. The penalty on the direction keeps it as short as it can be.
    limits = sparse.block_array(
        [[-gains, gains, sparse.eye_array(count)], [-slacks, slacks, None]], format="csr"
    )
    cost = np.concatenate([np.full(2 * free, penalty), -np.ones(count)])
    bounds = [(0, None)] * (2 * free) + [(0, 1)] * count
    answer = linprog(cost, limits, np.zeros(limits.shape[0]), bounds=bounds)
    return answer.x[:free] - answer.x[free : 2 * free] if answer.success else None


def find_recession(problem: Problem, state: State, eta: Floats) -> tuple[Mask, State] | None:
    """Look for a direction within the faces that improves some rows for ever and moves no other.

    Only rows that are already fitted almost perfectly can be such rows. The direction must be
    zero on the rest, which leaves a small space to search with a linear programme.
    """
    sides, live = open_sides(problem), problem.weight > 0
    suspects = live & (sides != 0) & (np.abs(problem.family.derivatives(problem.y, eta)[0]) < 1e-3)
    if not suspects.any():
        return None
    span = problem.span(state.faces)
    directions = _still_directions(span, live, live & ~suspects)
    gains = span.apply(directions)[suspects] * sides[suspects, None]
    if np.abs(gains).max(initial=0) < 1e-7:
        return None
    for penalty in 1e-6, 1e-2:
        if (mix := _best_mix(gains, state.slack(directions), penalty)) is None:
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
            return running, state.moved(direction)
    return None
