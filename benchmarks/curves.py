"""How often 95% intervals for a mean, or for a curve's value, cover."""

from __future__ import annotations

from itertools import product

import numpy as np
from _study import Study, h1, h2, holds, main
from scipy import special

import isomodels as im

MEANS = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
}


def binary_run(rng: np.random.Generator, link: str, n: int, levels: int | str) -> dict[str, float]:
    """Draw from g(p) = x / 2 + z, with x standard normal and z uniform on [-1, 1] or on a grid."""
    x, z, points = rng.normal(size=n), rng.uniform(-1, 1, n), np.array([0, -0.4, 0.4])
    if isinstance(levels, int):
        grid = np.linspace(-1, 1, levels)
        z, points = rng.choice(grid, n), grid[((points + 1) / 2 * (levels - 1)).round().astype(int)]
    data = {"y": rng.random(n) < MEANS[link](x / 2 + z), "x": x, "z": z}
    model = im.isoreg("y ~ x + iso(z)", data, link=link)
    res = model.fit()

    def accepts(x0: float, z0: np.ndarray) -> bool:
        return res.lr_test_point({"x": x0, "z": z0}, x0 / 2 + z0, which="linear").pvalue >= 0.05

    return {
        "β, Wald": holds(res.conf_int().loc["x"], 0.5),
        "β, LR": res.lr_test({"x": 0.5}).pvalue >= 0.05,
        "β, debiased": holds(model.fit(debias=True).conf_int().loc["x"], 0.5),
        "Mean at x = 0": accepts(0, points[:1]),
        "Mean at x = 2": accepts(2, points[:1]),
        "Two points jointly": accepts(0, points[1:]),
    }


def binary(study: Study) -> None:
    """Coverage (%) in binary models with one column and one curve."""
    cells = product(MEANS, (200, 1000), ("continuous", 5, 20, 200))
    study.rates(binary_run, ["Link", "n", "Values of z"], cells)


def additive_run(rng: np.random.Generator, design: str, n: int) -> dict[str, float]:
    """Draw from y = x + h1(w1) + h2(w2) + error, and look at the second curve."""
    latent = rng.normal(size=(n, 2))
    if design == "dependent w":
        latent[:, 1] = 0.7 * latent[:, 0] + np.sqrt(1 - 0.7**2) * latent[:, 1]
    w1, w2 = 2 * special.ndtr(latent.T) - 1
    x, error = rng.normal(size=(2, n))
    steepness = {"flat": 0.0, "steep": 10.0}.get(design, 1.0)
    if design == "unequal variances":
        error *= 1 + 0.8 * w2

    def curve(w: np.ndarray) -> np.ndarray:
        return steepness * (w + h2(w)) / 2

    eta, options = x / 2 + h1(w1) + curve(w2), {}
    y = eta + error
    if design == "Poisson":
        y, options = rng.poisson(np.exp(eta)), {"family": "poisson"}
    model = im.isoreg("y ~ x + iso(w1) + iso(w2)", {"y": y, "x": x, "w1": w1, "w2": w2}, **options)
    res = model.fit("HC2" if design == "unequal variances" else "nonrobust")
    term, at = res.terms["iso(w2)"], np.array([0, 0.5, 0.9, 0.98])
    finite = np.isfinite(res.predict(which="linear"))
    truth = curve(at) - curve(w2)[finite].mean()
    limits, plain = (term.conf_int(at, calibration=own).iloc[:, 1:] for own in ("adaptive", "d"))
    names = "Median", "75th centile", "95th", "99th"
    found = {name: holds(limits.iloc[k], truth[k]) for k, name in enumerate(names)}
    found |= {"Median, 'd'": holds(plain.iloc[0], truth[0])}
    found |= {"99th, 'd'": holds(plain.iloc[3], truth[3])}
    try:
        chernoff = holds(term.conf_int(0.0, method="chernoff").iloc[0, 1:], truth[0])
    except ValueError:  # It is refused where the fitted curve is flat.
        chernoff = np.nan
    frame = res.get_prediction({"x": 1, "w1": 0, "w2": 0.5}).summary_frame()
    mean = 0.5 + curve(at[1])
    mean = np.exp(mean) if design == "Poisson" else mean
    return found | {"Median, Chernoff": chernoff, "A mean": holds(frame.iloc[0, 1:3], mean)}


def additive(study: Study) -> None:
    """Coverage (%) of one of two centred curves, at centiles of its variable, and of a mean."""
    designs = "rising", "dependent w", "flat", "steep", "unequal variances", "Poisson"
    study.rates(additive_run, ["Design", "n"], product(designs, (100, 1000)))


if __name__ == "__main__":
    main(__doc__, binary, additive)
