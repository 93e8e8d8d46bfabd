"""`smooth="auto"` beside `smooth=True`: squared error, time, and the coverage of its intervals.

The error table takes a twentieth of the runs, since it averages a measurement and not a rare event.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from _study import Study, header, holds, main, row, simulate
from scipy import special

import isomodels as im

Draw = Callable[[np.random.Generator, int], np.ndarray]
LAWS: dict[str, Draw] = {
    "uniform": lambda rng, n: rng.uniform(size=n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "very skewed": lambda rng, n: rng.lognormal(sigma=2, size=n),
    "half zeros": lambda rng, n: rng.lognormal(size=n) * (rng.random(n) < 0.5),
    "five values": lambda rng, n: rng.integers(5, size=n) / 4,
}
# Each design has a shape, a law for w, and the true curve.
DESIGNS: dict[str, tuple[str, str, Callable[[np.ndarray], np.ndarray]]] = {
    "flat": ("iso", "uniform", lambda w: 0 * w),
    "line": ("iso", "uniform", lambda w: 2 * w),
    "sigmoid": ("iso", "uniform", lambda w: np.tanh(5 * (w - 0.5))),
    "steep rise": ("iso", "uniform", lambda w: np.tanh(25 * (w - 0.5))),
    "kink": ("iso", "uniform", lambda w: 6 * np.maximum(w - 0.6, 0)),
    "log": ("iso", "lognormal", lambda w: 0.7 * np.log(w)),
    "saturating": ("iso", "lognormal", lambda w: 3 * w / (1 + w)),
    "log, long tail": ("iso", "very skewed", lambda w: 0.4 * np.log(w)),
    "root": ("iso", "half zeros", np.sqrt),
    "uneven steps": ("iso", "five values", lambda w: 1.5 * (w > 0.3) + 0.5 * w),
    "bowl": ("convex", "uniform", lambda w: 8 * (w - 0.4) ** 2),
    "concave log": ("concave", "lognormal", lambda w: 0.7 * np.log(w)),
}
FAMILIES = ("gaussian", "binomial")
SLOPE = 0.5


def draw(rng: np.random.Generator, design: str, family: str, n: int) -> pd.DataFrame:
    """Return data in which x is correlated with w, with the true predictor in `eta`."""
    _, law, curve = DESIGNS[design]
    w = LAWS[law](rng, n)
    x = 3 * (pd.Series(w).rank().to_numpy() / n - 0.5) + rng.normal(size=n)
    eta = SLOPE * x + curve(w) - curve(w).mean()
    binary = family == "binomial"
    y = rng.binomial(1, special.expit(eta)) if binary else eta + rng.normal(size=n)
    return pd.DataFrame({"w": w, "x": x, "eta": eta, "y": y})


def model(data: pd.DataFrame, design: str, family: str, smooth: Any) -> im.IsoModel:
    return im.isoreg(f"y ~ x + {DESIGNS[design][0]}(w, smooth={smooth!r})", data, family=family)


def error_run(rng: np.random.Generator, design: str, family: str, n: int) -> dict[str, float]:
    data = draw(rng, design, family, n)
    truth = special.expit(data.eta) if family == "binomial" else data.eta
    fits = {str(smooth): model(data, design, family, smooth).fit() for smooth in (True, "auto")}
    return {name: np.mean((res.fittedvalues - truth) ** 2) for name, res in fits.items()}


def error(study: Study) -> None:
    """Print the fitted means' squared error over smooth=True's. It makes 1 in 20 of the runs."""
    cells = [("gaussian", 100), ("gaussian", 1000), ("binomial", 300), ("binomial", 2000)]
    header(["Curve", "w", *(f"{family}, n = {n:,}" for family, n in cells)])
    ratios = []
    for design, (_, law, _) in DESIGNS.items():
        runs = max(study.runs // 20, 1)
        means = [simulate(error_run, (design, *cell), runs, study.jobs).mean() for cell in cells]
        ratios.append([mean["auto"] / mean["True"] for mean in means])
        row([design, law, *(f"{ratio:.2f}" for ratio in ratios[-1])])
    row(["Mean", "", *(f"{ratio:.2f}" for ratio in np.mean(ratios, axis=0))])


def speed(study: Study) -> None:
    """Print the CPU seconds of a fit to 100,000 rows, as the least of three."""
    header(["Terms", "Family", "smooth=True", 'smooth="auto"', "Ratio"])
    for family in FAMILIES:
        rng = np.random.default_rng(0)
        data = draw(rng, "sigmoid", family, 100_000)
        data["u"], data["v"] = rng.lognormal(size=(2, len(data)))
        for names in ("w", "wuv"):
            seconds = []
            for smooth in True, "auto":
                terms = " + ".join(f"iso({name}, smooth={smooth!r})" for name in names)
                times = []
                for _ in range(3):
                    start = time.process_time()
                    im.isoreg(f"y ~ x + {terms}", data, family=family).fit()
                    times.append(time.process_time() - start)
                seconds.append(min(times))
            ratio = seconds[1] / seconds[0]
            row([len(names), family, *(f"{value:.2f}" for value in (*seconds, ratio))])


def coverage_run(rng: np.random.Generator, design: str, family: str, n: int) -> dict[str, float]:
    data = draw(rng, design, family, n)
    shape, _, curve = DESIGNS[design]
    auto = model(data, design, family, "auto")
    plain, debiased = auto.fit(), auto.fit(debias=True)
    found = {
        "Wald": holds(plain.conf_int().loc["x"], SLOPE),
        "Debiased": holds(debiased.conf_int().loc["x"], SLOPE),
        "EL": plain.el_test(f"x = {SLOPE}").pvalue > 0.05,
    }
    for name, shares in {"Quartiles": (0.25, 0.75), "Upper tail": (0.8, 0.97)}.items():
        start, end = np.quantile(data.w, shares, method="inverted_cdf")
        limits = plain.terms[f"{shape}(w)"].contrast(start, end)[["lower", "upper"]]
        found[name] = holds(limits, curve(end) - curve(start))
    return found


def coverage(study: Study) -> None:
    """Print the coverage of 95% intervals for the slope of x, and for two contrasts."""
    cells = [(design, "gaussian", 100) for design in ("flat", "sigmoid", "concave log")]
    cells.append(("log", "binomial", 400))
    study.rates(coverage_run, ["Curve", "Family", "n"], cells)


if __name__ == "__main__":
    main(__doc__, error, speed, coverage)
