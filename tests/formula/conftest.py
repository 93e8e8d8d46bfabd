import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def small():
    """Eight rows, few enough to check by arithmetic."""
    return pd.DataFrame(
        {
            "z": [1, 1, 2, 2, 3, 3, 4, 4],
            "x": [0, 1, 0, 2, 1, 3, 0, 1],
            "y": [1, 4, 5, 8, 3, 8, 7, 10],
            "e": range(1, 9),
            "n": [1, 3, 1, 1, 2, 1, 4, 1],
            "pop": np.array([4, 1, 7, 2, 9, 3, 5, 6]) * 10**6,
        }
    )


@pytest.fixture(params=[0, 1])
def data(request):
    rng = np.random.default_rng(request.param)
    frame = pd.DataFrame({name: rng.normal(size=60) for name in ("x", "w", "v")})
    frame["g"] = rng.choice(["a", "b", "c"], 60)
    frame["k"] = rng.integers(1, 9, 60)
    frame["n"] = rng.integers(0, 4, 60)
    frame["y"] = frame.x + frame.w + rng.normal(size=60)
    return frame
