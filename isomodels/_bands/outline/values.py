"""The observed values of a curve's variable, thinned so that a file stays small."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isomodels._bands.support import Blend, Brackets, Support
from isomodels._bands.wald.hats import Hats
from isomodels._types import Floats, Ints, Mask, Points

# Up to this many distinct values are all kept, so that every interval stays exactly as it was.
MOST_VALUES = 2000
# Among more, both ends of this many gaps are kept.
_WIDEST_GAPS = 500


def values_to_keep(support: Support, wanted: Ints) -> Ints:
    """Return the numbers of the observed values to keep, among them the wanted ones."""
    if len(support.values) <= MOST_VALUES or support.has_levels:
        return np.arange(len(support.values))
    ends = np.array([(run.start, run.stop - 1) for run in support.runs.values()])
    return np.union1d(ends, wanted)


def beside_wide_gaps(hats: Hats, heights: Floats) -> Ints:
    """Return the numbers of the values on both sides of the gaps that widen an interval most.

    A gap does so by its share of the distance between two knots, and the more where the broken
    line is steep.
    """
    rises = np.abs(np.diff(heights, append=heights[-1]))
    rises += rises.mean() or 1.0
    at = hats.at(np.arange(len(hats.support.values)))
    travelled = (rises.cumsum() - rises)[at.left] + at.shares * rises[at.left]
    gaps = np.argsort(-np.diff(travelled), kind="stable")[:_WIDEST_GAPS]
    return np.concatenate([gaps, gaps + 1])


@dataclass(frozen=True)
class ThinnedSupport(Support):
    """Some of the observed values. A point among those that were left out counts as observed."""

    # For each value, whether others were left out between it and the next.
    crowded: Mask

    def brackets(self, points: Points) -> Brackets:
        found = super().brackets(points)
        below, above = self._neighbours(points)[1:3]
        in_crowd = (below >= 0) & (above > below) & self.crowded[below]
        # Every knot was kept, so this is the broken line's own height at the point.
        line = self._line(below, above, points.columns[0])
        own = Blend(below, above, np.where(in_crowd, line.share, 0.0))
        return Brackets(
            found.low.unless(in_crowd, own),
            found.high.unless(in_crowd, own),
            found.open_sides & ~in_crowd[:, None],
            found.observed | in_crowd,
        )
