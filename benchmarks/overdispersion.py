"""Coverage, size and speed of the overdispersed families, for docs/methods/overdispersion.md.

One curve rises and the other is flat, and the column x is correlated with both their variables.
The responses of the quasi families are gamma and beta mixtures, which the package never assumes.
"""

from __future__ import annotations

import time
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from _study import Study, h2, header, holds, main, row
from scipy import special

import isomodels as im

SLOPE, ALPHA, TRIALS = 0.5, 1.0, 10
TWEEDIE = sm.families.Tweedie(var_power=1.5)
FAMILIES = ("negative_binomial", "quasipoisson", "quasibinomial", "tweedie")


def respond(rng: np.random.Generator, family: str, eta: np.ndarray) -> np.ndarray:
    """Draw a response that has the family's mean and variance, and a scale near 3."""
    if family == "quasibinomial":
        chance = rng.beta(3.5 * special.expit(eta), 3.5 * special.expit(-eta))
        return rng.binomial(TRIALS, chance) / TRIALS
    mean = np.exp(eta + 0.7)
    if family == "tweedie":
        return rng.gamma(rng.poisson(np.sqrt(mean) / 1.5), 1.5 * np.sqrt(mean))
    shape = 1 / ALPHA if family == "negative_binomial" else mean / 2
    return rng.poisson(rng.gamma(shape, mean / shape))


def model_of(family: str, formula: str, data: pd.DataFrame) -> Any:
    weights = TRIALS if family == "quasibinomial" else None
    return im.isoreg(
        formula, data, family=TWEEDIE if family == "tweedie" else family, weights=weights
    )


def confounded(rng: np.random.Generator, family: str, n: int) -> Any:
    w, v = rng.uniform(-1, 1, (2, n))
    x = 0.7 * (w + v) + 0.6 * rng.normal(size=n)
    y = respond(rng, family, SLOPE * x + 0.7 * h2(w))
    return model_of(
        family, "y ~ x + iso(w) + iso(v)", pd.DataFrame({"y": y, "x": x, "w": w, "v": v})
    )


def coverage_run(rng: np.random.Generator, family: str, n: int) -> dict[str, bool]:
    model = confounded(rng, family, n)
    res = model.fit()
    rising, flat = (curve.contrast(-0.5, 0.5)[["lower", "upper"]] for curve in res.terms.values())
    return {
        "Slope": holds(res.conf_int().loc["x"], SLOPE),
        "Slope, debiased": holds(model.fit(debias=True).conf_int().loc["x"], SLOPE),
        "Rising curve": holds(rising, 1.4 * h2(0.5)),
        "Flat curve": holds(flat, 0),
    }


def alpha_run(rng: np.random.Generator, dispersion: str, n: int) -> dict[str, bool]:
    res = confounded(rng, "negative_binomial", n).fit(debias=True, dispersion=dispersion)
    std_error = res._fitted.dispersion.std_error
    return {
        "Alpha": abs(res.alpha - ALPHA) < 1.96 * std_error,
        "Debiased Wald": holds(res.conf_int().loc["x"], SLOPE),
    }


def size_run(rng: np.random.Generator, family: str, n: int) -> dict[str, bool]:
    x, w = rng.uniform(-1, 1, (2, n))
    data = pd.DataFrame({"y": respond(rng, family, SLOPE * x), "x": x, "w": w})
    res = model_of(family, "y ~ x + iso(w)", data).fit()
    term = res.test_term("iso(w)", n_boot=19, seed=int(rng.integers(2**31)))
    return {
        "lr_test": res.lr_test({"x": SLOPE}).pvalue <= 0.05,
        "el_test": res.el_test({"x": SLOPE}).pvalue <= 0.05,
        "test_term": term.pvalue <= 0.05,
    }


def coverage(study: Study) -> None:
    """Coverage of 95% intervals for the slope, and for each curve's h(0.5) - h(-0.5)."""
    study.rates(coverage_run, ["Family", "n"], product(FAMILIES, (200, 1000)))


def alpha(study: Study) -> None:
    """Coverage of 95% intervals under each estimate of the negative binomial's alpha."""
    study.rates(alpha_run, ["dispersion", "n"], product(("ml", "adjusted"), (200,)))


def size(study: Study) -> None:
    """Rejections of a true null at 5%, with x independent of w and a flat curve."""
    study.rates(size_run, ["Family", "n"], product(FAMILIES, (200,)))


def _seconds(family: str, data: pd.DataFrame) -> tuple[float, float]:
    """Return the best of five alternating CPU times, ours and statsmodels'."""
    linear = "y ~ x0 + x1 + x2 + x3 + x4"

    def ours() -> Any:
        return model_of(family, f"{linear} + iso(w) + iso(v)", data).fit().bse

    def theirs() -> Any:
        if family == "negative_binomial":
            return smf.negativebinomial(f"{linear} + w + v", data).fit(disp=0).bse
        peers = {"quasipoisson": sm.families.Poisson(), "quasibinomial": sm.families.Binomial()}
        return smf.glm(f"{linear} + w + v", data, family=peers.get(family, TWEEDIE)).fit().bse

    times = np.empty((5, 2))
    for turn, (column, task) in product(range(5), enumerate((ours, theirs))):
        start = time.process_time()
        task()
        times[turn, column] = time.process_time() - start
    return times[:, 0].min(), times[:, 1].min()


def speed(study: Study) -> None:
    """CPU seconds for 100,000 rows, five columns and two curves, beside a linear fit."""
    rng, n = np.random.default_rng(0), 100_000
    common = rng.normal(size=n)
    data = pd.DataFrame({f"x{j}": rng.normal(size=n) + common / 2 for j in range(5)})
    eta = data.to_numpy() @ [0.3, -0.3, 0.3, -0.3, 0.3]
    data["w"], data["v"] = (common + rng.normal(size=(2, n))) / np.sqrt(2)
    eta += 0.3 * data.w.to_numpy() + 0.5 * np.tanh(2 * data.v.to_numpy())
    header(["Family", "isomodels", "statsmodels, linear", "Ratio"])
    for family in FAMILIES:
        ours, theirs = _seconds(family, data.assign(y=respond(rng, family, eta)))
        row([family, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"])


if __name__ == "__main__":
    main(__doc__, coverage, alpha, size, speed)
