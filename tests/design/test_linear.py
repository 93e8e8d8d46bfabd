"""The linear part against statsmodels and formulaic, and the traps in formulaic."""

import tracemalloc

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import isomodels as im
from isomodels._design import build_design
from isomodels._formula.scope import capture_context


def build(formula, data, **options):
    return build_design(formula, data, **{"context": {}, **options})


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "x + g + x:z + flag + g:h + w:g + np.log(pos)",
        "0 + x + g + h",
        "0 + flag + x",
        "x + g:h",
        "g * h * flag",
        "0 + g:h:flag",
        "g + g:h:flag",
        "x * g * h",
        "g / x",
        "(x + h) ** 9",
        "(x + z + g) ** 2",
        "C(k) + C(g, Sum) * x + I(x > 0) + Q('my col')",
        "C(g, Treatment('u')) * C(h, Sum) + center(x) + standardize(z)",
        "C(g, levels=['v', 'u', 't'])",
    ],
)
def test_names_order_and_values_are_those_of_statsmodels(frame, right):
    design = build(f"y ~ {right} + iso(pos)", frame)
    expected = patsy.dmatrix(right, frame)
    assert list(design.exog_names) == expected.design_info.column_names
    assert_allclose(design.exog, expected, atol=1e-14)
    slices = expected.design_info.term_name_slices
    assert design.linear_terms == {k: tuple(range(s.start, s.stop)) for k, s in slices.items()}
    assert_allclose(design.new_rows(frame.iloc[[7]]).exog, design.exog[[7]], atol=1e-14)


@pytest.mark.filterwarnings("ignore:.z. is multiplied by a number")
@pytest.mark.parametrize(
    "right",
    [
        "bs(x, df=4):g + poly(z, 2) + scale(w)",
        "bs(x, df=4, include_intercept=True)",
        "cr(x, df=3) + cc(z, df=3)",
        "C(g, contr.helmert) + C(k, contr.poly):x + C(h, contr.SAS)",
        "C(g, {'a': [1, 0, -1], 'b': [0, 1, -1]})",
        "{x + 1} + 2:z + `my col` + log(pos)",
    ],
)
def test_formulaic_only_syntax_gives_its_columns(frame, right):
    design = build(f"y ~ {right}", frame)
    expected = formulaic.model_matrix(right, frame)
    assert sorted(design.exog_names) == sorted(expected.columns)
    assert_allclose(design.exog, expected[list(design.exog_names)].astype(float), atol=1e-13)
    assert_allclose(design.new_rows(frame.iloc[:2]).exog, design.exog[:2], atol=1e-13)


def test_dot_is_every_column_but_the_response(frame):
    data = frame[["y", "x", "w", "my col"]]
    assert build("y ~ . - w + iso(w)", data).exog_names == ("Intercept", "x", "my col")
    assert build("Q('my col') ~ .", data).exog_names == ("Intercept", "y", "x", "w")


def test_no_intercept_keeps_full_dummies_or_no_columns(frame):
    assert build("y ~ 0 + g + iso(w)", frame).exog_names == ("g[t]", "g[u]", "g[v]")
    assert build("y ~ iso(w) - 1", frame).exog.shape == (60, 0)


@pytest.mark.parametrize("right", ["x + g", "x + g - 1"])
def test_index_model_has_reduced_dummies_and_no_intercept(frame, right):
    assert build(f"flag ~ {right}", frame, absorb_intercept=True).exog_names == (
        "g[T.u]",
        "g[T.v]",
        "x",
    )
    with pytest.raises(ValueError, match=r"single-index.*iso\(w\)"):
        im.single_index(f"y ~ {right} + iso(w)", frame)


@pytest.mark.parametrize("term", ["center(x)", "scale(x)", "bs(x, df=5)", "center(np.exp(x))"])
def test_transforms_learn_from_the_kept_rows(frame, term):
    frame.loc[2, "x"] = frame.loc[frame.x.idxmax(), "y"] = np.nan
    design = build(f"y ~ {term}", frame)
    assert design.n_missing == 2
    assert_allclose(design.exog, build(f"y ~ {term}", frame.dropna()).exog)


def test_lag_reads_rows_that_are_dropped(frame):
    frame.loc[4, "y"] = np.nan
    design = build("y ~ lag(x) + lag(center(z))", frame)
    assert design.n_missing == 2
    assert_array_equal(design.exog[:, 1], frame.x.shift().drop([0, 4]))


def test_unused_category_gets_no_column_and_counts_as_unseen(frame):
    frame["g"] = pd.Categorical(frame.g, ["none", "v", "u", "t"])
    design = build("y ~ g", frame)
    assert design.exog_names == ("Intercept", "g[T.u]", "g[T.t]")
    for level in ("none", "new"):
        with pytest.raises(ValueError, match=f"'g' has '{level}'"):
            design.new_rows({"g": level})


def test_columns_do_not_hide_functions(frame):
    data = frame.rename(columns={"x": "C", "w": "iso", "pos": "np", "z": "class"})
    design = build("y ~ C + C(k) + np.log(np) + class + iso(iso)", data)
    assert_array_equal(design.exog[:, -3:], np.c_[frame.x, np.log(frame.pos), frame.z])
    assert_array_equal(design.points[0].columns[0], frame.w)


@pytest.mark.parametrize("name", ["my col", "a)b", "it's", "1st", "None", "µg", "a~b", "größe"])
def test_any_name_can_be_quoted(frame, name):
    data = {"y": frame.y, name: frame.w, "x": frame.x}
    for spelling in (f"`{name}`", f"Q({name!r})"):
        design = build(f"y ~ I(`x` * {spelling}) + iso({spelling})", data)
        assert design.terms[0].variables[0].name == name
        assert_array_equal(design.exog[:, 1], frame.x * frame.w)
        assert_array_equal(design.points[0].columns[0], frame.w)


def test_callers_variables_and_functions(frame):
    def square(values):
        values **= 2
        return values

    before = frame.copy()
    extra, power, scale, Sum = np.arange(60.0), 3, 2.0, patsy.Sum  # noqa: F841
    formula = "y ~ extra + I(x ** power) + square(z) + scale(w) + C(h, Sum)"
    design = build(formula, frame, context=capture_context(0, 0), subset=frame.flag)
    kept = frame[frame.flag]
    assert_allclose(design.exog[:, 2:5], np.c_[extra[frame.flag], kept.x**3, kept.z**2])
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(ValueError, match="no column 'extra'"):
        design.new_rows(frame)


def test_capture_context_counts_frames():
    def entry_point(eval_env):
        return capture_context(eval_env, 1)

    def wrapper():
        return entry_point(1)

    marker = object()
    assert entry_point(0)["marker"] is wrapper()["marker"] is marker
    assert entry_point({"a": 1}) == {"a": 1}
    assert entry_point(-1) == {}
    for bad in ("x", True, 10_000):
        with pytest.raises(ValueError, match="eval_env"):
            entry_point(bad)


@pytest.mark.parametrize(
    ("term", "named"), [("C(id)", "'C.id.' has 40,000"), ("C(a):C(b)", "'C.a.' has 200 .*'C.b.'")]
)
def test_oversized_design_is_refused_before_it_is_allocated(term, named):
    rows = np.arange(40_000)
    data = {"y": rows * 1.0, "id": rows, "a": rows % 200, "b": rows // 200}
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"too large.*{named}"):
            build(f"y ~ {term}", data)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
