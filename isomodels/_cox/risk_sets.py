"""Which rows are at risk at each event time, and sums over them in a time that is linear in both.

A *slot* is a stratum and a time at which it has an event. The slots are sorted by stratum and then
by time, so each row is at risk on one unbroken run of them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import Blocks, as_sparse
from isomodels._linalg.ordering import distinct
from isomodels._types import Floats, Ints, Mask


@dataclass(frozen=True)
class Spells:
    """Each row's time at risk, which is entry < t <= exit. Times are ranks, counted from 1."""

    entry: Ints
    exit: Ints
    event: Mask
    stratum: Ints

    def take(self, rows: Ints | slice) -> Self:
        """Return some of the rows."""
        return type(self)(self.entry[rows], self.exit[rows], self.event[rows], self.stratum[rows])

    def parted(self, layers: Ints | Mask) -> Self:
        """Return the same spells, with each stratum split by some further labels."""
        return replace(self, stratum=distinct(self.stratum * (layers.max() + 1) + layers)[1])


def _in_parts(add_up: Callable[[Floats], Floats], values: Floats, n_parts: int) -> Floats:
    """Apply a map that only adds and subtracts, with `n_parts` times the usual precision.

    Each part but the last is rounded to a grid so coarse that all its sums are exact.
    """
    if n_parts == 1:
        return add_up(values)
    grid = np.ldexp(4.0, np.frexp(np.abs(values).sum(axis=0))[1])
    coarse = (values + grid) - grid
    return add_up(coarse) + _in_parts(add_up, values - coarse, n_parts - 1)


class RiskSets:
    """The slots of some spells, and the 0/1 matrix with a row for each slot's risk set."""

    def __init__(self, spells: Spells) -> None:
        self.spells = spells
        n_times = int(spells.exit.max()) + 1
        origin = spells.stratum.astype(np.int64) * n_times
        # The rows that end in an event, and their slots.
        self.events = np.flatnonzero(spells.event)
        keys, self.slot_of_event = distinct((origin + spells.exit)[self.events])
        self.stratum, self.time = np.divmod(keys, n_times)
        self.size = len(keys)
        # A row is at risk in the slots first <= slot < stop.
        self.first = keys.searchsorted(origin + spells.entry, "right")
        self.stop = keys.searchsorted(origin + spells.exit, "right")
        self.ever_at_risk: Mask = self.first < self.stop
        self.first[~self.ever_at_risk] = self.stop[~self.ever_at_risk] = 0
        # Whether running sums must take some rows out again, which can cancel all their digits.
        self.subtracts = bool(self.first.any())
        self.n_events = np.bincount(self.slot_of_event, minlength=self.size)

    @cached_property
    def stratum_sizes(self) -> Ints:
        """The number of rows in each stratum that are ever at risk."""
        stratum = self.spells.stratum
        return np.bincount(stratum[self.ever_at_risk], minlength=stratum.max() + 1)

    @cached_property
    def tied_before(self) -> Floats:
        """For each event, the share of its slot's events that come before it in some order."""
        order, shares = np.argsort(self.slot_of_event), np.empty(len(self.events))
        slots = self.slot_of_event[order]
        places = np.arange(len(order)) - (self.n_events.cumsum() - self.n_events)[slots]
        shares[order] = places / self.n_events[slots]
        return shares

    @cached_property
    def _changes(self) -> sparse.csc_array:
        """The matrix that adds each row at its `stop`, and takes it away at its `first`."""
        changes = as_sparse(Blocks(self.stop, self.size + 1))
        if self.subtracts:
            changes = changes - as_sparse(Blocks(self.first, self.size + 1))
        return changes.T

    @cached_property
    def _slots_of_events(self) -> sparse.csc_array:
        return as_sparse(Blocks(self.slot_of_event, self.size)).T

    def over_events(self, values: Floats) -> Floats:
        """Sum a value, or a row of them, for each event onto the slots."""
        return np.asarray(self._slots_of_events @ values)

    def over_rows(self, values: Floats, n_parts: int = 1) -> Floats:
        """Sum a value, or a row of them, for each row over every slot's risk set."""

        def add_up(part: Floats) -> Floats:
            return np.asarray((self._changes @ part)[:0:-1].cumsum(axis=0)[::-1])

        return _in_parts(add_up, values, n_parts)

    def over_slots(self, values: Floats, n_parts: int = 1) -> Floats:
        """Sum a value, or a row of them, for each slot over every row's time at risk."""

        def add_up(part: Floats) -> Floats:
            running = np.zeros((self.size + 1, *part.shape[1:]))
            np.cumsum(part, axis=0, out=running[1:])
            sums = running.take(self.stop, axis=0)
            if self.subtracts:
                sums -= running.take(self.first, axis=0)
            return sums

        return _in_parts(add_up, values, n_parts)

    def outliving(self, rows: Mask) -> Mask:
        """Mark the rows that are at risk at an event of a marked row."""
        slots = self.over_events(rows[self.events].astype(float))
        return self.over_slots(slots) > 0

    def failing_beside(self, rows: Mask) -> Mask:
        """Mark the rows that have their event while a marked row is at risk."""
        failing = np.zeros(len(rows), dtype=bool)
        failing[self.events] = (self.over_rows(rows.astype(float)) > 0)[self.slot_of_event]
        return failing
