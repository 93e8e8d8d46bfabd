"""The plain arrays of a model, and the means to compute them for new rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from isomodels._design.effects import Absorbed
from isomodels._design.evaluated import Learned
from isomodels._design.instruments import InstrumentColumns
from isomodels._design.levels import ResponseLevels
from isomodels._design.linear import LinearPart
from isomodels._design.source import Source
from isomodels._design.spec import DesignSpec, Rows
from isomodels._design.terms import Term
from isomodels._families.base import Family
from isomodels._formula.evaluation import Evaluator
from isomodels._formula.other_rows import study
from isomodels._formula.typed_numbers import holds_floats
from isomodels._formula.values import Value
from isomodels._frames.columns import (
    Index,
    Series,
    factorize,
    is_scalar,
    kind_of,
    take,
)
from isomodels._frames.containers import is_frame, named_columns
from isomodels._frames.doubts import blank_level, split_level
from isomodels._frames.hints import check_labels
from isomodels._frames.table import Selection, Table, vectors_as_frame
from isomodels._messages import listed
from isomodels._types import Floats, Ints, Mask, Points
from isomodels._warn import warn


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A model's data on the kept rows: those of the subset where nothing is missing."""

    formula: str | None
    endog: Floats
    endog_name: str
    # Column-major, with the intercept if there is one.
    exog: Floats
    exog_names: tuple[str, ...]
    linear_terms: dict[str, tuple[int, ...]]
    family: Family
    weights: Floats | None
    freq_weights: Floats | None
    offset: Floats | None
    terms: tuple[Term, ...]
    points: tuple[Points, ...]
    index: Index
    n_missing: int
    _source: Source
    _linear: LinearPart
    _learned: Learned
    # The kept rows among those of the source; None for all of them.
    _rows: Ints | None
    _kept: Selection
    # The whole frame, since any of its columns may later name the clusters.
    _table: Table
    # The number of trials in each row, if the response was given as successes and failures.
    trials: Floats | None = None
    effects: Absorbed | None = None
    instruments: InstrumentColumns | None = None
    # The levels that `endog` counts from 0, if the response is ordinal.
    endog_levels: ResponseLevels | None = None

    def __repr__(self) -> str:
        return f"<Design: {self.formula or 'arrays'}, {len(self.endog):,} rows>"

    @cached_property
    def spec(self) -> DesignSpec:
        """What new rows need. It is worked out on first use, so a fit alone doesn't pay for it."""
        source = self._source
        evaluator = self.evaluator()
        predictors, known = source.formula.predictors, self._learned.lessons
        lessons = {part.text: known.get(part.text) or study(evaluator, part) for part in predictors}
        summaries = {text: dict(it.summaries) for text, it in lessons.items() if it.summaries}
        evaluator.summaries = summaries
        inputs = {
            name: _categories_of(column)
            for part in predictors
            for name, column in evaluator.inputs(part).items()
        }
        offsets: dict[str, str | None] = {
            option: source.extra_names.get(option)
            for option in ("offset", "exposure")
            if option in source.extras
        }
        # A shape term matches its own variable, and a slope has no steps to fall off.
        fitted_floats = {
            name: source.columns[name]
            for expression in source.formula.predictors
            if expression.column is None or source.absorb_intercept
            for name in evaluator.inputs(expression)
            if holds_floats(source.columns.get(name))
        }
        return DesignSpec(
            formula=source.formula,
            constants=source.constants,
            inputs=inputs,
            state=self._learned.transforms.state,
            summaries=summaries,
            reading_other_rows=tuple(text for text, it in lessons.items() if it.reads_other_rows),
            linear=self._linear,
            terms=self.terms,
            family=self.family,
            offsets=offsets,
            fitted_floats=fitted_floats,
            as_released=source.as_released,
            effects=() if self.effects is None else self.effects.sets,
        )

    @property
    def extras(self) -> dict[str, Value]:
        """The options that have a value for each row, on the kept rows."""
        names, given = self.extra_columns, self._source.extras.items()
        return {key: Value(names.get(key, key), data).take(self._rows) for key, data in given}

    @property
    def extra_columns(self) -> dict[str, str]:
        """The column's name, for each of `extras` that was given as one."""
        return self._source.extra_names

    def evaluator(self) -> Evaluator:
        """Return an evaluator for the source's rows, with what the transforms learned from them."""
        source, transforms = self._source, self._learned.transforms
        if transforms.training is None and self._rows is not None:
            training = np.isin(np.arange(len(source.rows)), self._rows)
            transforms = replace(transforms, training=training)
        return Evaluator(
            source.columns,
            source.constants,
            len(source.rows),
            transforms,
            as_released=source.as_released,
        )

    @property
    def own_rows(self) -> Rows:
        """The kept rows, in the form that new rows take."""
        complete = np.ones(len(self.endog), dtype=bool)
        sets = () if self.effects is None else self.effects.levels.sets
        levels = tuple(blocks.labels for blocks in sets)
        return Rows(self.exog, self.points, self.offset, complete, self.index, levels)

    def frame(self) -> pd.DataFrame:
        """Return a copy of the data or, if the model no longer has them, of the columns it uses."""
        if self._table.names:
            return self._table.to_pandas()
        return vectors_as_frame(self._source.columns, self._source.rows.labels)

    def quoted(self, columns: Sequence[int] | Ints | Mask) -> str:
        """Return the names of some linear columns, for a message."""
        return listed(np.array(self.exog_names, dtype=object)[columns].tolist())

    def align(self, value: Any, name: str) -> Series:
        """Return a column name's, Series' or array's values on the kept rows."""
        if not isinstance(value, str) or self._table.names:
            return self._table.option(value, name, self._kept)
        source = self._source
        of_options = {column: source.extras[key] for key, column in source.extra_names.items()}
        if not isinstance(column := (of_options | source.columns).get(value), pd.Series):
            raise ValueError(
                f"{name}={value!r} names a column, but a loaded model no longer has the frame, "
                "only the columns that it uses. Pass the values themselves."
            )
        kept: Series = take(column, self._rows)
        return kept

    def groups(self, value: Any, option: str = "groups") -> tuple[Ints, ...]:
        """Return one or two columns of cluster labels as codes from 0 on the kept rows."""
        parts = _label_columns(value, len(self.endog))
        if len(parts) not in (1, 2) or any(is_scalar(p) and not isinstance(p, str) for p in parts):
            raise ValueError(
                f"{option} must be one or two columns of labels: column names, Series or arrays."
            )
        found = []
        for part in parts:
            name = part if isinstance(part, str) else option
            column = self.align(part, option)
            codes, labels = factorize(column, name)
            texts = labels if kind_of(column) in ("text", "category") else []
            check_labels(texts, name)
            if doubt := split_level(texts, name) or blank_level(texts, name):
                warn(doubt, "SpecificationWarning")
            if (codes < 0).any():
                kind = "cluster" if option == "groups" else option
                raise ValueError(
                    f"The {kind} labels ({name!r}) are missing on {(codes < 0).sum():,} of the "
                    "fitted rows. Fill them in, or leave those rows out with subset=."
                )
            found.append(codes)
        return tuple(found)

    def new_rows(
        self, data: Any, *, offset: Any = None, exposure: Any = None, need_offset: bool = True
    ) -> Rows:
        """Return the design's columns for other rows, as `DesignSpec.new_rows` does."""
        return self.spec.new_rows(data, offset=offset, exposure=exposure, need_offset=need_offset)


def _categories_of(column: Any) -> pd.CategoricalDtype | None:
    dtype = column.dtype if isinstance(column, pd.Series) else None
    return dtype if isinstance(dtype, pd.CategoricalDtype) else None


def _label_columns(value: Any, n_rows: int) -> list[Any]:
    if is_frame(value):
        return [column for _, column in named_columns(value)]
    if isinstance(value, list | tuple) and value:
        if len(value) <= 2 and len(value) < n_rows:
            return list(value)
        if not is_scalar(value[0]):
            value = np.array(value, dtype=object)
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return list(value.T)
    return [value]
