"""Wald tests, in the form that every test takes so that it can be inverted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from isomodels._inference.hypothesis import Outcome, tail_chance, two_sided
from isomodels._types import Floats


class Test(Protocol):
    """A test of `rows @ params == target`, built for its rows and called at any target."""

    def __call__(self, target: Floats) -> Outcome:
        """Test one target."""

    def centre(self) -> Floats:
        """Return a target at or near the one that the test likes best."""

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the targets of a single row that aren't rejected."""


def quadratic_form(difference: Floats, cov: Floats) -> float:
    """Return the Wald chi-square; NaN if the covariance is unknown or singular."""
    variances = cov.diagonal()
    if not np.isfinite(cov).all() or (variances < 0).any():
        return np.nan
    if not variances.all():
        return np.inf if difference[variances == 0].any() else np.nan
    lengths = np.sqrt(variances)
    values, vectors = np.linalg.eigh(cov / np.outer(lengths, lengths))
    if values[0] < 1e-15:
        return np.nan
    return float((((difference / lengths) @ vectors) ** 2 / values).sum())


@dataclass(frozen=True)
class Wald:
    """Some estimates with their covariance; `df` is None for normal references."""

    estimate: Floats
    cov: Floats
    df: float | None

    def __call__(self, target: Floats) -> Outcome:
        """Return F where there are degrees of freedom, and otherwise chi-square."""
        value, count = quadratic_form(self.estimate - target, self.cov), len(target)
        statistic = value if self.df is None else value / count
        return Outcome(statistic, tail_chance(value, count, self.df), count, self.df)

    def centre(self) -> Floats:
        """Return the estimates."""
        return self.estimate

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the usual interval for a single estimate."""
        variance = self.cov[0, 0]
        half = two_sided(alpha, self.df) * np.sqrt(variance if variance >= 0 else np.nan)
        return float(self.estimate[0] - half), float(self.estimate[0] + half)
