"""Penalties on the curves, which the objective adds to the loss.

A `Penalty` is a rule, and works out its numbers from whichever cone it meets. So it stays right
when `increasing="auto"` tries another direction, or a test puts another cone in a term's place.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isomodels._linalg.bases import as_sparse
from isomodels._shapes.base import Cone, Face
from isomodels._types import Floats

# The curvature lent to a node that has a linear penalty but no rows, as a share of the mean.
_LENT_CURVATURE = 1e-6


@dataclass(frozen=True)
class NodePenalty:
    """Adds `slopes @ h + |root @ h|**2 / 2` to half the deviance, for a curve h at its nodes.

    Adding a constant to the curve must not change it, and it must not be negative in the cone.
    """

    # One for each node.
    slopes: Floats
    # One column for each node, and no rows if the penalty is linear.
    root: Floats

    @classmethod
    def linear(cls, slopes: Floats) -> NodePenalty:
        """Return the penalty `slopes @ h`."""
        return cls(slopes, np.zeros((0, len(slopes))))

    @classmethod
    def quadratic(cls, root: Floats) -> NodePenalty:
        """Return the penalty whose Hessian is `root.T @ root`."""
        return cls(np.zeros(root.shape[1]), root)

    @classmethod
    def total(cls, parts: Sequence[NodePenalty]) -> NodePenalty:
        """Return the sum of several penalties on one curve."""
        slopes = np.sum([part.slopes for part in parts], axis=0)
        return cls(slopes, np.vstack([part.root for part in parts]))

    def deviance(self, curve: Floats) -> float:
        """Return the penalty on the scale of the deviance, which is twice the formula above."""
        roughness = self.root @ curve
        return float(2 * (self.slopes @ curve) + roughness @ roughness)

    def score(self, curve: Floats) -> Floats:
        """Return the negative of the penalty's gradient."""
        if not len(self.root):
            return -self.slopes
        return np.asarray(-self.slopes - (self.root @ curve) @ self.root)

    def lent_curvature(self, node_weights: Floats) -> Floats:
        """Return a slight curvature for each node that has a slope but no weight.

        Without it such a node would have no Newton step, and no measure of how far it is from
        optimal. Like the ridge, it pulls towards the current point, so it leaves the optimum alone.
        """
        bare = (self.slopes != 0) & (node_weights == 0)
        return np.asarray(bare * (_LENT_CURVATURE * (node_weights.mean() or 1.0)))

    def root_on(self, face: Face) -> Floats:
        """Return `root` with one column for each of a face's coefficients."""
        if not len(self.root):
            return np.zeros((0, len(face.coef)))
        return np.asarray(as_sparse(face.basis).T @ self.root.T).T


class Penalty(ABC):
    """A rule that gives the penalty on each of a problem's curves."""

    @abstractmethod
    def on(self, cone: Cone[Any], term_index: int) -> NodePenalty | None:
        """Return the penalty on one term's curve, or None if this rule leaves it alone."""
