from contextlib import contextmanager

import pytest

import isomodels as im


@pytest.fixture(scope="session")
def cars():
    return im.datasets.load("cars")


@pytest.fixture(scope="session")
def mroz_fit():
    formula = "inlf ~ kidslt6 + age + nwifeinc + iso(exper, link='logit')"
    return im.isoreg(formula, im.datasets.load("mroz")).fit()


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
