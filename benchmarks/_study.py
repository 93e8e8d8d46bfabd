"""What the simulation studies share: options, seeded runs on any joblib back end, and tables."""

from __future__ import annotations

import argparse
import contextlib
import warnings
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy import special

Task = Callable[..., Mapping[str, float]]


def _one_run(task: Task, cell: tuple[Any, ...], run: int) -> Mapping[str, float]:
    # A cell's seeds follow from its own name, so no figure depends on which cells are run.
    rng = np.random.default_rng([zlib.crc32(repr(cell).encode()), run])
    with warnings.catch_warnings():
        # Separation and the like are part of the study: such a run counts as it falls.
        warnings.simplefilter("ignore", UserWarning)
        return task(rng, *cell)


def simulate(task: Task, cell: tuple[Any, ...], runs: int, jobs: int = 1) -> pd.DataFrame:
    """Return a row of `task(rng, *cell)` for each run."""
    calls = (joblib.delayed(_one_run)(task, cell, run) for run in range(runs))
    return pd.DataFrame(joblib.Parallel(jobs)(calls))


class Study:
    """The command line of a study, which prints some Markdown tables."""

    def __init__(self, runs: int, jobs: int) -> None:
        self.runs, self.jobs = runs, jobs

    def simulate(self, task: Task, *cell: Any) -> pd.DataFrame:
        """Return the runs of one cell."""
        return simulate(task, cell, self.runs, self.jobs)

    def rates(self, task: Task, labels: Sequence[str], cells: Iterable[tuple[Any, ...]]) -> None:
        """Print a row for each cell, with the percentage of runs in which each answer was True."""
        for place, cell in enumerate(cells):
            shares = self.simulate(task, *cell).astype(float).mean()
            if not place:
                header([*labels, *shares.index])
            row([*cell, *map(percent, shares)])


def percent(share: float) -> str:
    return "–" if np.isnan(share) else f"{100 * share:.1f}"


def row(cells: Iterable[Any]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(names: Sequence[str]) -> None:
    row(names)
    print("|---" * len(names) + "|")


def holds(limits: Any, truth: Any) -> bool:
    """Say whether every row of two limits holds its true value; NaN limits don't."""
    lower, upper = np.atleast_2d(np.asarray(limits, dtype=float)).T
    return bool(((lower <= truth) & (truth <= upper)).all())


def truncated_normal(rng: np.random.Generator, n: int) -> np.ndarray:
    """Draw from the standard normal, cut to [-1, 1]."""
    return special.ndtri(rng.uniform(special.ndtr(-1), special.ndtr(1), n))


def h1(w: Any) -> Any:
    """Return the first curve of Cheng (2009), which Cheng, Zhao and Li (2012) use too."""
    return w * np.exp(-(w**2) / 2)


def h2(w: Any) -> Any:
    """Return their second curve."""
    return np.sin(np.pi * w / 2)


def main(description: str | None, *tables: Callable[[Study], None]) -> None:
    """Print the tables that the command line asks for, each under its docstring."""
    names = [table.__name__ for table in tables]
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="tables to print")
    parser.add_argument("--runs", type=int, default=1000, help="runs a cell")
    parser.add_argument("--jobs", type=int, default=1, help="workers; the figures stay the same")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler to run on")
    args = parser.parse_args()
    with contextlib.ExitStack() as stack:
        if args.scheduler:
            from distributed import Client

            stack.enter_context(Client(args.scheduler))
            stack.enter_context(joblib.parallel_config(backend="dask"))
        for table in tables:
            if table.__name__ in args.only:
                print(f"\n{table.__doc__} {args.runs:,} runs a cell.\n")
                table(Study(args.runs, -1 if args.scheduler else args.jobs))
