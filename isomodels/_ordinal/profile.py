"""The thresholds that fit best at a given predictor, and how they follow it.

Let T be the Hessian in the thresholds, which is tridiagonal, and let P hold the mixed derivatives
in the rows' predictors and the thresholds. The best thresholds move by T^-1 P' times a change in
the predictor. So the Hessian of the profile is a diagonal less P T^-1 P', the Schur complement.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from isomodels._families.binomial import Binomial
from isomodels._inference.scores import Columns
from isomodels._linalg.bases import Blocks, as_sparse, sparse_rows, sum_onto
from isomodels._linalg.coupling import Coupling
from isomodels._linalg.span import Span
from isomodels._ordinal.chances import Interval
from isomodels._types import Floats, Ints, Mask

_MOST_STEPS = 100
# The search ends with a step that gains less than this in log-likelihood, for each unit of weight.
_SETTLED = 1e-14
# A last step that is longer than this runs along a flat direction, and isn't taken.
_SHORT = 1e-3
# Up to this many cuts, P is quicker to use as a dense matrix.
_FEW_CUTS = 8


class Layout:
    """The levels that have weight, and the cuts between them.

    A level with no weight has none of the probability. Its two thresholds are then one cut, or one
    of them is infinite. The cut nearest to the `anchor` threshold is held at zero.
    """

    def __init__(
        self, y: Floats, weight: Floats, n_levels: int, anchor: int, dropped: Mask | None
    ) -> None:
        """Leave out the `dropped` bounds, which are marked in a row of lower and one of upper."""
        codes = y.astype(np.intp)
        totals = np.bincount(codes, weight, n_levels)
        places = (totals > 0).cumsum() - 1
        self.weight, self.totals = weight, totals[totals > 0]
        self.n_cuts = max(len(self.totals) - 1, 0)
        # The cut that each threshold is, from -1 for minus infinity to `n_cuts` for infinity.
        self.cut_of: Ints = places[:-1]
        # Each row's level among those that have weight.
        self.level: Ints = places.clip(0)[codes]
        self.pinned = int(np.clip(self.cut_of[anchor], 0, max(self.n_cuts - 1, 0)))
        self._dropped = dropped
        # The inner levels whose two cuts must stay in order, since some row has both as bounds.
        self._closed: Mask | slice = slice(None)
        if dropped is not None:
            closed = np.bincount(self.level, weight * ~dropped.any(axis=0), self.n_cuts + 1)
            self._closed = closed[1:-1] > 0

    def bounds(self, cuts: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return each row's lower and upper bound."""
        edges = np.concatenate([[-np.inf], cuts, [np.inf]])
        lower, upper = edges[self.level] - eta, edges[1:][self.level] - eta
        if self._dropped is not None:
            lower[self._dropped[0]], upper[self._dropped[1]] = -np.inf, np.inf
        return lower, upper

    def least_width(self, cuts: Floats) -> float:
        """Return the least distance between two cuts that must be in order, but at most 1."""
        return float((cuts[1:] - cuts[:-1])[self._closed].min(initial=1.0))

    def thresholds(self, cuts: Floats) -> Floats:
        """Return every threshold, given the cuts."""
        return np.concatenate([[-np.inf], cuts, [np.inf]])[self.cut_of + 1]

    def cuts(self, thresholds: Floats) -> Floats:
        """Return the cuts, given every threshold."""
        return thresholds[self.cut_of.searchsorted(np.arange(self.n_cuts))]

    def marginal_cuts(self, latent: Binomial) -> Floats:
        """Return the cuts that fit best where the predictor is zero."""
        below = self.totals.cumsum()[:-1] / self.totals.sum()
        return latent.link(below.clip(1e-300, 1 - 1e-16))


def _products(columns: Columns, span: Span) -> Floats:
    """Return `columns.T @ span`."""
    if isinstance(columns, np.ndarray):
        return span.weighted_sums(columns, np.ones(len(columns))).T
    across = columns.T.tocsr()
    with_bases = [(across @ as_sparse(basis)).toarray() for basis in span.bases]
    sums = np.hstack([across @ span.x, *with_bases])
    return sums if span.shift is None else sums - np.outer(across.sum(axis=1), span.shift)


