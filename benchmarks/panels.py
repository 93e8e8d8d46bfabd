"""Panels with absorbed effects: speed beside pyfixest, memory, and the coverage of intervals.

The table of speed needs pyfixest. In the studies, the linear column and the curve's variable are
correlated with each other and with the firms' effects.
"""

from __future__ import annotations

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _study import Study, header, holds, main, percent, row
from scipy import special

import isomodels as im
from isomodels._additive.panel_notes import short_panel

SLOPE, PERSISTENCE = 1.0, 0.6
BY_FIRM = ("cluster", {"groups": "firm"})
FAMILIES = {"Poisson": "poisson", "logit": "binomial"}


def persistent(rng: np.random.Generator, n_firms: int, n_years: int) -> np.ndarray:
    """Draw a standard normal series for each firm, with first-order autocorrelation."""
    series = rng.standard_normal((n_firms, n_years))
    for year in range(1, n_years):
        fresh = np.sqrt(1 - PERSISTENCE**2) * series[:, year]
        series[:, year] = PERSISTENCE * series[:, year - 1] + fresh
    return series.ravel()


def draw(rng: np.random.Generator, design: str, n_firms: int, n_years: int) -> pd.DataFrame:
    """Return a panel, with the true curve as `h`."""
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)
    noise = partial(persistent, rng, n_firms, n_years)
    level, between = rng.standard_normal(n_firms)[firm], 2 if design == "w mostly between" else 0.5
    if design == "logit":
        # Few firms would have both outcomes if their columns hardly changed.
        noise = partial(rng.standard_normal, len(firm))
    w = (noise() + between * level) / np.hypot(1, between)
    x = 0.6 * w + 0.8 * noise() + level / 2
    h = 0 * w if design == "flat" else np.tanh(w)
    eta = SLOPE * x + h - level / 4 + year / n_years / 2
    if design == "logit":
        y = (rng.random(len(eta)) < special.expit(eta)).astype(float)
    elif design == "Poisson":
        y = rng.poisson(np.exp(eta + 0.3 * noise()))
    else:
        y = eta + noise() * (0.5 + special.ndtr(w)) * 0.7
    data = pd.DataFrame({"y": y, "x": x, "w": w, "h": h, "firm": firm, "year": year})
    return data[rng.random(len(data)) < 0.6] if design == "unbalanced" else data


def model_of(data: pd.DataFrame, design: str) -> Any:
    return im.isoreg("y ~ x + iso(w) | firm + year", data, family=FAMILIES.get(design))


def covers_contrasts(res: Any, data: pd.DataFrame) -> dict[str, bool]:
    """Say whether the intervals between the quartiles, and in the upper tail, hold the truth."""
    rows = data.loc[res.fittedvalues.index].sort_values("w")
    w, h = (
        rows[["w", "h"]].to_numpy()[(np.array([0.25, 0.9, 0.75, 0.99]) * len(rows)).astype(int)].T
    )
    limits = res.terms["iso(w)"].contrast(w[:2], w[2:])[["lower", "upper"]].to_numpy()
    return dict(zip(["Quartiles", "Tail"], map(holds, limits, h[2:] - h[:2]), strict=True))


def clustered_run(rng: np.random.Generator, design: str, *size: int) -> dict[str, float]:
    data = draw(rng, design, *size)
    res = model_of(data, design).fit(*BY_FIRM, debias=True)
    found: dict[str, float] = {"Slope": holds(res.conf_int(), SLOPE), **covers_contrasts(res, data)}
    found["EL"] = found["Score test"] = np.nan
    if design == "flat":
        found["EL"] = res.el_test({"x": SLOPE}).pvalue > 0.05
        found["Score test"] = res.test_term("iso(w)", method="score").pvalue > 0.05
    return found


