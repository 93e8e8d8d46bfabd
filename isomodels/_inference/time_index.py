"""Whether the labels of the rows show that they aren't one series in time order."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd


def _times(index: pd.Index[Any]) -> Any:
    """Return the labels as dates or durations, or None if they are neither."""
    if isinstance(index, pd.MultiIndex):
        # A time that several rows share belongs to a panel, which has no one order.
        levels = (_times(index.get_level_values(level)) for level in range(index.nlevels))
        return next((times for times in levels if times is not None and times.is_unique), None)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    try:
        if isinstance(index, pd.PeriodIndex):
            return index.to_timestamp()
        if index.inferred_type in ("date", "datetime", "datetime64"):
            return pd.DatetimeIndex(index)
    except (TypeError, ValueError):  # Mixed time zones, or dates out of pandas' range.
        pass
    return None


def _clocks(times: Any) -> Iterator[Any]:
    """Yield the times as counted by each clock on which a series may be evenly spaced."""
    yield times.asi8
    if isinstance(times, pd.TimedeltaIndex):
        return
    # Local days are evenly spaced though the clocks change.
    local = times.tz_localize(None)
    yield local.asi8
    days = local.to_numpy().astype("datetime64[D]")
    if np.is_busday(days).all():
        yield np.busday_count(days[0], days)
    # A weekly or monthly figure may be dated on any day of its week or month.
    yield days.astype(np.int64) - local.day_of_week.to_numpy()
    months = days.astype("datetime64[M]").astype(np.int64)
    yield months
    yield 2 * months + (local.day.to_numpy() > 15)
    yield 2 * months + (local.day.to_numpy() >= 15)
    yield local.year.to_numpy()


def _is_evenly_spaced(times: Any) -> bool:
    if len(times) < 3 or times.freq is not None:
        return True
    for ticks in _clocks(times):
        steps = np.diff(ticks)
        if steps[0] and (steps == steps[0]).all():
            return True
    # pandas also knows business hours, and days such as each month's third Friday.
    return times.inferred_freq is not None


def disorder(index: pd.Index[Any]) -> str | None:
    """Say how a time index breaks the rule that neighbouring rows are one period apart.

    It is None for labels that aren't times. Reversed order is no fault, since lags run both ways.
    """
    times = _times(index)
    if times is None:
        return None
    if times.hasnans:
        times = times.dropna()
    if not (times.is_monotonic_increasing or times.is_monotonic_decreasing):
        return "the time index isn't sorted. Sort the rows first, as with data.sort_index()."
    if not times.is_unique:
        times = times.unique()
    if _is_evenly_spaced(times):
        return None
    widest = int(np.abs(np.diff(times.asi8)).argmax())
    ends = [str(time).removesuffix(" 00:00:00") for time in times[widest : widest + 2]]
    return (
        f"the time index of the fitted rows has gaps, the widest from {ends[0]} to {ends[1]}. "
        "Fill them in or, if the rows are meant as neighbours, use data.reset_index()."
    )