class Profile(Coupling):
    """The likelihood at some cuts. As a `Coupling` it is P T^-1 P'."""

    def __init__(self, latent: Binomial, layout: Layout, eta: Floats, cuts: Floats) -> None:
        self.latent, self.layout, self.eta, self.cuts = latent, layout, eta, cuts
        self.rows = Interval(latent, *layout.bounds(cuts, eta))
        self.deviance = -2 * float(layout.weight @ self.rows.log_chance)

    def _by_level(self, values: Floats) -> Floats:
        layout = self.layout
        return sum_onto(Blocks(layout.level, layout.n_cuts + 1), layout.weight * values)

    def by_cut(self, lower: Floats, upper: Floats) -> Floats:
        """Add up, with the weights, one value for each row's lower cut and one for its upper."""
        return self._by_level(lower)[1:] + self._by_level(upper)[:-1]

    def _on_cuts(self, lower: Floats, upper: Floats) -> Columns:
        """Return the same values as a matrix, with a column for each cut."""
        layout, entries = self.layout, np.column_stack([lower, upper])
        # A row has no entry for an infinite bound, so that bound may share a column.
        columns = (layout.level[:, None] + [-1, 0]).clip(0, layout.n_cuts - 1)
        matrix = sparse_rows(entries * layout.weight[:, None], columns, layout.n_cuts)
        return matrix.toarray(order="F") if layout.n_cuts <= _FEW_CUTS else matrix

    @cached_property
    def pulls(self) -> tuple[Floats, Floats]:
        """The two entries of each row of P, before the weights."""
        return self.rows.pulls

    @cached_property
    def mixed(self) -> Columns:
        """P."""
        return self._on_cuts(*self.pulls)

    @cached_property
    def cut_scores(self) -> Columns:
        """The slope of each row's log-likelihood in each cut."""
        return self._on_cuts(-self.rows.slopes[0], self.rows.slopes[1])

    @cached_property
    def _factor(self) -> Floats:
        """The Cholesky factor of T in banded form, with the pinned cut tied to no other."""
        within = self._by_level(self.rows.slopes[0] * self.rows.slopes[1])
        diagonal = self.by_cut(*self.pulls) + within[:-1] + within[1:]
        # Far from every row, a cut has no curvature at all.
        bands = np.array([-within[:-1], diagonal * (1 + 1e-14) + 1e-100])
        bands[0, self.layout.pinned : self.layout.pinned + 2] = 0
        return np.asarray(lapack.dpbtrf(bands)[0])

    def solve(self, sums: Floats) -> Floats:
        """Multiply by T^-1, whose row and column for the pinned cut are zero."""
        if not sums.size:
            return np.zeros(sums.shape)
        solution = lapack.dpbtrs(self._factor, sums)[0]
        solution[self.layout.pinned] = 0
        return np.asarray(solution)

    def follow(self, columns: Floats) -> Floats:
        """Return how the best cuts move as the predictor moves along each column."""
        return self.solve(self.mixed.T @ columns)

    def times(self, columns: Floats) -> Floats:
        return np.asarray(self.mixed @ self.follow(columns))

    def gram(self, span: Span) -> Floats:
        sums = _products(self.mixed, span)
        gram = sums.T @ self.solve(sums)
        return np.asarray((gram + gram.T) / 2)

    def score_residuals(self, columns: Floats) -> Floats:
        """Return each row's part in the profile's score along some columns."""
        direct = columns * (self.layout.weight * self.rows.score)[:, None]
        return np.asarray(direct + self.cut_scores @ self.follow(columns))

    def _moved(self, step: Floats) -> Profile | None:
        """Return the likelihood after a step, if the cuts stay in order."""
        cuts = self.cuts + step
        in_order = self.layout.least_width(cuts) > 0
        return Profile(self.latent, self.layout, self.eta, cuts) if in_order else None

    def maximum(self) -> tuple[float, Floats]:
        """Return the least deviance at this predictor and its cuts, by Newton's method."""
        here, least_gain = self, _SETTLED * self.layout.totals.sum()
        longest = 5 + float(np.ptp(self.eta))
        for _ in range(_MOST_STEPS if self.layout.n_cuts > 1 else 0):
            gradient = here.by_cut(-here.rows.slopes[0], here.rows.slopes[1])
            step = here.solve(gradient)
            # In a tail the loss is nearly a straight line, and a whole step would be enormous.
            length = float(np.abs(step).max())
            step *= longest / max(length, longest)
            gain = float(step @ gradient)
            if gain < least_gain:
                if length < _SHORT * self.layout.least_width(here.cuts):
                    return max(here.deviance - gain, 0.0), here.cuts + step
                break
            for _ in range(50):
                trial = here._moved(step)
                if trial is not None and trial.deviance <= here.deviance * (1 + 1e-14):
                    break
                step /= 2
            else:
                break
            here = trial
        return here.deviance, here.cuts
