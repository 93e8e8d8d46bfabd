"""The loss: the part of the objective that measures how well a linear predictor fits the rows.

A loss is convex in the predictor. It reads the response and the weights from the problem each time
that it is asked, because resampling and infinite ends make copies of a problem with other weights.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from isomodels._linalg.coupling import Coupling
from isomodels._linalg.within import Levels
from isomodels._solver.rows import Rows
from isomodels._solver.separation.ends import peel_ends
from isomodels._types import Floats, Ints, Mask

# Multiplies columns by a matrix that has a row and a column for each row of the data.
Operator = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Derivatives:
    """The derivatives of half the deviance in the predictor, with the prior weights included."""

    # The negative of the gradient.
    score: Floats
    # The Hessian is diag(curvature) less the coupling. A sum over rows has no coupling.
    curvature: Floats
    coupling: Coupling | None = None
    # Takes some columns to each row's independent contribution to `columns.T @ score`, which robust
    # covariances add up. None means that it is the row's own score times its entries.
    score_residuals: Callable[[Floats], Floats] | None = None

    def times(self, columns: Floats) -> Floats:
        """Multiply some columns by the whole Hessian."""
        product = columns * self.curvature[:, None]
        if self.coupling is not None:
            product -= self.coupling.times(columns)
        return product


@dataclass(frozen=True)
class Limit:
    """What is left to minimise once the curves' infinite ends have run off."""

    loss: Loss
    # The rows that are then fitted exactly, and take no further part. Those that have an
    # open side get an infinite predictor.
    aside: Mask
    # For each cone, as in `Fit`.
    infinite_ends: tuple[Floats, ...]


class Loss(ABC):
    """A deviance, as a function of the linear predictor on the rows.

    A loss may have extra parameters, such as an ordinal model's thresholds. It profiles them out:
    its deviance is the least over them, so its Hessian is their Schur complement. A loss need not
    have a level. If adding a constant to the predictor changes nothing, the constant's coefficient
    stays about where it starts, and means nothing.
    """

    # False if adding a constant to the predictor changes nothing. The problem still has a constant.
    has_level = True
    # Whether a fit on many knots makes the effects too large, by the parameters' share of the rows.
    inflates_basis = False
    # How many of the extra parameters are held fixed, so that the constant has a meaning.
    n_fixed_extras = 0

    @property
    def absorbed(self) -> Levels | None:
        """The levels whose effects the loss profiles out, if any."""
        return None

    @abstractmethod
    def evaluate(self, problem: Rows, eta: Floats, near: Floats | None) -> tuple[float, Floats]:
        """Return the deviance, which is never negative, and the extra parameters that attain it.

        `near` holds the extra parameters at an earlier predictor, if there was one.
        """

    @abstractmethod
    def derivatives(self, problem: Rows, eta: Floats, extra: Floats) -> Derivatives:
        """Return the derivatives at a predictor, given the extra parameters that are best there."""

    def information(self, problem: Rows, eta: Floats, extra: Floats) -> Derivatives:
        """Return the score with the Hessian that variances rest on, by default the observed one."""
        return self.derivatives(problem, eta, extra)

    def firth_scores(
        self, problem: Rows, eta: Floats, extra: Floats, variances: Floats, covariance: Operator
    ) -> Floats:
        """Return what Firth's (1993) penalty adds to each row's score, given its fit's variance.

        That is half the variance times the slope of the row's information. By default the slope is
        measured with the extra parameters held fixed. `variances` is the diagonal of `covariance`.
        """
        below, above = (self.information(problem, eta + by, extra) for by in (-1e-4, 1e-4))
        scores = variances * (above.curvature - below.curvature) / 4e-4
        if not self.has_level:
            scores -= above.curvature * scores.sum() / above.curvature.sum()
        return scores

    def is_least_squares(self, problem: Rows) -> bool:
        """Say whether the deviance is the weighted sum of squares of y less the predictor."""
        return False

    def starting_level(self, problem: Rows) -> float:
        """Return the constant's coefficient for a cold start."""
        return 0.0

    def open_sides(self, problem: Rows) -> Floats | None:
        """Return -1 for rows that gain from falling for ever, 1 for rising, and 0 for the rest.

        The solver sets such rows aside if they can run off. None means that there can be none.
        """
        return None

    def draw(
        self, problem: Rows, eta: Floats, extra: Floats, scale: float, rng: np.random.Generator
    ) -> Floats:
        """Simulate a response at a predictor, which may be infinite."""
        return problem.family.draw(problem.family.mean(eta), problem.weight, scale, rng)

    def redrawn(
        self, problem: Rows, eta: Floats, extra: Floats, scale: float, rng: np.random.Generator
    ) -> dict[str, Any]:
        """Return the fields of the problem that a simulated sample changes."""
        return {"y": self.draw(problem, eta, extra, scale, rng)}

    @property
    def keys(self) -> list[Ints]:
        """Whatever the loss itself knows of each row, for sorting the rows by their contents."""
        return []

    def take(self, rows: Ints) -> Loss:
        """Return the loss for some of the rows."""
        return self

    def limit(self, problem: Rows) -> Limit:
        """Find the curves' infinite ends, which by default are runs of rows with an open side."""
        sides = self.open_sides(problem)
        return Limit(self, *peel_ends(problem, np.zeros(0) if sides is None else sides))


@dataclass(frozen=True)
class FamilyLoss(Loss):
    """The deviance of the problem's family, which is a weighted sum over the rows."""

    def evaluate(self, problem: Rows, eta: Floats, near: Floats | None) -> tuple[float, Floats]:
        return float(problem.weight @ problem.family.deviance(problem.y, eta)), np.zeros(0)

    def derivatives(self, problem: Rows, eta: Floats, extra: Floats) -> Derivatives:
        score, curvature = problem.family.derivatives(problem.y, eta)
        score *= problem.weight
        if self.is_least_squares(problem):
            return Derivatives(score, problem.weight)
        return Derivatives(score, problem.weight * curvature)

    def information(self, problem: Rows, eta: Floats, extra: Floats) -> Derivatives:
        score = problem.family.derivatives(problem.y, eta)[0]
        return Derivatives(problem.weight * score, problem.weight * problem.family.information(eta))

    def firth_scores(
        self, problem: Rows, eta: Floats, extra: Floats, variances: Floats, covariance: Operator
    ) -> Floats:
        leverages = problem.weight * problem.family.information(eta) * variances
        return leverages * problem.family.mean_slopes(eta)[1] / 2

    def is_least_squares(self, problem: Rows) -> bool:
        return problem.family.least_squares

    def starting_level(self, problem: Rows) -> float:
        family, total = problem.family, problem.weight.sum()
        if not total:
            return 0.0
        mean = problem.weight @ problem.y / total
        if not family.floor < mean < family.ceiling:
            return 0.0
        offset = family.typical_offset(problem.offset, problem.weight / total)
        return float(family.link(np.array([mean]))[0] - offset)

    def open_sides(self, problem: Rows) -> Floats | None:
        y, family = problem.y, problem.family
        if family.floor == -np.inf:
            return None
        return np.asarray((y == family.ceiling) - (y == family.floor).astype(float))


FAMILY_LOSS = FamilyLoss()
