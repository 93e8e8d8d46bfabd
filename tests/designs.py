"""Small simulated data sets that several test modules share."""

import numpy as np
import pandas as pd

FAMILIES = [
    ("gaussian", "identity"),
    ("binomial", "logit"),
    ("binomial", "probit"),
    ("binomial", "cloglog"),
    ("poisson", "log"),
    ("gamma", "log"),
]


def simulated(seed=0, n=150, family="gaussian"):
    """Return y, two correlated columns, two monotone effects, a group, weights and clusters."""
    rng = np.random.default_rng(seed)
    w, v = rng.uniform(-1, 1, (2, n))
    data = pd.DataFrame(
        {
            "x1": 0.5 * w + rng.normal(size=n),
            "x2": 3 + rng.normal(size=n),
            "w": w,
            "v": v.round(1),
            "g": rng.choice(list("abc"), n),
            "precision": rng.uniform(0.5, 2, n),
            "times": rng.integers(1, 4, n),
            "firm": rng.integers(0, 25, n),
            "year": rng.integers(0, 12, n),
        }
    )
    eta = (0.5 * data.x1 - 0.3 * (data.x2 - 3) + w + 0.5 * v**3).to_numpy()
    draws = {
        "gaussian": lambda: eta + rng.normal(size=n),
        "binomial": lambda: (eta + rng.logistic(size=n) > 0).astype(int),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "gamma": lambda: rng.gamma(3, np.exp(eta) / 3),
    }
    return data.assign(y=draws[family]())
