"""A loss whose extra parameters can run off to infinity together with the predictor."""

from __future__ import annotations

from abc import ABC, abstractmethod

from isomodels._solver.loss import Loss
from isomodels._solver.problem import Fit, Problem
from isomodels._solver.quadratic import Point
from isomodels._types import Mask


class PartingLoss(Loss, ABC):
    """Its rows can lose a part of their loss and keep the rest, so it finds its own recessions."""

    @abstractmethod
    def parted(self, problem: Problem, point: Point) -> PartingLoss | None:
        """Return what is left of the loss after a recession that shows at a point, if one does."""

    @abstractmethod
    def live_rows(self, problem: Problem) -> Mask:
        """Mark the rows that have weight, and have kept some part of their loss."""

    @abstractmethod
    def completed(self, fit: Fit) -> Fit:
        """Return a fit of this loss, with far steps along the recessions that led to it."""
