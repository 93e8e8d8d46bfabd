"""A file with its rows holds the solution, so loading it runs no solver."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from storage.cases import CASES, sample

import isomodels as im
from isomodels._linalg import whitening
from isomodels._single_index.solver import estimator, link
from isomodels._solver import descent


def forbid_solvers(monkeypatch):
    def fail(*args, **options):
        pytest.fail("A solver ran.")

    monkeypatch.setattr(descent.Descent, "__init__", fail)
    monkeypatch.setattr(estimator.Estimator, "fit", fail)
    monkeypatch.setattr(link, "isotonic_fit", fail)


@pytest.mark.parametrize("name", CASES)
def test_loading_runs_no_solver_and_moves_no_digit(name, tmp_path, monkeypatch):
    new = sample().iloc[6:20].assign(w=np.linspace(-1.2, 1.2, 14))
    with warnings.catch_warnings(action="ignore"):
        res = CASES[name]()
        errors, predicted = res.bse, res.predict(new)
    res.save(tmp_path / "fit")
    forbid_solvers(monkeypatch)
    loaded = im.load(tmp_path / "fit")
    assert loaded.params.equals(res.params)
    assert (loaded.n_iter, loaded.converged) == (res.n_iter, res.converged)
    with warnings.catch_warnings(action="ignore"):
        assert_allclose(loaded.predict(new), predicted, rtol=1e-13, atol=1e-14)
        assert_allclose(loaded.bse, errors, rtol=1e-10)


def test_a_fit_that_was_cut_short_stays_as_it_was(tmp_path):
    model = im.isoreg("y ~ x1 + iso(w) + iso(v)", sample("poisson"), family="poisson")
    with pytest.warns(Warning, match="converge"):
        res = model.fit(maxiter=1)
    res.save(tmp_path / "fit")
    loaded = im.load(tmp_path / "fit")
    assert not loaded.converged
    assert loaded.fittedvalues.equals(res.fittedvalues)
    assert loaded.model.fit().deviance == pytest.approx(model.fit().deviance)
    assert loaded.model.fit().deviance < loaded.deviance - 0.01


@pytest.mark.parametrize("name", ["debiased", "C(g) + bs(v, df=4) + iso(np.exp(w)) - 1", "index"])
def test_a_file_outlives_a_change_of_the_solvers_coordinates(name, tmp_path, monkeypatch):
    res = CASES[name]()
    errors = res.bse
    res.save(tmp_path / "fit")
    choose = whitening._choose

    def with_last_column_reversed(*args, **options):
        usual = choose(*args, **options)
        signs = np.append(np.ones(usual.whitening.shape[1] - 1), -1)
        return replace(usual, whitening=usual.whitening * signs, to_params=usual.to_params * signs)

    monkeypatch.setattr(whitening, "_choose", with_last_column_reversed)
    loaded = im.load(tmp_path / "fit")
    assert_allclose(loaded.params, res.params, rtol=1e-10)
    assert_allclose(loaded.bse, errors, rtol=1e-8)
    assert_allclose(loaded.predict(sample()), res.predict(sample()), rtol=1e-10)
