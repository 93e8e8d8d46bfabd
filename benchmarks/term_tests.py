"""How often the tests of a term reject at 5%, under their nulls and under alternatives.

Each test has 19 simulations, the fewest that can reject at 5%. That leaves its size as it is, and
understates its power.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from _study import Study, h1, main

import isomodels as im

N = 200
DESIGNS = "plain", "auto", "unequal variances", "50 clusters", "HAC", "logit", "overdispersed"
# For each null, a true curve on [-1, 1] under it, and one against it.
CURVES = {
    "flat": (lambda w: 0 * w, lambda w: 0.4 * w),
    "linear": (lambda w: w, lambda w: 2 * np.maximum(w, 0) ** 2),
    "shape": (lambda w: 0 * w, lambda w: 1.5 * w**2),
}


def run(rng: np.random.Generator, design: str, truth: str) -> dict[str, float]:
    """Test iso(w2) beside a column and another curve, both correlated with w2."""
    w2, other = rng.uniform(-1, 1, (2, N))
    w1 = np.where(rng.random(N) < 0.5, w2 * 0.7 + other * 0.3, other)
    x, error = w2 / 2 + rng.normal(size=N), rng.normal(size=N)
    options: dict[str, Any] = {}
    if design == "unequal variances":
        error, options = error * (0.5 + w2**2 * 1.5), {"cov_type": "HC1"}
    elif design == "50 clusters":
        groups = w2.argsort().argsort() * 50 // N
        error = (error + rng.normal(size=50)[groups]) / np.sqrt(2)
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    elif design == "HAC":
        # Both the variable and the error are serially correlated.
        w2 = np.tanh(np.convolve(rng.normal(size=N + 2), np.ones(3) / 2, "valid"))
        error = np.convolve(rng.normal(size=N + 2), np.ones(3) / np.sqrt(3), "valid")
        options = {"cov_type": "HAC", "cov_kwds": {"maxlags": 6}}
    elif design == "overdispersed":
        options = {"cov_type": "HC1"}
    family = {"logit": "binomial", "overdispersed": "poisson"}.get(design, "gaussian")
    direction = "'auto'" if design == "auto" else "True"
    found = {}
    for null, curves in CURVES.items():
        eta = x / 2 + h1(w1) + curves[truth == "alternative"](w2)
        y = eta + error
        if family == "binomial":
            y = eta + rng.logistic(size=N) > 0
        elif family == "poisson":
            y = rng.poisson(np.exp(eta) * rng.gamma(3, 1 / 3, N))
        formula = f"y ~ x + iso(w1) + iso(w2, increasing={direction})"
        model = im.isoreg(formula, {"y": y, "x": x, "w1": w1, "w2": w2}, family=family)
        res, seed = model.fit(**options), int(rng.integers(2**31))
        # A shorter simulation is the start of a longer one, and one larger statistic settles it.
        stages = (2, 6, 19) if truth == "null" else (19,)
        tests = (
            (count, res.test_term("iso(w2)", null, n_boot=count, seed=seed)) for count in stages
        )
        found[null] = all(test.pvalue < 1.5 / (count + 1) for count, test in tests)
    return found


def size(study: Study) -> None:
    """Rejections (%) of true nulls at n = 200. The shape's is a flat curve, its hardest case."""
    study.rates(run, ["Design", "Truth"], [(design, "null") for design in DESIGNS])


def power(study: Study) -> None:
    """Rejections (%) of 0.4 w as flat, of 2 max(w, 0)² as linear, and of 1.5 w² as rising."""
    cells = [("plain", "alternative"), ("unequal variances", "alternative")]
    study.rates(run, ["Design", "Truth"], cells)


if __name__ == "__main__":
    main(__doc__, size, power)
