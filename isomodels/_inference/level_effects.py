"""The fitted effect of each absorbed level. It holds none of the rows."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from isomodels._linalg.within import Levels, components
from isomodels._solver.problem import Fit
from isomodels._solver.separation.recession import FAR
from isomodels._types import Floats, Ints, Mask


@dataclass(frozen=True)
class LevelEffects:
    """What each level adds to the predictor of the solver's columns and the centred curves."""

    # One array for each set. An infinite effect stands here as a value far on its side.
    values: tuple[Floats, ...]
    # 0 for a finite effect, the sign of an infinite one, and NaN if the fit says nothing of it.
    limits: tuple[Floats, ...]
    # A change in the effects that moves no fitted row, and moves any row that they don't determine.
    idle: tuple[Floats, ...]

    @classmethod
    def of(cls, fit: Fit, x: Floats) -> LevelEffects:
        """Return a fit's effects beside `x`: its columns as they were before taking effects out."""
        problem, levels = fit.problem, fit.problem.levels
        assert levels is not None
        everywhere, on_finite = levels.within(problem.weight), levels.within_rows(fit.finite)
        values = on_finite.effects(fit.finite_eta - problem.predictor(fit.state))
        values += everywhere.effects((problem.x - x) @ fit.centred()[0])
        limits = np.where(on_finite.totals > 0, 0.0, np.nan)
        if fit.far_effects is not None:
            values += fit.far_effects
            # Beside any rows in a curve's infinite end, such a level's rows all went one way.
            sides = levels.sums(np.sign(fit.eta) * np.isinf(fit.eta))
            agree = np.abs(sides) == levels.sums(np.ones(len(fit.eta)))
            ran_off = np.isnan(limits) & (agree | (np.abs(fit.far_effects) > FAR / 2))
            limits[ran_off] = np.sign(np.where(agree, sides, fit.far_effects))[ran_off]
            limits[np.isnan(limits)] = 0
        noise = np.random.default_rng(0).standard_normal(levels.size)
        idle = noise - everywhere.effects(levels.expand(noise))
        parts = (_first_set_carries_level(values, levels), limits, idle)
        by_set = [tuple(part[here] for here in levels.slices) for part in parts]
        return cls(by_set[0], by_set[1], by_set[2])

    def __call__(self, codes: tuple[Ints, ...]) -> Floats:
        """Return the sum of the effects on some rows; NaN at a code of -1, or if `unlinked`."""
        return np.where(self.unlinked(codes), np.nan, _total(self.values, codes))

    def unlinked(self, codes: tuple[Ints, ...]) -> Mask:
        """Mark the rows whose levels were all fitted, but in parts of the data that never meet."""
        return np.abs(_total(self.idle, codes)) > 1e-6

    def unknown(self, codes: tuple[Ints, ...]) -> Mask:
        """Mark the rows in a level whose fitted rows all lay in the infinite end of a curve."""
        return np.isnan(_total(self.limits, codes))


def _total(parts: tuple[Floats, ...], codes: tuple[Ints, ...]) -> Floats:
    taken = [np.append(part, np.nan)[at] for part, at in zip(parts, codes, strict=True)]
    return np.asarray(np.sum(taken, axis=0))


def _first_set_carries_level(values: Floats, levels: Levels) -> Floats:
    """Shift each later set so that its first level is 0, in each linked part of the data."""
    values, everywhere = values.copy(), np.ones(len(levels.sets[0].labels), dtype=bool)
    for later, earlier in combinations(reversed(range(len(levels.sets))), 2):
        of_later, of_earlier = components(levels.sets[later], levels.sets[earlier], everywhere)
        shifts = np.zeros(max(of_later.max(), of_earlier.max()) + 1)
        parts, first = np.unique(of_later, return_index=True)
        shifts[parts] = values[levels.slices[later]][first]
        values[levels.slices[later]] -= shifts[of_later]
        values[levels.slices[earlier]] += shifts[of_earlier]
    return values