def clustered(study: Study) -> None:
    """Coverage after debiasing, with two-way effects and errors clustered by firm."""
    cells = [
        ("flat", 30, 8),
        ("unbalanced", 60, 5),
        ("w mostly between", 40, 6),
        ("Poisson", 50, 5),
    ]
    study.rates(clustered_run, ["Design", "Firms", "Years"], cells)


def logit_run(rng: np.random.Generator, n_firms: int, n_years: int) -> dict[str, float]:
    data = draw(rng, "logit", n_firms, n_years)
    model = model_of(data, "logit")
    plain, debiased = model.fit(), model.fit(debias=True)
    return {
        "plain": plain.params["x"] / SLOPE,
        "debiased": debiased.params["x"] / SLOPE,
        "Plain": holds(plain.conf_int(), SLOPE),
        "Debiased": holds(debiased.conf_int(), SLOPE),
        "Quartiles": covers_contrasts(debiased, data)["Quartiles"] if n_years == 6 else np.nan,
        "Note": bool(short_panel(plain._fitted)),
    }


def short_logits(study: Study) -> None:
    """Logit panels: the median estimate over the true slope, coverage, and the summary's note."""
    rates = ["Plain", "Debiased", "Quartiles", "Note"]
    header(["Firms", "Years", "Plain / true", "Debiased / true", *rates])
    for size in (200, 3), (100, 6), (50, 12):
        runs = study.simulate(logit_run, *size).astype(float)
        ratios = [f"{runs[name].median():.2f}" for name in ("plain", "debiased")]
        row([*size, *ratios, *map(percent, runs[rates].mean())])


def least_times(*tasks: Callable[[], Any]) -> list[float]:
    """Return each task's least processor time, over five turns after one to warm up."""
    times = np.empty((6, len(tasks)))
    for turn, place in np.ndindex(times.shape):
        start = time.process_time()
        tasks[place]()
        times[turn, place] = time.process_time() - start
    return times[1:].min(axis=0).tolist()


def speed(study: Study) -> None:
    """Seconds for 100,000 rows and 10,000 firms, with clusters. pyfixest's fit is linear in w."""
    import pyfixest

    header(["Design", "isomodels", "pyfixest", "Ratio"])
    for design in "rising", "unbalanced", "w mostly between", "Poisson", "workers and firms":
        rng = np.random.default_rng(0)
        data = draw(rng, design, 10_000, 17 if design == "unbalanced" else 10)
        if design == "workers and firms":
            # The second set is now large too: 5,000 employers, with a change in one year of five.
            spells = np.cumsum((rng.random(len(data)) < 0.2) | (data.year == 0))
            data["year"] = rng.integers(5000, size=len(data) + 1)[spells]
        peer = pyfixest.fepois if design == "Poisson" else pyfixest.feols
        ours, theirs = least_times(
            lambda: model_of(data, design).fit(*BY_FIRM).bse,  # noqa: B023
            partial(peer, "y ~ x + w | firm + year", data, vcov={"CRV1": "firm"}),
        )
        row([design, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.1f}"])


def measure_large_fit(design: str) -> None:
    """Print the time and the peak memory after a fit, and after its summary and effects."""
    data, start = draw(np.random.default_rng(0), design, 100_000, 10), time.process_time()

    def so_far() -> list[str]:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
        return [f"{time.process_time() - start:.1f}", f"{gigabytes:.2f}"]

    res = model_of(data, design).fit(*BY_FIRM)
    fitted = so_far()
    res.summary()
    res.effects()
    row([design, *fitted, *so_far()])


def memory(study: Study) -> None:
    """Time and memory for a million rows and 100,000 firms, each in a process of its own."""
    header(["Design", "Fit (s)", "Peak (GB)", "With summary and effects (s)", "Peak (GB)"])
    sys.stdout.flush()
    for design in "rising", "Poisson":
        code = f"import panels; panels.measure_large_fit({design!r})"
        subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, check=True)


if __name__ == "__main__":
    main(__doc__, speed, memory, clustered, short_logits)
