"""Linear hypotheses about named coefficients, and the outcome of testing one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
from scipy import special

from isomodels._messages import listed
from isomodels._types import Floats


@dataclass(frozen=True)
class Hypothesis:
    """The claim that `rows @ params == target`."""

    rows: Floats
    target: Floats

    def independent(self, spreads: Floats | None = None) -> Hypothesis:
        """Drop the rows that follow from others, and refuse rows that contradict each other.

        `spreads` are the sizes of the parameters' columns, which take units out of the comparison.
        """
        scaled = self.rows if spreads is None else self.rows / np.where(spreads > 0, spreads, 1)
        kept: list[int] = []
        for index, row in enumerate(scaled):
            # The mix of the rows kept so far that comes nearest to this one.
            mix = np.linalg.lstsq(scaled[kept].T, row)[0] if kept else np.zeros(0)
            is_new = np.abs(row - mix @ scaled[kept]).max() > 1e-10 * np.abs(row).max()
            implied = mix @ self.target[kept]
            if is_new:
                kept.append(index)
            elif not np.isclose(implied, self.target[index], rtol=1e-9, atol=1e-12):
                raise ValueError("The hypothesis contradicts itself.")
        if not kept:
            raise ValueError("The hypothesis doesn't restrict any coefficient.")
        return Hypothesis(self.rows[kept], self.target[kept])

    def describe(self, names: Sequence[str]) -> list[str]:
        """Write out the left side of each restriction."""
        lines = []
        for row in self.rows:
            parts = [
                _signed_term(size, name) for size, name in zip(row, names, strict=True) if size
            ]
            lines.append(" ".join(parts).removeprefix("+ "))
        return lines


def _signed_term(multiplier: float, name: str) -> str:
    """Write one part of a restriction, such as "+ x" or "- 2*x"."""
    sign = "-" if multiplier < 0 else "+"
    return f"{sign} {name}" if abs(multiplier) == 1 else f"{sign} {abs(multiplier):g}*{name}"


def unknown_name(name: object, names: Sequence[str], what: str = "coefficient") -> ValueError:
    """Return the error for a name that the model lacks."""
    close = get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return ValueError(f"There is no {what} {name!r}.{hint} The model has {listed(names)}.")


def parse_hypothesis(given: Any, names: Sequence[str]) -> Hypothesis:
    """Read a hypothesis in any form that statsmodels takes: text, (R, q), R or a dict."""
    from patsy import DesignInfo, PatsyError

    if not names:
        raise ValueError("The model has no coefficients to test. Use test_term for a curve.")
    if isinstance(given, str) and not given.strip():
        raise ValueError(f"The hypothesis is empty. Write one such as '{names[-1]} = 0'.")
    if isinstance(given, Mapping):
        for name in given:
            if isinstance(name, str) and name not in names:
                raise unknown_name(name, names)
    if any(map(np.ma.is_masked, given if isinstance(given, tuple) else [given])):
        raise ValueError("The hypothesis has masked entries. Give each of them a number.")
    try:
        parsed = DesignInfo(list(names)).linear_constraint(given)
    except (PatsyError, ValueError, TypeError, IndexError, ZeroDivisionError) as error:
        reason = getattr(error, "message", error)
        raise ValueError(
            f"Can't read the hypothesis {given!r}: {reason}. Write it in terms of "
            f"{listed(names, 4)}, as in '{names[-1]} = 0'."
        ) from None
    rows, target = np.array(parsed.coefs, float), np.array(parsed.constants, float).ravel()
    if not (np.isfinite(rows).all() and np.isfinite(target).all()):
        raise ValueError(f"The hypothesis {given!r} must have finite numbers.")
    return Hypothesis(rows, target)


@dataclass(frozen=True)
class Outcome:
    """A statistic with its p-value, and the degrees of freedom of its reference distribution."""

    statistic: float
    pvalue: float
    df_num: int | None = None
    df_denom: float | None = None

    @property
    def z(self) -> float:
        """The size of a normal statistic with the same two-sided p-value."""
        return float(-special.ndtri(self.pvalue / 2))


def tail_chance(chi_square: float, df_num: int, df_denom: float | None) -> float:
    """Refer a statistic to chi-square, or to `df_num` times F if there is a `df_denom`."""
    if df_denom is None:
        return float(special.chdtrc(df_num, chi_square))
    return float(special.fdtrc(df_num, df_denom, chi_square / df_num)) if df_denom > 0 else np.nan


def two_sided(alpha: float, df: float | None) -> float:
    """Return the critical value of Student's t, or of the normal if `df` is None."""
    if df is None:
        return float(-special.ndtri(alpha / 2))
    return float(-special.stdtrit(df, alpha / 2)) if df > 0 else np.nan
