"""Confidence sets that needn't be intervals: they may be empty, unbounded, or in several pieces."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

# Intervals in rising order.
Pieces: TypeAlias = list[tuple[float, float]]

# The outermost probes, which stand for infinity, lie sinh(17) or 12 million scales away.
_REACH = 17.0


def accepted_pieces(
    statistic: Callable[[float], float], cutoff: float, centre: float, scale: float, n_probes: int
) -> Pieces | None:
    """Return the values whose statistic is at most `cutoff`; None if it is NaN anywhere.

    The probes are evenly spaced near the centre, and further out their distances grow by a factor.
    """
    from scipy import optimize

    def value_at(place: float) -> float:
        return float(centre + scale * np.sinh(place))

    def excess(place: float) -> float:
        # The root of a statistic is nearly straight, which makes the searches short.
        return float(np.sqrt(statistic(value_at(place))) - np.sqrt(cutoff))

    places = np.linspace(-_REACH, _REACH, n_probes)
    excesses = np.array([excess(place) for place in places])
    if np.isnan(excesses).any():
        return None
    if (excesses > 0).all() or (excesses <= 0).all():
        # A narrow piece, or a narrow gap, may lie beside the probe that came nearest.
        sign, nearest = 1 if excesses[0] > 0 else -1, np.abs(excesses).argmin()
        bounds = places[np.clip([nearest - 1, nearest + 1], 0, n_probes - 1)]
        found = optimize.minimize_scalar(lambda at: sign * excess(at), bounds=tuple(bounds))
        slot = places.searchsorted(found.x)
        places = np.insert(places, slot, found.x)
        excesses = np.insert(excesses, slot, sign * found.fun)
    accepted = excesses <= 0
    edges = [
        value_at(optimize.brentq(excess, places[before], places[before + 1], xtol=1e-10))
        for before in np.flatnonzero(accepted[:-1] != accepted[1:])
    ]
    edges = [-np.inf] * int(accepted[0]) + edges + [np.inf] * int(accepted[-1])
    return list(zip(edges[::2], edges[1::2], strict=True))


def limits_of(pieces: Pieces | None) -> tuple[float, float]:
    """Return the limits of a set that is one interval, and infinite limits for any other set."""
    if pieces is None:
        return np.nan, np.nan
    return pieces[0] if len(pieces) == 1 else (-np.inf, np.inf)
