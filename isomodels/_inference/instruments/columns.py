"""A model's instruments, in the solver's coordinates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from isomodels._types import Floats


@dataclass(frozen=True)
class Instruments:
    """Which part of the solver's columns is endogenous, and the columns that instrument it."""

    # A row of unit length for each endogenous column. That column enters x with these weights, and
    # `loading @ coef` is its coefficient, in other units.
    loading: Floats
    # The excluded instruments on the rows that have weight, each of unit mean square.
    excluded: Floats
    # 1 if the first column of x is the constant, and otherwise 0.
    n_constant: int

    @cached_property
    def endogenous(self) -> Floats:
        """Directions whose products with x are the endogenous columns, but for exogenous parts."""
        return np.asarray(np.linalg.pinv(self.loading))

    @cached_property
    def exogenous(self) -> Floats:
        """Orthonormal directions whose products with x span the exogenous slopes' columns."""
        slopes = linalg.null_space(self.loading[:, self.n_constant :])
        return np.vstack([np.zeros((self.n_constant, slopes.shape[1])), slopes])
