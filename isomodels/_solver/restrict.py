"""Fits under a hypothesis: about the coefficients, or about the predictor at one point."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from isomodels._linalg.bases import sum_onto, width
from isomodels._linalg.span import times
from isomodels._solver.problem import Fit, State
from isomodels._solver.solve import solve
from isomodels._types import Floats, Numbers


@dataclass(frozen=True)
class Restriction:
    """The fits for which `rows @ coef` equals a target, where the curves are centred."""

    fit: Fit
    rows: Floats
    # Orthonormal directions that the restriction leaves free, the constant first if it is one.
    free: Floats
    fixes_level: bool

    @classmethod
    def build(cls, fit: Fit, rows: Floats) -> Restriction:
        """Prepare to restrict a fit by independent rows in the solver's coordinates."""
        unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        if fit.problem.constant and np.abs(unit[:, 0]).max() < 1e-9:
            free = linalg.block_diag(1.0, linalg.null_space(unit[:, 1:]))
            return cls(fit, rows, free, fixes_level=False)
        return cls(fit, rows, linalg.null_space(unit), fixes_level=fit.problem.constant)

    def nearest(self, target: Floats) -> Floats:
        """Return the shortest coefficients that meet the target."""
        lengths = np.linalg.norm(self.rows, axis=1)
        return np.asarray(np.linalg.lstsq(self.rows / lengths[:, None], target / lengths)[0])

    def solve(self, target: Floats, near: Fit | None = None) -> Fit:
        """Return the restricted optimum, starting from an earlier one if that is given."""
        full, problem = self.fit, self.fit.problem
        offset = problem.offset + problem.x @ self.nearest(target)
        problem = replace(problem, x=times(problem.x, self.free), offset=offset)
        coef = full.state.coef
        if self.fixes_level:
            # The level is a mean over the finite rows, so those stay the rows that are fitted.
            weight = full.finite_weight
            anchors = tuple(sum_onto(cone.rows, weight / weight.sum()) for cone in problem.cones)
            problem = replace(problem, weight=weight, anchors=anchors, constant=False, choices=())
            coef = replace(full, recessions=()).centred()[0]
        if near is None:
            return solve(problem, State(coef @ self.free, full.state.faces), within=full)
        problem = replace(problem, cones=near.problem.cones)
        return solve(problem, near.state, other_starts=near.passed_over, within=full)


class Pin:
    """The fits of a one-chain model whose linear predictor at (x0, z0) is a given value."""

    def __init__(self, fit: Fit, x0: Floats, z0: Numbers) -> None:
        problem, face = fit.problem, fit.state.faces[0]
        cone, face, node = problem.cones[0].pinned_at(face, z0)
        anchor = np.zeros(width(cone.rows))
        anchor[node] = 1
        self._problem = replace(
            problem,
            x=problem.x[:, 1:] - x0[1:],
            cones=(cone,),
            anchors=(anchor,),
            constant=False,
            choices=(),
        )
        self._state = State(fit.state.coef[1:], (face,))

    def solve(self, value: float) -> Fit:
        """Return the optimum with the predictor pinned at a finite value."""
        fit = solve(replace(self._problem, offset=self._problem.offset + value), self._state)
        self._state = fit.state
        return fit
