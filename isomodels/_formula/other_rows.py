"""Expressions whose value on one row depends on the other rows.

They are found by trial: an expression is run on a few of the fitted rows, and must give what it
gave among all of them. Summaries such as the mean in ``x - x.mean()`` are kept from the fitted
rows, which mends most. What is left, such as a rank or a lag, can only be reported.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isomodels._formula.evaluation import Evaluator
from isomodels._formula.syntax import Expression
from isomodels._formula.values import Value, differing_rows
from isomodels._frames.columns import Series, kind_of, take
from isomodels._types import Ints

_SAMPLE_ROWS = 2000
_MAX_SINGLE_ROWS = 12


@dataclass(frozen=True)
class Lesson:
    """What the fitted rows teach about an expression."""

    # The values to keep for its summaries, under the text of each.
    summaries: Mapping[str, Any]
    # Whether it depends on the other rows even then.
    reads_other_rows: bool


def study(evaluator: Evaluator, expression: Expression) -> Lesson:
    """Return what to keep from an evaluator's rows, so that an expression applies to others."""
    if evaluator.is_plain(expression):
        return Lesson({}, reads_other_rows=False)
    whole = evaluator.value(expression)
    summaries = evaluator.summaries_in(expression)
    # The count of rows is a summary in x / len(x), but not in np.zeros(len(x)).
    without_counts = {k: v for k, v in summaries.items() if not _is_count(v, evaluator.n_rows)}
    choices = {tuple(choice): choice for choice in (summaries, without_counts, {})}.values()
    fitted = np.flatnonzero(evaluator.transforms.learning_rows(evaluator.n_rows))
    candidates = [*evaluator.inputs(expression).values(), whole.data]
    columns = [take(column, fitted) for column in candidates if isinstance(column, pd.Series)]
    parts = [fitted[rows] for rows in _trial_rows(columns, len(fitted))]
    usable = []
    for choice in choices:
        agreed = [_agrees(evaluator, expression, choice, whole, rows) for rows in parts]
        # A single row may well make code fail, but a failure is no wrong number.
        if any(answer is not None for answer in agreed[:2]):
            if False not in agreed:
                return Lesson(choice, reads_other_rows=False)
            usable.append(choice)
    return Lesson(usable[0] if usable else {}, reads_other_rows=True)


def _is_count(value: Any, n_rows: int) -> bool:
    count = value[0] if isinstance(value, tuple) and value else value
    return isinstance(count, int) and abs(count - n_rows) <= 1


def _agrees(
    evaluator: Evaluator,
    expression: Expression,
    summaries: Mapping[str, Any],
    whole: Value,
    rows: Ints,
) -> bool | None:
    """Tell whether some rows get the values that they had among all; None if they get none."""
    trial = evaluator.on_rows(rows)
    trial.summaries = {expression.text: summaries}
    try:
        part = trial.value(expression)
    except ValueError:
        return None
    return not differing_rows(whole, part, rows).any()


def _trial_rows(columns: list[Series], n_rows: int) -> list[Ints]:
    """Return two large sets of rows in another order, and then rows to be tried alone.

    Those are the rows that a rule learned from the others would treat specially: the extremes,
    the gaps and the rarest level.
    """
    special = [0, n_rows - 1, n_rows // 2]
    for column in columns:
        special += np.flatnonzero(column.isna())[-1:].tolist()
        if column.count() and kind_of(column) in ("text", "category"):
            codes = pd.factorize(column.astype(str))[0]
            special.append(int(np.argmin(np.bincount(codes + 1)[codes + 1])))
        elif column.count():
            special += [int(column.argmin()), int(column.argmax())]
    special = list(dict.fromkeys(special))
    sample = np.linspace(0, n_rows - 1, min(n_rows, _SAMPLE_ROWS)).astype(np.intp)
    shuffled = np.random.default_rng(0).permutation(np.union1d(sample, special))
    halves = [shuffled[1:] if n_rows > 1 else shuffled, np.sort(shuffled[::2])]
    return halves + [np.array([row]) for row in special[:_MAX_SINGLE_ROWS]]
