from contextlib import contextmanager

import pytest


@pytest.fixture
def on_dask(tmp_path):
    """Return a context in which joblib runs on a new local cluster of two workers."""
    import joblib
    from distributed import Client, LocalCluster

    @contextmanager
    def context():
        with (
            LocalCluster(
                n_workers=2,
                threads_per_worker=2,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                local_directory=str(tmp_path),
            ) as cluster,
            Client(cluster),
            joblib.parallel_config(backend="dask"),
        ):
            yield

    return context
