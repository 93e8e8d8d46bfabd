"""What the predictions of every kind of model share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from isomodels._design import Rows
from isomodels._frames.table import Selection
from isomodels._options import as_floats
from isomodels._types import Floats

OUT_OF_BOUNDS = ("clip", "nan", "raise")


def observation_weights(weights: Any, index: pd.Index[Any]) -> Floats:
    """Return a precision weight for each row to predict, given one for all or one for each."""
    if np.ndim(weights):
        weights = Selection(index, labelled=True).align(weights, "weights")
    values = np.broadcast_to(as_floats(weights), len(index))
    if (values < 0).any():
        raise ValueError("weights cannot be negative. Give each row's precision, as in the fit.")
    return values


def in_place(rows: Rows, values: Floats) -> Floats:
    """Return values for the complete rows in their places among all, with NaN in the others."""
    result = np.full((len(rows.complete), *values.shape[1:]), np.nan)
    result[rows.complete] = values
    return result
