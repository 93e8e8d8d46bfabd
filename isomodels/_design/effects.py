"""The sets of absorbed effects: their levels, and the rows that can say nothing beside them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from isomodels._design.variables import Variable, learn_groups
from isomodels._families.base import Family
from isomodels._formula.syntax import EffectCall
from isomodels._formula.values import Value
from isomodels._frames.columns import Index, recode
from isomodels._linalg.bases import Blocks
from isomodels._linalg.ordering import distinct
from isomodels._linalg.within import Levels
from isomodels._messages import listed
from isomodels._types import Floats, Ints, Mask

_WHERE = "an absorbed effect"


@dataclass(frozen=True, eq=False)
class EffectSet:
    """One set of effects, with a level for each combination of its variables that was fitted."""

    name: str
    variables: tuple[Variable, ...]
    # A row for each variable, with its code at each level.
    codes: Ints

    @property
    def index(self) -> Index:
        """The levels, as the user's values."""
        parts = [v.decode(codes) for v, codes in zip(self.variables, self.codes, strict=True)]
        return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)

    def encode(self, values: Mapping[str, Value]) -> Ints:
        """Return the level of each new row, or -1 for one that wasn't fitted."""
        found = [
            recode(values[v.name].column(_WHERE), v.labels, v.name, v.width)[0]
            for v in self.variables
        ]
        n_levels = self.codes.shape[1]
        combined = _combined(np.hstack([self.codes, found]) + 1)
        level_of = np.full(combined.max() + 1, -1)
        level_of[combined[:n_levels]] = np.arange(n_levels)
        return level_of[combined[n_levels:]]

    def only(self, present: Mask) -> EffectSet:
        """Return the set with some of its levels, and only the labels that those use."""
        variables, codes = [], []
        for variable, own in zip(self.variables, self.codes[:, present], strict=True):
            used = np.bincount(own, minlength=len(variable.labels)) > 0
            variables.append(replace(variable, labels=tuple(compress(variable.labels, used))))
            codes.append((used.cumsum() - 1)[own])
        return EffectSet(self.name, tuple(variables), np.array(codes))


@dataclass(frozen=True, eq=False)
class Absorbed:
    """A design's effects, and the rows that were dropped for their sake."""

    sets: tuple[EffectSet, ...]
    # On the design's rows.
    levels: Levels
    # The rows that were alone in a level, and those in a level whose effect would be infinite.
    n_singletons: int = 0
    n_separated: int = 0

    @property
    def names(self) -> str:
        """The sets as the formula writes them."""
        return " + ".join(effects.name for effects in self.sets)


def _combined(codes: Ints) -> Ints:
    """Return a number for each distinct column of some rows of codes, in their sorted order."""
    combined: Ints = codes[0]
    for further in codes[1:]:
        combined = distinct(combined * (further.max() + 1) + further)[1]
    return combined


def learn_set(name: str, values: Mapping[str, Value]) -> tuple[EffectSet, Blocks]:
    """Return a level for each combination of some values that occurs, and each row's level."""
    learnt = [learn_groups(value.column(_WHERE), text) for text, value in values.items()]
    codes = np.array([own for _, own in learnt])
    labels = _combined(codes)
    at_levels = np.empty((len(codes), labels.max() + 1), dtype=np.intp)
    at_levels[:, labels] = codes
    variables = tuple(variable for variable, _ in learnt)
    return EffectSet(name, variables, at_levels), Blocks(labels, at_levels.shape[1])


def _informative(levels: Levels, counts: Floats, sides: Floats) -> tuple[Mask, int, int]:
    """Return the rows that stay, and how many went as singletons and as separated.

    Dropping one level can leave another with a single row, or with one outcome, so this repeats.
    """
    rows, n_singletons, n_separated = np.flatnonzero(counts), 0, 0
    while True:
        left = levels if len(rows) == len(counts) else levels.take(rows)
        # A row that stands for several observations is no singleton, as its copies wouldn't be.
        is_alone = (left.sums(np.ones(len(rows))) == 1) & (left.sums(counts[rows]) <= 1)
        gone = left.expand(is_alone.astype(float)) > 0
        n_singletons += int(gone.sum())
        if sides.any():
            separated = left.one_sided(sides[rows], ~gone)
            n_separated += int(separated.sum())
            gone |= separated
        if not gone.any():
            break
        rows = rows[~gone]
    # A row with no weight stays if its levels do, so that it has a fitted value.
    is_lost = left.sums(np.ones(len(rows))) == 0
    return levels.expand(is_lost.astype(float)) == 0, n_singletons, n_separated


def learn_effects(
    calls: Sequence[EffectCall],
    values: Mapping[str, Value],
    endog: Floats,
    counts: Floats,
    family: Family,
) -> tuple[Absorbed, Ints | None]:
    """Return the effects, and the rows that stay; None if all do. `counts` is 0 without weight."""
    learnt = [learn_set(c.name, {v.text: values[v.text] for v in c.variables}) for c in calls]
    sets, blocks = zip(*learnt, strict=True)
    levels = Levels(blocks)
    sides = (endog == family.ceiling) - (endog == family.floor).astype(float)
    stays, n_singletons, n_separated = _informative(levels, counts, sides)
    if stays.all():
        return Absorbed(sets, levels), None
    if not stays.any():
        cause = "has a single row" + ", or a response that never varies" * bool(n_separated)
        raise ValueError(
            f"No usable rows: the effects of {listed([call.name for call in calls])} fit every row "
            f"exactly, since each is in a level that {cause}. Absorb coarser groups; a variable "
            "that is a quantity belongs before '|'."
        )
    kept_sets, kept_blocks = [], []
    for effects, own in zip(sets, levels.take(stays).sets, strict=True):
        present = np.bincount(own.labels, minlength=own.size) > 0
        kept_sets.append(effects.only(present))
        kept_blocks.append(Blocks((present.cumsum() - 1)[own.labels], int(present.sum())))
    absorbed = Absorbed(tuple(kept_sets), Levels(kept_blocks), n_singletons, n_separated)
    return absorbed, np.flatnonzero(stays)
