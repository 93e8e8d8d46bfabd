"""From a test to an interval, in as few evaluations of the test as possible."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from isomodels._warn import Category

# A limit further than this many scales from the start is reported as infinite.
_HORIZON = 1e4
_MAX_STEPS = 80


class NoInterval(Exception):  # noqa: N818
    """A test can't be inverted on one side or both, for a cause that the user should be told."""

    def __init__(
        self,
        cause: str,
        limits: tuple[float, float] = (np.nan, np.nan),
        category: Category = "EstimationWarning",
    ) -> None:
        super().__init__(cause)
        self.cause, self.limits = cause, limits
        self.category: Category = category


def crossing(
    rising: Callable[[float], float],
    level: float,
    start: float,
    scale: float,
    tol: float = 1e-4,
    *,
    horizon: float = np.inf,
) -> float:
    """Find where a mostly rising function, of slope about 1 / `scale`, crosses `level`.

    The answer is infinite if there is no crossing within `horizon` of the start.

    Signed roots of test statistics are nearly straight, so secant steps need two or three
    evaluations. Bisection takes over at jumps and infinite values. The last step, which is
    shorter than `tol` scales, is taken without evaluating again.
    """
    low, high, here = -np.inf, np.inf, start
    last_point, last_excess = np.nan, np.nan
    longest_step = 2 * scale
    for _ in range(_MAX_STEPS):
        excess = rising(here) - level
        if np.isnan(excess):
            return np.nan
        if abs(excess) >= 1e6:
            # A secant through so large a value would stop the search where it stands.
            excess = np.copysign(np.inf, excess)
        low, high = (here, high) if excess < 0 else (low, here)

        step = -excess * scale
        step_is_trusted = abs(excess) < 1e-3 * tol
        if np.isfinite(excess) and np.isfinite(last_excess):
            slope = (excess - last_excess) / (here - last_point)
            step = -excess / slope if slope > 0 else -np.sign(excess) * np.inf
            step_is_trusted |= abs(excess) < min(30 * tol, abs(last_excess))
        if (step_is_trusted and abs(step) <= tol * scale) or here + step == here:
            return float(here + step)
        if high - low <= 0.01 * tol * scale:
            return float((low + high) / 2)

        stalled = abs(excess) > abs(last_excess) / 2
        last_point, last_excess = here, excess
        if np.isfinite(high - low):
            here = here + step if low < here + step < high and not stalled else (low + high) / 2
            if here in (low, high):
                break
        else:
            # The crossing isn't bracketed yet, so the steps may grow.
            here += np.clip(step, -longest_step, longest_step)
            longest_step *= 2
            if abs(here - start) > min(_HORIZON * scale, horizon):
                return float(np.copysign(np.inf, here - start))
    return float(here)
