"""The loss of a family with absorbed effects, which it profiles out.

Its extra parameters are the effects' sum on each row. So the solver sees only the linear columns
and the curves, however many levels there are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isomodels._linalg.bases import ratio, sum_onto
from isomodels._linalg.within import Levels, Within
from isomodels._solver.loss import FAMILY_LOSS, Derivatives, FamilyLoss, Operator
from isomodels._solver.problem import Fit, Problem
from isomodels._solver.rows import Rows
from isomodels._types import Floats

_MOST_STEPS = 200
# The search ends once a step would gain less than this for each unit of weight...
_NO_GAIN = 1e-17
# ...or after a whole step that moves no row further than this, since the next would be its square.
_SHORT_STEP = 1e-4
# The first step moves no row further than this on the link scale. The limit doubles with each use.
_FIRST_REACH = 4.0


@dataclass(frozen=True)
class AbsorbingLoss(FamilyLoss):
    """The least deviance over the effects. Where they have no finite optimum, it is the infimum."""

    levels: Levels

    @property
    def absorbed(self) -> Levels:
        return self.levels

    def evaluate(self, problem: Rows, eta: Floats, near: Floats | None) -> tuple[float, Floats]:
        if self.is_least_squares(problem):
            effects = self.levels.expand(
                self.levels.within(problem.weight).effects(problem.y - eta)
            )
            return _deviance(problem, eta + effects), effects
        if near is not None and len(near):
            deviance, effects = self._search(problem, eta, near)
            if np.isfinite(deviance):
                return deviance, effects
        return self._search(problem, eta, self._start(problem, eta))

    def derivatives(self, problem: Rows, eta: Floats, extra: Floats) -> Derivatives:
        return self._profiled(super().derivatives(problem, eta + extra, extra))

    def information(self, problem: Rows, eta: Floats, extra: Floats) -> Derivatives:
        return self._profiled(super().information(problem, eta + extra, extra))

    def firth_scores(
        self, problem: Rows, eta: Floats, extra: Floats, variances: Floats, covariance: Operator
    ) -> Floats:
        scores = super().firth_scores(problem, eta + extra, extra, variances, covariance)
        weight = super().information(problem, eta + extra, extra).curvature
        return self._profiled(Derivatives(scores, weight)).score

    def _profiled(self, own: Derivatives) -> Derivatives:
        within = self.levels.within(own.curvature)
        # Any score left in the effects' directions would be divided by a curvature of zero.
        moves = self.levels.expand(within.step(own.score))
        return Derivatives(own.score - own.curvature * moves, own.curvature, within)

    def _start(self, problem: Rows, eta: Floats) -> Floats:
        """Return effects that bring each level's mean predictor near the link of its mean."""
        family, weight, effects = problem.family, problem.weight, np.zeros(len(eta))
        if not weight.any():
            return effects
        overall = weight @ problem.y / weight.sum()
        if not family.floor < overall < family.ceiling:
            return effects
        # A tenth of an average row draws each mean in from the ends of its range.
        prior = weight[weight > 0].mean() / 10
        for blocks in sorted(self.levels.sets, key=lambda blocks: -blocks.size):
            totals = sum_onto(blocks, weight)
            means = (sum_onto(blocks, weight * problem.y) + prior * overall) / (totals + prior)
            target = family.link(means).take(blocks.labels)
            if not effects.any():
                wanted = target
            else:
                wanted = wanted + target - family.link(np.array([overall]))
            gaps = ratio(sum_onto(blocks, weight * (wanted - eta - effects)), totals)
            effects += gaps.take(blocks.labels)
        return effects

    def _search(self, problem: Rows, eta: Floats, effects: Floats) -> tuple[float, Floats]:
        """Take Newton steps in the effects alone; return the deviance and the effects."""
        deviance, reach = _deviance(problem, eta + effects), _FIRST_REACH
        live, least_gain = problem.weight > 0, _NO_GAIN * problem.weight.sum()
        for _ in range(_MOST_STEPS if np.isfinite(deviance) else 0):
            own = FAMILY_LOSS.derivatives(problem, eta + effects, effects)
            # A badly misfitted row has a score but next to no curvature.
            curvature = np.maximum(own.curvature, 1e-6 * np.abs(own.score))
            step = Within(self.levels, curvature).step(own.score)
            moves = self.levels.expand(step)
            furthest = np.abs(moves).max(initial=0, where=live)
            if not np.isfinite(furthest):
                return np.inf, effects
            if furthest < _SHORT_STEP:
                return _deviance(problem, eta + effects + moves), effects + moves
            if own.score @ moves < least_gain:
                break
            length = min(1.0, reach / furthest)
            # Near the optimum, a rise in deviance is rounding.
            limit = deviance * (1 + 1e-13)
            while not (trial := _deviance(problem, eta + effects + length * moves)) <= limit:
                length /= 2
                if length * furthest < _SHORT_STEP:
                    return deviance, effects
            reach = max(2 * length * furthest, _FIRST_REACH)
            deviance, effects = trial, effects + length * moves
        return deviance, effects


def absorbing(problem: Problem, levels: Levels | None) -> Problem:
    """Return the problem with an effect for each of some levels, if there are any."""
    return problem if levels is None else replace(problem, loss=AbsorbingLoss(levels))


def with_effects_added(fit: Fit) -> Fit:
    """Move an optimum's effects from its extra parameters into its predictor.

    The fit is then one of the plain family, whose constant is such that the effects average zero.
    """
    levels, effects, coef = fit.problem.levels, fit.extra, fit.state.coef.copy()
    fit = replace(fit, eta=fit.eta + effects, extra=np.zeros(0), limiting_loss=FAMILY_LOSS)
    weight = fit.finite_weight
    shares = weight / (weight.sum() or 1.0)
    coef[0] += shares @ effects
    fit = replace(fit, state=replace(fit.state, coef=coef))
    if levels is None or fit.far_effects is None:
        return fit
    # The far steps set out from effects that the finite rows alone can't tell.
    effects = effects - shares @ effects
    start, seen = Within(levels, fit.problem.weight), levels.within_rows(fit.finite)
    far = fit.far_effects + start.effects(effects) - seen.effects(effects)
    first, *others = fit.recessions
    coef, mean = first.coef.copy(), shares @ levels.expand(far)
    coef[0] += mean
    far[levels.slices[0]] -= mean
    return replace(fit, recessions=(replace(first, coef=coef), *others), far_effects=far)


def _deviance(problem: Rows, eta: Floats) -> float:
    return FAMILY_LOSS.evaluate(problem, eta, None)[0]
