"""The user's times, status and strata, checked and turned into spells."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from isomodels._cox.risk_sets import Spells
from isomodels._design import Design
from isomodels._design.effects import EffectSet, learn_set
from isomodels._design.linear import as_numbers
from isomodels._design.saving.spec_record import effect_set_tree, read_effect_set
from isomodels._formula.values import Value
from isomodels._frames.columns import factorize, floats, kind_of
from isomodels._frames.containers import is_frame, named_columns
from isomodels._frames.doubts import blank_level, split_level
from isomodels._linalg.ordering import distinct
from isomodels._messages import listed
from isomodels._storage.codec import Tree
from isomodels._types import Floats, Ints, Mask
from isomodels._warn import warn


def strata_options(strata: Any, n_columns: int | None = None) -> dict[str, Any]:
    """Return the columns of `strata=`, each under a name of its own.

    A list of text names columns if no entry repeats and, where `n_columns` is given, it has that
    length. Any other list holds the rows' labels.
    """
    if strata is None:
        return {}
    parts = [strata]
    if is_frame(strata):
        parts = [column for _, column in named_columns(strata)]
    elif isinstance(strata, list | tuple) and all(isinstance(part, str) for part in strata):
        are_names = len(set(strata)) == len(strata) and n_columns in (None, len(strata))
        parts = list(strata) if are_names else parts
    return {"strata" if not k else f"strata {k + 1}": part for k, part in enumerate(parts)}


@dataclass(frozen=True)
class Strata:
    """The strata that were fitted. It holds no rows."""

    levels: EffectSet
    # Each variable's column in the data, or None if it was passed as values.
    columns: tuple[str | None, ...]

    def to_tree(self) -> Tree:
        """Return the strata as a saved file holds them."""
        return {**effect_set_tree(self.levels), "columns": list(self.columns)}

    @classmethod
    def from_tree(cls, saved: Tree) -> Strata:
        """Undo `to_tree`."""
        return cls(read_effect_set(saved), tuple(saved["columns"]))


@dataclass(frozen=True)
class FollowUp:
    """The spells of all the design's rows."""

    spells: Spells
    # The time that each rank stands for. Rank 0 is before every time.
    times: Floats
    strata: Strata | None

    @classmethod
    def read(cls, design: Design) -> FollowUp:
        """Check the design's response and its status, entry and strata."""
        extras, time = design.extras, design.endog
        event = np.ones(len(time), dtype=bool)
        if "status" in extras:
            event = _read_status(extras["status"], design.weights)
        entry = np.zeros(0)
        if "entry" in extras:
            entry = as_numbers(extras["entry"], "as it gives the time of entry")
            _check_entry(entry, extras["entry"].name, design)
        times, ranks = distinct(np.concatenate([[-np.inf], time, entry]))
        exits, entries = ranks[1 : len(time) + 1], ranks[len(time) + 1 :]
        strata, codes = _read_strata(extras, design.extra_columns, len(time))
        entries = entries if len(entries) else np.zeros_like(exits)
        return cls(Spells(entries, exits, event, codes), times, strata)

    def warn_of_labels(self) -> None:
        """Warn of strata that look like one level, or like missing values."""
        for variable in self.strata.levels.variables if self.strata else ():
            labels = list(variable.labels)
            if doubt := split_level(labels, variable.name) or blank_level(labels, variable.name):
                warn(doubt, "SpecificationWarning")


def _read_status(status: Value, weights: Floats | None) -> Mask:
    column, name = status.column("status"), status.name
    subject = "status" if name == "status" else f"status ({name!r})"
    labels = factorize(column, name)[1]
    if kind_of(column) == "date" or not all(label in (0, 1) for label in labels):
        event = int(labels[-1]) if isinstance(labels[-1], float) and labels[-1] % 1 == 0 else None
        raise ValueError(
            f"{subject} must be 1 or True for an event, and 0 or False for a censored row; it "
            f"holds {listed(labels)}. Say which value is the event, as in "
            f"status=data[{name!r}] == {labels[-1] if event is None else event!r}."
        )
    events: Mask = floats(column.astype(float)) == 1
    if not events.any(where=True if weights is None else weights > 0):
        raise ValueError(
            f"There are no events: {subject} is 0 on every fitted row, so nothing can be "
            "estimated. It should be 1 for an event, and 0 for a censored row."
        )
    return events


def _check_entry(entry: Floats, name: str, design: Design) -> None:
    rows = np.flatnonzero(design.endog <= entry)
    if len(rows):
        subject = "entry" if name == "entry" else f"entry ({name!r})"
        raise ValueError(
            f"The time {design.endog_name!r} must be later than {subject}, but isn't in "
            f"{len(rows):,} of the rows, first at {design.index[rows[:1]].tolist()[0]!r} "
            f"({design.endog[rows[0]]:g} against {entry[rows[0]]:g}). Such a row is never at risk. "
            "Correct those rows, or leave them out with subset=."
        )


def _read_strata(
    extras: Mapping[str, Value], columns: Mapping[str, str], n_rows: int
) -> tuple[Strata | None, Ints]:
    options = [option for option in extras if option.startswith("strata")]
    if not options:
        return None, np.zeros(n_rows, dtype=np.intp)
    values = {extras[option].name: extras[option] for option in options}
    levels, blocks = learn_set(", ".join(values), values)
    return Strata(levels, tuple(columns.get(option) for option in options)), blocks.labels
