import numpy as np
import pandas as pd
import pytest

import isomodels as im


@pytest.fixture(scope="session")
def data():
    """Correlated columns, a dummy and a column with no effect; `event` is 0/1."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 3)), columns=["a", "b", "c"])
    frame["b"] += 0.5 * frame["a"] + 3
    frame["g"] = rng.choice(["no", "yes"], 300)
    index = 0.6 * frame["a"] + 0.6 * (frame["b"] - 3) + 0.5 * (frame["g"] == "yes")
    frame["y"] = index + index**3 / 3 + rng.normal(size=300)
    frame["event"] = index + rng.logistic(size=300) / 2 > 0
    frame["w"] = rng.uniform(0.5, 2, 300)
    return frame


@pytest.fixture(scope="session")
def res(data):
    return im.single_index("y ~ a + b + c", data).fit(n_boot=49)
