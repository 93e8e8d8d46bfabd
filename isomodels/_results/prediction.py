"""What the predictions of every kind of model share."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from isomodels._curves.values import INTERPOLATIONS
from isomodels._design import Rows
from isomodels._options import check_choice
from isomodels._types import Floats


def check_predict_options(
    which: str, kinds: Collection[str], interpolation: str, out_of_bounds: str
) -> None:
    """Refuse an unknown option of `predict`, in a model whose `which` is one of `kinds`."""
    check_choice("which", which, kinds)
    check_choice("interpolation", interpolation, INTERPOLATIONS)
    check_choice("out_of_bounds", out_of_bounds, ("clip", "nan", "raise"))


def in_place(rows: Rows, values: Floats) -> Floats:
    """Return values for the complete rows in their places among all, with NaN in the others."""
    result = np.full((len(rows.complete), *values.shape[1:]), np.nan)
    result[rows.complete] = values
    return result
