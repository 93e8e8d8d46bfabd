"""The thresholds of a fit, measured against the user's columns and the centred curves."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from isomodels._linalg.whitening import Coordinates
from isomodels._ordinal.delta import Delta, Gradients
from isomodels._storage.codec import Tree
from isomodels._types import Floats, Mask

# The thresholds' errors are found in pieces of about this many numbers.
_CHUNK_CELLS = 1_000_000


@dataclass(frozen=True)
class Thresholds:
    """What turns a predictor into a probability for each level. It holds no rows."""

    labels: tuple[Any, ...]
    # On the scale of the solver's predictor, where they are all finite.
    values: Floats
    # The solver's predictor, less the sum of the user's columns and the centred curves.
    level: float
    # Those beyond which every row is fitted exactly, so that they lie infinitely far out.
    infinite: Mask

    @classmethod
    def of(cls, delta: Delta, coordinates: Coordinates, labels: tuple[Any, ...]) -> Thresholds:
        """Return the thresholds of an estimate."""
        estimate, layout = delta.estimate, delta.profile.layout
        assert coordinates.level is not None
        infinite = np.isinf(layout.thresholds(np.zeros(layout.n_cuts)))
        return cls(labels, estimate.fit.extra, float(coordinates.level @ estimate.coef), infinite)

    def to_tree(self) -> Tree:
        """Return the thresholds as a saved file holds them."""
        return {
            "levels": self.labels,
            "values": self.values,
            "shift": self.level,
            "infinite": self.infinite,
        }

    @classmethod
    def from_tree(cls, saved: Tree) -> Thresholds:
        """Undo `to_tree`."""
        return cls(saved["levels"], saved["values"], saved["shift"], saved["infinite"])

    @property
    def names(self) -> list[str]:
        """Each threshold's name, as statsmodels writes it: the level below and the one above."""
        return [f"{below}/{above}" for below, above in pairwise(self.labels)]

    @property
    def scores(self) -> Floats:
        """The number that each level counts for in a mean: its own, or else its place from 1."""
        labels = pd.Index(list(self.labels), tupleize_cols=False)
        if labels.dtype.kind in "biuf" and labels.is_monotonic_increasing:
            return np.asarray(labels, dtype=float)
        return np.arange(1.0, len(labels) + 1)

    def frame(self, std_errors: Floats) -> pd.DataFrame:
        """Return the table that a user reads."""
        estimates = np.where(
            self.infinite, np.copysign(np.inf, self.values), self.values - self.level
        )
        columns = {"estimate": estimates, "std_error": std_errors}
        return pd.DataFrame(columns, self.names, copy=True)


def threshold_errors(delta: Delta, coordinates: Coordinates, exog: Floats) -> Floats:
    """Return the thresholds' standard errors, given the user's columns on the fitted rows.

    A reported threshold is its cut, less the mean predictor, plus the mean of the linear part.
    """
    layout, weight = delta.profile.layout, delta.estimate.optimum.fit.centring_weight
    shares = weight / weight.sum()
    by_coef = shares @ exog @ coordinates.to_params
    variances, step = np.empty(layout.n_cuts), int(np.clip(_CHUNK_CELLS // len(shares), 1, 200))
    for start in range(0, layout.n_cuts, step):
        by_cut = np.eye(layout.n_cuts, min(step, layout.n_cuts - start), -start)
        each = np.ones(by_cut.shape[1])
        gradients = Gradients(np.outer(-shares, each), by_cut, np.outer(by_coef, each))
        variances[start : start + step] = delta.covariance(gradients).diagonal()
    errors = layout.thresholds(np.sqrt(variances))
    return np.where(np.isinf(errors), np.nan, errors)
