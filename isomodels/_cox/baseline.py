"""The baseline hazard, by the fit's own rule for ties, and the survival curves that it gives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isomodels._cox.follow_up import FollowUp
from isomodels._cox.partial import PartialLikelihood
from isomodels._linalg.ordering import by_label
from isomodels._storage.codec import Tree
from isomodels._types import Floats, Ints


@dataclass(frozen=True)
class Baseline:
    """The hazard of a row whose log hazard ratio is zero. It holds no row but for its time."""

    # The event times of each stratum in turn, and where each stratum's begin and the last end.
    times: Floats
    starts: Ints
    # The log of the rise in the cumulative hazard at each of those times.
    log_hazards: Floats
    # The last time at which each stratum had a row at risk; NaN if it has no row with weight.
    ends: Floats

    @classmethod
    def of(
        cls, partial: PartialLikelihood, shifts: Floats, follow_up: FollowUp, live: Ints | slice
    ) -> Baseline:
        """Return the baseline, given how far each row's predictor lies above its log hazard ratio.

        Beyond an infinite jump that is infinite, and the baseline's rise is then 0 or infinite.
        """
        sets, spells = partial.sets, follow_up.spells.take(live)
        rows = np.empty(sets.size, dtype=np.intp)
        rows[sets.slot_of_event] = sets.events
        log_hazards = np.log(partial.hazards) - partial.origins[sets.stratum] + shifts[rows]
        # The likelihood's strata may have been split at infinite jumps. These are the user's.
        stratum = spells.stratum[rows]
        order = np.lexsort([sets.time, stratum])
        last = np.zeros(follow_up.spells.stratum.max() + 1, dtype=np.intp)
        np.maximum.at(last, spells.stratum, spells.exit)
        return cls(
            times=follow_up.times[sets.time[order]],
            starts=stratum[order].searchsorted(np.arange(len(last) + 1)),
            log_hazards=log_hazards[order],
            ends=np.where(last > 0, follow_up.times[last], np.nan),
        )

    def to_tree(self) -> Tree:
        """Return the baseline as a saved file holds it."""
        return {
            "times": self.times,
            "starts": self.starts,
            "log_hazards": self.log_hazards,
            "ends": self.ends,
        }

    @classmethod
    def from_tree(cls, saved: Tree) -> Baseline:
        """Undo `to_tree`."""
        return cls(saved["times"], saved["starts"], saved["log_hazards"], saved["ends"])

    def event_times(self, stratum: int) -> Floats:
        """Return the times at which one stratum's curves fall."""
        return self.times[self.starts[stratum] : self.starts[stratum + 1]]

    def survival(self, log_ratios: Floats, strata: Ints, times: Floats) -> Floats:
        """Return the chance that each row outlives each time; NaN where infinities cancel."""
        chances = np.empty((len(log_ratios), len(times)))
        for stratum, rows in by_label(strata):
            log_hazards = self.log_hazards[self.starts[stratum] : self.starts[stratum + 1]]
            n_passed = self.event_times(stratum).searchsorted(times, "right")
            with np.errstate(over="ignore", invalid="ignore"):
                running = np.r_[-np.inf, np.logaddexp.accumulate(log_hazards)][n_passed]
                found = np.exp(-np.exp(log_ratios[rows, None] + running))
            chances[rows] = np.where(n_passed == 0, 1.0, found)
        return chances
