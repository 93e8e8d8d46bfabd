"""How often 95% intervals for a coefficient cover, by method and design.

The model is y = x1 + x2 / 2 + h1(w1) + h2(w2) + error, with the curves of Cheng (2009). Except in
the first design, x1 has correlation 0.6 with w1 + w2, and each design adds one more difficulty.
"""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from _study import Study, h1, h2, holds, main
from scipy import special

import isomodels as im

DESIGNS = (
    "independent",
    "correlated",
    "dependent w",
    "flat curves",
    "a jump",
    "tied w",
    "unequal variances",
    "50 clusters",
    "Poisson",
    "logit",
)
SLOPE = np.array([[0.0, 1.0, 0.0]])


def draw(rng: np.random.Generator, design: str, n: int) -> tuple[Any, dict[str, Any], float]:
    """Return a model, the options of its fit, and the true coefficient of x1."""
    latent, options = rng.normal(size=(n, 2)), dict[str, Any]()
    if design == "dependent w":
        latent[:, 1] = 0.7 * latent[:, 0] + np.sqrt(1 - 0.7**2) * latent[:, 1]
    w = 2 * special.ndtr(latent) - 1
    if design == "tied w":
        w = (w * 4).round() / 4
    own, error = rng.normal(size=(2, n))
    if design == "50 clusters":
        groups = np.arange(n) % 50
        own, error = (np.array([own, error]) + rng.normal(size=(2, 50))[:, groups]) / np.sqrt(2)
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    shared = w.sum(axis=1) / w.sum(axis=1).std()
    x1 = own if design == "independent" else 0.6 * shared + 0.8 * own
    x = np.column_stack([x1, rng.normal(size=n)])
    if design == "unequal variances":
        error, options = error * np.sqrt((1 + x1**2) / 2), {"cov_type": "HC2"}
    curves = h1(w[:, 0]) + h2(w[:, 1])
    if design in ("flat curves", "a jump"):
        curves = (design == "a jump") * (2.0 * (w[:, 0] > 0) + h2(w[:, 1]))
    eta = x @ [1, 0.5] + curves
    if design == "Poisson":
        return im.IsoModel(rng.poisson(np.exp(eta / 2)), x, iso=w, family="poisson"), options, 0.5
    if design == "logit":
        y = eta / 2 + rng.logistic(size=n) > 0
        return im.IsoModel(y, x, iso=w, link="logit"), options, 0.5
    return im.IsoModel(eta + error, x, iso=w), options, 1.0


def analytic_run(rng: np.random.Generator, design: str, n: int) -> dict[str, float]:
    model, options, truth = draw(rng, design, n)
    plain, h = model.fit(**options), (SLOPE, [truth])
    # An interval covers exactly when the test that it inverts accepts the true value.
    return {
        "EL": plain.el_test(h).pvalue >= 0.05,
        "Debiased Wald": holds(model.fit(**options, debias=True).conf_int().iloc[1], truth),
        "Wald": holds(plain.conf_int().iloc[1], truth),
        "LR": np.nan if options else plain.lr_test(h).pvalue >= 0.05,
    }


def bootstrap_run(rng: np.random.Generator, design: str, n: int) -> dict[str, float]:
    model, options, truth = draw(rng, design, n)
    res, seed = model.fit(**options), int(rng.integers(2**31))
    # Up to 39 resamples the limits are the extremes, so a shorter run that covers settles it.
    intervals = (
        res.conf_int(method="bootstrap", hypothesis=SLOPE, n_boot=count, seed=seed)
        for count in (3, 12, 39)
    )
    try:
        return {"Bootstrap": any(holds(limits, truth) for limits in intervals)}
    except RuntimeError:  # Too many resamples failed.
        return {"Bootstrap": False}


def analytic(study: Study) -> None:
    """Coverage (%) of the methods that don't resample."""
    study.rates(analytic_run, ["Design", "n"], product(DESIGNS, (100, 500)))


def bootstrap(study: Study) -> None:
    """Coverage (%) of the basic bootstrap interval, from 39 resamples."""
    study.rates(bootstrap_run, ["Design", "n"], product(DESIGNS, (100, 500)))


if __name__ == "__main__":
    main(__doc__, analytic, bootstrap)
