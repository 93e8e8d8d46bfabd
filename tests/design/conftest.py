import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    n = 60
    data = pd.DataFrame({name: rng.normal(size=n) for name in ("y", "x", "z", "w")})
    data["pos"] = rng.uniform(1, 2, n)
    data["k"] = rng.integers(0, 4, n)
    data["g"] = rng.choice(["u", "v", "t"], n)
    data["h"] = rng.choice(["p", "q"], n)
    data["flag"] = rng.random(n) < 0.5
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), unit="D")
    data["my col"] = rng.normal(size=n)
    return data
