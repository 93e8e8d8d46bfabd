import io
import itertools
import sys

import joblib
import pytest
from tqdm import tqdm

import isomodels as im
from isomodels import _progress as module
from isomodels._inference.resample import replicate
from isomodels._progress import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def slow(monkeypatch):
    """Make each item seem to take a second."""
    monkeypatch.setattr(module, "monotonic", itertools.count().__next__)
    monkeypatch.setattr(tqdm, "monitor_interval", 0)


@pytest.mark.usefixtures("slow")
@pytest.mark.parametrize("stream", [Terminal, Notebook])
def test_a_long_run_gets_a_bar_that_counts_the_items_already_done(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream())
    assert list(progress(range(7), "Band")) == list(range(7))
    assert "Band" in sys.stderr.getvalue()
    assert "2/7" in sys.stderr.getvalue()


@pytest.mark.usefixtures("slow")
def test_a_long_fit_counts_its_rounds(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    im.isoreg("mpg ~ year + iso(weight, increasing=False)", im.datasets.load("cars")).fit()
    assert "Fitting" in sys.stderr.getvalue()


def test_a_short_run_is_silent(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    assert list(progress(iter("abc"), "Band")) == ["a", "b", "c"]
    assert sys.stderr.getvalue() == ""


@pytest.mark.usefixtures("slow")
def test_a_log_file_gets_no_bar(capsys):
    assert list(progress(range(7), "Band")) == list(range(7))
    assert capsys.readouterr() == ("", "")


@pytest.mark.usefixtures("slow")
def test_no_stream_at_all_is_fine(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert list(progress(range(7), "Band")) == list(range(7))


@pytest.mark.usefixtures("slow")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_replicates_show_progress(monkeypatch, n_jobs):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with joblib.parallel_config(backend="threading"):
        replicate(lambda data, rng: 1.0, None, n_boot=50, seed=0, n_jobs=n_jobs, label="Bootstrap")
    assert "Bootstrap" in sys.stderr.getvalue()
    assert "/50" in sys.stderr.getvalue()
