"""What the predictions of every kind of model share."""

from __future__ import annotations

import numpy as np

from isomodels._design import Rows
from isomodels._types import Floats

OUT_OF_BOUNDS = ("clip", "nan", "raise")


def in_place(rows: Rows, values: Floats) -> Floats:
    """Return values for the complete rows in their places among all, with NaN in the others."""
    result = np.full((len(rows.complete), *values.shape[1:]), np.nan)
    result[rows.complete] = values
    return result
