"""A face as a saved file holds it: its coefficients, and which of them each node takes.

A node of a broken line that is no knot takes none, and has the label -1. This is part of the file
format, which docs/file-format.md describes, so it never changes.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from isomodels._linalg.bases import Blocks, width
from isomodels._shapes.base import Cone, Face
from isomodels._shapes.chain import Chain
from isomodels._shapes.convex import Convex, Hinges
from isomodels._shapes.grouped import Faces, Grouped
from isomodels._shapes.grouped_chains import GroupedChains
from isomodels._shapes.order import Order, Partition
from isomodels._shapes.spline import Spline
from isomodels._types import Floats, Ints


def face_labels(face: Face) -> Ints:
    """Return the coefficient that each node takes."""
    if isinstance(face, Faces):
        starts = np.cumsum([0, *(len(part.coef) for part in face.parts)])
        parts = zip(map(face_labels, face.parts), starts, strict=False)
        return np.concatenate([np.where(own < 0, -1, own + start) for own, start in parts])
    if isinstance(face, Hinges):
        labels = np.full(len(face.grid), -1, dtype=np.intp)
        labels[face.knots] = np.arange(len(face.knots))
        return labels
    if not isinstance(face.basis, Blocks):
        raise TypeError(f"The file format has no place for a {type(face).__name__}.")
    return face.basis.labels


def face_from_labels(cone: Cone[Any], labels: Ints, coef: Floats) -> Face:
    """Undo `face_labels`, given the cone and the face's coefficients."""
    if len(labels) != width(cone.rows) or labels.max() + 1 != len(coef):
        raise IndexError("a curve's coefficients don't match its nodes")
    face: Face
    match cone:
        case Chain() | GroupedChains():
            face = cone.flat().split(np.flatnonzero(np.diff(labels)) + 1).moved(coef)
        case Grouped():
            pairs = zip(cone.parts, cone.split(labels), strict=True)
            face = Faces(tuple(_face_of_group(part, own, coef) for part, own in pairs))
        case Spline():
            face = face_from_labels(cone.polygon, labels, coef)
        case Convex():
            face = replace(cone.flat(), knots=np.flatnonzero(labels >= 0), coef=coef)
        case Order():
            blocks = Blocks(labels, len(coef))
            face = Partition.build(blocks, coef, labels[cone.lower], labels[cone.upper])
        case _:
            raise TypeError(f"The file format has no place for a {type(cone).__name__}.")
    return face


def _face_of_group(cone: Cone[Any], labels: Ints, coef: Floats) -> Face:
    first, last = labels[labels >= 0].min(), labels.max()
    return face_from_labels(cone, np.where(labels < 0, -1, labels - first), coef[first : last + 1])
