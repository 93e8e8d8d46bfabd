"""The empirical likelihood dual, against statsmodels, closed forms and a linear programme."""

import numpy as np
import pytest
from oracles import el_of_zero_mean, is_feasible

from isomodels._inference.el_dual import el_statistic

SAMPLE = np.array([1.0, 2, 4, 7, 11])[:, None]


def test_known_value():
    assert el_statistic(SAMPLE - 3) == pytest.approx(2.068747, abs=1e-6)
    assert el_statistic(SAMPLE - 5) == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("mean", [12, 11, 1, -4])
def test_infinite_on_and_outside_the_range(mean):
    assert el_statistic(SAMPLE - mean) == np.inf


@pytest.mark.parametrize("share", [0.3, 1e-3, 1e-9])
def test_two_points_have_a_closed_form(share):
    exact = -2 * np.log(4 * share * (1 - share))
    assert el_statistic(np.array([[-share], [1 - share]])) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("columns", [1, 2, 5])
def test_agrees_with_statsmodels(columns):
    scores = np.random.default_rng(columns).exponential(size=(80, columns)) - 0.9
    assert el_statistic(scores) == pytest.approx(el_of_zero_mean(scores), rel=1e-6)


def test_scale_redundant_columns_and_zero_rows_change_nothing():
    scores = np.random.default_rng(0).normal(0.2, size=(40, 3))
    expected = pytest.approx(el_statistic(scores), rel=1e-10)
    assert el_statistic(scores * [1e-200, 1, -1e200]) == expected
    assert el_statistic(np.c_[scores, scores @ [1, 2, 3], np.zeros(40)]) == expected
    assert el_statistic(np.r_[scores, np.zeros((9, 3))]) == expected
    assert el_statistic(np.zeros((4, 2))) == 0


def test_counts_repeat_rows():
    rng = np.random.default_rng(1)
    scores, counts = rng.normal(0.3, size=(30, 2)), rng.integers(0, 5, 30)
    repeated = el_statistic(np.repeat(scores, counts, axis=0))
    assert el_statistic(scores, counts) == pytest.approx(repeated, rel=1e-10)


def test_infinite_on_a_face_of_the_hull_in_any_coordinates():
    face = np.array([[-1.0, 0], [2, 0], [3, 0], [0.5, 1], [-4, 2]])
    rng = np.random.default_rng(2)
    assert el_statistic(face) == np.inf
    assert all(el_statistic(face @ rng.normal(size=(2, 2))) == np.inf for _ in range(50))
    assert np.isfinite(el_statistic(face - [0, 1e-7]))


def test_finite_exactly_where_positive_weights_balance_the_rows():
    rng = np.random.default_rng(3)
    outcomes = set()
    for _ in range(150):
        scores = rng.integers(-2, 3, size=(7, 3)).astype(float)
        inside = is_feasible(7, A_eq=scores.T, b_eq=np.zeros(3), bounds=(1, None))
        assert np.isfinite(el_statistic(scores)) == inside
        outcomes.add(inside)
    assert outcomes == {True, False}


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="finite scores"):
        el_statistic(np.array([[np.nan], [1.0]]))
    with pytest.raises(ValueError, match="non-negative"):
        el_statistic(SAMPLE, -np.ones(5))
