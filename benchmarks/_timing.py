"""What the speed benchmarks share: the simulated data, and the way that a task is timed."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import isomodels as im

Task = Callable[[], Any]
LINEAR = [f"x{j}" for j in range(5)]
CURVES = (lambda w: w, lambda w: np.tanh(2 * w), lambda w: w**3 / 5)
_SPACES = itertools.count()


@dataclass(frozen=True)
class Case:
    """Five linear columns and some rising curves, all correlated through one common factor."""

    n: int
    family: str = "gaussian"
    terms: int = 3
    correlation: float = 0.5
    noise: float = 1.0
    dummies: int = 0

    @property
    def variables(self) -> list[str]:
        """The names of the curves' variables."""
        return [f"w{j}" for j in range(self.terms)]

    def frame(self) -> pd.DataFrame:
        """Simulate the data."""
        rng, n, data = np.random.default_rng(0), self.n, {}
        common, eta = rng.normal(size=n), np.zeros(n)
        for name, curve in zip(self.variables, itertools.cycle(CURVES)):
            own = np.sqrt(1 - self.correlation) * rng.normal(size=n)
            data[name] = np.sqrt(self.correlation) * common + own
            eta += curve(data[name])
        for name, slope in zip(LINEAR, itertools.cycle((0.5, -0.5))):
            data[name] = rng.normal(size=n) + common / 2
            eta += slope * data[name]
        if self.dummies:
            codes = rng.integers(self.dummies + 1, size=n)
            data["g"] = pd.Categorical(codes)
            eta += rng.normal(size=self.dummies + 1)[codes]
        if self.family == "binomial":
            data["y"] = rng.binomial(1, special.expit(eta / 2))
        elif self.family == "poisson":
            data["y"] = rng.poisson(np.exp(eta.clip(-9, 9) / 4))
        else:
            data["y"] = eta + self.noise * rng.normal(size=n)
        return pd.DataFrame(data, copy=False)

    def formula(self, term: str) -> str:
        """Return the formula with each curve written as `term`."""
        linear = LINEAR + ["g"] * bool(self.dummies)
        return "y ~ " + " + ".join(linear + [term.format(name) for name in self.variables])

    def ours(self, data: pd.DataFrame) -> Any:
        """Fit the curves."""
        return fit(self.formula("iso({})"), data, self.family)

    def statsmodels(self, data: pd.DataFrame) -> Any:
        """Fit straight lines in their place."""
        import statsmodels.api as sm

        if self.family == "gaussian":
            return sm.OLS.from_formula(self.formula("{}"), data).fit().bse
        family = getattr(sm.families, self.family.title())()
        return sm.GLM.from_formula(self.formula("{}"), data, family=family).fit().bse


def fit(formula: str, data: pd.DataFrame, family: str = "gaussian") -> Any:
    # A formula of its own each time, so that no run gains from an earlier one's parsing.
    res = im.isoreg(formula + " " * next(_SPACES), data, family=family).fit()
    _ = res.bse
    return res


def seconds(*tasks: Task, budget: float = 1.5) -> list[float]:
    """Return each task's least CPU time, over at least three rounds unless they are very slow."""
    rounds: list[list[float]] = []
    while len(rounds) < 40 and np.sum(rounds) < budget * (5 if len(rounds) < 3 else 1):
        rounds.append([])
        for task in tasks:
            start = time.process_time()
            task()
            rounds[-1].append(time.process_time() - start)
    return list(np.min(rounds, axis=0))


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
