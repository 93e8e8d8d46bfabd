"""What makes a band hold the whole curve at once: a higher cutoff, and then the shape."""

from __future__ import annotations

import numpy as np
from scipy import special

from isomodels._bands.support import Support
from isomodels._bands.wald.inverse import times
from isomodels._types import Floats, Points


def alpha_for_each(alpha: float, path: Floats, cov: Floats) -> float:
    """Return the level for each of a sequence of estimates that gives `alpha` for them all.

    The rows of `path` combine coefficients whose covariance is proportional to `cov`. For a band to
    fail, either the first estimate falls outside it, or one does just after its neighbour was
    inside. Adding those chances gives a bound (Hunter 1976) that is close for a smooth path.
    """
    from scipy.optimize import brentq

    pulled = times(path, cov)
    variances = np.einsum("ij,ij->i", pulled, path)
    varies = variances > 1e-12 * variances.max(initial=0)
    if np.count_nonzero(varies) < 2:
        return alpha
    path, pulled, errors = path[varies], pulled[varies], np.sqrt(variances[varies])
    correlations = np.einsum("ij,ij->i", pulled[:-1], path[1:]) / errors[:-1] / errors[1:]
    half_angles = np.arccos(np.abs(correlations).clip(0, 1 - 1e-14)) / 2

    def excess(cutoff: float) -> float:
        # Each term is twice the chance that one estimate is above the cutoff and the last wasn't.
        crossings = 4 * special.owens_t(cutoff, np.tan(half_angles)).sum()
        return float(2 * special.ndtr(-cutoff) + crossings - alpha)

    pointwise, bonferroni = -special.ndtri(alpha / 2), -special.ndtri(alpha / 2 / len(path))
    cutoff = brentq(excess, pointwise - 0.1, bonferroni + 0.1, xtol=1e-10)
    return min(float(2 * special.ndtr(-cutoff)), alpha)


def tightened(limits: Floats, support: Support, points: Points) -> Floats:
    """Cut from a simultaneous band the values that no curve of the shape within it can take."""
    order = np.lexsort(points.keys)
    signs = support.known_sign(points.take(order[:-1]), points.take(order[1:]))
    limits = limits.copy()
    starts = np.flatnonzero(np.diff(signs, prepend=2)).tolist()
    for start, stop in zip(starts, [*starts[1:], len(signs)], strict=False):
        if signs[start]:
            rising = order[start : stop + 1][:: signs[start]]
            limits[rising, 0] = np.fmax.accumulate(limits[rising, 0])
            limits[rising[::-1], 1] = np.fmin.accumulate(limits[rising[::-1], 1])
    return limits
