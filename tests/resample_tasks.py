"""Tasks for the tests of resampling, kept where worker processes can import them."""

import os
import time

import numpy as np

SAMPLE = np.arange(30.0)


def moments(data, rng):
    drawn = rng.choice(data, len(data))
    return np.array([drawn.mean(), drawn.std()])


class Tracked:
    """Data that notes in a file each process which unpickles it."""

    def __init__(self, log):
        self.log, self.values = str(log), SAMPLE

    def __setstate__(self, state):
        self.__dict__.update(state)
        with open(self.log, "a") as file:  # noqa: PTH123
            print(os.getpid(), file=file)


def slow_moments(data, rng):
    time.sleep(0.02)  # Long enough to be worth sharing out.
    return np.append(moments(data.values, rng), os.getpid())
