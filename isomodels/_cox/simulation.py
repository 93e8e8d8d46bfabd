"""New event times from a fitted model, for the simulated test of a term.

This is the conditional bootstrap of Davison and Hinkley (1997). Each row keeps its entry and, if it
was censored, its time of censoring. A row that failed draws that time from the Kaplan-Meier curve
of its stratum's censoring, beyond its own time.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isomodels._cox.partial import PartialLikelihood
from isomodels._cox.risk_sets import RiskSets, Spells
from isomodels._types import Floats, Ints


def _first_failures(sets: RiskSets, hazards: Floats, since: Ints, doses: Floats) -> Ints:
    """Return the time at which each row, from a time on, has met a dose of the hazard; or 0."""
    stratum, n_times = sets.spells.stratum, int(sets.spells.exit.max()) + 1
    first = (sets.stratum * n_times + sets.time).searchsorted(stratum * n_times + since)
    running = np.r_[0.0, hazards.cumsum()]
    slots = np.maximum(running.searchsorted(running[first] + doses) - 1, first)
    in_stratum = np.append(sets.stratum, -1)[slots] == stratum
    return np.where(in_stratum, np.append(sets.time, 0)[slots], 0)


def _censoring(spells: Spells, rng: np.random.Generator) -> Ints:
    """Return a time of censoring for each row."""
    never = spells.exit.max()
    if spells.event.all():
        return np.full(len(spells.exit), never)
    sets = RiskSets(replace(spells, event=~spells.event))
    shares = sets.n_events / sets.over_rows(np.ones(len(spells.exit)))
    hazards = -np.log1p(-shares.clip(max=1 - 1e-12))
    drawn = _first_failures(sets, hazards, spells.exit, rng.exponential(size=len(spells.exit)))
    return np.where(spells.event, np.where(drawn > 0, drawn, never), spells.exit)


def simulated_spells(fitted: PartialLikelihood, eta: Floats, rng: np.random.Generator) -> Spells:
    """Draw each row's event from the baseline hazard and the row's predictor, and censor it."""
    sets, spells = fitted.sets, fitted.sets.spells
    below_origin = (fitted.origins[spells.stratum] - eta).clip(-300, 300)
    doses = rng.exponential(size=len(eta)) * np.exp(below_origin)
    failure = _first_failures(sets, fitted.hazards, spells.entry + 1, doses)
    censoring = _censoring(spells, rng)
    event = (failure > 0) & (failure <= censoring)
    return replace(spells, exit=np.where(event, failure, censoring), event=event)
