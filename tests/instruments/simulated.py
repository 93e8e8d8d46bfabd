"""Data with endogenous columns, and the covariances that the tests go through."""

import numpy as np
import pandas as pd

FORMULA = "y ~ x + iso(w) + [p ~ z1 + z2]"

# Each is a `cov_type` with its `cov_kwds`, in which a name stands for that column.
COVARIANCES = {
    "nonrobust": ("nonrobust", {}),
    "HC0": ("HC0", {}),
    "HC1": ("HC1", {}),
    "HC2": ("HC2", {}),
    "HC3": ("HC3", {}),
    "cluster": ("cluster", {"groups": "firm"}),
    "two-way": ("cluster", {"groups": ["firm", "year"]}),
    "HAC": ("HAC", {"maxlags": 3}),
}


def market(n=300, seed=0, strength=0.7):
    """Return rows in which p has the coefficient -1, q has 0, x has 0.5, and the curve rises."""
    rng = np.random.default_rng(seed)
    w, shock = rng.uniform(-1, 1, n), rng.normal(size=n)
    x, z1, z2, z3 = rng.normal(size=(4, n)) + w
    p = strength * (z1 + 0.5 * z2) + 0.3 * x + w + shock
    q = strength * (z3 - z2) + 0.5 * shock + rng.normal(size=n)
    y = 1 - p + 0.5 * x + np.tanh(2 * w) + 0.8 * shock + 0.6 * rng.normal(size=n)
    columns = {"y": y, "x": x, "w": w, "p": p, "q": q, "z1": z1, "z2": z2, "z3": z3}
    labels = {"firm": rng.integers(30, size=n), "year": rng.integers(20, size=n)}
    others = {"level": np.digitize(w, [-0.3, 0.4]), "size": rng.integers(1, 4, n)}
    return pd.DataFrame(columns | labels | others)


def statsmodels_fit(model, data, name):
    """Fit a statsmodels regression under one of the covariances, with t references."""
    cov_type, options = COVARIANCES[name]
    options = {
        key: data[value].to_numpy() if key == "groups" else value for key, value in options.items()
    }
    return model.fit(cov_type=cov_type, cov_kwds=options or None, use_t=True)
