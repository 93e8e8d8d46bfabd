"""Small seeded versions of the coverage studies. A rate may miss by three standard errors."""

import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))

import coefficients
import curves
import papers
import shapes
import shrinkage
import term_tests
from _study import simulate


def margin(runs):
    return 3 * np.sqrt(0.05 * 0.95 / runs)


def rates(task, cell, runs):
    return simulate(task, cell, runs).astype(float).mean()


@pytest.mark.parametrize("design", ["flat curves", "50 clusters", "Poisson"])
def test_empirical_likelihood_and_debiasing_cover(design):
    found = rates(coefficients.analytic_run, (design, 100), 150)
    assert min(found["EL"], found["Debiased Wald"]) > 0.95 - margin(150)
    if design == "flat curves":
        assert found["Wald"] < 0.95 - margin(150)


def test_the_bootstrap_covers_for_an_independent_column():
    assert rates(coefficients.bootstrap_run, ("independent", 100), 40).item() > 0.95 - margin(40)


def test_small_samples_cover_better_than_cheng_zhao_and_li_found():
    covered = (simulate(papers.coverage_run, ("a", 30, "skewed"), 200) >= 0.05).mean().to_numpy()
    printed = np.array(papers.COVERAGE["a"][30, 0.95][4:]) / 1000
    assert (np.abs(covered - 0.95) < np.abs(printed - 0.95)).all()


def test_the_curve_is_nearly_as_good_as_the_oracles():
    errors = rates(papers.cheng_run, (100,), 100)
    assert errors["estimated"] == pytest.approx(papers.CHENG_2[100][0], rel=0.2)
    assert errors["estimated"] < 1.25 * errors["oracle"]


@pytest.mark.parametrize("levels", ["continuous", 5])
def test_intervals_for_a_probability_cover(levels):
    assert rates(curves.binary_run, ("logit", 200, levels), 100).min() > 0.95 - margin(100)


def test_curve_intervals_cover_up_to_the_ends():
    found = rates(curves.additive_run, ("rising", 100), 120)
    assert found.drop("99th, 'd'").min() > 0.95 - margin(120) > found["99th, 'd'"]


def test_term_tests_hold_their_size():
    assert rates(term_tests.run, ("auto", "null"), 40).max() < 0.05 + margin(40)


def test_debiasing_covers_beside_a_surface():
    found = rates(shapes.slope_run, ("iso(w, v)", 100), 40)
    assert min(found["EL"], found["Debiased"]) > 0.95 - margin(40) > found["Correlated: Wald"]


def test_smooth_bands_cover():
    assert rates(shapes.band_run, ("sigmoid", 100), 100).mean() > 0.95 - margin(100)


def test_shrinking_lowers_the_error():
    found = rates(shrinkage.run, ("logit", 100), 25)
    assert found["shrunk all"] < found["plain all"]
    assert found["shrunk ends"] < 0.7 * found["plain ends"]
