"""Frames, dtypes, missing rows, alignment, families and new rows."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.genmod.families as families
from numpy.testing import assert_allclose, assert_array_equal

from isomodels._design import build_design, design_from_arrays

FORMULA = "y ~ x + g + flag + C(k) + I(k * 2) + I(h == 'p') + iso(day) + iso(w, by=h)"


def build(formula, data, **options):
    return build_design(formula, data, context={}, **options)


def polars_with_nan(data):
    columns = {k: [None if pd.isna(v) else v for v in c] for k, c in data.items()}
    return pl.DataFrame(columns).with_columns(pl.col("x").fill_null(np.nan))


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d,
        lambda d: d.astype(object),
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype({"g": "category", "h": "string[pyarrow]", "k": "UInt8"}),
        lambda d: d.set_axis([7] * len(d)),
        lambda d: {name: column.tolist() for name, column in d.items()},
        polars_with_nan,
        lambda d: polars_with_nan(d).cast({"g": pl.Enum(["t", "u", "v"]), "h": pl.Categorical}),
    ],
)
def test_storage_changes_nothing(frame, convert):
    expected = build(FORMULA, frame.iloc[6:])
    gappy = frame.astype({"k": "Int64", "flag": "boolean"})
    for row, name in enumerate(["x", "g", "h", "flag", "k", "day"]):
        gappy.loc[row, name] = None
    data = convert(gappy)
    design = build(FORMULA, data)
    assert (design.n_missing, design.exog_names) == (6, expected.exog_names)
    for found in (design, expected.new_rows(data)):
        assert_array_equal(found.exog, expected.exog)
        assert_array_equal(found.points[1].group, expected.points[1].group)
        days = (design if found is design else expected).terms[0].variables[0]
        assert days.decode(found.points[0].columns[0]).tolist() == frame.day[6:].tolist()


def test_a_row_is_dropped_once_across_all_inputs(frame):
    frame.loc[[0, 1], "y"] = frame.loc[[1, 2], "pos"] = np.nan
    offset = np.arange(60.0)
    offset[3] = np.nan
    design = build("y ~ iso(w)", frame, weights="pos", offset=offset)
    assert (design.n_missing, design.index.tolist()) == (4, list(range(4, 60)))
    assert_array_equal(np.c_[design.weights, design.offset], np.c_[frame.pos, offset][4:])
    with pytest.raises(ValueError, match=r"'y' \(2\), 'pos' \(2\), 'offset' \(1\)"):
        build("y ~ iso(w)", frame, weights="pos", offset=offset, missing="raise")


def test_expressions_keep_gaps_unless_they_fill_them(frame):
    frame.loc[0, "x"] = frame.loc[1, "g"] = np.nan
    assert build("I(g == 'u') ~ np.where(x > 0, 1, 0)", frame).n_missing == 2
    assert build("y ~ x.fillna(0) + np.isnan(x)", frame).n_missing == 0
    assert build("y ~ z.where(z > 0)", frame).n_missing == (frame.z <= 0).sum()


def test_infinity_on_a_dropped_row_does_no_harm(frame):
    frame.loc[0, ["y", "x"]] = np.nan, np.inf
    assert np.isfinite(build("y ~ x + center(x)", frame).exog).all()


def test_series_are_aligned_by_label(frame):
    shuffled = frame.sample(frac=1, random_state=0)
    design = build("y ~ x", shuffled, weights=frame.pos, subset=frame.flag)
    kept = shuffled[shuffled.flag]
    assert_array_equal(design.weights, kept.pos)
    codes = kept.g.map({"t": 0, "u": 1, "v": 2})
    for labels in ("g", frame.g, kept.g, shuffled.g.to_numpy(), kept.g.tolist()):
        assert_array_equal(design.groups(labels), [codes])
    for two in (["g", "k"], frame[["g", "k"]], shuffled[["g", "k"]].to_numpy(), (frame.g, "k")):
        assert_array_equal(design.groups(two), [codes, kept.k])


def test_repeated_labels_align_only_when_the_indexes_are_equal(frame):
    twice = frame.set_axis(list(range(30)) * 2)
    assert_array_equal(build("y ~ x", twice, weights=twice.pos).weights, frame.pos)
    with pytest.raises(ValueError, match=r"'weights'.*ambiguous.*to_numpy"):
        build("y ~ x", twice, weights=frame.pos)


def test_bad_groups(frame):
    frame.loc[0, "g"] = None
    design = build("y ~ x", frame)
    cases = [("g", "'g'.*missing on 1"), (["k", "h", "g"], "3 values"), (5, "one or two")]
    for labels, message in cases:
        with pytest.raises(ValueError, match=message):
            design.groups(labels)


@pytest.mark.parametrize("subset", [[2, 3, 4], slice(2, 4), np.isin(range(60), [2, 3, 4])])
def test_subset(frame, subset):
    design = build("y ~ x", frame, subset=subset, offset=np.arange(60))
    assert design.index.tolist() == design.offset.tolist() == [2, 3, 4]
    assert design.n_missing == 0


def test_later_edits_do_not_reach_the_design(frame):
    weights, before = np.ones(60), frame.copy()
    design = build("y ~ x + iso(w)", frame, weights=weights)
    frame.loc[:, ["y", "x", "w", "k"]] = 0
    weights[:] = 5
    found = np.c_[
        design.endog, design.exog[:, 1], design.points[0].columns[0], design.groups("k")[0]
    ]
    assert_array_equal(found, before[["y", "x", "w", "k"]])
    assert (design.weights == 1).all()


@pytest.mark.parametrize(
    ("term", "options", "expected"),
    [
        ("iso(w)", {}, ("gaussian", "identity")),
        ("iso(w, link='probit')", {"link": "probit"}, ("binomial", "probit")),
        ("convex(w, link='log')", {}, ("poisson", "log")),
        ("iso(w)", {"family": "gamma"}, ("gamma", "log")),
        ("iso(w)", {"family": families.Binomial()}, ("binomial", "logit")),
        (
            "iso(w)",
            {"family": families.Binomial(families.links.CLogLog())},
            ("binomial", "cloglog"),
        ),
        ("iso(w)", {"family": families.Gamma(families.links.Log())}, ("gamma", "log")),
    ],
)
def test_family_and_link(frame, term, options, expected):
    design = build(f"I(pos / 2) ~ {term}", frame, **options)
    assert (design.family.name, design.family.link_name) == expected


def test_successes_and_failures():
    data = {"s": [1, 0, 3], "f": [3, 0, 0], "w": [1, 2, 3]}
    design = build("s + f ~ iso(w)", data, family="binomial", weights=[2, 1, 1])
    assert (design.endog.tolist(), design.weights.tolist()) == ([0.25, 0, 1], [8, 0, 3])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"family": "normal"}, "'gaussian', 'binomial'"),
        ("y ~ x", {"link": "sqrt"}, "'identity', 'logit'"),
        ("pos ~ x", {"family": families.Gamma()}, "takes the link 'log'"),
        ("pos ~ x", {"family": families.InverseGaussian()}, "family must be"),
        ("flag ~ iso(w, link='logit')", {"link": "probit"}, "whole model"),
        ("flag ~ x", {"family": families.Binomial(), "link": "probit"}, "whole model"),
        ("k ~ x", {"family": "binomial"}, "'k' must lie between 0 and 1"),
        ("y ~ x", {"family": "poisson"}, "'y' cannot be negative"),
        ("k ~ x", {"family": "gamma"}, "'k' must be positive"),
        ("h ~ x", {"link": "logit"}, r"I\(h == 'q'\)"),
        ("k + flag ~ x", {}, "family='binomial'"),
        ("k + y ~ x", {"link": "logit"}, "'y' is a count"),
        ("y ~ x", {"weights": "z"}, r"weights \('z'\) cannot be negative"),
        ("y ~ x", {"freq_weights": np.zeros(60)}, "freq_weights is zero on all"),
        ("y ~ x", {"weights": np.full(60, np.inf)}, "'weights' is infinite"),
        ("y ~ x", {"weights": [1, 2]}, "2 values.*60 rows"),
        ("y ~ x", {"weights": pd.Series(np.ones(59))}, "lacks the labels 59"),
        ("y ~ x", {"weights": "g"}, "'g' must be numeric"),
        ("y ~ x", {"exposure": "pos"}, "log link"),
        ("k ~ x", {"exposure": "z", "link": "log"}, "must be positive"),
        ("y ~ x", {"missing": "none"}, "'drop', 'raise'"),
        ("y ~ x", {"subset": np.zeros(60, bool)}, "No usable rows"),
        ("y ~ x", {"subset": np.ones(60, int)}, "boolean mask"),
        ("y ~ x", {"subset": [1, 99]}, "lacks: 99"),
        ("y ~ x", {"offset": np.full(60, np.nan)}, "No usable rows.*'offset'"),
        ("y ~ np.log(k)", {}, r"'np.log\(k\)' is infinite"),
        ("y ~ iso(np.sqrt(x))", {}, r"'np.sqrt\(x\)' is infinite or undefined"),
        ("y ~ np.log(lag(x))", {}, "undefined"),
        ("y ~ I(x * 1e200):I(z * 1e200)", {}, "overflows"),
        ("y ~ day", {}, r"'day' holds dates.*iso\(day\)"),
        ("y ~ iso(flga)", {}, "no column 'flga'. Did you mean 'flag'"),
        ("y ~ mycol", {}, "`my col`"),
        ("y ~ id", {}, "no column 'id'"),
        ("y ~ mono(w)", {}, r"mono\(\), which is not defined"),
        ("y ~ C(g, levels=['u', 'v'])", {}, "leaves out 't'"),
        ("y ~ C(g, Treatment('a'))", {}, "contrasts"),
        ("x + z", {}, "needs a response"),
        ("y ~ (x", {}, "Cannot read the formula"),
    ],
)
def test_bad_input(frame, formula, options, message):
    with pytest.raises(ValueError, match=message):
        build(formula, frame, **options)


def test_new_rows_broadcast_and_mark_gaps(frame):
    design = build("y ~ center(x) + g + iso(np.exp(w))", frame)
    rows = design.new_rows({"x": 0, "g": ["u", None, "t"], "w": [0, 1, 1]})
    assert (rows.complete.tolist(), rows.offset) == ([True, False, True], None)
    assert_allclose(rows.exog, [[1, 1, 0, -frame.x.mean()], [1, 0, 0, -frame.x.mean()]])
    assert_allclose(rows.points[0].columns[0], [1, np.e])
    for empty in ({"x": None, "g": None, "w": 1}, frame.iloc[:0]):
        rows = design.new_rows(empty)
        assert (rows.exog.shape, len(rows.points[0]), rows.complete.any()) == ((0, 4), 0, False)
    with pytest.raises(ValueError, match="'x' has 2 values, and another has 3"):
        design.new_rows({"x": [0, 1], "g": "u", "w": [0, 1, 1]})


def test_new_rows_get_the_fitted_categories(frame):
    frame["g"] = pd.Categorical(frame.g, ["v", "u", "t"], ordered=True)
    assert build("y ~ I(g > 'u')", frame).new_rows({"g": ["v", "t"]}).exog[:, 1].tolist() == [0, 1]


def test_new_rows_never_assume_an_offset(frame):
    design = build("k ~ x", frame, link="log", exposure="pos", offset=frame.z)
    assert_allclose(design.offset, np.log(frame.pos) + frame.z)
    assert_allclose(design.new_rows(frame[::-1], offset=frame.z).offset, design.offset[::-1])
    assert_allclose(design.new_rows({"x": [1]}, offset=1, exposure=np.e).offset, [2])
    assert design.new_rows({"x": 1}, need_offset=False).offset.tolist() == [0]
    with pytest.raises(ValueError, match=r"Pass exposure=.*'pos'"):
        design.new_rows({"x": 1}, offset=0)
    with pytest.raises(ValueError, match="Pass offset="):
        design.new_rows(frame)


def test_arrays_get_the_names_of_statsmodels(frame):
    exog, iso = frame[["x", "z"]].to_numpy(), frame[["w", "pos"]].to_numpy()
    design = design_from_arrays(frame.y.to_numpy(), exog, iso=iso, increasing=[True, "auto"])
    assert (design.formula, design.endog_name) == (None, "y")
    assert design.exog_names == ("Intercept", "x1", "x2")
    assert [(t.name, *t.spec.increasing) for t in design.terms] == [
        ("iso(w1)", True),
        ("iso(w2)", "auto"),
    ]
    rows = design.new_rows(np.c_[exog, iso])
    assert_array_equal(np.c_[rows.exog, rows.points[1].columns[0]], np.c_[design.exog, frame.pos])
    with_constant = np.c_[frame.x, np.ones(60), frame.z]
    assert design_from_arrays(frame.y, with_constant).exog_names == ("x1", "const", "x2")
    assert design_from_arrays(frame.y, exog, absorb_intercept=True).exog_names == ("x1", "x2")


def test_arrays_keep_names_labels_and_an_implicit_constant(frame):
    design = design_from_arrays(frame.z, pd.get_dummies(frame.g)[::-1], iso=frame["my col"])
    assert (design.endog_name, design.exog_names) == ("z", ("t", "u", "v"))
    assert design.terms[0].name == "iso(`my col`)"
    assert_array_equal(design.exog[:, 0], frame.g == "t")
    alone = design_from_arrays([1, 2, 3], None, iso=[3, 1, 2])
    assert alone.new_rows([5, 6]).points[0].columns[0].tolist() == [5, 6]


@pytest.mark.parametrize(
    ("exog", "options", "message"),
    [
        ([1, 2], {}, "exog has 2 rows"),
        (["a", "b", "c"], {}, "must be numeric"),
        (None, {"iso": [1, 2, 3], "increasing": [True, True]}, "each of the 1"),
        ({"a": [1, 2, 4]}, {"iso": {"a": [3, 2, 1]}}, "named 'a'"),
        (None, {"iso": [1, np.inf, 3]}, "'w1' is infinite"),
    ],
)
def test_bad_arrays(exog, options, message):
    with pytest.raises(ValueError, match=message):
        design_from_arrays([1, 2, 3], exog, **options)
