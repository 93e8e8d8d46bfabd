"""A fitted ordinal model: the shared parts, with the thresholds beside them."""

from __future__ import annotations

from functools import cached_property

from isomodels._ordinal.delta import Delta
from isomodels._ordinal.loss import OrdinalLoss
from isomodels._ordinal.thresholds import Thresholds, threshold_errors
from isomodels._regression.fitted import Fitted
from isomodels._types import Floats


class OrdinalFitted(Fitted):
    """Everything that `OrdinalResults` is computed from."""

    def level(self, term_index: int) -> None:
        """Return None: the thresholds carry the level, so every curve is centred."""

    @property
    def loss(self) -> OrdinalLoss:
        """The likelihood, with its link and its number of levels."""
        assert isinstance(self.sample.loss, OrdinalLoss)
        return self.sample.loss

    @cached_property
    def delta(self) -> Delta:
        """The delta method for this estimate."""
        return Delta(self.estimate, self.loss)

    @cached_property
    def thresholds(self) -> Thresholds:
        """The thresholds, with the levels that they part."""
        assert self.design.endog_levels is not None
        return Thresholds.of(self.delta, self.coordinates, self.design.endog_levels.labels)

    @cached_property
    def threshold_errors(self) -> Floats:
        """The thresholds' standard errors."""
        return threshold_errors(self.delta, self.coordinates, self.design.exog[self.live])
