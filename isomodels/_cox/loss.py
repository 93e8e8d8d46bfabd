"""The partial likelihood as a loss for the shared solver and inference."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isomodels._cox.jumps import infinite_jumps, parted_at_gaps
from isomodels._cox.partial import PartialLikelihood
from isomodels._cox.risk_sets import RiskSets
from isomodels._cox.simulation import simulated_spells
from isomodels._inference.resample import ReplicateFailed
from isomodels._solver.loss import Derivatives, Limit, Loss, Operator
from isomodels._solver.rows import Rows
from isomodels._types import Floats, Ints


@dataclass(frozen=True)
class CoxLoss(Loss):
    """The deviance of the partial likelihood. The problem's response is the status."""

    sets: RiskSets
    efron: bool

    has_level = False
    inflates_basis = True

    def at(self, weight: Floats, eta: Floats) -> PartialLikelihood:
        """Return the partial likelihood at a predictor."""
        likelihood = PartialLikelihood(self.sets, weight, eta, efron=self.efron)
        if likelihood.underflows:
            sets = parted_at_gaps(self.sets, np.where(weight > 0, eta, eta.min()))
            return PartialLikelihood(sets, weight, eta, efron=self.efron)
        return likelihood

    def evaluate(self, problem: Rows, eta: Floats, near: Floats | None) -> tuple[float, Floats]:
        return self.at(problem.weight, eta).deviance, np.zeros(0)

    def derivatives(self, problem: Rows, eta: Floats, extra: Floats) -> Derivatives:
        return self.at(problem.weight, eta).derivatives

    def firth_scores(
        self, problem: Rows, eta: Floats, extra: Floats, variances: Floats, covariance: Operator
    ) -> Floats:
        # This measures each row from the overall mean, and `firth_correction` does the rest.
        return self.derivatives(problem, eta, extra).times(variances[:, None])[:, 0] / 2

    def starting_level(self, problem: Rows) -> float:
        return -float(problem.offset.mean())

    def open_sides(self, problem: Rows) -> Floats:
        return np.where(self.sets.ever_at_risk & ~self.sets.spells.event, -1.0, 0.0)

    def redrawn(
        self, problem: Rows, eta: Floats, extra: Floats, scale: float, rng: np.random.Generator
    ) -> dict[str, Any]:
        eta = np.maximum(eta, eta[np.isfinite(eta)].min() - 50)
        spells = simulated_spells(self.at(problem.weight, eta), eta, rng)
        if not spells.event.any():
            raise ReplicateFailed("a simulated sample had no events")
        return {"y": spells.event.astype(float), "loss": replace(self, sets=RiskSets(spells))}

    @property
    def keys(self) -> list[Ints]:
        return [self.sets.spells.entry, self.sets.spells.exit, self.sets.spells.stratum]

    def take(self, rows: Ints) -> CoxLoss:
        return replace(self, sets=RiskSets(self.sets.spells.take(rows)))

    def limit(self, problem: Rows) -> Limit:
        sets, infinite_ends = infinite_jumps(problem, self.sets)
        loss = self if sets is self.sets else replace(self, sets=sets)
        return Limit(loss, ~sets.ever_at_risk, infinite_ends)
