"""Seeded replicates, in a loop or on any joblib back end. All resampling goes through here."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from numbers import Integral
from typing import Generic, TypeVar

import numpy as np

from isomodels._options import check_count
from isomodels._progress import progress
from isomodels._types import Floats
from isomodels._warn import warn

Data = TypeVar("Data")

# The few replicates that survive are a selected sample, and describe nothing.
LEAST_SUCCESS_RATE = 0.1
# Enough to move the progress bar and even out the load, at little cost in scheduling.
BATCHES_PER_WORKER = 10


class ReplicateFailed(Exception):  # noqa: N818
    """Raised by a task whose sample has no answer, such as a resample with a constant column."""


@dataclass(frozen=True)
class Replicates:
    """One row of `values` for each replicate that succeeded, in order, and a count of the rest."""

    values: Floats
    n_failed: int


def replicate(
    task: Callable[[Data, np.random.Generator], Floats | float],
    data: Data,
    *,
    n_boot: int,
    seed: int,
    n_jobs: int,
    label: str,
) -> Replicates:
    """Call `task(data, rng)` `n_boot` times, each with a generator of its own.

    Replicate i draws from child i of `SeedSequence(seed)`, so the answer doesn't depend on `n_jobs`
    or on the back end. `task` must be a module-level function that leaves `data` unchanged.

    A replicate fails if it raises `ReplicateFailed` or `LinAlgError`, or returns a NaN; an infinite
    value is an answer. Failures are counted in a `ConvergenceWarning`, and are a `RuntimeError`
    when fewer than a tenth succeed. `label` names the work in those and on the progress bar.
    """
    check_resampling(n_boot=n_boot, seed=seed, n_jobs=n_jobs)
    job = _Job(task, data, int(seed))
    stream = map(job.run, range(n_boot)) if n_jobs == 1 else _in_parallel(job, n_boot, int(n_jobs))
    outcomes = list(progress(stream, label, total=n_boot))

    values = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    reasons = [outcome for outcome in outcomes if isinstance(outcome, str)]
    if reasons:
        _report_failures(reasons, n_boot, label)
    return Replicates(np.stack(values), len(reasons))


def basic_intervals(estimates: Floats, draws: Floats, alpha: float) -> Floats:
    """Return a row of two limits for each estimate, given a row of draws for each resample.

    The basic interval takes off the bias that the resamples show, which the percentile interval
    would add a second time.
    """
    ends = np.quantile(draws, [1 - alpha / 2, alpha / 2], axis=0, method="weibull")
    return np.asarray(2 * estimates - ends).T


def check_resampling(*, n_boot: object, seed: object, n_jobs: object) -> None:
    """Refuse bad values of the options that everything which resamples takes."""
    check_count("n_boot", n_boot)
    check_count("seed", seed, least=0)
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or int(n_jobs) == 0:
        raise ValueError(
            f"n_jobs must be a whole number of workers, or -1 for all of them; got {n_jobs!r}."
        )


@dataclass(frozen=True)
class _Job(Generic[Data]):
    """Everything that the replicates share."""

    task: Callable[[Data, np.random.Generator], Floats | float]
    data: Data
    seed: int

    def __sizeof__(self) -> int:
        # joblib's Dask back end sends an argument to each worker once only if it seems larger than
        # a kilobyte, and otherwise with every batch. It can't see the arrays inside a record.
        return 2048

    def run(self, index: int) -> Floats | str:
        """Return one replicate's values, or the reason why it has none."""
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index,)))
        try:
            # A copy, since a task may hand back the same buffer each time.
            values = np.array(self.task(self.data, rng), dtype=np.float64, ndmin=1)
        except (ReplicateFailed, np.linalg.LinAlgError) as error:
            return str(error) or type(error).__name__
        return "the result was NaN" if np.isnan(values).any() else values


def _run_batch(job: _Job[Data], indices: range) -> list[Floats | str]:
    return [job.run(index) for index in indices]


def _in_parallel(job: _Job[Data], n_boot: int, n_jobs: int) -> Iterator[Floats | str]:
    """Yield the outcomes in order, as the workers finish their batches."""
    import joblib

    n_batches = min(n_boot, BATCHES_PER_WORKER * max(joblib.effective_n_jobs(n_jobs), 1))
    edges = [n_boot * batch // n_batches for batch in range(n_batches + 1)]
    try:
        parallel = joblib.Parallel(n_jobs, batch_size=1, return_as="generator")
    except ValueError:  # The multiprocessing back end can only return everything at the end.
        parallel = joblib.Parallel(n_jobs, batch_size=1)
    calls = (joblib.delayed(_run_batch)(job, range(*ends)) for ends in pairwise(edges))
    return chain.from_iterable(parallel(calls))


def _report_failures(reasons: list[str], n_boot: int, label: str) -> None:
    count = f"{label}: {len(reasons)} of {n_boot} replicates failed"
    first = f"The first failure: {reasons[0].rstrip('.')}."
    if n_boot - len(reasons) < LEAST_SUCCESS_RATE * n_boot:
        raise RuntimeError(
            f"{count}, which leaves too few to use. {first} "
            "Try a simpler model, or a method that doesn't resample."
        )
    warn(f"{count} and were left out. {first}", "ConvergenceWarning")
