"""Cox models: the coverage of intervals, the size of tests, and speed and memory beside the peers.

    python benchmarks/cox.py --only coverage designs plain tests proportional simulated
    python benchmarks/cox.py --only speed memory      # speed needs lifelines

In the simulations w and v are uniform on [-1, 1]. The column x = w + v / 2 + noise has a
correlation of 0.65 with w, and the chance that z is 1 rises with w. The log hazard is
0.5 x - 0.7 z + h(w) + g(v), and about a third of the rows are censored.
"""

from __future__ import annotations

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _study import Study, h2, header, holds, main, row
from scipy.special import log_ndtr

import isomodels as im

FORMULA = "time ~ x + z + iso(w) + iso(v)"
SLOPES = 0.5, -0.7
START, END = -0.5, 0.5


def curve(design: str, w: Any) -> Any:
    """Return h; g is half of it."""
    return 0 * w if design == "flat" else h2(w)


def draw(rng: np.random.Generator, design: str, n: int) -> tuple[Any, tuple[Any, ...]]:
    """Return the model of one sample, and its covariance."""
    w, v = rng.uniform(-1, 1, (2, n))
    x, z = w + v / 2 + 0.6 * rng.normal(size=n), 1.0 * (rng.random(n) < 0.5 + 0.3 * w)
    site, firm = rng.integers(4, size=n), np.arange(n) // 4
    eta = SLOPES[0] * x + SLOPES[1] * z + curve(design, w) + curve(design, v) / 2
    doses, entry, options, errors = rng.exponential(size=n), np.zeros(n), {}, ()
    if design == "strata, late entry":
        eta, entry = eta + (site - 1.5) / 2, rng.uniform(0, 0.5, n) * rng.integers(2, size=n)
        options = {"strata": site, "entry": entry}
    if design == "clusters":
        # A normal copula ties four rows together, and leaves each with its own hazard.
        doses = -log_ndtr((rng.normal(size=n)[firm] + rng.normal(size=n)) / np.sqrt(2))
        errors = ("cluster", {"groups": firm})
    event, censoring = entry + doses * np.exp(-eta), entry + rng.exponential(3, n)
    if design == "ten times":
        event, censoring = np.ceil(4 * event), np.ceil(4 * censoring).clip(max=10)
    columns = {"time": np.minimum(event, censoring), "x": x, "z": z, "w": w, "v": v}
    return im.cox(FORMULA, columns, status=event <= censoring, **options), errors


def _intervals(rng: np.random.Generator, design: str, n: int) -> dict[str, bool]:
    model, errors = draw(rng, design, n)
    debiased = model.fit(*errors, debias=True)
    limits, fitted = debiased.conf_int().to_numpy(), debiased.terms["iso(w)"]
    contrasts = fitted.contrast([START, 0.0], [END, 0.9])[["lower", "upper"]].to_numpy()
    band = fitted.band(simultaneous=True, reference=0.0)
    return {
        "x": holds(limits[0], SLOPES[0]),
        "z": holds(limits[1], SLOPES[1]),
        "h(0.5) − h(−0.5)": holds(contrasts[0], curve(design, END) - curve(design, START)),
        "h(0.9) − h(0)": holds(contrasts[1], curve(design, 0.9)),
        "whole curve": holds(band[["lower", "upper"]], curve(design, band["w"].to_numpy())),
    }


def coverage(study: Study) -> None:
    """Coverage of 95% intervals under debias=True, in percent."""
    cells = [(design, n) for n in (200, 1000) for design in ("rising", "flat")]
    study.rates(_intervals, ["Design", "n"], cells)


def designs(study: Study) -> None:
    """Coverage again for a rising curve, with heavy ties, late entry or clusters."""
    cells = [("ten times", 200), ("strata, late entry", 200), ("clusters", 200)]
    study.rates(_intervals, ["Design", "n"], cells)


def _plain_intervals(rng: np.random.Generator, design: str, n: int) -> dict[str, bool]:
    limits = draw(rng, design, n)[0].fit().conf_int().to_numpy()
    return {"x": holds(limits[0], SLOPES[0]), "z": holds(limits[1], SLOPES[1])}


def plain(study: Study) -> None:
    """Coverage of the coefficients' 95% intervals without debiasing, in percent."""
    study.rates(_plain_intervals, ["Design", "n"], [("flat", 200), ("rising", 200)])


def _null_model(rng: np.random.Generator, n: int, options: str = "") -> Any:
    """Return a model with proportional hazards, in which u and v have no effect."""
    w, v = rng.uniform(-1, 1, (2, n))
    x, noise = w + 0.6 * rng.normal(size=n), rng.normal(size=n)
    event, censoring = rng.exponential(np.exp(-x / 2 - h2(w))), rng.exponential(3, n)
    columns = {"time": np.minimum(event, censoring), "x": x, "w": w, "v": v + w / 2, "u": noise}
    formula = f"time ~ x + u + iso(w{options}) + iso(v{options})"
    return im.cox(formula, columns, status=event <= censoring)


