"""Directions that move none of some rows: in the columns and curves, and in absorbed effects."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from isomodels._linalg.cholesky import unit_diagonal
from isomodels._linalg.span import Span
from isomodels._linalg.within import Within
from isomodels._solver.problem import Problem, State
from isomodels._types import Floats, Mask


def _all_but_still(span: Span, directions: Floats) -> bool:
    """Say whether some directions move a span's rows by no more than rounding could."""
    return bool((np.abs(span.apply(directions)) < 1e-10 * np.abs(directions).max(axis=0)).all())


def still_directions(span: Span, live: Mask, fixed: Mask, within: Within | None = None) -> Floats:
    """Return, as columns, the directions that move none of the fixed rows.

    `within` is the projection on any absorbed effects over those rows, which may undo a move. If
    some live rows aren't fixed, and no such direction moves them either, none may be returned.
    """
    gram, others = span.gram(fixed.astype(float)), span.take(np.flatnonzero(live & ~fixed))
    lengths = unit_diagonal(gram + others.gram(np.ones(len(others.x))))
    if within is not None:
        gram -= within.gram(span)
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    directions: Floats = vectors[:, values < 1e-6] / lengths[:, None]
    if within is None and len(others.x) and _all_but_still(others, directions):
        return directions[:, :0]
    if fixed.any() and directions.size:
        # Cross-products lose half the digits, and a direction that is only nearly still would
        # pass off a far optimum as an infinite one. So measure the moves themselves.
        moves = span.apply(directions)
        moves = moves if within is None else within.residuals(moves)
        _, sizes, right = np.linalg.svd(np.linalg.qr(moves[fixed], mode="r"))
        least = 1e-11 if within is None else 1e-9
        directions = directions @ right[np.count_nonzero(sizes > least) :].T
    return np.asarray(directions / np.abs(directions).max(axis=0, initial=0))


def still_effects(within: Within, moving: Mask) -> Floats:
    """Return, as columns, changes of the effects alone that move no row with weight.

    Together they make every such move of the `moving` rows. A level with no weight is free by
    itself. The rest are found as what the weighted rows can't recover of random effects.
    """
    levels, rng = within.levels, np.random.default_rng(0)
    on_moving, has_weight = levels.take(moving), within.totals > 0
    bare = np.flatnonzero(~has_weight & (levels.sums(moving.astype(float)) > 0))
    alone = np.zeros((levels.size, len(bare)))
    alone[bare, np.arange(len(bare))] = 1
    n_draws = 2
    while len(levels.sets) > 1:
        drawn = rng.standard_normal((levels.size, n_draws)) * has_weight[:, None]
        drawn -= within.effects(levels.expand(drawn))
        _, sizes, right = np.linalg.svd(on_moving.expand(drawn), full_matrices=False)
        if (rank := np.count_nonzero(sizes > 1e-6)) < n_draws:
            return np.hstack([alone, drawn @ right[:rank].T / sizes[:rank]])
        n_draws *= 4
    return alone


def free_of_penalty(problem: Problem, state: State, directions: Floats) -> Floats:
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
