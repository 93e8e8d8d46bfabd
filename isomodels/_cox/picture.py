"""What a plot of survival curves shows."""

from __future__ import annotations

from typing import Any

import numpy as np

from isomodels._cox.fitted import CoxFitted
from isomodels._cox.prediction import CoxPrediction
from isomodels._frames.table import Table
from isomodels._plots.survival import SurvivalPanel
from isomodels._types import Ints

# A curve with more event times than this is drawn at so many of them.
_MOST_STEPS = 2000


def _written(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _labels(fitted: CoxFitted, table: Table, strata: Ints) -> list[str]:
    """Name each row by its label if that is text, and else by what sets it apart."""
    index = table.rows.index.tolist()
    if all(isinstance(label, str) for label in index):
        return index
    columns = {name: table.column(name, table.rows) for name in fitted.design.spec.inputs}
    values = {name: list(own) for name, own in columns.items() if np.ndim(own) == 1}
    if fitted.strata is not None:
        values[fitted.strata.levels.name] = fitted.strata.levels.index[strata].tolist()
    differing = {name: own for name, own in values.items() if len(set(map(_written, own))) > 1}
    return [
        ", ".join(f"{name} = {_written(own[row])}" for name, own in differing.items()) or str(label)
        for row, label in enumerate(index)
    ]


def survival_panel(prediction: CoxPrediction, table: Table, strata: Ints) -> SurvivalPanel:
    """Return the panel with a curve for each row of a prediction."""
    fitted = prediction._fitted
    if (incomplete := ~prediction._rows.complete | (strata < 0)).any():
        raise ValueError(
            f"Row {table.rows.index[incomplete].tolist()[0]!r} lacks a value that the model needs, "
            "so it has no survival curve. Fill it in, or drop the row."
        )
    baseline, grids = fitted.baseline, []
    for stratum in strata.tolist():
        steps = baseline.event_times(stratum)
        steps = steps[:: len(steps) // _MOST_STEPS + 1]
        grids.append(np.r_[0.0, steps, baseline.ends[stratum]])
    times = np.unique(np.concatenate(grids))
    rows = zip(
        _labels(fitted, table, strata), grids, prediction._survival(strata, times), strict=True
    )
    curves = [(label, grid, chances[times.searchsorted(grid)]) for label, grid, chances in rows]
    return SurvivalPanel(curves, fitted.design.endog_name)
