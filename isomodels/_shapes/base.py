"""The interface that every shape offers the solver and the inference layer.

A curve is a vector of values at a shape's *nodes*: the distinct values of its variable, or a
spline's control points. The vectors that have the shape form a convex cone, which always holds
the constants. A *face* is a point of that cone in the coordinates of a small subspace, such as one
value for each block of a step function, with the inequalities that still bind those coordinates.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass
from typing import Generic, Self, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from isomodels._types import Floats, Ints, Mask, Points


@dataclass(frozen=True)
class Blocks:
    """A 0/1 matrix with a single 1 in each row, kept as the column of that 1."""

    labels: Ints
    size: int


Basis: TypeAlias = Blocks | sparse.csr_array


def width(basis: Basis) -> int:
    """Return the number of columns."""
    return basis.size if isinstance(basis, Blocks) else int(basis.shape[1])


def spread(basis: Basis, coef: Floats) -> Floats:
    """Return basis @ coef."""
    if isinstance(basis, Blocks):
        return coef.take(basis.labels, axis=0)
    return np.asarray(basis @ coef)


def pool(basis: Basis, values: Floats) -> Floats:
    """Return basis.T @ values, for one vector."""
    if isinstance(basis, Blocks):
        return np.bincount(basis.labels, values, basis.size).astype(float, copy=False)
    return np.asarray(basis.T @ values)


def as_sparse(basis: Basis) -> sparse.csr_array:
    """Return the basis as a sparse matrix."""
    if not isinstance(basis, Blocks):
        return basis
    rows = len(basis.labels)
    parts = np.ones(rows), basis.labels, np.arange(rows + 1)
    return sparse.csr_array(parts, shape=(rows, basis.size))


def compose(outer: Basis, inner: Basis) -> Basis:
    """Return outer @ inner."""
    if not isinstance(outer, Blocks):
        return outer @ as_sparse(inner)
    if isinstance(inner, Blocks):
        return Blocks(inner.labels.take(outer.labels), inner.size)
    return inner[outer.labels]


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Return top / bottom, and 0 where there is no weight below the line."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0))


class Face(ABC):
    """A curve, as coefficients on a basis over the nodes. Faces are never changed in place."""

    coef: Floats

    @property
    @abstractmethod
    def basis(self) -> Basis:
        """The nodes-by-coefficients matrix, non-negative with rows that sum to one."""

    @abstractmethod
    def slack(self, coef: Floats) -> Floats:
        """Apply to each column of `coef` the linear map that the shape keeps non-negative."""

    @abstractmethod
    def moved(self, coef: Floats) -> Self:
        """Return the same subspace with other coefficients."""

    @abstractmethod
    def merged(self, tight: Mask, weight: Floats) -> Self:
        """Return the smaller face on which the marked slacks are zero.

        `weight` has one entry for each coefficient, for averaging those that are joined.
        """

    @property
    def n_slacks(self) -> int:
        """The number of inequalities."""
        return len(self.slack(self.coef))

    def slack_rows(self, chosen: Mask) -> Floats:
        """Return the chosen slacks as rows of a matrix."""
        return np.asarray(self.slack(np.eye(len(self.coef)))[chosen])

    def values(self) -> Floats:
        """Return the curve at the nodes."""
        return spread(self.basis, self.coef)

    def basis_on(self, rows: Basis) -> Basis:
        """Return the basis on the rows, given the cone's map from nodes to rows."""
        return compose(rows, self.basis)

    def add_to(self, eta: Floats, rows: Basis) -> None:
        """Add the curve to a predictor on the rows."""
        eta += spread(rows, self.values())

    def collect(self, values: Floats) -> Floats:
        """Sum values at the nodes onto the coefficients."""
        return pool(self.basis, values)

    def tightened(self, least: float, weight: Floats) -> Self:
        """Merge until every slack exceeds `least`, given the weights at the nodes."""
        face = self
        while (tight := face.slack(face.coef) <= least).any():
            face = face.merged(tight, face.collect(weight))
        return face


F = TypeVar("F", bound=Face)


class Cone(ABC, Generic[F]):
    """All the curves of one shape, on the rows of one data set."""

    # The rows-by-nodes matrix that takes a curve to its values on the rows.
    rows: Basis
    # Whether the number of nodes stays small as rows are added, so that Wald theory covers a curve.
    parametric: bool = False

    @abstractmethod
    def flat(self) -> F:
        """Return the zero curve on the smallest face."""

    def coarse(self, most: int) -> F:
        """Return the zero curve on up to `most` blocks that can follow any curve roughly."""
        return self.flat()

    @abstractmethod
    def refine(self, face: F, score: Floats, weight: Floats, least: float) -> tuple[F, float]:
        """Add the generators that would most improve the fit, leaving the curve where it is.

        `score` and `weight` are the loss's negative slope and its curvature at each node. Also
        returns the largest violation: a generator's score over the root of its weight. Violations
        below `least` need not be added.
        """

    @abstractmethod
    def widen(self, face: F, score: Floats, weight: Floats, least: float) -> Basis:
        """Span an optimal face and every generator whose score is within `least` of zero.

        Any other optimum lies in this span, which is what the identification check needs.
        """

    @abstractmethod
    def evaluate(self, values: Floats, points: Points, *, linear: bool = False) -> Floats:
        """Return the curve at new points, keeping the shape between and beyond the nodes."""

    @abstractmethod
    def outside(self, points: Points) -> Mask:
        """Mark the points beyond the range of the data."""

    @abstractmethod
    def smooth_basis(self, counts: Floats) -> Basis:
        """Return, on the rows, a small basis for smooth functions of the term's variables."""

    def on_rows(self, rows: Ints) -> Self:
        """Return the cone on some of its rows, good for fitting only."""
        part = copy(self)
        object.__setattr__(part, "rows", compose(Blocks(rows, 0), self.rows))
        return part

    def unseen(self, points: Points) -> Mask:
        """Mark the points at a level or in a group that the data say nothing about."""
        return np.zeros(len(points), dtype=bool)

    def closure(self, nodes: Mask, *, upward: bool) -> Mask | None:
        """Mark the nodes at or above (or below) a marked one; None if the shape is no order."""
        return None

    def project(self, face: F, score: Floats, weight: Floats) -> F:
        """Return the best curve with the rest of the model held fixed, where that is cheap."""
        return face
