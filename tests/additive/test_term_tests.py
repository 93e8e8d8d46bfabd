"""Tests of whole terms."""

import numpy as np
import pytest
from designs import simulated
from numpy.testing import assert_array_equal

import isomodels as im
from isomodels._regression.hypotheses.term_pairs import Pair


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_statistics_are_twice_the_drop_in_log_likelihood(family):
    data = simulated(family=family)

    def fit(term):
        return im.isoreg(f"y ~ x1 + iso(v) {term}", data, family=family).fit()

    full = fit("+ iso(w)")
    for null, term in ("flat", ""), ("linear", "+ w"):
        statistic = full.test_term("iso(w)", null, n_boot=1).statistic
        assert statistic == pytest.approx(2 * (full.llf - fit(term).llf))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "HC2"},
        {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}},
    ],
)
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_strong_effects_are_found_and_a_true_shape_is_not_rejected(family, options):
    data = simulated(n=300, family=family)

    def pvalue(term, null):
        res = im.isoreg(f"y ~ x1 + {term}", data, family=family).fit(**options)
        return res.test_term("iso(w)", null, n_boot=19).pvalue

    assert pvalue("iso(w)", "flat") == 0.05
    assert pvalue("iso(w)", "shape") > 0.2
    assert pvalue("iso(w, increasing=False)", "shape") == 0.05
    assert pvalue("iso(w, increasing=False)", "flat") > 0.5


def test_an_open_direction_is_chosen_again_in_each_sample():
    data = {"z": [0] * 5 + [1] * 5, "y": [1, 3, 2, 5, 2, 3, 6, 3, 2, 5]}
    two_sided = im.isoreg("y ~ z", data).fit().pvalues["z"]
    res = im.isoreg("y ~ iso(z, increasing='auto')", data).fit()
    assert res.test_term("iso(z)", n_boot=999).pvalue == pytest.approx(two_sided, abs=0.045)


@pytest.mark.parametrize(
    "term",
    [
        "iso(w, v, increasing=[True, 'auto'])",
        "iso(w, by=g)",
        "convex(w)",
        "concave(w, increasing=True)",
        "iso(w, smooth=True)",
    ],
)
def test_every_shape_has_nested_nulls(term):
    res = im.isoreg(f"y ~ x1 + {term}", simulated(n=80)).fit()
    name = next(iter(res.terms))
    flat, linear, shape = (
        res.test_term(name, null, n_boot=4) for null in ("flat", "linear", "shape")
    )
    assert flat.statistic > linear.statistic >= 0
    assert flat.pvalue == 0.2
    assert 0.2 <= shape.pvalue <= 1


def test_nulls_that_make_no_sense_are_refused():
    res = im.isoreg("y ~ iso(w, peak=0) + iso(g, order=['a', 'b', 'c'])", simulated()).fit()
    for name in res.terms:
        with pytest.raises(ValueError, match="null='flat'"):
            res.test_term(name, "linear")
    with pytest.raises(ValueError, match=r"Did you mean 'iso\(w\)'"):
        res.test_term("iso(w, peak=0)")


def test_anova_and_the_summary_report_the_same_tests():
    res = im.isoreg("y ~ g + x1 + iso(w) + iso(v)", simulated()).fit()
    state, table = np.random.get_state()[1].copy(), res.anova(n_boot=39, seed=5)  # noqa: NPY002
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    assert table.index.tolist() == ["g", "x1", "iso(w)", "iso(v)"]
    assert table.pvalue["g"] == pytest.approx(res.wald_test_terms().table.pvalue["g"])
    shown = res.summary(term_tests=True, n_boot=39, seed=5).tables[2].data
    assert [row[-1] for row in shown[1:]] == [f"{p:.3f}" for p in table.pvalue[2:]]


def test_a_dask_cluster_gives_the_serial_numbers(on_dask):
    res = im.isoreg("y ~ x1 + iso(w) + iso(v)", simulated()).fit()

    def numbers(n_jobs):
        limits = res.conf_int(method="bootstrap", n_boot=24, n_jobs=n_jobs).to_numpy().ravel()
        return [*limits, res.test_term("iso(v)", "linear", n_boot=24, n_jobs=n_jobs).pvalue]

    with on_dask():
        spread = numbers(-1)
    assert spread == numbers(1)


@pytest.mark.parametrize("null", ["flat", "linear", "shape"])
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ x1 + iso(w) + iso(v)", "gaussian"),
        ("y ~ x1 + iso(w) + iso(v, increasing='auto')", "binomial"),
        ("y ~ x1 + iso(w) + convex(v) | firm", "poisson"),
    ],
)
def test_a_bound_decides_as_both_exact_fits_would(formula, family, null, monkeypatch):
    reaches, checked = Pair.reaches, []

    def compared(pair, value, *start):
        exact = pair.statistic(*pair.fits())
        checked.append([reaches(pair, exact + gap, *start) for gap in (-1e-5, 1e-5, 1e3)])
        return exact >= value

    monkeypatch.setattr(Pair, "reaches", compared)
    res = im.isoreg(formula, simulated(family=family), family=family).fit()
    res.test_term("iso(w)", null, n_boot=2)
    assert checked == [[True, False, False]] * 2
