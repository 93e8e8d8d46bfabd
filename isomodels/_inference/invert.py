"""From a test to an interval, in as few evaluations of the test as possible."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

# A limit further than this many scales from the start is reported as infinite.
_HORIZON = 1e4
_MAX_STEPS = 80


def crossing(
    rising: Callable[[float], float], level: float, start: float, scale: float, tol: float = 1e-4
) -> float:
    """Find where a mostly rising function, of slope about 1 / `scale`, crosses `level`.

    Signed roots of test statistics are nearly straight, so secant steps need two or three
    evaluations. Bisection takes over at jumps and infinite values. The last step, which is
    shorter than `tol` scales, is taken without evaluating again.
    """
    low, high, here = -np.inf, np.inf, start
    previous: tuple[float, float] | None = None
    reach = 2 * scale
    for _ in range(_MAX_STEPS):
        excess = rising(here) - level
        if np.isnan(excess):
            return np.nan
        # A secant through so large a value would stop the search where it stands.
        excess = excess if abs(excess) < 1e6 else np.copysign(np.inf, excess)
        low, high = (here, high) if excess < 0 else (low, here)
        step = -excess * scale
        trusted = abs(excess) < 1e-3 * tol
        if previous is not None and np.isfinite(excess) and np.isfinite(previous[1]):
            slope = (excess - previous[1]) / (here - previous[0])
            step = -excess / slope if slope > 0 else -np.sign(excess) * np.inf
            trusted |= abs(excess) < min(30 * tol, abs(previous[1]))
        if (trusted and abs(step) <= tol * scale) or here + step == here:
            return float(here + step)
        if high - low <= 0.01 * tol * scale:
            return float((low + high) / 2)
        stalled = previous is not None and abs(excess) > abs(previous[1]) / 2
        previous = here, excess
        if np.isfinite(high - low):
            here = here + step if low < here + step < high and not stalled else (low + high) / 2
            if here in (low, high):
                break
        else:
            here += np.clip(step, -reach, reach)
            reach *= 2
            if abs(here - start) > _HORIZON * scale:
                return float(np.copysign(np.inf, here - start))
    return float(here)


def invert(
    signed_root: Callable[[float], float], critical: float, estimate: float, scale: float
) -> tuple[float, float]:
    """Return the values between which `signed_root` runs from `-critical` to `critical`.

    `signed_root` is a test statistic on the normal scale, positive where the value tested is too
    high. `estimate` and `scale`, such as a standard error, only tell the search where to start.
    """
    lower = crossing(signed_root, -critical, estimate - critical * scale, scale)
    return lower, crossing(signed_root, critical, estimate + critical * scale, scale)
