"""Drawing in the ends of the monotone curves, by a penalty on each curve's range.

A step function overshoots at its ends, and in a logit they are usually infinite. The penalty adds
`strength` times the range to half the deviance, where

    strength = multiple * 0.25 * sqrt(scale * mean working weight) * n**(1/3).

The root is the standard deviation of one observation's score, so the penalty has the right units in
every family. It is linear in the curve's values, so the solver stays exact.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import isfinite, sqrt
from numbers import Real
from typing import Any

import numpy as np

from isomodels._inference.linearisation import Linearisation
from isomodels._linalg.bases import width
from isomodels._messages import listed
from isomodels._shapes.base import Cone
from isomodels._solver.penalty import NodePenalty, Penalty
from isomodels._solver.problem import Fit, Problem
from isomodels._solver.rounds import OnLarge
from isomodels._solver.solve import solve
from isomodels._types import Floats

_CONSTANT = 0.25


def read_shrink(shrink: Any) -> float:
    """Return the multiple of the standard penalty that `shrink=` asks for, which is 0 for none."""
    if isinstance(shrink, (Real, np.bool_)) and isfinite(shrink) and float(shrink) >= 0:
        return float(shrink)
    raise ValueError(
        "shrink must be True, False, or a finite number of at least 0 that multiplies the "
        f"penalty; got {shrink!r}."
    )


@dataclass(frozen=True)
class RangePenalty(Penalty):
    """The penalty on every monotone curve's range. Under `by=`, n is that of the curve's group."""

    multiple: float
    # The standard deviation of one observation's score.
    score_deviation: float
    # How many observations each row stands for.
    observations: Floats

    def strength(self, n_obs: float) -> float:
        """Return the penalty on each unit of range, for a curve with so many observations."""
        return float(self.multiple * _CONSTANT * self.score_deviation * n_obs ** (1 / 3))

    def on(self, cone: Cone[Any], term_index: int) -> NodePenalty | None:
        slopes = np.zeros(width(cone.rows))
        for extent in cone.ranges(self.observations):
            strength = self.strength(extent.n_obs)
            slopes[extent.highest] += strength
            slopes[extent.lowest] -= strength
        return NodePenalty.linear(slopes) if slopes.any() else None


def range_penalty(problem: Problem) -> RangePenalty | None:
    """Return the penalty that shrinks a problem's curves, if it has one."""
    return next((rule for rule in problem.penalties if isinstance(rule, RangePenalty)), None)


def is_shrunk(problem: Problem) -> bool:
    """Say whether any of a problem's curves has a penalty on its range."""
    penalty = range_penalty(problem)
    return penalty is not None and penalty.score_deviation > 0


def shrink_option(problem: Problem) -> float:
    """Return the value of `shrink=` that a problem was made with."""
    penalty = range_penalty(problem)
    return 0.0 if penalty is None else penalty.multiple


def with_bounds(problem: Problem) -> Problem:
    """Return the problem on cones whose ranges can be read from two nodes."""
    if not problem.choices:
        return replace(problem, cones=tuple(cone.with_bounds() for cone in problem.cones))
    choices = tuple(tuple(cone.with_bounds() for cone in options) for options in problem.choices)
    return replace(problem, cones=tuple(options[0] for options in choices), choices=choices)


def _score_deviation(fit: Fit, otherwise: float) -> float:
    """Return the standard deviation of one observation's score, if a fit can estimate it."""
    linear = Linearisation(fit)
    variance = linear.scale * linear.weight.sum() / fit.problem.observations.sum()
    return sqrt(variance) if variance > 0 else otherwise


def solve_shrunk(problem: Problem, multiple: float, on_large: OnLarge | None = None) -> Fit:
    """Return the optimum under `multiple` times the standard penalty; with 0, the plain optimum.

    The scale and the working weights come from a pilot fit. That is the plain fit, unless rows
    could run off to infinity and lose their weight. Then the pilot is itself shrunk, by the penalty
    that a model with only a constant gives.
    """
    if not multiple:
        return solve(problem, None, on_large)
    problem, observations = with_bounds(problem), problem.observations

    def penalised(penalty: RangePenalty) -> Problem:
        return replace(problem, penalties=(*problem.penalties, penalty))

    if not any(cone.ranges(observations) for cone in problem.cones):
        return solve(penalised(RangePenalty(multiple, 0.0, observations)), None, on_large)
    deviation = 0.0
    if problem.loss.open_sides(problem) is not None:
        level = problem.x[:, : int(problem.constant)]
        null = solve(replace(problem, x=level, cones=(), choices=(), penalties=()))
        deviation = _score_deviation(null, otherwise=0.0)
    pilot = solve(penalised(RangePenalty(1.0, deviation, observations)), None, on_large)
    deviation = _score_deviation(pilot, otherwise=deviation)
    final = penalised(RangePenalty(multiple, deviation, observations))
    return solve(replace(final, cones=pilot.problem.cones), pilot.state)


def shrinkage_note(problem: Problem, names: list[str]) -> str | None:
    """Return what a summary should say of the shrinking, given the shape terms' names."""
    if (penalty := range_penalty(problem)) is None:
        return None
    option = "shrink=True" if penalty.multiple == 1 else f"shrink={penalty.multiple:g}"
    ranges = [cone.ranges(penalty.observations) for cone in problem.cones]
    strengths = [penalty.strength(extent.n_obs) for extents in ranges for extent in extents]
    if not strengths:
        return f"{option} changed nothing, because the model has no monotone curve."
    if not max(strengths):
        return f"{option} changed nothing, because the plain fit leaves no noise to measure."
    least, most = f"{min(strengths):.3g}", f"{max(strengths):.3g}"
    amount = most if least == most else f"{least} to {most} (by the size of its group)"
    note = (
        f"{option} drew in the curves' ends, by adding {amount} times each monotone curve's range "
        "to half the deviance."
    )
    if spared := [name for name, extents in zip(names, ranges, strict=False) if not extents]:
        note += f" It leaves {listed(spared, spell=str)} alone."
    return note
