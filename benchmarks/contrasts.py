"""Coverage and width of contrasts and simultaneous bands, and the size and power of the score test.

Every design has a linear column that is correlated 0.6 with the curve's variable.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from _study import Study, header, holds, main, percent, row
from scipy import special
from scipy.interpolate import BSpline

import isomodels as im

# Each is a function of the variable's quantile, which runs from 0 to 1.
CURVES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "flat": lambda u: 0 * u,
    "rising": lambda u: 2 * u,
    "kinked": lambda u: 4 * np.maximum(u - 0.5, 0),
    "S-shaped": lambda u: 2 * special.expit(10 * (u - 0.5)),
    "steep": lambda u: 2 * special.expit(30 * (u - 0.5)),
    "log": lambda u: special.ndtri(u) / 2,
}
# The quantiles of the two points of each contrast.
PAIRS = {"quartiles": (0.25, 0.75), "close": (0.45, 0.55), "tail": (0.9, 0.99)}
NOISE, N_CLUSTERS = 0.5, 30
FAMILIES = {"logit": "binomial", "Poisson": "poisson"}


def draw(rng: np.random.Generator, design: str, curve: str, n: int) -> pd.DataFrame:
    """Return the data, with the true curve h and each row's own variance."""
    cluster, normal = np.arange(n) % N_CLUSTERS, rng.standard_normal(n)
    if design == "clusters, w between":
        normal = normal[cluster]
    u = special.ndtr(normal)
    if design == "tied":
        u = (np.floor(20 * u) + 0.5) / 20
    x, h = 0.6 * normal + 0.8 * rng.standard_normal(n), CURVES[curve](u)
    eta, spread = x / 2 + h, NOISE * (0.4 + 1.2 * u if design == "unequal variances" else 1)
    spread = 4 * spread if design == "noisy" else spread
    y, variance = eta + spread * rng.standard_normal(n), spread**2
    if design.startswith("clusters"):
        y += NOISE / 2 * rng.standard_normal(N_CLUSTERS)[cluster]
    elif design == "logit":
        chance = special.expit(eta - 1)
        y, variance = (rng.random(n) < chance).astype(float), 1 / (chance * (1 - chance))
    elif design == "Poisson":
        y, variance = rng.poisson(np.exp(eta - 1)), np.exp(1 - eta)
    w = np.exp(normal) if design == "skewed" else u
    return pd.DataFrame({"y": y, "x": x, "w": w, "h": h, "g": cluster, "variance": variance})


def fit(formula: str, data: pd.DataFrame, design: str) -> Any:
    model = im.isoreg(formula, data, family=FAMILIES.get(design))
    if design.startswith("clusters"):
        return model.fit("cluster", {"groups": "g"})
    return model.fit("HC1" if design == "unequal variances" else "nonrobust")


def spline_width(data: pd.DataFrame, design: str, size: int, rows: np.ndarray) -> float:
    """Return the width for a cubic spline with as many coefficients, if the variances are known."""
    w = data.w.to_numpy()
    inner = np.unique(np.quantile(np.unique(w), np.linspace(0, 1, max(size - 2, 2))))
    basis = BSpline.design_matrix(w, np.pad(inner, 3, "edge"), 3).toarray()
    columns, variance = np.column_stack([data.x, basis]), data.variance.to_numpy()
    weight = 1 / variance if design in FAMILIES else np.ones(len(w))
    contrast = np.append(0, basis[rows[1]] - basis[rows[0]])
    influence = weight * (columns @ np.linalg.pinv(columns.T * weight @ columns) @ contrast)
    total = influence**2 @ variance
    if design.startswith("clusters"):
        total += (NOISE / 2) ** 2 * (np.bincount(data.g, influence) ** 2).sum()
    return float(2 * 1.96 * np.sqrt(total))


