import os
import subprocess
import sys

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from resample_tasks import SAMPLE, Tracked, moments, slow_moments
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from isomodels._inference.resample import ReplicateFailed, replicate


def fragile(share, rng):
    draw = rng.random()
    if draw < share / 3:
        raise ReplicateFailed("a column was constant")
    if draw < 2 * share / 3:
        raise np.linalg.LinAlgError
    return np.nan if draw < share else draw


def run(task=moments, data=SAMPLE, **options):
    return replicate(task, data, **{"n_boot": 45, "seed": 3, "n_jobs": 1, "label": "Toy"} | options)


def generators(seed, count):
    return [np.random.default_rng(child) for child in np.random.SeedSequence(seed).spawn(count)]


def test_each_replicate_draws_from_its_own_child_of_the_seed():
    result = run()
    assert_array_equal(result.values, [moments(SAMPLE, rng) for rng in generators(3, 45)])
    assert result.n_failed == 0


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.parametrize("n_boot", [1, 45])
def test_workers_change_nothing(backend, n_boot):
    with joblib.parallel_config(backend=backend):
        parallel = run(n_jobs=2, n_boot=n_boot)
    assert_array_equal(parallel.values, run(n_boot=n_boot).values)


def test_a_back_end_that_cannot_stream_results_still_works():
    class AllAtOnce(joblib.parallel.ThreadingBackend):
        supports_return_generator = False

    with joblib.parallel_config(backend=AllAtOnce()):
        assert_array_equal(run(n_jobs=2).values, run().values)


def test_global_random_state_is_untouched():
    before = np.random.get_state()  # noqa: NPY002
    run()
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_failures_are_counted_and_reported_at_the_callers_line(n_jobs):
    draws = np.array([rng.random() for rng in generators(3, 45)])
    failed = int((draws < 0.5).sum())
    with (
        joblib.parallel_config(backend="threading"),
        pytest.warns(ConvergenceWarning, match=f"Toy: {failed} of 45 replicates failed") as caught,
    ):
        result = run(fragile, 0.5, n_jobs=n_jobs)
    assert result.n_failed == failed
    assert_array_equal(result.values, draws[draws >= 0.5, None])
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("share", [0.97, 3.0])
def test_nearly_all_failing_is_an_error(share):
    with pytest.raises(RuntimeError, match="of 200 replicates failed, which leaves too few"):
        run(fragile, share, n_boot=200)


def test_infinity_is_an_answer():
    assert np.isposinf(run(lambda data, rng: np.inf).values).all()


def test_other_errors_are_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        run(lambda data, rng: 1 / data, 0)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("n_boot", value) for value in (0, 9.5, True)],
        *[("seed", value) for value in (-1, None, "1")],
        *[("n_jobs", value) for value in (0, 1.0, True, None)],
    ],
)
def test_bad_options_are_named(name, value):
    with pytest.raises(ValueError, match=f"{name} must be a whole number"):
        run(**{name: value})


def test_a_serial_run_imports_neither_joblib_nor_tqdm():
    script = (
        "import sys; from isomodels._inference.resample import replicate;"
        "replicate(lambda data, rng: 1.0, None, n_boot=3, seed=0, n_jobs=1, label='');"
        "print(sorted({'joblib', 'tqdm', 'statsmodels'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_dask_gives_the_serial_numbers_and_sends_the_data_once_a_worker(tmp_path, on_dask):
    log = tmp_path / "arrivals"
    with on_dask():
        values = run(slow_moments, Tracked(log), n_boot=200, n_jobs=-1).values

    assert_array_equal(values[:, :2], run(n_boot=200).values)
    workers = sorted({int(pid) for pid in values[:, 2]})
    arrivals = sorted(pid for pid in map(int, log.read_text().split()) if pid != os.getpid())
    assert len(workers) == 2
    assert arrivals == workers
