"""From a design's instruments to the estimator's, with a refusal if they identify nothing."""

from __future__ import annotations

from dataclasses import replace
from itertools import chain

import numpy as np

from isomodels._design import Design
from isomodels._inference.identification import absorbed_columns
from isomodels._inference.instruments.columns import Instruments
from isomodels._inference.instruments.reduced_form import LOST, ReducedForm, triangle
from isomodels._linalg.bases import Basis, Blocks
from isomodels._linalg.whitening import CollinearError, Coordinates, find_coordinates
from isomodels._messages import listed
from isomodels._regression.within import demeaned
from isomodels._solver.problem import Problem
from isomodels._solver.sample import Sample
from isomodels._types import Floats, Ints, Mask


def endogenous_names(design: Design) -> list[str]:
    """Return the names of the endogenous columns, of which there may be none."""
    columns = () if design.instruments is None else design.instruments.endogenous
    return [design.exog_names[column] for column in columns]


def instrument_names(design: Design) -> tuple[str, ...]:
    """Return the names of the excluded instruments' columns."""
    return () if design.instruments is None else design.instruments.names


def _too_few(design: Design, n_left: int, cause: str = "") -> ValueError:
    names = endogenous_names(design)
    needs = "needs an instrument" if len(names) == 1 else f"need {len(names)} instruments"
    return ValueError(
        f"There are too few instruments: {listed(names)} {needs}, and the model has "
        f"{n_left or 'none'}{cause}. Add instruments, or treat fewer columns as endogenous."
    )


def _standardised(columns: Floats, weight: Floats, *, centre: bool) -> Floats:
    share = weight / weight.sum()
    # Measuring from the first row makes a constant column exactly zero.
    columns = columns - columns[0] * centre
    columns /= np.where(columns.any(axis=0), np.abs(columns).max(axis=0), 1.0)
    columns -= (share @ columns) * centre
    return np.asfortranarray(
        columns / np.where(columns.any(axis=0), np.sqrt(share @ columns**2), 1)
    )


def read_instruments(
    design: Design, live: Ints | slice, coordinates: Coordinates, sample: Sample
) -> Instruments | None:
    """Return a design's instruments in the solver's coordinates, if it has any."""
    given = design.instruments
    if given is None:
        return None
    if len(given.names) < len(given.endogenous):
        raise _too_few(design, len(given.names), f" ({listed(given.names)})" * bool(given.names))
    loading = coordinates.whitening[list(given.endogenous)]
    if not np.array_equal(loading, coordinates.to_params[list(given.endogenous)]):
        raise ValueError(
            f"The endogenous columns {listed(endogenous_names(design))} hold the model's constant, "
            "which is exogenous. Keep the intercept, and leave out one level."
        )
    loading /= np.abs(loading).max(axis=1, keepdims=True)
    loading /= np.linalg.norm(loading, axis=1, keepdims=True)
    columns = given.values[live]
    if sample.levels is not None:
        columns, absorbed = demeaned(sample.levels.within(sample.weight), columns)
        columns[:, absorbed] = 0
    excluded = _standardised(columns, sample.weight, centre=coordinates.constant)
    return Instruments(loading, excluded, int(coordinates.constant))


def idle_instruments(first: ReducedForm) -> list[int]:
    """Return the instruments that add nothing to the rest of the model and to those before them."""
    columns, idle = triangle(first.excluded, first.weight), []
    if first.n_instruments == columns.shape[1]:
        return []
    for index, column in enumerate(columns.T):
        if (length := np.linalg.norm(column)) <= LOST:
            idle.append(index)
        else:
            columns -= np.outer(column, column @ columns) / length**2
    return idle


def why_idle(design: Design, idle: list[int]) -> str:
    """Return a clause that says why some instruments are of no use."""
    rest = ["the exogenous columns", "the other instruments"]
    rest += ["the curves' variables"] * bool(design.terms)
    rest += ["the absorbed effects"] * (design.effects is not None)
    names = listed([instrument_names(design)[index] for index in idle])
    verb = "is" if len(idle) == 1 else "are"
    return f"{names} {verb} constant, or collinear with {', '.join(rest[:-1])} or {rest[-1]}"


