"""What `fit(shrink=True)` gains in squared error, and how often its 95% intervals cover.

The predictor is x + h1(w1) + h2(w2), with the curves of Cheng (2009), and x has correlation 0.6
with w1 + w2. In the flat design both curves are zero, and in the GLMs the slope is 1/2. The errors
are those of the fitted mean, over all the rows and over the 10% nearest to an end of either curve.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from _study import Study, h1, h2, header, holds, main, percent, row
from scipy import special

import isomodels as im

CELLS = (
    ("rising", 100),
    ("flat", 100),
    ("rising", 500),
    ("Poisson", 100),
    ("logit", 100),
    ("logit", 500),
)
FORMULA = "y ~ x + iso(w1) + iso(w2)"
# One contrast between the quartiles, and one that reaches nearly to the ends.
CONTRASTS = {"Quartiles": 0.5, "Ends": 0.9}


def draw(rng: np.random.Generator, design: str, n: int) -> tuple[Any, Any, Any, float]:
    """Return a model, the true means, the rows near an end, and the true coefficient."""
    w1, w2 = rng.uniform(-1, 1, (2, n))
    x = 0.6 * (w1 + w2) / np.sqrt(2 / 3) + 0.8 * rng.normal(size=n)
    slope = 0.5 if design in ("Poisson", "logit") else 1.0
    eta = slope * x + (design != "flat") * (h1(w1) + h2(w2))
    if design == "Poisson":
        family, mean = "poisson", np.exp(eta)
        y = rng.poisson(mean)
    elif design == "logit":
        family, mean = "binomial", special.expit(eta)
        y = rng.binomial(1, mean)
    else:
        family, mean, y = "gaussian", eta, eta + rng.normal(size=n)
    data = pd.DataFrame({"y": y, "x": x, "w1": w1, "w2": w2})
    at_end = np.maximum(abs(w1), abs(w2)) > np.sqrt(0.9)
    return im.isoreg(FORMULA, data, family=family), mean, at_end, slope


def run(rng: np.random.Generator, design: str, n: int) -> dict[str, float]:
    model, mean, at_end, slope = draw(rng, design, n)
    plain, shrunk = model.fit(), model.fit(shrink=True)
    debiased, hypothesis = model.fit(shrink=True, debias=True), f"x = {slope}"
    found = {}
    for name, res in ("plain", plain), ("shrunk", shrunk):
        squares = (res.fittedvalues.to_numpy() - mean) ** 2
        found |= {f"{name} all": squares.sum(), f"{name} ends": squares[at_end].sum()}
    found["Debiased Wald"] = holds(debiased.conf_int().loc["x"], slope)
    found["EL"] = shrunk.el_test(hypothesis).pvalue >= 0.05
    found["Wald"] = holds(shrunk.conf_int().loc["x"], slope)
    found["LR"] = shrunk.lr_test(hypothesis).pvalue >= 0.05
    found["Wald, not shrunk"] = holds(plain.conf_int().loc["x"], slope)
    return found


def contrast_run(rng: np.random.Generator, design: str, n: int) -> dict[str, float]:
    curve = draw(rng, design, n)[0].fit(shrink=True).terms["iso(w2)"]
    reach = np.array(list(CONTRASTS.values()))
    limits = curve.contrast(-reach, reach)[["lower", "upper"]].to_numpy()
    truths = (design != "flat") * (h2(reach) - h2(-reach))
    return dict(zip(CONTRASTS, map(holds, limits, truths), strict=True))


def shrinking(study: Study) -> None:
    """Squared error as a share of the plain fit's, and coverage (%)."""
    errors = [f"{fit} {rows}" for fit in ("plain", "shrunk") for rows in ("all", "ends")]
    for index, cell in enumerate(CELLS):
        means = study.simulate(run, *cell).astype(float).mean()
        rates = means.drop(errors)
        if not index:
            header(["Design", "n", "Error", "At the ends", *rates.index])
        shares = [means[f"shrunk {rows}"] / means[f"plain {rows}"] for rows in ("all", "ends")]
        row([*cell, *(f"{share:.2f}" for share in shares), *map(percent, rates)])


def contrasts(study: Study) -> None:
    """Coverage (%) of the shrunk curve's contrasts."""
    study.rates(contrast_run, ["Design", "n"], CELLS)


if __name__ == "__main__":
    main(__doc__, shrinking, contrasts)
