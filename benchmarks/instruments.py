"""Coverage of intervals, and size of tests, in models with instruments; and the time of a fit.

The model is y = 1 - p + x / 2 + h(w) + u. The errors of y and p are correlated 0.6. The column x,
the instruments and p all depend on w, so that least squares is biased for the curve too.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from _study import Study, header, holds, main, percent, row
from scipy import signal

import isomodels as im

CURVES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "flat": lambda w: 0 * w,
    "rising": lambda w: np.tanh(2 * w),
    "jump": lambda w: 2.0 * (w > 0.2),
}
CORRELATION, N_FIRMS = 0.6, 50
COVARIANCES = {
    "unequal variances": ("HC3", None),
    "50 clusters": ("cluster", {"groups": "firm"}),
    "8 instruments, 50 clusters": ("cluster", {"groups": "firm"}),
    "panel": ("cluster", {"groups": "firm"}),
    "series": ("HAC", {"maxlags": 8}),
}


def noise(rng: np.random.Generator, design: str, n: int) -> np.ndarray:
    """Return draws of unit variance that depend on each other as the design says."""
    draws = rng.standard_normal(n)
    if design.endswith("50 clusters"):
        return 0.8 * draws + 0.6 * rng.standard_normal(N_FIRMS)[np.arange(n) % N_FIRMS]
    if design in ("series", "panel"):
        # A firm's rows lie N_FIRMS apart.
        periods = draws.reshape(-1, N_FIRMS if design == "panel" else 1)
        return signal.lfilter([np.sqrt(0.75)], [1, -0.5], periods, axis=0).ravel()
    return draws


def draw(
    rng: np.random.Generator, design: str, curve: str, n: int, strength: float
) -> pd.DataFrame:
    """Return the data. `strength` is what the instruments add to the first stage's chi-square."""
    n_instruments = {"1 instrument": 1, "8 instruments": 8, "2 endogenous": 3}.get(
        design.split(",")[0], 2
    )
    w, firm, year = rng.uniform(-1, 1, n), np.arange(n) % N_FIRMS, np.arange(n) // N_FIRMS
    own = np.column_stack([noise(rng, design, n) for _ in range(n_instruments)])
    # Under "jump" the instruments jump where the curve does, which a spline follows badly.
    z = own + (1.0 * (w > 0.2) if curve == "jump" else w + w**2)[:, None]
    x, shock = w + rng.standard_normal(n), noise(rng, design, n)
    u = CORRELATION * shock + np.sqrt(1 - CORRELATION**2) * noise(rng, design, n)
    if design == "negative correlation":
        u = -u
    if design == "unequal variances":
        u *= np.sqrt(0.3 + 0.7 * own[:, 0] ** 2)
    if design == "panel":
        effects = rng.standard_normal(N_FIRMS)[firm] + np.sin(year)
        z, u, w = z + effects[:, None], u + 2 * effects, w + 0.1 * effects
    p = np.sqrt(strength / n / n_instruments) * z.sum(axis=1) + 0.3 * x + w + shock
    q = np.sqrt(strength / n / 2) * (z[:, 0] - z[:, -1]) + 0.5 * u + rng.standard_normal(n)
    h = CURVES[curve](w)
    columns = {"y": 1 - p + x / 2 + h + u, "p": p, "q": q, "x": x, "w": w, "h": h}
    instruments = {f"z{index}": column for index, column in enumerate(z.T)}
    return pd.DataFrame(columns | instruments | {"firm": firm, "year": year})


def fit(data: pd.DataFrame, design: str) -> Any:
    endogenous = "p + q" if design == "2 endogenous" else "p"
    instruments = " + ".join(data.filter(regex="^z"))
    effects = "| firm + year" if design == "panel" else ""
    model = im.isoreg(f"y ~ x + iso(w) {effects} | {endogenous} ~ {instruments}", data)
    return model.fit(*COVARIANCES.get(design, ()))


def coefficient_run(
    rng: np.random.Generator, design: str, curve: str, n: int, strength: float
) -> dict[str, float]:
    data = draw(rng, design, curve, n, strength)
    return coefficient_outcomes(fit(data, design), design)