def check_first_stage(
    design: Design, coordinates: Coordinates, problem: Problem, first: ReducedForm
) -> None:
    """Refuse a model whose instruments don't determine every coefficient."""
    instruments, idle = first.instruments, idle_instruments(first)
    if not first.df_resid:
        raise ValueError(
            "The first stage fits every row exactly, so the instruments would change nothing. Use "
            "more rows, or fewer instruments and terms."
        )
    if first.n_instruments < first.n_endogenous:
        raise _too_few(design, first.n_instruments, f" left, because {why_idle(design, idle)}")
    lost = coordinates.involved(instruments.exogenous @ first.lost_slopes)
    # Dummies that leave a gap in a curve get a warning, as they do without instruments.
    excused = [design.linear_terms[gaps.dummies] for gaps in problem.gaps if gaps.dummies]
    if len(lost := np.setdiff1d(lost, list(chain(*excused)))):
        names = design.quoted(lost)
        raise ValueError(
            f"The model is not identified: smooth functions of the curves' variables give {names} "
            "exactly, and the instrumented estimate sets those functions aside. Drop it."
        )
    _, sizes, directions = np.linalg.svd(first.on_z[:, 1:] / np.sqrt(first.weight.sum()))
    if sizes[-1] < 1e-9:
        unmoved = np.array(endogenous_names(design))[np.abs(directions[-1]) > 1e-6].tolist()
        raise ValueError(
            f"The model is not identified: beside the rest of the model, the instruments don't "
            f"move {'a combination of ' * (len(unmoved) > 1)}{listed(unmoved)} at all. Use other "
            "instruments."
        )


def check_excluded(
    design: Design, live: Ints | slice, problem: Problem, first: ReducedForm
) -> None:
    """Refuse an instrument whose effect a curve could take over, for it isn't excluded."""
    assert design.instruments is not None
    used = np.delete(np.arange(len(design.instruments.names)), idle_instruments(first))
    names = np.array(design.instruments.names)[used]
    advice = (
        "so the model doesn't exclude it, and the curve can take over its effect. Drop the "
        "instrument, or make that term linear."
    )
    given = design.instruments.values[live][:, used]
    for term, cone in zip(design.terms, problem.cones, strict=True):
        if (tied := _constant_within(cone.rows, given)).any():
            raise ValueError(
                f"The instrument {listed(names[tied].tolist())} is a function of the variable in "
                f"{term.name}, {advice}"
            )
    if (shaped := _with_shape(problem, first.instruments.excluded[:, used])) is not None:
        terms = listed([term.name for term in design.terms], spell=str)
        what = "A combination of the instruments" if len(shaped) > 1 else "The instrument"
        raise ValueError(
            f"{what} {listed(names[shaped].tolist())} itself has the shape of {terms}, {advice}"
        )


def _constant_within(nodes: Basis, columns: Floats) -> Mask:
    """Mark the columns that have one value at each node. With few ties, that says nothing."""
    if not isinstance(nodes, Blocks) or 2 * nodes.size > len(columns):
        return np.zeros(columns.shape[1], dtype=bool)
    one_row = np.zeros(nodes.size, dtype=np.intp)
    one_row[nodes.labels] = np.arange(len(columns))
    gaps = np.abs(columns - columns[one_row[nodes.labels]]).max(axis=0)
    return np.asarray(gaps <= 1e-9 * np.ptp(columns, axis=0))


def _with_shape(problem: Problem, columns: Floats) -> Ints | None:
    """Return the columns in a combination that the curves can fit exactly, if there is one."""
    if not problem.cones:
        return None
    try:
        coordinates = find_coordinates(columns, problem.weight, free_level=True)
    except CollinearError as error:
        return error.columns
    return absorbed_columns(
        replace(problem, x=coordinates.whiten(columns), gaps=()), columns, coordinates
    )
