"""The table of shape terms in a summary."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from isomodels._curves.curve import Curve
from isomodels._linalg.bases import expand
from isomodels._results.layout import Rows, number
from isomodels._results.outcome import TestResult


def _row(curve: Curve) -> list[str]:
    estimate = curve._estimate
    values = expand(curve._cone.rows, estimate.node_values(curve._term_index))
    ends = np.array([values.min(), values.max()]) + curve._level @ estimate.coef
    size = str(curve._size) if curve._edf is None else f"{curve._edf:.2f}"
    if curve._size_unit != "steps":
        size += " " + (curve._size_unit.removesuffix("s") if size == "1" else curve._size_unit)
    return [curve._term.name, curve._shape, size, *map(number, ends)]


def curve_rows(curves: Mapping[str, Curve], tests: Mapping[str, TestResult]) -> Rows:
    """Describe each curve, with its simulated test if there are any, and else its score test."""
    size = "steps" if all(curve._edf is None for curve in curves.values()) else "steps/edf"
    rows = [["", "shape", size, "min", "max", *["LR"] * bool(tests), "P(flat)"]]
    for name, curve in curves.items():
        if tests:
            cells = [number(tests[name].statistic), f"{tests[name].pvalue:.3f}"]
        else:
            pvalue = curve._bands.quick_pvalue(curve._term_index)
            cells = ["" if np.isnan(pvalue) else f"{pvalue:.3f}"]
        rows.append([*_row(curve), *cells])
    return rows
