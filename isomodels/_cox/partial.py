"""The partial likelihood at one predictor, with its derivatives.

A row's *risk* is its weight times exp(eta). In a slot, let S be the risk of all who are at risk,
and D that of the d rows that fail. Efron's rule gives the j-th of those events the denominator
S - f D, where f = j / d for j from 0, and their mean weight. Breslow's rule has f = 0.

The Hessian is diag(expected events) - C. The coupling C adds up p p' over the events, with their
weights, where p holds each row's share in the event's denominator.
"""

from __future__ import annotations

from copy import copy
from functools import cached_property
from math import ceil, log
from typing import Self

import numpy as np
from scipy import sparse

from isomodels._cox.pairs import Pairs
from isomodels._cox.risk_sets import RiskSets
from isomodels._linalg.bases import Blocks, as_sparse, sparse_rows
from isomodels._linalg.coupling import Coupling
from isomodels._linalg.span import Span
from isomodels._solver.loss import Derivatives
from isomodels._types import Floats

# No risk is taken to be further below its stratum's greatest, so that its square is still a float.
LEAST_LOG_RISK = -320.0
# The share of a risk set that may leave or join it within one bin of `rough_gram`.
_TURNOVER = 0.03
# The most numbers in the dense matrix of a span, and in its table of bins.
_DENSE_CELLS, _TABLE_CELLS = 400_000, 8_000_000


