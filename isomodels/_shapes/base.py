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
from typing import Generic, Self, TypeVar

import numpy as np

from isomodels._linalg.bases import Basis, Blocks, compose, expand, sum_onto, width
from isomodels._types import Floats, Ints, Mask, Numbers, Points


def positive(weight: Floats) -> Floats:
    """Return weights with a trace added, so that even an average of rowless nodes is defined."""
    return np.asarray(weight + (weight.max() or 1.0) * 1e-100)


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

    @property
    def n_bends(self) -> int:
        """The number of knots at which a broken line bends; 0 for any other kind of curve."""
        return 0

    def slack_rows(self, chosen: Mask) -> Floats:
        """Return the chosen slacks as rows of a matrix."""
        return np.asarray(self.slack(np.eye(len(self.coef)))[chosen])

    def values(self) -> Floats:
        """Return the curve at the nodes."""
        return expand(self.basis, self.coef)

    def basis_on(self, rows: Basis) -> Basis:
        """Return the basis on the rows, given the cone's map from nodes to rows."""
        return compose(rows, self.basis)

    def add_to(self, eta: Floats, rows: Basis) -> None:
        """Add the curve to a predictor on the rows."""
        eta += expand(rows, self.values())

    def collect(self, values: Floats) -> Floats:
        """Sum values at the nodes onto the coefficients."""
        return sum_onto(self.basis, values)

    def tightened(self, least: float, weight: Floats) -> Self:
        """Merge until every slack exceeds `least`, given the weights at the nodes."""
        face = self
        while (tight := face.slack(face.coef) <= least).any():
            face = face.merged(tight, face.collect(weight))
        return face


@dataclass(frozen=True)
class Stretch:
    """The rows over which a step curve runs in one direction, with its variable's values there."""

    rows: Ints
    values: Numbers
    rises: bool


@dataclass(frozen=True)
class Range:
    """The nodes at which a monotone curve is highest and lowest, and how much data it has."""

    highest: int
    lowest: int
    n_obs: float


F = TypeVar("F", bound=Face)


class Cone(ABC, Generic[F]):
    """All the curves of one shape, on the rows of one data set."""

    # The rows-by-nodes matrix that takes a curve to its values on the rows.
    rows: Basis
    # Whether the number of nodes stays small as rows are added, so that Wald theory covers a curve.
    parametric: bool = False
    # Whether the curves are step functions of one variable. Such a cone has `stretch`.
    stepped: bool = False
    # Whether a curve can be held at a value at any point of its variable, by `pinned_at`.
    pinnable: bool = False
    # Whether the curves are surfaces in several variables.
    multivariate: bool = False

    @property
    def monotone(self) -> bool:
        """Whether a curve of one variable runs in one direction over its whole range."""
        return False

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

    def refine_light(self, face: F, score: Floats, weight: Floats, light: Mask) -> F:
        """Add the generators that the `light` nodes call for, whose scores `refine` may overlook.

        It does no harm to add one too many, since the step that follows merges it away.
        """
        return self.refine(face, score, weight, 0.0)[0]

    @abstractmethod
    def widen(self, face: F, score: Floats, weight: Floats, least: float) -> Basis:
        """Span an optimal face and every generator whose score is within `least` of zero.

        Any other optimum lies in this span, which is what the identification check needs.
        """

    @abstractmethod
    def evaluate(self, values: Floats, points: Points, *, interpolate: bool = False) -> Floats:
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

    def separate_groups(self) -> Blocks | None:
        """Return each row's group, if every group costs a fit of its own in each round."""
        return None

    def without_rows(self) -> Self:
        """Return the cone with its nodes alone, good only for reading a curve at new points."""
        bare = copy(self)
        object.__setattr__(bare, "rows", Blocks(np.zeros(0, dtype=np.intp), width(self.rows)))
        return bare

    def numbered(self) -> tuple[Numbers, Ints] | None:
        """Return the sorted values of the variable and each row's index, if these are at hand."""
        return None

    def unseen(self, points: Points) -> Mask:
        """Mark the points at a level or in a group that the data say nothing about."""
        return np.zeros(len(points), dtype=bool)

    def open_sides(self, points: Points) -> Mask:
        """Mark, for each point, whether the curve could be any lower, and any higher.

        That happens beyond the range of the data, on the sides that the shape doesn't bound.
        """
        return np.zeros((len(points), 2), dtype=bool)

    def stretch_labels(self, points: Points) -> Ints:
        """Return the label of the monotone stretch that holds each point of a stepped cone."""
        raise NotImplementedError

    def stretch(self, label: int) -> Stretch:
        """Return one monotone stretch of a stepped cone."""
        raise NotImplementedError

    def pinned_at(self, face: F, value: Numbers) -> tuple[Self, F, int]:
        """Return a pinnable cone with a node at one value, the same curve in it, and that node."""
        raise NotImplementedError

    def ramp(self, face: F, weight: Floats) -> Floats | None:
        """Return the curve at the nodes with its steps joined up by lines; None if it has none."""
        return None

    def with_bounds(self) -> Self:
        """Return the same curves in a cone that has a highest and a lowest node, for `ranges`."""
        return self

    def ranges(self, counts: Floats) -> list[Range]:
        """Return the range of each monotone curve, and of each side of a peak.

        Each row stands for `counts` observations. A shape with no direction has no range.
        """
        return []

    @property
    def is_smoothed(self) -> bool:
        """Whether there is any `roughness`."""
        return bool(self.roughness())

    def roughness(self) -> list[Floats]:
        """Return a matrix R for each penalty whose strength the data are to choose.

        The penalty on a curve h at the nodes is that strength times |R @ h|**2.
        """
        return []

    def closure(self, nodes: Mask, *, upward: bool) -> Mask | None:
        """Mark the nodes at or above (or below) a marked one; None if the shape is no order."""
        return None

    def project(self, face: F, score: Floats, weight: Floats) -> F:
        """Return the best curve with the rest of the model held fixed, where that is cheap."""
        return face
