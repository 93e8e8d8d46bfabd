"""What goes into a summary, as plain text."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

Facts = list[tuple[str, str]]
Rows = list[list[str]]


@dataclass
class Content:
    """What a kind of model puts around the table of coefficients."""

    title: str
    left: Facts
    right: Facts
    # Further tables, each with its header first.
    tables: list[Rows] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def number(value: float, digits: int = 3) -> str:
    """Write a number with fixed decimals, unless that would hide it or run long."""
    fixed = value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e7
    return f"{value + 0.0:.{digits}f}" if fixed else f"{value:.3g}"


def count(value: float) -> str:
    """Write a number of observations, which frequency weights can make fractional."""
    return f"{value:.0f}" if float(value).is_integer() else f"{value:.1f}"


def coefficient_rows(tidy: pd.DataFrame, alpha: float, first: str, letter: str) -> Rows:
    """Lay out a tidy frame as statsmodels lays out coefficients; `letter` names the statistic."""
    chance = f"P>|{letter}|" if letter in ("t", "z") else f"P>{letter}"
    rows = [["", first, "std err", letter, chance, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]]
    for term, estimate, error, statistic, pvalue, *limits in tidy.itertuples(index=False):
        tests = f"{statistic:.3f}" if abs(statistic) < 1e7 else f"{statistic:.3g}", f"{pvalue:.3f}"
        rows.append([term, number(estimate, 4), number(error), *tests, *map(number, limits)])
    return rows
