"""Each kind of covariance, given plain scores and dense or sparse columns."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from statsmodels.stats import sandwich_covariance as peer

from isomodels._inference.errors import COV_TYPES, restore_errors
from isomodels._inference.scores import Scores

N = 60
RNG = np.random.default_rng(0)
COLUMNS = RNG.normal(size=(N, 4)) * (RNG.random((N, 4)) < 0.6)
SCORES = Scores(
    values=RNG.normal(size=N),
    weight=RNG.uniform(1, 2, N),
    counts=np.ones(N),
    n_obs=N,
    df_resid=N - 4,
    scale=1.7,
    scale_is_known=False,
    leverages=lambda: np.linspace(0, 0.3, N),
)
FIRST, SECOND = np.arange(N) % 7, np.arange(N) // 10
ERRORS = {name: COV_TYPES[name]() for name in ("nonrobust", "HC0", "HC1", "HC2", "HC3", "smooth")}
ERRORS["cluster"] = COV_TYPES["cluster"](groups=(FIRST,), use_correction=True)
ERRORS["two-way"] = COV_TYPES["cluster"](groups=(FIRST, SECOND))
ERRORS["HAC"] = COV_TYPES["HAC"](lag_weights=peer.weights_bartlett(3))


@pytest.mark.parametrize("name", ERRORS)
@pytest.mark.parametrize("counts", [np.ones(N), 1.0 + np.arange(N) % 3])
def test_sparse_columns_give_the_meat_of_dense_ones(name, counts):
    scores = replace(SCORES, counts=counts)
    meat = ERRORS[name].meat(scores, sparse.csr_array(COLUMNS))
    assert isinstance(meat, np.ndarray)
    assert_allclose(meat, ERRORS[name].meat(scores, COLUMNS), atol=1e-12)


def test_the_dependent_meats_are_those_of_statsmodels():
    each = COLUMNS * SCORES.values[:, None]
    assert_allclose(ERRORS["HAC"].meat(SCORES, COLUMNS), peer.S_hac_simple(each, 3))
    first, second, both = (
        peer.S_crosssection(each, g) for g in (FIRST, SECOND, FIRST * 9 + SECOND)
    )
    assert_allclose(ERRORS["two-way"].meat(SCORES, COLUMNS), first + second - both)
    assert_allclose(ERRORS["cluster"].meat(SCORES, COLUMNS), first * 7 / 6 * 59 / 56)
    nested = replace(ERRORS["cluster"], n_nested=2)
    assert_allclose(nested.meat(SCORES, COLUMNS), first * 7 / 6 * 59 / 58)


@pytest.mark.parametrize("name", ERRORS)
def test_a_model_can_give_its_own_hessian_and_score_residuals(name):
    def centre(columns):
        return columns - SCORES.weight @ columns / SCORES.weight.sum()

    tied = replace(
        SCORES,
        coupling=SimpleNamespace(times=lambda x: (x - centre(x)) * SCORES.weight[:, None]),
        score_residuals=lambda columns: centre(columns) * SCORES.values[:, None],
    )
    assert_allclose(ERRORS[name].meat(tied, COLUMNS), ERRORS[name].meat(SCORES, centre(COLUMNS)))


@pytest.mark.parametrize("name", ERRORS)
def test_a_record_rebuilds_the_assumption(name):
    rebuilt = restore_errors(*ERRORS[name].to_record())
    assert rebuilt.label == ERRORS[name].label
    assert_allclose(rebuilt.meat(SCORES, COLUMNS), ERRORS[name].meat(SCORES, COLUMNS))