def one_run(rng: np.random.Generator, design: str, curve: str, n: int) -> dict[str, float]:
    data = draw(rng, design, curve, n)
    res = fit("y ~ x + iso(w)", data, design)
    term, w, h = res.terms["iso(w)"], data.w.to_numpy(), data.h.to_numpy()
    order = w.argsort()
    starts, ends = order[(np.array(list(PAIRS.values())) * n).astype(int)].T
    table, truth = term.contrast(w[starts], w[ends]), h[ends] - h[starts]
    limits = table[["lower", "upper"]].to_numpy()
    found = {name: holds(limits[k], truth[k]) for k, name in enumerate(PAIRS)}
    # Tables that take only a standard error make an interval that is even about the estimate.
    found["close, even"] = not abs(table.estimate[1] - truth[1]) > 1.96 * table.std_error[1]

    middle = order[n // 2]
    band = term.band(simultaneous=True, reference=w[middle])
    band = band[band.w.isin(w)]
    true_band = h[order[w[order].searchsorted(band.w)]] - h[middle]
    found["whole curve"] = holds(band[["lower", "upper"]], true_band)
    size = len(res._bands.basis.hats[0].knots)
    return found | {
        "width": np.ptp(limits[0]),
        "spline's width": spline_width(data, design, size, np.array([starts[0], ends[0]])),
        "band's width": np.quantile(band.upper - band.lower, 0.5, method="lower"),
    }


def _coverage(study: Study, cells: list[tuple[str, str, int]]) -> None:
    for number, cell in enumerate(cells):
        runs = study.simulate(one_run, *cell).astype(float)
        if not number:
            header(["design", "curve", "n", *runs.columns])
        widths = runs.iloc[:, -3:].quantile(0.5, interpolation="lower")
        row([*cell, *map(percent, runs.iloc[:, :-3].mean()), *(f"{w:.2f}" for w in widths)])


def least_squares(study: Study) -> None:
    """Coverage of 95% contrasts and simultaneous bands, and their median widths."""
    cases = [("even", curve) for curve in ("flat", "rising", "kinked", "S-shaped", "steep")]
    cases += [("skewed", "log"), ("tied", "S-shaped")]
    cells = [(*case, n) for case in cases for n in (100, 400, 2000)]
    noisy = [("noisy", curve, n) for curve in ("kinked", "steep") for n in (400, 2000)]
    _coverage(study, cells + noisy)


def other_errors(study: Study) -> None:
    """Coverage and widths in other families, and under other covariances."""
    cells = [(design, "S-shaped", n) for design in FAMILIES for n in (100, 400, 2000)]
    cells += [("logit", "steep", 400)]
    cells += [("unequal variances", "rising", n) for n in (100, 400)]
    cells += [
        (f"clusters, w {how}", "rising", n) for how in ("within", "between") for n in (400, 2000)
    ]
    _coverage(study, cells)


def one_test(rng: np.random.Generator, design: str, slope: float, n: int) -> dict[str, float]:
    """Test a curve in v, which is correlated 0.8 with the variable of a rising curve."""
    data = draw(rng, design, "rising", n)
    noise = rng.standard_normal(n)
    noise = noise[data.g] if design == "clusters, w between" else noise
    data["v"] = 0.8 * special.ndtri(data.w) + 0.6 * noise
    if slope:
        data["y"] += slope * special.ndtr(data.v)
    res = fit("y ~ x + iso(w) + iso(v)", data, design)
    found = {"score": res.test_term("iso(v)", method="score").pvalue <= 0.05}
    if slope:
        seed = int(rng.integers(2**31))
        found["simulated"] = res.test_term("iso(v)", n_boot=19, seed=seed).pvalue <= 0.05
    return found


def score_size(study: Study) -> None:
    """Rejections of a flat curve by the score test at 5%, where the curve is flat."""
    designs = ["even", "unequal variances", "clusters, w within", "clusters, w between", *FAMILIES]
    cells = [(design, 0.0, n) for design in designs for n in (100, 400)]
    study.rates(one_test, ["design", "slope", "n"], cells)


def score_power(study: Study) -> None:
    """Rejections where the curve rises, beside those of the simulated test with 19 draws."""
    cells = [("even", 0.6, 100), ("even", 0.3, 400), ("clusters, w within", 0.3, 400)]
    study.rates(one_test, ["design", "slope", "n"], cells)


if __name__ == "__main__":
    main(__doc__, least_squares, other_errors, score_size, score_power)
