"""A formula's values on the rows that it is fitted to, and what those rows teach it.

A first pass finds the complete rows. If transforms learn from the rows, a second pass has them
learn from the complete ones alone, each counted as often as its frequency weight says.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from isomodels._design.source import Source
from isomodels._formula import doubts
from isomodels._formula.evaluation import Evaluator
from isomodels._formula.frequencies import repeated_rows
from isomodels._formula.other_rows import Lesson, study
from isomodels._formula.syntax import Expression
from isomodels._formula.transforms import Transforms
from isomodels._formula.values import Value, complete_rows, differing_rows, or_none
from isomodels._frames.columns import floats, kind_of
from isomodels._messages import listed
from isomodels._types import Floats, Mask


@dataclass(frozen=True)
class Learned:
    """What the fitted rows have taught the formula."""

    transforms: Transforms
    # The lessons that were needed for the fit itself. The others wait for the first prediction.
    lessons: dict[str, Lesson] = field(default_factory=dict)
    # The warnings to give when the model is made.
    doubts: tuple[str, ...] = ()


def evaluate(
    source: Source, extras: dict[str, Value], missing: str
) -> tuple[dict[str, Value], Mask | None, Learned]:
    """Return every expression's value, the complete rows (None for all), and what was learned."""
    formula = source.formula
    first = Evaluator(
        source.columns, source.constants, len(source.rows), as_released=source.as_released
    )
    values = {part.text: first.value(part) for part in formula.expressions}
    everything = [*values.values(), *extras.values()]
    complete = complete_rows(everything, lambda: source.rows.labels)
    if complete is not None and (missing == "raise" or not complete.any()):
        raise _missing_values(everything, missing, len(complete))
    warnings = [*first.doubts.values(), *doubts.about_terms(formula, first.inputs, first.is_plain)]
    counts = None if source.as_released else _counts(extras.get("freq_weights"), complete)
    if counts is None and (complete is None or not first.transforms.state):
        return values, complete, Learned(first.transforms, doubts=tuple(warnings))

    # Means and knots come from the fitted rows, as if the others had never been there.
    training = np.ones(first.n_rows, dtype=bool) if complete is None else complete
    second = replace(first, transforms=Transforms(training=training, counts=counts))
    lessons = {}
    for part in formula.expressions:
        if counts is not None and (counted := _on_repeated_rows(part, first, second, counts)):
            values[part.text], lessons[part.text] = counted
        elif part.text in first.learners:
            values[part.text] = second.value(part)
    if unweighted := second.transforms.unweighted:
        warnings.append(
            f"freq_weights are ignored inside {listed(unweighted, spell=str)}, which reads other "
            "rows and counts each once, so the fit differs from one on repeated rows. center(), "
            "scale(), poly() and bs() take any weights; or make the column beforehand."
        )
    kept = _still_defined(values, training, counts)
    learned = Learned(second.transforms, lessons, tuple(warnings))
    return values, None if kept.all() else kept, learned


def _counts(weights: Value | None, complete: Mask | None) -> Floats | None:
    """Return the frequency weights, unless they are all one, or are about to be refused."""
    if weights is None:
        return None
    column = weights.column("freq_weights")
    if kind_of(column) not in ("number", "boolean"):
        return None
    counts = np.nan_to_num(floats(column), posinf=0.0, neginf=0.0)
    fitted = counts if complete is None else counts[complete]
    if (counts == 1).all() or (fitted < 0).any() or not fitted.any():
        return None
    return counts.clip(min=0)


def _on_repeated_rows(
    expression: Expression, unweighted: Evaluator, weighted: Evaluator, counts: Floats
) -> tuple[Value, Lesson] | None:
    """Evaluate an expression as on the repeated rows; None if that needs nothing special."""
    lesson = study(unweighted, expression)
    if not (lesson.summaries or lesson.reads_other_rows):
        return None
    rows, training = repeated_rows(counts), weighted.transforms.training
    if rows is not None and training is not None:
        repeated = weighted.on_rows(rows)
        repeated.transforms.training = training[rows]
        lesson = study(repeated, expression)
        if not lesson.reads_other_rows:
            with_summaries = replace(weighted, summaries={expression.text: lesson.summaries})
            return with_summaries.value(expression), lesson
        # A rank or a group's mean is the same on each copy of a row. A lag is not.
        value = repeated.value(expression)
        first_copy = np.searchsorted(rows, np.arange(len(counts))).clip(max=len(rows) - 1)
        if not differing_rows(value, value, first_copy[rows]).any():
            missing, broken = (
                np.zeros(len(counts), dtype=bool) if mask is None else mask[first_copy]
                for mask in (value.missing, value.broken)
            )
            value = value.take(first_copy)
            missing = or_none(missing | (counts == 0))
            return replace(value, missing=missing, broken=or_none(broken)), lesson
    weighted.transforms.unweighted.append(expression.text)
    return None


def _still_defined(values: dict[str, Value], complete: Mask, counts: Floats | None) -> Mask:
    """Return the complete rows, less those of weight zero that have lost their value."""
    kept = complete.copy()
    for name, value in values.items():
        for lost in (mask for mask in (value.missing, value.broken) if mask is not None):
            if (lost & complete & (True if counts is None else counts > 0)).any():
                raise ValueError(
                    f"{name!r} is undefined once the rows with missing values or no weight are "
                    "dropped. Is its variable constant on the others?"
                )
            kept &= ~lost
    return kept


def _missing_values(values: list[Value], missing: str, n_rows: int) -> ValueError:
    counts = {value.name: value.missing.sum() for value in values if value.missing is not None}
    found = listed([f"{name!r} ({count:,})" for name, count in counts.items()], spell=str)
    if missing == "raise":
        return ValueError(
            f"Values are missing in {found}. Fill them in, or use missing='drop' to leave those "
            "rows out."
        )
    return ValueError(
        f"No usable rows: each of the {n_rows:,} lacks a value in {found}. Fill them in, or take "
        "the emptiest out of the model."
    )
