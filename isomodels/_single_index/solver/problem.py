"""The rows of a single-index model, and the map between directions and coefficients."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from isomodels._linalg.whitening import Coordinates, find_coordinates
from isomodels._solver.sample import Sample
from isomodels._types import Floats, Ints


@dataclass(frozen=True)
class IndexProblem:
    """A sample with whitened columns, and the coordinates that lead back to the user's columns.

    A *direction* is a unit vector for the whitened columns, so its index has unit variance.
    *Coefficients* are for the user's columns, and `params` are coefficients of unit length.
    """

    sample: Sample
    coordinates: Coordinates
    # The solver always fits a rising link. For a falling one, the coefficients change sign.
    sign: int = 1
    # Each row's cluster, as a code from 0. It is None if the rows are independent.
    clusters: Ints | None = None

    @classmethod
    def from_columns(cls, exog: Floats, y: Floats, weight: Floats) -> IndexProblem:
        """Whiten some columns. Raise `CollinearError` if any combination of them is constant."""
        # The link carries the level, so a constant combination is as bad as a zero one. Measuring
        # from the first row turns the one into the other.
        from_first_row = exog - exog[0]
        coordinates = find_coordinates(from_first_row, weight, free_level=True)
        without_constant = coordinates.whiten(from_first_row)[:, 1:]
        return cls(Sample.of_columns(y, without_constant, weight), coordinates)

    @cached_property
    def to_coefficients(self) -> Floats:
        """The upper triangular matrix that turns a direction into coefficients."""
        return self.sign * self.coordinates.to_params[:, 1:]

    @cached_property
    def from_coefficients(self) -> Floats:
        """The inverse of `to_coefficients`."""
        return np.asarray(linalg.lapack.dtrtri(self.to_coefficients)[0])

    @property
    def cluster_df(self) -> int | None:
        """The number of clusters less one, or None if the rows are independent."""
        return None if self.clusters is None else int(self.clusters.max())

    def span_of(self, columns: Ints) -> Floats:
        """Return an orthonormal basis of the directions whose index uses only some columns."""
        return np.asarray(np.linalg.qr(self.from_coefficients[:, columns])[0], dtype=np.float64)

    def direction(self, coefficients: Floats) -> Floats:
        """Return the direction that has the same index as some coefficients."""
        return unit(self.from_coefficients @ unit(coefficients))

    def params(self, direction: Floats) -> Floats:
        """Return the unit-length coefficients that have the same index as a direction."""
        return unit(self.to_coefficients @ direction)

    def involved(self, moves: Floats) -> Ints:
        """Return the user's columns that take part in some moves of the direction."""
        with_constant = np.vstack([np.zeros(moves.shape[1]), moves])
        return self.coordinates.involved(with_constant)


def unit(vector: Floats) -> Floats:
    """Scale a non-zero vector to unit length, without overflow."""
    return vector / math.hypot(*vector.tolist())


def unit_jacobian(vector: Floats) -> Floats:
    """Return the derivative of `unit` at a vector."""
    length = math.hypot(*vector.tolist())
    scaled = vector / length
    return (np.eye(len(vector)) - np.outer(scaled, scaled)) / length


def complement(columns: Floats) -> Floats:
    """Return an orthonormal basis of what is orthogonal to some independent columns."""
    columns = columns.reshape(len(columns), -1)
    left_vectors = np.linalg.svd(columns)[0]
    return np.asarray(left_vectors[:, columns.shape[1] :], dtype=np.float64)
