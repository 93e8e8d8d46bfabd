"""Set-up that the tests and the package's doctests share."""

import os
import sys
from collections.abc import Iterator

import pytest

# Through the environment, so that subprocesses follow and matplotlib loads only when it is used.
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def _close_figures() -> Iterator[None]:
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