def coefficient_outcomes(res: Any, design: str) -> dict[str, float]:
    limits = res.conf_int()
    return {
        "Median F": res.first_stage.loc["p", "fvalue"],
        "Wald, p": holds(limits.loc["p"], -1),
        "Wald, x": holds(limits.loc["x"], 0.5),
        # A set holds exactly the values that its test accepts.
        "AR, p": res.ar_test("p = -1").pvalue >= 0.05,
        "AR, x": res.ar_test("x = 0.5").pvalue >= 0.05,
        "Overid. rejects": np.nan if design == "1 instrument" else res.overid_test().pvalue < 0.05,
    }


def whole_run(
    rng: np.random.Generator, design: str, curve: str, n: int, strength: float
) -> dict[str, float]:
    data = draw(rng, design, curve, n, strength)
    res, by_w = fit(data, design), data.sort_values("w")
    low, high = by_w.iloc[n // 4], by_w.iloc[3 * n // 4]
    contrast = res.terms["iso(w)"].contrast(low.w, high.w)
    band = res.terms["iso(w)"].conf_int(by_w.w[:: n // 50], joint=True)
    return coefficient_outcomes(res, design) | {
        "Contrast": holds(contrast[["lower", "upper"]], high.h - low.h),
        "Band": holds(band[["lower", "upper"]], by_w.h.to_numpy()[:: n // 50] - data.h.mean()),
        "Flat rejected": res.test_term("iso(w)", method="score").pvalue < 0.05,
    }


def table(
    study: Study, task: Callable[..., dict[str, float]], cells: list[tuple[Any, ...]]
) -> None:
    for place, cell in enumerate(cells):
        runs = study.simulate(task, *cell).astype(float)
        if not place:
            header(["Design", "Curve", "n", *runs.columns])
        row([*cell[:3], f"{runs.pop('Median F').median():.1f}", *map(percent, runs.mean())])


def strong(study: Study) -> None:
    """Strong instruments: the coverage of 95% intervals, and the rejections of 5% tests."""
    cells = [
        ("2 instruments", "flat", 100, 80),
        ("2 instruments", "rising", 100, 80),
        ("2 instruments", "flat", 500, 80),
        ("2 instruments", "jump", 500, 80),
        ("negative correlation", "flat", 500, 80),
        ("1 instrument", "rising", 500, 50),
        ("8 instruments", "flat", 500, 300),
        ("2 endogenous", "rising", 500, 100),
        ("unequal variances", "flat", 500, 80),
        ("50 clusters", "flat", 500, 150),
        ("series", "flat", 500, 150),
        ("panel", "rising", 500, 150),
    ]
    table(study, whole_run, cells)


def weak(study: Study) -> None:
    """Weak instruments: the coverage of 95% intervals, and the rejections of 5% tests."""
    cells = [
        ("1 instrument", "rising", 100, 2),
        ("2 instruments", "flat", 500, 0),
        ("2 instruments", "jump", 500, 4),
        ("8 instruments", "rising", 500, 8),
        ("2 endogenous", "rising", 500, 4),
        ("unequal variances", "rising", 500, 4),
        ("50 clusters", "rising", 500, 4),
        ("8 instruments, 50 clusters", "rising", 500, 8),
        ("series", "rising", 500, 4),
        ("panel", "rising", 500, 4),
    ]
    table(study, coefficient_run, cells)


def seconds(work: Callable[[], Any]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def speed(_: Study) -> None:
    """CPU seconds for a fit with its errors, beside linearmodels' with a line for the curve."""
    from linearmodels import IV2SLS

    header(["n", "isomodels", "linearmodels", "Ratio"])
    for n in 1000, 100_000, 1_000_000:
        data = draw(np.random.default_rng(0), "2 instruments", "rising", n, n / 5)
        ours = seconds(lambda d=data: im.isoreg("y ~ x + iso(w) + [p ~ z0 + z1]", d).fit("HC1").bse)
        theirs = seconds(
            lambda d=data: IV2SLS.from_formula("y ~ 1 + x + w + [p ~ z0 + z1]", d).fit().std_errors
        )
        row([f"{n:,}", f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.2f}"])


if __name__ == "__main__":
    main(__doc__, strong, weak, speed)