class PartialLikelihood(Coupling):
    """The likelihood of who fails in each risk set. As a coupling, it is the matrix C."""

    def __init__(self, sets: RiskSets, weight: Floats, eta: Floats, *, efron: bool) -> None:
        self.sets, stratum = sets, sets.spells.stratum
        counted = sets.ever_at_risk & (weight > 0)
        log_risk = np.where(counted, eta, -np.inf)
        # What each stratum's predictors are measured from, so that none overflows.
        self.origins = np.full(stratum.max() + 1, -1e300)
        np.maximum.at(self.origins, stratum, log_risk)
        log_risk -= self.origins.take(stratum)
        self._log_risk_of_events = log_risk[sets.events]
        self.risk = weight * np.exp(log_risk.clip(min=LEAST_LOG_RISK)) * counted
        least = self.risk.min(where=self.risk > 0, initial=np.inf)
        self._log_range = log(self.risk.sum()) - log(least) if least < np.inf else 0.0

        slots = sets.slot_of_event
        self._event_weight = weight[sets.events]
        self._slot_weight = sets.over_events(self._event_weight)
        self._mean_weight = (self._slot_weight / sets.n_events)[slots]
        # The fraction f of each event, unless all are zero.
        self._gone = sets.tied_before if efron and sets.size < len(slots) else None
        self.totals = sets.over_rows(self.risk, self._n_parts(1e-13))
        self._denominators = self.totals[slots]
        if self._gone is not None:
            self._denominators -= self._gone * sets.over_events(self.risk[sets.events])[slots]
        # What each slot's term in the derivatives is multiplied by; see `scaled`.
        self._factors: Floats | float = 1.0

    def _n_parts(self, error: float) -> int:
        """Return how many parts the running sums need, to give the least risk this closely."""
        if not self.sets.subtracts:
            return 1
        lacking = self._log_range + log(np.finfo(float).eps / error)
        return 1 + max(ceil(lacking / -log(8 * np.finfo(float).eps * len(self.risk))), 0)

    def scaled(self, factors: Floats) -> Self:
        """Return the derivatives with each slot's term multiplied by a factor."""
        other = copy(self)
        other._factors = factors
        for name in "_hazards", "_squares", "expected", "score":
            vars(other).pop(name, None)
        return other

    @property
    def underflows(self) -> bool:
        """Whether some event's risk is too far below its stratum's greatest to be held."""
        return bool(self._log_risk_of_events.min() < LEAST_LOG_RISK)

    @property
    def _perfect_denominators(self) -> Floats:
        """The denominators if those who fail had equal predictors of 0, and no other had risk."""
        whole = self._slot_weight[self.sets.slot_of_event]
        return whole if self._gone is None else whole * (1 - self._gone)

    @property
    def ceiling(self) -> float:
        """The log-likelihood that no predictor can exceed, from which the deviance is measured."""
        return -float(self._mean_weight @ np.log(self._perfect_denominators))

    @property
    def deviance(self) -> float:
        """Twice the distance of the log-likelihood below its `ceiling`."""
        logs = np.log(self._denominators / self._perfect_denominators)
        terms = self._mean_weight * logs - self._event_weight * self._log_risk_of_events
        return max(2 * float(terms.sum()), 0.0)

    def _slot_sums(self, power: int) -> list[Floats]:
        """Sum weight * f**k / denominator**power over each slot's events, for k up to `power`."""
        terms = self._mean_weight / self._denominators**power
        more = [] if self._gone is None else [terms * self._gone**k for k in range(1, power + 1)]
        return [self._factors * self.sets.over_events(each) for each in (terms, *more)]

    @cached_property
    def _hazards(self) -> list[Floats]:
        return self._slot_sums(1)

    @cached_property
    def _squares(self) -> list[Floats]:
        return [sums[:, None] for sums in self._slot_sums(2)]

    @property
    def hazards(self) -> Floats:
        """The rise in the cumulative hazard at each slot, for a predictor at its origin."""
        return self._hazards[0]

    @cached_property
    def expected(self) -> Floats:
        """Each row's expected number of events, times its weight."""
        sets = self.sets
        cumulative = sets.over_slots(self.hazards, self._n_parts(1e-13))
        if self._gone is not None:
            cumulative[sets.events] -= self._hazards[1][sets.slot_of_event]
        return np.asarray(self.risk * cumulative)

    @cached_property
    def score(self) -> Floats:
        """Each row's martingale residual, times its weight."""
        sets, score = self.sets, -self.expected
        factors = np.broadcast_to(self._factors, sets.size)[sets.slot_of_event]
        score[sets.events] += self._event_weight * factors
        return score

    @property
    def derivatives(self) -> Derivatives:
        """The derivatives, as the solver and the inference take them."""
        return Derivatives(self.score.copy(), self.expected, self, self.score_residuals)

    def _moments(self, columns: Floats, error: float = 1e-8) -> list[Floats]:
        """Sum risk times the columns over those at risk and, under Efron's rule, those who fail."""
        weighted = np.multiply(columns, self.risk[:, None], order="C")
        moments = [self.sets.over_rows(weighted, self._n_parts(error))]
        if self._gone is not None:
            moments.append(self.sets.over_events(weighted[self.sets.events]))
        return moments

    def _coupled(self, moments: list[Floats]) -> list[Floats]:
        """Return what C takes each of the moments to. The transpose of `_moments` then follows."""
        if self._gone is None:
            return [self._squares[0] * moments[0]]
        (at_risk, failing), (plain, mixed, square) = moments, self._squares
        return [plain * at_risk - mixed * failing, square * failing - mixed * at_risk]

    def _onto_rows(self, parts: list[Floats]) -> Floats:
        sets = self.sets
        sums = sets.over_slots(parts[0], self._n_parts(1e-8))
        if self._gone is not None:
            sums[sets.events] += parts[1][sets.slot_of_event]
        sums *= self.risk[:, None]
        return sums

    def times(self, columns: Floats) -> Floats:
        return self._onto_rows(self._coupled(self._moments(columns)))

    def score_residuals(self, columns: Floats) -> Floats:
        """Return each row's contribution to the columns' scores (Lin and Wei 1989)."""
        sets, moments = self.sets, self._moments(columns)
        means = self.hazards[:, None] * moments[0]
        if self._gone is not None:
            means -= self._hazards[1][:, None] * moments[1]
        means /= self._slot_weight[:, None]
        residuals = self._onto_rows(self._coupled(moments))
        residuals += self.score[:, None] * columns
        residuals[sets.events] -= self._event_weight[:, None] * means[sets.slot_of_event]
        return residuals

    def firth_correction(self, span: Span, inverse: Floats) -> Floats | float:
        """Measure each row's variance from its risk sets' means (Heinze and Schemper 2001).

        In a large sample those are close to the overall mean, and the correction is left out.
        """
        if len(self.risk) * span.size > _DENSE_CELLS:
            return 0.0
        sets, slots, columns = self.sets, self.sets.slot_of_event, span.apply(np.eye(span.size))
        moments = self._moments(columns)
        means = moments[0][slots]
        if self._gone is not None:
            means -= self._gone[:, None] * moments[1][slots]
        means /= self._denominators[:, None]
        terms = ((means @ inverse) * means).sum(axis=1) * self._mean_weight / self._denominators
        parts = [terms] if self._gone is None else [terms, -self._gone * terms]
        of_means = self._onto_rows([sets.over_events(part[:, None]) for part in parts])[:, 0]
        mixed = (columns @ inverse) * self._onto_rows(self._coupled(moments))
        return np.asarray(of_means - mixed.sum(axis=1))

    def gram(self, span: Span) -> Floats:
        if len(self.risk) * span.size > _DENSE_CELLS:
            by_pairs = self._gram_by_pairs(span)
            return super().gram(span) if by_pairs is None else by_pairs
        # Under separation the Hessian is a tiny difference, which rounding could turn negative.
        moments = self._moments(span.apply(np.eye(span.size)), 1e-14)
        gram = np.sum([a.T @ b for a, b in zip(moments, self._coupled(moments), strict=True)], 0)
        return np.asarray((gram + gram.T) / 2)

    def _pairs_are_few(self, span: Span) -> bool:
        """Say whether a visit to each pair in a stratum costs less than a pass for each step."""
        blocks = [basis for basis in span.bases if isinstance(basis, Blocks)]
        visits = float(np.sum(self.sets.stratum_sizes**2.0)) * (1 + len(blocks) ** 2)
        return visits < 3 * len(self.risk) * sum(basis.size for basis in blocks)

    def _gram_by_pairs(self, span: Span) -> Floats | None:
        """Return `gram` with the steps' part from pairs of rows; None where that doesn't pay."""
        if span.shift is not None or not self._pairs_are_few(span):
            return None
        pairs = Pairs(self.sets, self.risk, [sums[:, 0] for sums in self._squares])
        if not pairs.are_accurate(float(self._event_weight.mean())):
            return None
        is_step, blocks = np.zeros(span.size, dtype=bool), []
        for basis, here in zip(span.bases, span.slices, strict=True):
            if isinstance(basis, Blocks):
                is_step[here] = True
                blocks.append(basis)
        gram, ones = np.empty((span.size, span.size)), np.ones(len(self.risk))
        gram[np.ix_(is_step, is_step)] = pairs.gram(blocks)
        for column in np.flatnonzero(~is_step).tolist():
            values = span.apply(np.eye(span.size, 1, -column))
            gram[column] = gram[:, column] = span.weighted_sums(self.times(values), ones)[:, 0]
        return gram

    def rough_gram(self, span: Span) -> Floats:
        """Replace each p by its mean over a bin of slots, in which the risk set hardly changes.

        That takes a few passes over the rows, however many columns the span has.
        """
        is_small = len(self.risk) * span.size <= _DENSE_CELLS
        if is_small or self._pairs_are_few(span) or self._n_parts(1e-4) > 1:
            return self.gram(span)
        sets = self.sets
        moving = sum(np.bincount(end, self.risk, sets.size + 1) for end in (sets.first, sets.stop))
        turnover = np.minimum(np.asarray(moving)[:-1] / self.totals, 1).cumsum() // _TURNOVER
        opens_bin = np.r_[True, np.diff(turnover) > 0, True]
        starts, bins = np.flatnonzero(opens_bin), opens_bin.cumsum() - 1
        if len(starts) * span.size > _TABLE_CELLS:
            return self.gram(span)

        # A row gathers all the hazard of the bins that it spans, and part of those at its ends.
        running = np.r_[0.0, self.hazards.cumsum()]
        into_bin = running - running[starts][bins]
        ends = np.column_stack([bins[sets.stop], bins[sets.first]])
        signed = np.column_stack([self.risk, -self.risk])
        whole = _table(sparse_rows(signed, ends, len(starts)), span)[:0:-1].cumsum(axis=0)[::-1]
        signed *= np.column_stack([into_bin[sets.stop], into_bin[sets.first]])
        parts = sparse_rows(signed, ends, len(starts))
        if self._gone is not None:
            # Those who fail are spared part of their last slot's hazard.
            spared = self.risk[sets.events] * self._hazards[1][sets.slot_of_event]
            cells = sets.events, bins[sets.slot_of_event]
            parts = parts - sparse.csr_array((spared, cells), parts.shape)
        sums = np.diff(running[starts])[:, None] * whole + _table(parts, span)[:-1]
        sums /= np.sqrt(np.bincount(bins[:-1], self._slot_weight))[:, None]
        return np.asarray(sums.T @ sums)


def _table(amounts: sparse.csr_array, span: Span) -> Floats:
    """Return amounts.T @ span, as a dense matrix."""
    by_bin = sparse.csr_array(amounts.T)
    return np.hstack([by_bin @ span.x, *((by_bin @ as_sparse(b)).toarray() for b in span.bases)])
