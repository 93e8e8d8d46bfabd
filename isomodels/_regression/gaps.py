"""What absorbed effects, or the dummies of one term, leave undetermined about the curves."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from isomodels._design import Design
from isomodels._inference.identification import AbsorbedError, absorbed_columns
from isomodels._linalg.bases import Blocks
from isomodels._linalg.gaps import GapFinder, Gaps
from isomodels._linalg.ordering import position
from isomodels._linalg.within import Levels
from isomodels._messages import listed, shorten
from isomodels._regression.within import demeaned, within_coordinates
from isomodels._solver.absorbed import absorbing
from isomodels._solver.problem import Problem
from isomodels._solver.sample import Sample
from isomodels._types import Floats, Ints, Numbers


def _dummy_terms(design: Design, exog: Floats) -> Iterator[tuple[str, Blocks]]:
    """Yield each categorical term whose columns give three levels or more an effect each."""
    factors = design._linear.factors
    for product in design._source.formula.linear:
        columns = list(design.linear_terms.get(product.name, ()))
        if len(columns) < 2 or any(factors[part.text].levels is None for part in product.factors):
            continue
        mix = np.zeros(exog.shape[1])
        mix[columns] = np.random.default_rng(0).random(len(columns))
        codes, keys = pd.factorize((exog @ mix).round(12), sort=True)
        if 3 <= len(keys) <= len(columns) + 1:
            yield product.name, Blocks(codes, len(keys))


def _beside(levels: Levels | None, *dummies: Blocks) -> Levels:
    return Levels([*(levels.sets if levels else ()), *dummies])


def _step_gaps(finder: GapFinder, sample: Sample, problem: Problem) -> Iterator[Gaps]:
    """Yield the gaps of each step curve: within its groups, and those that they all share."""
    for term_index, (cone, points) in enumerate(zip(problem.cones, sample.points, strict=True)):
        groups = [None] if points.group is None else [points.group, None]
        for group in groups if cone.stepped else ():
            if (gaps := finder.gaps(term_index, points.columns[0], group)) is not None:
                yield gaps


def _overlap(dummies: Blocks, values: Numbers) -> bool:
    """Tell whether the levels' ranges of a variable join up, so that some level spans each step."""
    lows, highs = np.full(dummies.size, values.max()), np.full(dummies.size, values.min())
    np.minimum.at(lows, dummies.labels, values)
    np.maximum.at(highs, dummies.labels, values)
    order = lows.argsort()
    return bool((lows[order][1:] <= np.maximum.accumulate(highs[order])[:-1]).all())


def _cannot_leave_gaps(dummies: Blocks, sample: Sample, problem: Problem) -> bool:
    """Recognise the usual case, which needs no sort: dummies alone, whose levels overlap."""
    stepped = [at for cone, at in zip(problem.cones, sample.points, strict=True) if cone.stepped]
    return sample.levels is None and all(
        at.group is None and _overlap(dummies, at.columns[0]) for at in stepped
    )


def _leaves_no_step(gaps: Gaps, sample: Sample) -> bool:
    points = sample.points[gaps.term_index]
    return gaps.stretches.size == len(np.unique(np.column_stack(points.keys), axis=0))


def _is_absorbed(values: Numbers, sample: Sample, finder: GapFinder) -> bool:
    assert sample.levels is not None
    places = position(values, np.array([values.min(), values.max()]))
    within = sample.levels.within(sample.weight)
    if not places.any():
        return False
    column = values if values.dtype.kind == "f" else places
    return bool(demeaned(within, column[:, None])[1][0]) or finder.spans_a_trend(values)


def _refuse_absorbed_variables(design: Design, sample: Sample, finder: GapFinder) -> None:
    assert design.effects is not None
    for term, points in zip(design.terms, sample.points, strict=True):
        for variable, values in zip(term.variables, points.columns, strict=True):
            if _is_absorbed(values, sample, finder):
                raise AbsorbedError(
                    f"The model is not identified: the effects of {design.effects.names} absorb "
                    f"{variable.name!r}, the variable of {term.name}. It is constant within the "
                    "levels, or rises with a sum of such columns, as age does beside person and "
                    "year. Drop the term, or absorb fewer effects."
                )


def find_gaps(design: Design, exog: Floats, sample: Sample, problem: Problem) -> tuple[Gaps, ...]:
    """Return the gaps in the step curves, and refuse a curve that the effects absorb whole."""
    found = list[Gaps]()
    if sample.levels is not None and problem.cones:
        finder = GapFinder(sample.levels)
        _refuse_absorbed_variables(design, sample, finder)
        found += _step_gaps(finder, sample, problem)
    known = {(gaps.term_index, gaps.stretches.size) for gaps in found}
    has_steps = any(cone.stepped for cone in problem.cones)
    for name, blocks in _dummy_terms(design, exog) if has_steps else ():
        if _cannot_leave_gaps(blocks, sample, problem):
            continue
        for gaps in _step_gaps(GapFinder(_beside(sample.levels, blocks)), sample, problem):
            # Dummies that leave a curve no step at all are refused, like any column of its shape.
            is_new = (gaps.term_index, gaps.stretches.size) not in known
            if is_new and not _leaves_no_step(gaps, sample):
                found.append(replace(gaps, dummies=name))
    return tuple(found)


def absorbed_beside_gaps(design: Design, exog: Floats, problem: Problem) -> Ints | None:
    """Return any columns that the curves absorb, other than the dummies that leave gaps."""
    names = {gaps.dummies for gaps in problem.gaps}
    dummies = [blocks for name, blocks in _dummy_terms(design, exog) if name in names]
    within = _beside(problem.levels, *dummies).within(np.ones(len(exog)))
    left, is_dummy = demeaned(within, exog)
    others = np.flatnonzero(~is_dummy)
    coordinates = within_coordinates(left[:, others], within.weight)
    x = coordinates.whiten(left[:, others])
    problem = absorbing(replace(problem, x=x, gaps=()), within.levels)
    columns = absorbed_columns(problem, exog[:, others], coordinates)
    return None if columns is None else others[columns]


def gap_message(design: Design, all_gaps: tuple[Gaps, ...]) -> str:
    """Return the one warning about all of a model's gaps."""
    by_term: dict[int, Gaps] = {}
    for gaps in sorted(all_gaps, key=lambda gaps: -len(gaps.ends)):
        by_term.setdefault(gaps.term_index, gaps)
    first, *others = by_term.values()
    term = design.terms[first.term_index]
    variable = term.variables[0]

    def between(ends: Numbers) -> str:
        low, high = (f"{v:.6g}" if isinstance(v, float) else str(v) for v in variable.decode(ends))
        return f"{low} to {high}"

    levels = first.dummies or (design.effects.names if design.effects else "")
    count = "a gap" if len(first.ends) == 1 else f"{len(first.ends):,} gaps"
    also = listed([design.terms[gaps.term_index].name for gaps in others], 2, str)
    return (
        f"{variable.name!r} has {count} that no level of {shorten(levels)} reaches across "
        f"({listed(list(first.ends), spell=between)}){f', as in {also}' if others else ''}. A step "
        f"there can't be told from the levels' effects, so {term.name} is drawn flat, and a "
        "contrast across a gap has an infinite limit. The slopes and fitted values are unique"
        f"{', but some dummies have no standard error' if first.dummies else ''}."
    )
