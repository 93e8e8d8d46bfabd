"""A fitted curve as a saved file holds it: only the points that say where it jumps or bends.

Several functions on one cone's nodes are written together, each under its own name. They are read
back onto a cone with fewer nodes, which is good only for evaluating them. This is part of the file
format, which docs/file-format.md describes, so it never changes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isomodels._linalg.bases import Blocks, width
from isomodels._shapes.base import Cone, Face
from isomodels._shapes.chain import Chain
from isomodels._shapes.convex import Convex
from isomodels._shapes.face_records import face_labels
from isomodels._shapes.grouped import Grouped
from isomodels._shapes.partial import PartialOrder
from isomodels._shapes.spline import Spline
from isomodels._shapes.surface import Surface
from isomodels._types import Floats, Ints, Mask

# One group's curve: its kind, where its points lie, and each function's value at them.
Piece = dict[str, Any]

_NO_INTS: Ints = np.zeros(0, dtype=np.intp)


def curve_to_pieces(
    cone: Cone[Any], faces: Sequence[Face], functions: Mapping[str, Floats]
) -> list[Piece]:
    """Return a piece for each group. The functions bend only where some of the faces do."""
    table = np.column_stack(list(functions.values()))
    may_bend = np.any([face_labels(face) >= 0 for face in faces], axis=0)
    groups: Any = [(None, cone, table, may_bend)]
    if isinstance(cone, Grouped):
        tables, marks = cone.split(table), cone.split(may_bend)
        groups = zip(cone.groups.tolist(), cone.parts, tables, marks, strict=True)
    pieces = []
    for group, part, own, marked in groups:
        piece, nodes = _describe(part, own, marked)
        values = {name: own[nodes, column] for column, name in enumerate(functions)}
        pieces.append({"group": group, **piece, **values})
    return pieces


def _describe(cone: Cone[Any], table: Floats, may_bend: Mask) -> tuple[Piece, Ints]:
    """Return where a curve's points lie, and the node that each of them is."""
    match cone:
        case Chain():
            ends = [cone.rows.labels.min(), cone.rows.labels.max()]
            jumps = np.flatnonzero((table[1:] != table[:-1]).any(axis=1))
            nodes = np.unique(np.concatenate([[0, len(table) - 1, *ends], jumps, jumps + 1]))
            return {"kind": "steps", "at": cone.levels[nodes], "ends": cone.levels[ends]}, nodes
        case Convex():
            nodes = np.union1d(np.flatnonzero(may_bend), [0, len(table) - 1, *cone.slope_nodes])
            return {"kind": "lines", "ends": cone.ends, "places": cone.grid[nodes]}, nodes
        case Spline():
            layout = {"ends": cone.ends, "knots": cone.knots, "degree": int(cone.degree)}
            extends = isinstance(cone.polygon, Convex)
            return {"kind": "spline", **layout, "extends": extends}, cone.ties.labels
        case PartialOrder():
            return {"kind": "levels", "at": cone.levels}, np.arange(len(cone.levels))
        case Surface():
            return _describe_surface(cone, table)
    raise TypeError(f"The file format has no place for a {type(cone).__name__}.")


def _describe_surface(cone: Surface, table: Floats) -> tuple[Piece, Ints]:
    """Keep the lowest corners of each flat region, since no other point decides a value."""
    n_nodes = cone.ranks.shape[1]
    is_level = (table[cone.lower] == table[cone.upper]).all(axis=1) & (cone.lower < n_nodes)
    nodes = np.setdiff1d(np.arange(n_nodes), cone.upper[is_level])
    variables = zip(cone.levels, cone.ranks, cone.increasing, strict=True)
    piece = {
        "kind": "surface",
        "increasing": list(cone.increasing),
        "at": [(level if rises else level[::-1])[rank[nodes]] for level, rank, rises in variables],
        "ends": [level[[0, -1]] for level in cone.levels],
    }
    return piece, nodes


def curve_from_pieces(pieces: Sequence[Piece]) -> tuple[Cone[Any], dict[str, Floats]]:
    """Return a cone with no rows, and the functions that the pieces hold at its nodes."""
    parts = tuple(map(_cone_of, pieces))
    functions: dict[str, Floats] = {
        name: np.concatenate([piece[name] for piece in pieces])
        for name in ("values", "infinite", "drift")
        if name in pieces[0]
    }
    n_nodes = sum(width(part.rows) for part in parts)
    if any(values.shape != (n_nodes,) for values in functions.values()):
        raise IndexError("a curve's values don't match its points")
    if pieces[0]["group"] is None:
        return parts[0], functions
    groups, first = np.array([piece["group"] for piece in pieces]), parts[0]
    cone = Grouped(groups, (), parts, Blocks(_NO_INTS, n_nodes), first.parametric, first.stepped)
    return cone, functions


def _cone_of(piece: Piece) -> Cone[Any]:
    match piece["kind"]:
        case "steps":
            at = piece["at"]
            return Chain(at, Blocks(at.searchsorted(piece["ends"]), len(at)), top=len(at) - 1)
        case "lines":
            grid = piece["places"]
            return Convex(piece["ends"], grid, Blocks(_NO_INTS, len(grid)), 1, directed=False)
        case "spline":
            layout = piece["ends"], piece["knots"], piece["degree"]
            return Spline.on_knots(*layout, extends=piece["extends"])
        case "levels":
            return PartialOrder(Blocks(_NO_INTS, len(piece["at"])), _NO_INTS, _NO_INTS, piece["at"])
        case "surface":
            levels = tuple(map(np.union1d, piece["at"], piece["ends"]))
            ranks = [
                level.searchsorted(at) if rises else len(level) - 1 - level.searchsorted(at)
                for level, at, rises in zip(levels, piece["at"], piece["increasing"], strict=True)
            ]
            rows, increasing = Blocks(_NO_INTS, len(ranks[0])), tuple(piece["increasing"])
            return Surface(rows, _NO_INTS, _NO_INTS, levels, increasing, np.array(ranks))
    raise LookupError(f"a curve of the kind {piece['kind']!r}")
