"""Coverage, size and speed of the ordinal model: the tables of docs/methods/ordinal.md.

One curve rises and the other is flat, and the column x is correlated with both their variables.
The response has five levels. They are about equally common, unless the design says otherwise.
"""

from __future__ import annotations

import time
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from _study import Study, h2, header, holds, main, row
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import isomodels as im

SLOPE, N_CLUSTERS = 0.5, 50
ERRORS = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}
FORMULA = "y ~ x + iso(w) + iso(v)"
# The latent errors' quantiles at which the thresholds lie, before they are spread out.
EVEN, RARE = (0.2, 0.4, 0.6, 0.8), (0.04, 0.4, 0.7, 0.95)


def confounded(rng: np.random.Generator, design: str, n: int) -> tuple[Any, float]:
    """Return a model, and P(y <= 2) where x, w and v are 0."""
    link = design if design in ERRORS else "logit"
    w, v, error = rng.uniform(-1, 1, n), rng.uniform(-1, 1, n), rng.normal(size=n)
    x, firm = 0.7 * (w + v) + 0.6 * rng.normal(size=n), np.arange(n) % N_CLUSTERS
    if design == "50 clusters":
        shared = rng.normal(size=(2, N_CLUSTERS))[:, firm]
        x, error = x + 0.6 * shared[0], np.sqrt(0.7) * error + np.sqrt(0.3) * shared[1]
    cuts = 1.3 * ERRORS[link].ppf(RARE if design == "rare outer levels" else EVEN)
    latent = SLOPE * x + 0.7 * h2(w) + ERRORS[link].ppf(stats.norm.cdf(error))
    data = pd.DataFrame({"y": 1 + cuts.searchsorted(latent), "x": x, "w": w, "v": v, "firm": firm})
    return im.ordinal(FORMULA, data, link=link), ERRORS[link].cdf(cuts[1])


def coverage_run(rng: np.random.Generator, design: str, n: int) -> dict[str, bool]:
    model = confounded(rng, design, n)[0]
    errors = ("cluster", {"groups": "firm"}) if design == "50 clusters" else ()
    res = model.fit(*errors, debias=True)
    rising, flat = (curve.contrast(-0.5, 0.5)[["lower", "upper"]] for curve in res.terms.values())
    return {
        "Slope, debiased": holds(res.conf_int().loc["x"], SLOPE),
        "Rising curve": holds(rising, 1.4 * h2(0.5)),
        "Flat curve": holds(flat, 0),
    }


def others_run(rng: np.random.Generator, design: str, n: int) -> dict[str, bool]:
    model, chance = confounded(rng, design, n)
    res = model.fit()
    band = res.terms["iso(w)"].band(simultaneous=True, reference=0)
    at_zero = res.get_prediction({"x": [0], "w": [0], "v": [0]}).summary_frame()
    return {
        "Slope, plain": holds(res.conf_int().loc["x"], SLOPE),
        "Whole curve": holds(band[["lower", "upper"]], 0.7 * h2(band["w"].to_numpy())),
        "P(y ≤ 2)": holds(at_zero.loc[(0, 2)].iloc[1:], chance),
        "Score test of the flat curve": res.test_term("iso(v)", method="score").pvalue > 0.05,
    }


def coverage(study: Study) -> None:
    """Coverage of 95% intervals for the slope, and for each curve's h(0.5) - h(-0.5)."""
    cells = [*product(ERRORS, (200, 1000)), ("rare outer levels", 200), ("50 clusters", 1000)]
    study.rates(coverage_run, ["Design", "n"], cells)


def others(study: Study) -> None:
    """How often other 95% intervals hold the truth, and a 5% test accepts it, with no debiasing."""
    study.rates(others_run, ["Design", "n"], [("logit", 200)])


def speed(study: Study) -> None:
    """CPU seconds for 100,000 rows, five columns and two curves, beside a linear fit."""
    rng, n = np.random.default_rng(0), 100_000
    common = rng.normal(size=n)
    data = pd.DataFrame({f"x{j}": rng.normal(size=n) + common / 2 for j in range(5)})
    linear, eta = " + ".join(data), data.to_numpy() @ [0.3, -0.3, 0.3, -0.3, 0.3]
    data["w"], data["v"] = (common + rng.normal(size=(2, n))) / np.sqrt(2)
    eta += 0.3 * data.w.to_numpy() + 0.5 * np.tanh(2 * data.v.to_numpy())
    header(["Link", "isomodels", "statsmodels, linear", "Ratio"])
    for link in ("logit", "probit"):
        y = (1.3 * ERRORS[link].ppf(EVEN)).searchsorted(eta + ERRORS[link].ppf(rng.random(n)))
        times = np.empty((2, 2))
        for turn in range(len(times)):
            start = time.process_time()
            model = im.ordinal(f"y ~ {linear} + iso(w) + iso(v)", data.assign(y=y), link=link)
            assert model.fit().thresholds.notna().all(axis=None)
            middle = time.process_time()
            assert OrderedModel(y, data, distr=link).fit(method="lbfgs", disp=0).bse.notna().all()
            times[turn] = middle - start, time.process_time() - middle
        ours, theirs = times.min(axis=0)
        row([link, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"])


if __name__ == "__main__":
    main(__doc__, coverage, others, speed)
