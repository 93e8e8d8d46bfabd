"""Transforms such as center() and bs(), which learn from the fitted rows and remember it."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from isomodels._formula import frequencies, integers, library, patsy_objects
from isomodels._frames.columns import is_scalar, take
from isomodels._types import Floats, Ints, Mask

# The most cells, 8 bytes each, in the linear columns and their cross-products: P * (n + P).
MAX_CELLS = 500_000_000
# Up to this many columns, a model with too few rows is left to the check that names the columns.
FEW_COLUMNS = 100

_SCALERS = {library.TRANSFORMS[name]: name for name in ("center", "scale", "standardize")}
_BASES = [library.TRANSFORMS[name] for name in ("bs", "cr", "cc", "poly")]


def is_stateful(function: Any) -> bool:
    """Tell whether a function is a transform of formulaic's or of patsy's that learns."""
    return library.is_stateful(function) or patsy_objects.is_stateful(function)


@dataclass
class Transforms:
    """Runs the stateful transforms of a formula on one set of rows."""

    # What each has learned, under the text of its call. Running one fills in what is lacking.
    state: dict[str, dict[str, Any]] = field(default_factory=dict)
    # The rows that they learn from, if not all.
    training: Mask | None = None
    # The frequency weight of each row, unless all are one.
    counts: Floats | None = None
    # The calls that could not take the frequency weights into account.
    unweighted: list[str] = field(default_factory=list)

    def learning_rows(self, n_rows: int) -> Mask:
        """Return the rows that are fitted, and count for something."""
        rows = np.ones(n_rows, dtype=bool) if self.training is None else self.training
        return rows if self.counts is None else rows & (self.counts > 0)

    def run(self, function: Any, key: str, n_rows: int, /, *args: Any, **options: Any) -> Any:
        """Run a transform on the usable rows only, since one NaN would spoil its mean."""
        from_patsy = patsy_objects.is_stateful(function)
        state = self.state.setdefault(key, {})
        if from_patsy:
            apply = partial(patsy_objects.run_stateful, function, state)
        else:
            apply = partial(function, _state=state)
        if not args and "data" in options:
            args = (options.pop("data"),)
        if not state:
            _refuse_wide_basis(function, args, options, n_rows)
        # Only patsy's te() takes more than one column.
        n_data = len(args) if patsy_objects.is_from_patsy(function, "TE") else 1
        data, settings = args[:n_data], args[n_data:]
        if not data or any(isinstance(d, dict) or is_scalar(d) or len(d) != n_rows for d in data):
            return apply(*args, **options)
        data = tuple(d if isinstance(d, pd.Series) else np.asarray(d) for d in data)
        if function is library.TRANSFORMS["poly"] or function in _SCALERS:
            data = tuple(map(integers.as_floats, data))
        usable = np.logical_and.reduce([_usable_rows(column) for column in data])

        def on(rows: Ints | None) -> Any:
            return apply(*(take(column, rows) for column in data), *settings, **options)

        def on_mask(rows: Mask) -> Any:
            return on(None) if rows.all() else _spread(on(np.flatnonzero(rows)), rows)

        if self.training is None:
            return on_mask(usable)
        # patsy's transforms learn from rows that are later dropped too, as in statsmodels.
        training = usable if from_patsy else usable & self.training
        if self.counts is not None:
            training = training & (self.counts > 0)
        if not state:
            self._learn(function, key, (*data, *settings), options, np.flatnonzero(training), on)
        try:
            # A dropped row may still feed a kept one, through lag().
            return on_mask(usable)
        except (ValueError, NotImplementedError):
            return on_mask(training)

    def _learn(
        self,
        function: Any,
        key: str,
        args: tuple[Any, ...],
        options: dict[str, Any],
        rows: Ints,
        run_on: Callable[[Ints], Any],
    ) -> None:
        """Fill in a transform's state from some rows, each counted as often as it stands for."""
        if self.counts is None:
            run_on(rows)
            return
        counts, state = self.counts[rows], self.state[key]
        if function is library.TRANSFORMS["poly"] or function in _SCALERS:
            given = _arguments(function, args, options)
            values = np.asarray(args[0], dtype=float)[rows]
            if function in _SCALERS:
                state.update(frequencies.scaling(values, counts, _SCALERS[function], given))
            else:
                state.update(frequencies.polynomials(values, counts, given["degree"]))
            return
        if function is library.TRANSFORMS["bs"]:
            run_on(rows)
            if (given := _arguments(function, args, options))["df"]:
                values = np.asarray(args[0], dtype=float)[rows]
                quantiles = partial(frequencies.quantiles, values, counts)
                library.move_inner_knots(state, given["degree"], quantiles)
            return
        repeated = frequencies.repeated_rows(counts)
        if repeated is None:
            self.unweighted.append(key)
        run_on(rows if repeated is None else rows[repeated])


@lru_cache(maxsize=32)
def _signature(function: Any) -> inspect.Signature:
    if patsy_objects.is_stateful(function):
        return inspect.signature(function.__patsy_stateful_transform__().transform)
    return inspect.signature(function)


def _arguments(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> dict[str, Any]:
    bound = _signature(function).bind(*args, **options)
    bound.apply_defaults()
    return bound.arguments


def _refuse_wide_basis(
    function: Any, args: tuple[Any, ...], options: dict[str, Any], n_rows: int
) -> None:
    """Refuse a spline or a polynomial that could not be fitted, before its columns are made."""
    from_patsy = any(patsy_objects.is_from_patsy(function, name) for name in ("BS", "CR", "CC"))
    if not (from_patsy or function in _BASES):
        return
    numbers = [value for value in (*args[1:], *options.values()) if np.ndim(value) == 0]
    knots = options.get("knots", ())
    if np.size(knots) <= FEW_COLUMNS and not any(_is_many(value) for value in numbers):
        return
    given = _arguments(function, args, options)
    width = max(given.get("df") or 0, given.get("degree") or 0, np.size(given.get("knots", ())))
    if width > max(n_rows, FEW_COLUMNS) or width * (n_rows + width) > MAX_CELLS:
        limit = "are more than the rows" if width > n_rows else f"pass {MAX_CELLS:,} cells"
        raise TooWideError(
            f"its {width:,} columns on {n_rows:,} rows {limit}. Ask for fewer columns, as with "
            "df=10."
        )


def _is_many(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and bool(value > FEW_COLUMNS)


class TooWideError(ValueError):
    """A transform was asked for more columns than could be fitted."""


def _usable_rows(data: Any) -> Mask:
    cells = np.asarray(data)
    usable = np.isfinite(cells) if cells.dtype.kind == "f" else ~pd.isna(cells)
    return np.asarray(usable if usable.ndim == 1 else usable.all(axis=1))


def _spread(result: Any, rows: Mask) -> Any:
    """Put a transform's result back on all the rows, with NaN on the others."""
    values = library.split_marks(result)[0]
    if isinstance(values, dict):
        spread: Any = {key: _spread(part, rows) for key, part in values.items()}
    elif isinstance(values, pd.Series | pd.DataFrame):
        spread = values.set_axis(np.flatnonzero(rows)).reindex(range(len(rows)))
    else:
        spread = np.full((len(rows), *np.shape(values)[1:]), np.nan)
        spread[rows] = values
    return library.with_marks_of(result, spread)
