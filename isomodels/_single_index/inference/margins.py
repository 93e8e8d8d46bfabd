"""Average marginal effects: the coefficients times the link's average slope."""

from __future__ import annotations

import numpy as np

from isomodels._solver.sample import Sample
from isomodels._types import Floats


def average_gradient(sample: Sample, direction: Floats, strong: Floats | None) -> Floats:
    """Return the average derivative of the mean with respect to each whitened column.

    A step function has no useful slope, so the slope is that of a natural cubic spline in the
    index. The `strong` combinations enter beside the spline, lest a jump between their groups
    count as slope.
    """
    from scipy.interpolate import CubicSpline

    index = sample.x @ direction
    n_knots = round(len(index) ** 0.2) + 2
    knots = np.unique(np.quantile(index, np.linspace(0, 1, n_knots)).round(9))
    basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    columns = basis(index)
    if strong is not None:
        columns = np.column_stack([columns, sample.x @ strong])
    root_weights = np.sqrt(sample.weight)
    coef = np.linalg.lstsq(columns * root_weights[:, None], sample.y * root_weights, rcond=1e-9)[0]
    slopes = basis(index, 1) @ coef[: len(knots)]
    return np.asarray(np.average(slopes, weights=sample.weight) * direction)
