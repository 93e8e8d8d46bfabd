import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def data():
    rng = np.random.default_rng(0)
    n = 80
    w = rng.uniform(0, 10, n)
    frame = pd.DataFrame({"w": w, "x": rng.normal(size=n), "v": rng.uniform(size=n)})
    return frame.assign(
        g=rng.choice(["a", "b", "c"], n),
        k=w.astype(int),
        firm=np.arange(n) % 12,
        y=np.log1p(w) + frame.v + 0.5 * frame.x + rng.normal(size=n) / 3,
        event=(2 * (w - 5) + rng.logistic(size=n) > 0).astype(int),
    )
