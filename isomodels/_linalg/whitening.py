"""Whitened coordinates for the linear columns, in which their units can't matter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from isomodels._linalg.span import cross, row_chunks, times
from isomodels._types import Floats, Ints

# Columns are collinear when a combination of unit-variance columns is this small, as in R's lm.
_COLLINEAR = 1e-7


class CollinearError(ValueError):
    """Some combination of the given columns is zero."""

    def __init__(self, columns: Ints) -> None:
        super().__init__("The columns are collinear.")
        self.columns = columns


@dataclass(frozen=True)
class Coordinates:
    """The map between a user's columns and the solver's: the constant, then whitened columns."""

    # x = [1, exog - origin] @ whitening, less its first column if there is no constant.
    origin: Floats
    whitening: Floats
    # params = to_params @ coef.
    to_params: Floats
    # The standard deviation of each of the user's columns.
    spreads: Floats
    constant: bool
    # Where no parameter can carry the level, level @ coef is what the first curve carries.
    level: Floats | None

    @property
    def to_params_and_level(self) -> Floats:
        """`to_params`, and under it any `level`. Together they determine the coefficients."""
        return self.to_params if self.level is None else np.vstack([self.to_params, self.level])

    def whiten(self, exog: Floats) -> Floats:
        """Return the solver's columns for some rows of the user's."""
        x = np.empty((len(exog), self.whitening.shape[1]), order="F")
        for rows in row_chunks(*exog.shape):
            x[rows] = times(exog[rows] - self.origin, self.whitening)
        if self.constant:
            x[:, 0] = 1
        return x

    def involved(self, directions: Floats) -> Ints:
        """Return the user's columns that take part in some of the solver's directions."""
        sizes = np.abs(self.to_params @ directions).max(axis=1, initial=0) * self.spreads
        return np.flatnonzero(sizes > 1e-5 * sizes.max(initial=0))


def converted(coef: Floats, old: Floats, new: Floats) -> Floats:
    """Return the coefficients that give under the matrix `new` what these give under `old`."""
    if np.array_equal(old, new):
        return coef
    sizes = np.abs(new).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    return np.asarray(np.linalg.lstsq(new / sizes, old / sizes @ coef, rcond=1e-15)[0], dtype=float)


def _factor(exog: Floats, first: Floats, mean: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Return the spreads and correlations of `exog - first - mean`; constant columns get zeros."""
    gram = np.zeros((len(mean), len(mean)))
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        for rows in row_chunks(*exog.shape):
            centred = exog[rows] - first
            centred -= mean
            gram += cross(centred, share[rows], centred)
    scale = np.ones(len(gram))
    extreme = ~((gram.diagonal() > 1e-200) & (gram.diagonal() < 1e200))
    for column in extreme.nonzero()[0]:
        ends = np.array([exog[:, column].min(), exog[:, column].max()])
        scale[column] = np.abs(ends - first[column] - mean[column]).max() or 1.0
    if (scale != 1).any():
        scaled = (exog - first - mean) / scale
        gram = cross(scaled, share, scaled)
    lengths = np.sqrt(gram.diagonal())
    safe = np.where(lengths > 0, lengths, 1.0)
    return lengths * scale, gram / np.outer(safe, safe)


def _triangle(standard: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Return a square root of the correlations, by QR, and the combinations that vanish."""
    root = np.asarray(np.linalg.qr(standard * np.sqrt(share)[:, None], mode="r"))
    _, singular, right = np.linalg.svd(root)
    return root, right[(singular > _COLLINEAR).sum() :].T


def find_coordinates(exog: Floats, weight: Floats, *, free_level: bool) -> Coordinates:
    """Choose coordinates; with `free_level` they hold the constant even if no column does."""
    return _choose(exog, weight / weight.sum(), centre=True, free_level=free_level)


def _choose(exog: Floats, share: Floats, *, centre: bool, free_level: bool) -> Coordinates:
    size = exog.shape[1]
    # Measuring from the first row makes a constant column exactly zero.
    first, mean = exog[0] * centre, np.zeros(size)
    for rows in row_chunks(*exog.shape) if centre else ():
        mean += share[rows] @ (exog[rows] - first)
    origin = first + mean
    spreads, correlations = _factor(exog, first, mean, share)
    varying = (spreads > 0).nonzero()[0]
    correlations = correlations[np.ix_(varying, varying)]
    null = np.eye(size)[:, spreads == 0]
    if np.linalg.eigvalsh(correlations).min(initial=1) > 1e-8:
        root = np.linalg.cholesky(correlations).T
    else:
        root, vanishing = _triangle((exog - first - mean)[:, varying] / spreads[varying], share)
        embedded = np.zeros((size, vanishing.shape[1]))
        embedded[varying] = (
            np.where(np.abs(vanishing) > 1e-9, vanishing, 0) / spreads[varying, None]
        )
        null = np.hstack([null, embedded])

    # One combination may be a constant other than zero: an intercept, or a full set of dummies.
    magnitudes = np.where(spreads > 0, spreads, np.abs(origin) + (origin == 0))
    constants = origin @ null
    real = np.abs(constants) > _COLLINEAR * (np.abs(origin) @ np.abs(null))
    if null.shape[1] > 1 or not real.all():
        blamed = null[:, ~real] if not real.all() else null
        sizes = np.abs(blamed * magnitudes[:, None])
        raise CollinearError((sizes > 1e-6 * sizes.max(axis=0)).any(axis=1).nonzero()[0])
    if centre and not (null.size or free_level):
        return _choose(exog, share, centre=False, free_level=False)
    if null.size and len(varying) == size:
        kept = np.arange(size) != np.abs(null[:, 0] * spreads).argmax()
        varying, root = varying[kept], np.asarray(np.linalg.qr(root[:, kept], mode="r"))

    whitening = np.zeros((size, centre + len(varying)))
    inverse = linalg.lapack.dtrtri(root)[0] if root.size else root
    whitening[varying, centre:] = inverse / spreads[varying, None]
    level = -origin @ whitening
    level[:centre] = 1
    if null.size:
        to_params = whitening + np.outer(null[:, 0] / constants[0], level)
        return Coordinates(origin, whitening, to_params, spreads, centre, None)
    return Coordinates(origin, whitening, whitening, spreads, centre, level if centre else None)
