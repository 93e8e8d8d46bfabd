"""Whitened data for the single-index model, and the isotonic link along one direction."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from isomodels._types import Floats, Ints

# The index has unit variance. Rows that tie in exact arithmetic (equal rows, or whole numbers
# along a direction such as (1, 1)) come out this close, and must share one level.
TIE = 1e-11
_COLLINEAR = 1e-10


@dataclass(frozen=True)
class Sample:
    """Rows with positive weights, and columns with mean zero and identity covariance.

    A direction is a unit vector for `z`. It stands for the coefficients `basis @ direction` on the
    original columns, which give an index of unit variance.
    """

    z: Floats
    y: Floats
    weights: Floats
    basis: Floats
    # The inverse of `basis`.
    root: Floats

    @property
    def spreads(self) -> Floats:
        """The standard deviations of the original columns."""
        return np.asarray(np.hypot.reduce(self.root, axis=0))

    def direction(self, coefficients: Floats) -> Floats:
        """Return the direction that has the same index as these coefficients."""
        return unit(self.root @ unit(coefficients))


@dataclass(frozen=True)
class Link:
    """The isotonic regression of y on one index. Arrays over rows are in the index's order."""

    direction: Floats
    order: Ints
    index: Floats
    weights: Floats
    resid: Floats
    # Where each block begins, and last the number of rows.
    edges: Ints
    levels: Floats

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return float(self.weights @ self.resid**2)

    def unsort(self, values: Floats) -> Floats:
        """Put values back in the sample's row order."""
        out = np.empty_like(values)
        out[self.order] = values
        return out


def unit(vector: Floats) -> Floats:
    """Scale a non-zero vector to unit length, without overflow."""
    return vector / math.hypot(*vector.tolist())


def unit_jacobian(vector: Floats) -> Floats:
    """Return the derivative of `unit` at a vector."""
    length = math.hypot(*vector.tolist())
    return (np.eye(len(vector)) - np.outer(vector / length, vector / length)) / length


def whiten(x: Floats, y: Floats, weights: Floats) -> Sample | None:
    """Centre and whiten the columns; None if they are constant or collinear."""
    share = weights / weights.sum()
    # Subtracting a row first is exact for a constant column, and nearly so under a large shift.
    centred = x - x[0]
    centred -= share @ centred
    size = np.abs(centred.T, order="C").max(axis=1)
    if len(x) <= x.shape[1] or not size.all():
        return None
    centred /= size
    values, vectors = np.linalg.eigh((centred.T * share) @ centred)
    if values[0] > 1e-4 * values[-1]:
        spread = np.sqrt(values)
    else:  # The cross-product has lost too many digits.
        _, spread, right = np.linalg.svd(centred * np.sqrt(share)[:, None], full_matrices=False)
        vectors = right.T
        if spread[-1] <= _COLLINEAR * spread[0]:
            return None
    basis = vectors / spread
    return Sample(centred @ basis, y, weights, basis / size[:, None], (vectors * spread).T * size)


def fit_link(sample: Sample, direction: Floats) -> Link:
    """Regress y isotonically on the index of a direction."""
    index = sample.z @ direction
    order = index.argsort()
    index, y, weights = index[order], sample.y[order], sample.weights[order]
    apart = index[1:] - index[:-1] > TIE
    if apart.all():
        fitted, edges = isotonic_fit(y, weights)
    else:
        ties = np.concatenate(([0], apart.nonzero()[0] + 1, [len(y)]))
        first, sizes = ties[:-1], ties[1:] - ties[:-1]
        totals = np.add.reduceat(weights, first)
        fitted, edges = isotonic_fit(np.add.reduceat(weights * y, first) / totals, totals)
        index, fitted, edges = index[first].repeat(sizes), fitted.repeat(sizes), ties[edges]
    return Link(direction, order, index, weights, y - fitted, edges, fitted[edges[:-1]])


def isotonic_fit(y: Floats, weights: Floats) -> tuple[Floats, Ints]:
    """Return the rising fit to values in order, and its blocks' edges."""
    from scipy.optimize import isotonic_regression

    fit = isotonic_regression(y, weights=weights)
    fitted, edges = fit.x, fit.blocks
    # Neighbours with one mean, common with a 0/1 response, must not be parted by rounding error.
    levels = fitted[edges[:-1]]
    real = levels[1:] - levels[:-1] > 1e-13 * np.abs(levels[1:])
    if not real.all():
        edges = edges[np.concatenate(([True], real, [True]))]
    return fitted, edges


def block_centres(link: Link) -> Floats:
    """Return the weighted mean of the index in each block."""
    first = link.edges[:-1]
    return np.add.reduceat(link.weights * link.index, first) / np.add.reduceat(link.weights, first)


def link_slope(link: Link) -> Floats:
    """Return a smoothed slope of the link at each row.

    It is the difference quotient of the broken line through the blocks' centres, over a window
    that narrows as n^(-1/7), the rate for a derivative.
    """
    if len(link.levels) == 1:
        return np.zeros(len(link.index))
    centres = block_centres(link)
    reach = 1.5 * len(link.index) ** (-1 / 7)
    inside = link.index.clip(centres[0], centres[-1])
    low, high = np.maximum(inside - reach, centres[0]), np.minimum(inside + reach, centres[-1])
    rise = np.interp(high, centres, link.levels) - np.interp(low, centres, link.levels)
    slope: Floats = rise / (high - low)
    return slope


def centre_within(columns: Floats, weights: Floats, edges: Ints) -> Floats:
    """Subtract from each run of rows its weighted mean."""
    first = edges[:-1]
    means = np.add.reduceat(columns * weights[:, None], first)
    means /= np.add.reduceat(weights, first)[:, None]
    centred: Floats = columns - means.repeat(edges[1:] - first, axis=0)
    return centred


def complement(columns: Floats) -> Floats:
    """Return an orthonormal basis of what is orthogonal to some independent columns."""
    columns = columns.reshape(len(columns), -1)
    return np.asarray(np.linalg.svd(columns)[0][:, columns.shape[1] :], dtype=np.float64)
