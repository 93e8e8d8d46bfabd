"""Infinite ends: runs of rows at the end of a curve that are fitted best at plus or minus infinity.

A run of zeros at the low end of a rising logit curve is an example. The likelihood only approaches
its supremum as the curve falls there for ever. Once such rows are set aside, the other rows have an
ordinary finite optimum.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from isomodels._linalg.bases import Blocks, Permutation, width
from isomodels._shapes.base import Cone
from isomodels._solver.rows import Rows
from isomodels._types import Floats, Mask


def peel_ends(problem: Rows, sides: Floats) -> tuple[Mask, tuple[Floats, ...]]:
    """Find the runs at the curves' ends, again and again until none is left.

    `sides` is -1 for a row that gains from falling for ever, 1 for rising, and 0 otherwise. This
    returns the rows in the runs, and each curve's infinite ends, as `Fit` describes them.
    """
    live = problem.weight > 0
    infinite_ends = tuple(np.zeros(width(cone.rows)) for cone in problem.cones)
    rank = float(len(live))
    while sides.any():
        peeled = np.zeros(len(live), dtype=bool)
        for term_index, ends in enumerate(infinite_ends):
            for side in (-1, 1):
                if run := _run_at_end(problem, term_index, side, live, sides):
                    nodes, rows = run
                    ends[nodes & (ends == 0)] = side * rank
                    peeled |= rows
        if not peeled.any():
            break
        live, rank = live & ~peeled, rank - 1
    return ~live & (problem.weight > 0), infinite_ends


def _run_at_end(
    problem: Rows, term_index: int, side: int, live: Mask, sides: Floats
) -> tuple[Mask, Mask] | None:
    """Return the nodes and the live rows at which one curve can run off to one side, if any."""
    cone, rigid = problem.cones[term_index], problem.penalised[term_index]
    if not isinstance(cone.rows, Blocks):
        return None
    labels = cone.rows.labels
    holding = _reached(cone.rows, live & (sides != side))
    if problem.anchors is not None:
        holding |= problem.anchors[term_index] > 0
    held = _carried(cone, holding, upward=side < 0, rigid=rigid)
    if held is None or held.all():
        return None
    free = _reached(cone.rows, live & ~held.take(labels))
    if not free.any():
        return None
    if side < 0 and not isinstance(cone.rows, Permutation):
        # A peak without rows sinks with the rest of its curve.
        free |= ~held & ~_reached(cone.rows, np.ones(len(live), dtype=bool))
    running = _carried(cone, free, upward=side > 0, rigid=rigid)
    return None if running is None else (running, live & free.take(labels))


def _reached(nodes: Blocks, rows: Mask) -> Mask:
    """Mark the nodes that have any of some rows."""
    reached = np.zeros(nodes.size, dtype=bool)
    if isinstance(nodes, Permutation) and np.count_nonzero(rows) > len(rows) // 4:
        reached[nodes.labels] = rows
    else:
        reached[nodes.labels.take(rows.nonzero()[0])] = True
    return reached


def _carried(cone: Cone[Any], nodes: Mask, *, upward: bool, rigid: bool) -> Mask | None:
    """Mark the nodes that must move if some nodes move for ever; None if the shape is no order.

    A penalty makes a curve rigid: it can run off only as a whole, as when a group has no events.
    """
    if not rigid:
        return cone.closure(nodes, upward=upward)
    above = cone.closure(nodes, upward=True)
    return None if above is None else cone.closure(above, upward=False)
