"""The corpus's checks can fail: each is shown a fit or an entry that is wrong."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from corpus import cones, reading
from corpus.checks import check
from corpus.entry import Entry
from corpus.optimality import maximises_likelihood, solves_index_score

import isomodels as im

BOSTON = Entry("MASS/Boston", "medv ~ ptratio + iso(rm)")


@pytest.mark.parametrize(
    ("claimed", "fitted"),
    [
        ("iso(rm)", "iso(rm, smooth=True)"),
        ("iso(rm, smooth=True)", "iso(rm)"),
        ("iso(rm, increasing=False)", "iso(rm)"),
        ("iso(rm, peak=8)", "iso(rm, peak=7)"),
        ("iso(rm, smooth=True, df=9)", "iso(rm, smooth=True, df=4)"),
        ("convex(rm)", "convex(rm, smooth=True)"),
        ("convex(rm)", "convex(rm, increasing=True)"),
        ("concave(lstat, increasing=False)", "convex(lstat, increasing=False)"),
        ("iso(rm, lstat, increasing=[True, False])", "iso(rm, lstat)"),
        ("iso(rm, by=chas)", "iso(rm, by=chas, smooth=True)"),
        ("iso(chas, order=[(1, 0)])", "iso(chas, order=[(0, 1)])"),
    ],
)
def test_the_optimum_of_another_shape_is_rejected(claimed, fitted, tmp_path):
    data = BOSTON.load(tmp_path)
    res = im.isoreg(f"medv ~ ptratio + {fitted}", data).fit()
    maximises_likelihood(replace(BOSTON, formula=f"medv ~ ptratio + {fitted}"), data, res)
    with pytest.raises(AssertionError, match="from the best curve"):
        maximises_likelihood(replace(BOSTON, formula=f"medv ~ ptratio + {claimed}"), data, res)


def test_coefficients_that_are_not_the_best_are_rejected(tmp_path):
    data = BOSTON.load(tmp_path)
    res = im.isoreg(BOSTON.formula, data).fit(debias=True)
    with pytest.raises(AssertionError, match="coefficients are"):
        maximises_likelihood(BOSTON, data, res)


def test_a_direction_that_solves_another_equation_is_rejected(tmp_path):
    entry = replace(BOSTON, formula="medv ~ rm + lstat + ptratio")
    data = entry.load(tmp_path)
    res = im.single_index(entry.formula, data).fit("efficient", cov_type="sandwich")
    with pytest.raises(AssertionError, match="standard errors from zero"):
        solves_index_score(entry, data, res)


def test_the_gain_of_a_step_function_is_that_of_its_best_step():
    shape = reading.Shape("iso", ([1, 2, 2, 3],), increasing=True)
    score = np.array([-0.5, 0.25, -0.5, 0.75])
    assert cones.distance_from_best(shape, np.zeros(4), score, np.ones(4)) == pytest.approx(0.75)


def warning_first(message, category):
    def model(formula, data):
        warnings.warn(message, category, stacklevel=1)
        return im.isoreg(formula, data)

    return model


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"model": warning_first("overflow", RuntimeWarning), "warns": ("overflow",)}, "leaked"),
        ({"source": "datasets/pressure", "formula": "pressure ~ iso(temperature)"}, "warned"),
        ({"warns": ("separation",)}, "no warning"),
        ({"notes": ("separation",)}, "no note"),
        ({"refused": "collinear"}, "gave None"),
        ({"formula": "medv ~ rm + iso(rm)"}, "was refused"),
        ({"dropped": 1}, "506 of 506 rows"),
    ],
)
def test_an_entry_must_state_what_happens(change, complaint, tmp_path):
    with pytest.raises(AssertionError, match=complaint):
        check(replace(BOSTON, **change), tmp_path)


def test_an_error_from_a_library_is_no_refusal(tmp_path):
    entry = replace(BOSTON, model=lambda *_: np.ones(2) + np.ones(3), refused="broadcast")
    with pytest.raises(ValueError, match="broadcast"):
        check(entry, tmp_path)
