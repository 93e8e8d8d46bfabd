"""The size of a saved model of 200,000 rows, and how closely a file with no rows agrees with it.

The contrasts are between 500 pairs of fitted values of the first curve's variable, and between as
many pairs of new values. A difference in a limit is measured in standard errors.
"""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _study import header, row
from scipy import special

import isomodels as im

N_ROWS, N_PAIRS = 200_000, 500
CLUSTERS = ("cluster", {"groups": "firm"})
# Each model's curves, family and covariance.
MODELS: dict[str, tuple[str, str, tuple[Any, ...]]] = {
    "1 curve": ("iso(w)", "gaussian", ()),
    "2 curves, logit": ("iso(w) + iso(u)", "binomial", ()),
    "2 splines": ("iso(w, smooth='auto') + iso(u, smooth='auto')", "gaussian", ()),
    "3 curves, HC1": ("iso(w) + iso(u) + iso(v)", "gaussian", ("HC1",)),
    "3 curves, clusters": ("iso(w) + iso(u) + iso(v)", "gaussian", CLUSTERS),
    "1 curve by 5 groups": ("iso(w, by=g)", "gaussian", ()),
}


def draw(rng: np.random.Generator, family: str) -> pd.DataFrame:
    data = pd.DataFrame(rng.normal(size=(N_ROWS, 4)), columns=["x1", "x2", "w", "v"])
    data["u"], data["g"] = rng.lognormal(size=N_ROWS), rng.integers(5, size=N_ROWS)
    data["firm"] = rng.integers(500, size=N_ROWS)
    eta = data.x1 - data.x2 / 2 + np.tanh(data.w) + np.log(data.u) / 2 + data.v / 2
    binary = family == "binomial"
    return data.assign(y=rng.binomial(1, special.expit(eta)) if binary else rng.normal(eta))


def limit_differences(res: Any, loaded: Any, points: pd.DataFrame) -> pd.Series:
    ours, theirs = (
        next(iter(fit.terms.values())).contrast(points[:N_PAIRS], points[N_PAIRS:])
        for fit in (loaded, res)
    )
    limits = ["lower", "upper"]
    return (ours[limits] - theirs[limits]).abs().max(axis=1) / theirs.std_error


def measure(curves: str, family: str, errors: tuple[Any, ...], path: Path) -> list[str]:
    rng = np.random.default_rng(0)
    data = draw(rng, family)
    start = time.process_time()
    res = im.isoreg(f"y ~ x1 + x2 + {curves}", data, family=family).fit(*errors)
    fit_seconds = time.process_time() - start
    res.save(path)
    whole, start = path.stat().st_size, time.process_time()
    im.load(path)
    load_share = (time.process_time() - start) / fit_seconds
    res.save(path, data=False)
    loaded, points = im.load(path), data[: 2 * N_PAIRS]
    at_fitted = limit_differences(res, loaded, points)
    at_new = limit_differences(res, loaded, points.assign(w=rng.normal(size=len(points))))
    moved = (loaded.predict(data) - res.fittedvalues).abs().max()
    sizes = [f"{whole / 1e6:.1f}", f"{load_share:.2f}", f"{path.stat().st_size / 1e3:.0f}"]
    differences = moved, at_fitted.max(), at_new.median(), at_new.max()
    return [*sizes, *(f"{value:.0e}" for value in differences)]


def main() -> None:
    names = ["Model", "With rows (MB)", "Load over fit", "Without (kB)", "Predictions"]
    header([*names, "Limits at fitted values", "At new values, median", "At new values, most"])
    with tempfile.TemporaryDirectory() as folder:
        # A first fit loads libraries, which is no part of its time.
        im.isoreg("y ~ iso(w)", {"w": [1, 2, 3, 4], "y": [1, 3, 2, 6]}).fit()
        for name, model in MODELS.items():
            row([name, *measure(*model, Path(folder, "model.isomodel"))])


if __name__ == "__main__":
    main()
