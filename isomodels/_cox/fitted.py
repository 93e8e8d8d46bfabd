"""A fitted Cox model: the shared parts, with the rows' follow-up and the baseline beside them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isomodels._cox.baseline import Baseline
from isomodels._cox.follow_up import FollowUp, Strata
from isomodels._cox.loss import CoxLoss
from isomodels._cox.partial import PartialLikelihood
from isomodels._regression.fitted import Fitted
from isomodels._solver.problem import Fit
from isomodels._types import Floats


def likelihood_at(fit: Fit) -> PartialLikelihood:
    """Return the partial likelihood at a fit, once its infinite jumps have been taken."""
    assert isinstance(fit.limiting_loss, CoxLoss)
    return fit.limiting_loss.at(fit.finite_weight, fit.finite_eta)


@dataclass(frozen=True)
class Average:
    """The row against which hazard ratios are given. Every curve is zero there."""

    # The means of the solver's columns and of the offset, over the rows whose hazard is finite.
    x: Floats
    offset: float


@dataclass(frozen=True, kw_only=True)
class CoxFitted(Fitted):
    """Everything that `CoxResults` is computed from."""

    follow_up: FollowUp

    def level(self, term_index: int) -> None:
        """Return None: the baseline carries the level, so every curve is centred."""

    @property
    def loss(self) -> CoxLoss:
        """The likelihood, with its risk sets and its rule for ties."""
        assert isinstance(self.sample.loss, CoxLoss)
        return self.sample.loss

    @property
    def strata(self) -> Strata | None:
        """The strata, if the model has any."""
        return self.follow_up.strata

    @cached_property
    def average(self) -> Average:
        """The row whose log hazard ratio is zero."""
        weight = self.estimate.fit.centring_weight
        shares = weight / weight.sum()
        x = np.r_[1.0, shares @ self.sample.x[:, 1:]]
        return Average(x, float(shares @ self.sample.offset))

    @cached_property
    def eta(self) -> Floats:
        """The log hazard ratio of each of the design's rows, with weight or without."""
        design, average = self.design, self.average
        x = self.coordinates.whiten(design.exog) - average.x
        eta = self.estimate.predictor(x, design.points) - average.offset
        return eta if design.offset is None else eta + design.offset

    @cached_property
    def expected(self) -> Floats:
        """The number of events that each row with weight was expected to have."""
        return self.estimate.reported.weight / self.sample.weight

    @cached_property
    def baseline(self) -> Baseline:
        """The hazard of the average row in each stratum."""
        fit = self.estimate.fit
        shifts = fit.finite_eta - self.eta[self.live]
        return Baseline.of(likelihood_at(fit), shifts, self.follow_up, self.live)
