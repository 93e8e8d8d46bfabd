"""Small runs of the simulation study. Each bound is about three simulation errors wide."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("single_index")


def runs(task, count, *cell):
    return pd.DataFrame([task(np.random.default_rng(seed), *cell) for seed in range(count)])


def test_the_papers_table(study):
    null, far = runs(study.paper_run, 60, 100, 1.0), runs(study.paper_run, 20, 1000, 1.1)
    tests = ["adjusted", "bootstrap", "orthogonal"]
    assert (null[tests].mean() < 0.18).all()
    assert (far[tests].mean() > 0.6).all()
    assert null["estimate"].mean() == pytest.approx(0.577, abs=0.02)
    assert null["estimate"].std() == pytest.approx(0.0528, rel=0.3)


def test_size_on_other_designs(study):
    rates = pd.concat([runs(study.size_run, 40, name) for name in study.OTHERS]).mean()
    assert rates.between(0.01, 0.095).all()


def test_coverage(study, monkeypatch):
    monkeypatch.setattr(study, "N_BOOT", 19)
    cells = [runs(study.coverage_run, 15, name, 500, "score") for name in ("paper", *study.OTHERS)]
    # With 19 resamples the expected coverage is that of 1.96 under t(18), or 93.4%.
    assert 0.89 < np.mean([own[[0, 1, 2]].to_numpy() for own in cells]) < 0.98
