"""The coupling of the steps, added up over pairs of rows, which suits many small strata.

The coupling ties two rows only if they share a risk set. So the cost is that of the pairs within
strata, however many steps the curves have.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from isomodels._cox.risk_sets import RiskSets
from isomodels._linalg.bases import Blocks
from isomodels._types import Floats, Ints

# Subtracting running sums may cost a pair this factor of its precision.
_MOST_CANCELLATION = 1e6


def _running(values: Floats, strata: Ints) -> Floats:
    """Return the running sums within each stratum, by doubling, so that nothing is subtracted."""
    sums, lag = values.copy(), 1
    while (same := strata[lag:] == strata[:-lag]).any():
        sums[lag:] += sums[:-lag] * same
        lag *= 2
    return sums


class Pairs:
    """The entries of C, for rows in an order that puts each pair a short distance apart.

    `squares` holds each slot's sums of weight * f**k / denominator**2, for k = 0 alone or up to 2.
    """

    def __init__(self, sets: RiskSets, risk: Floats, squares: list[Floats]) -> None:
        spells = sets.spells
        sizes = sets.stratum_sizes[spells.stratum]
        # Large strata come first, and within each the rows leave in turn, those that fail first.
        order = np.lexsort([~spells.event, sets.stop, -sizes])
        self._order = order = order[sets.ever_at_risk[order]]
        self._sizes, self._risk = sizes[order], risk[order]
        self._first, self._stop = sets.first[order], sets.stop[order]
        self._event, last = spells.event[order], self._stop - 1
        running = _running(squares[0], sets.stratum)
        self._until_exit = running[last]
        before_slot = np.r_[0.0, running[:-1] * (np.diff(sets.stratum) == 0)]
        self._before_entry = before_slot[self._first]
        # What a pair gains if both rows fail at once, under Efron's rule.
        self._tied = None
        if len(squares) > 1:
            self._until_exit -= self._event * squares[1][last]
            self._tied = self._event * (squares[2] - squares[1])[last]

    def are_accurate(self, mean_weight: float) -> bool:
        """Say whether the slots before a late entry can be subtracted without much rounding."""
        largest = self._risk.max() ** 2 * self._before_entry.max()
        return bool(largest <= _MOST_CANCELLATION * mean_weight)

    def _diagonals(self) -> Iterator[tuple[slice, slice, Floats]]:
        """Yield the earlier rows, the later rows and the entries of each upper diagonal."""
        counts = np.bincount(self._sizes)[:0:-1].cumsum()[::-1]
        for lag, count in enumerate(counts):
            early, late = slice(count - lag), slice(lag, count)
            entry = np.maximum(self._before_entry[early], self._before_entry[late])
            entries, stop = self._until_exit[early] - entry, self._stop[early]
            if self._tied is not None:
                entries += self._tied[early] * (self._event[late] & (self._stop[late] == stop))
            entries *= (self._first[late] < stop) & (stop <= self._stop[late])
            entries *= self._risk[early]
            entries *= self._risk[late]
            yield early, late, entries if lag else entries / 2

    def gram(self, bases: list[Blocks]) -> Floats:
        """Return B.T @ C @ B, where B holds some sets of blocks side by side."""
        starts = np.cumsum([0, *(basis.size for basis in bases)])
        size = int(starts[-1])
        columns = [b.labels[self._order] + start for b, start in zip(bases, starts, strict=False)]
        cells = list(product([size * each for each in columns], columns))
        upper = np.zeros(size * size)
        for early, late, entries in self._diagonals():
            for row, column in cells:
                np.add.at(upper, row[early] + column[late], entries)
        return np.asarray(upper.reshape(size, size) + upper.reshape(size, size).T)