def _null_tests(rng: np.random.Generator, design: str, n: int) -> dict[str, float]:
    res = _null_model(rng, n).fit(design)
    pvalues = res.ph_test()["pvalue"]
    return {
        "Wald": res.pvalues["u"] < 0.05,
        "LR": res.lr_test("u = 0").pvalue < 0.05 if design == "nonrobust" else np.nan,
        "flat curve, score": res.test_term("iso(v)", method="score").pvalue < 0.05,
        "`ph_test`, column": pvalues["x"] < 0.05,
        "`ph_test`, curve": pvalues["iso(w)"] < 0.05,
    }


def tests(study: Study) -> None:
    """Rejections of a true hypothesis at 5%, in percent."""
    study.rates(_null_tests, ["Covariance", "n"], [("nonrobust", 200), ("HC0", 200)])


def _ph_tests(rng: np.random.Generator, curves: str, n: int) -> dict[str, bool]:
    options = "" if curves == "steps" else f", {curves}"
    pvalues = _null_model(rng, n, options).fit().ph_test()["pvalue"].to_numpy()
    return {"column": pvalues[0] < 0.05, "curve": pvalues[2] < 0.05}


def proportional(study: Study) -> None:
    """Rejections of a true hypothesis at 5% by `ph_test`, in percent."""
    cells = [("steps", n) for n in (200, 1000, 5000)]
    cells += [("smooth=True", 200), ("smooth='auto'", 200)]
    study.rates(_ph_tests, ["Curves", "n"], cells)


def _simulated(rng: np.random.Generator, null: str, n: int) -> dict[str, bool]:
    w = rng.uniform(-1, 1, n)
    x = w + 0.6 * rng.normal(size=n)
    event = rng.exponential(np.exp(-x / 2 - w * (null == "linear")))
    censoring = rng.exponential(3, n)
    columns = {"time": np.minimum(event, censoring), "x": x, "w": w}
    res = im.cox("time ~ x + iso(w)", columns, status=event <= censoring).fit()
    test = res.test_term("iso(w)", null, n_boot=9, seed=int(rng.integers(2**31)))
    return {"rejected": test.pvalue <= 0.1}


def simulated(study: Study) -> None:
    """Rejections of a true hypothesis at 10% by the simulated test with nine draws, in percent."""
    study.rates(_simulated, ["Null", "n"], [("flat", 100), ("linear", 100)])


def cohort(n: int, *, days: bool = False) -> pd.DataFrame:
    """Return a large sample with five columns and two curves' variables."""
    rng = np.random.default_rng(0)
    w, v = rng.uniform(-1, 1, (2, n))
    x = rng.normal(size=(n, 5)) + w[:, None] / 2
    eta = x @ [0.5, -0.4, 0.3, 0.1, 0.0] + h2(w) + v**3
    event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(3, n)
    times = np.minimum(event, censoring)
    data = pd.DataFrame(x, columns=[f"x{k}" for k in range(5)]).assign(w=w, v=v)
    return data.assign(time=np.ceil(365 * times) if days else times, died=event <= censoring)


def fit_large(data: pd.DataFrame) -> Any:
    return im.cox("time ~ x0 + x1 + x2 + x3 + x4 + iso(w) + iso(v)", data, status="died").fit()


def _seconds(task: Callable[[pd.DataFrame], Any], data: pd.DataFrame) -> float:
    start = time.process_time()
    task(data)
    return time.process_time() - start


def speed(study: Study) -> None:
    """CPU seconds, and our ratio to the quicker peer. The peers fit the curves as lines."""
    from lifelines import CoxPHFitter
    from statsmodels.duration.hazard_regression import PHReg

    def phreg(data: pd.DataFrame) -> Any:
        return PHReg(data.time, data.iloc[:, :7], data.died, ties="efron").fit()

    tasks = {
        "isomodels": fit_large,
        "lifelines": lambda data: CoxPHFitter().fit(data, "time", "died"),
        "statsmodels": phreg,
    }
    for task in tasks.values():
        task(cohort(300))
    header(["Rows", "Times", *tasks, "Ratio"])
    for n, days in (10_000, False), (100_000, True), (100_000, False):
        data = cohort(n, days=days)
        # statsmodels loops over the event times, and is the slower peer when they are many.
        timed = list(tasks.values())[: None if days or n <= 10_000 else -1]
        seconds = [_seconds(task, data) for task in timed]
        cells = [f"{each:.2f}" for each in seconds] + ["–"] * (len(tasks) - len(timed))
        ratio = f"{seconds[0] / min(seconds[1:]):.2f}"
        row([f"{n:,}", "whole days" if days else "distinct", *cells, ratio])


def report_memory(n: int) -> None:
    """Print the CPU seconds of a fit, and the process's peak megabytes."""
    fit_large(cohort(300))
    seconds = _seconds(fit_large, cohort(n))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    row([f"{n:,}", f"{seconds:.2f}", f"{megabytes:,.0f}"])


def memory(study: Study) -> None:
    """CPU seconds and peak memory of a new process, with distinct times."""
    header(["Rows", "Seconds", "Peak MB"])
    for n in 10_000, 100_000, 1_000_000:
        command = [sys.executable, "-c", f"import cox; cox.report_memory({n})"]
        subprocess.run(command, cwd=Path(__file__).parent, check=True)


if __name__ == "__main__":
    main(__doc__, coverage, designs, plain, tests, proportional, simulated, speed, memory)
