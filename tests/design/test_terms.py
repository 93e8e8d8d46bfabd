"""Shape terms: their options, and their variables as numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from isomodels._design import build_design
from isomodels._types import ShapeSpec


def shape(term, data, **context):
    design = build_design(f"y ~ {term}", data, context=context)
    return design.terms[0], design.points[0]


def of_values(values, term="iso(w)"):
    return shape(term, {"y": np.arange(len(values)), "w": values})


@pytest.mark.parametrize(
    ("text", "name", "spec"),
    [
        ("iso( w )", "iso(w)", ShapeSpec()),
        ("iso(`w`, increasing=down)", "iso(w)", ShapeSpec(increasing=(False,))),
        ("iso(`my col`, by=None)", "iso(`my col`)", ShapeSpec()),
        ("iso(w,x, increasing='auto')", "iso(w, x)", ShapeSpec(increasing=("auto", "auto"))),
        ("iso(w, x, increasing=[True, down])", "iso(w, x)", ShapeSpec(increasing=(True, False))),
        ("convex(np.log(pos))", "convex(np.log(pos))", ShapeSpec("convex", (None,))),
        ("concave(day, increasing=True, by=g)", "concave(day)", ShapeSpec("concave")),
        ("iso(w, smooth=True, df=5, peak=-1)", "iso(w)", ShapeSpec(peak=-1, smooth=True, df=5)),
        ("iso(k, peak=1.5)", "iso(k)", ShapeSpec(peak=1.5)),
        ("iso(g, order=['v', 't', 'u'], peak='t')", "iso(g)", ShapeSpec(peak=1)),
        ("iso(day, peak='1970-01-02')", "iso(day)", None),
        ("iso(g, order=[('v', 't'), ('v', 'u')])", "iso(g)", ShapeSpec(pairs=((0, 1), (0, 2)))),
    ],
)
def test_keys_and_specs(frame, text, name, spec):
    term, points = shape(text, frame, down=np.False_)
    assert (term.name, len(points)) == (name, 60)
    if spec is None:
        assert term.variables[0].decode(term.spec.peak)[0] == pd.Timestamp("1970-01-02")
    else:
        assert term.spec == spec


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x:iso(w)", "interacted.*by=g"),
        ("x * iso(w)", "interacted"),
        ("2:iso(w)", "scaled"),
        ("np.exp(iso(w))", "nested"),
        ("iso(convex(w))", "nested"),
        ("iso()", "must list its variables"),
        ("iso(w, False)", "options by name"),
        ("iso(w, w)", "same variable twice"),
        ("iso(w) + iso(w, increasing=False)", r"iso\(w\) twice"),
        ("iso(g)", "'g' holds text.*order="),
        ("iso(g.astype('category'))", "unordered categories.*order="),
        ("iso(C(k))", "no order"),
        ("iso(poly(w, 2))", "2 columns"),
        ("iso(w, increasing=1)", "True, False, 'auto'"),
        ("iso(w, increasing=None)", "True, False, 'auto'"),
        ("iso(w, increasing=auto)", "Text needs quotes"),
        ("iso(w, x, increasing=[True])", "each of the 2"),
        ("convex(w, increasing='auto')", "None, True, False"),
        ("convex(w, x)", "one variable"),
        ("convex(flag)", "numbers or dates"),
        ("concave(w, peak=0)", r"iso\(\) only"),
        ("iso(w, x, by=g)", "by= needs a term with one variable"),
        ("iso(w, x, smooth=True)", "smooth= needs a term with one variable"),
        ("iso(w, by=w)", "must differ"),
        ("iso(w, peak=0, increasing=False)", "Leave increasing out"),
        ("iso(w, peak=np.nan)", "finite"),
        ("iso(w, peak='a')", "finite"),
        ("iso(w, peak=[1])", "one finite"),
        ("iso(w, df=4)", "needs smooth=True"),
        ("iso(w, smooth=True, df=2)", "3 or more"),
        ("iso(w, smooth=True, df=4.5)", "whole number"),
        ("iso(w, smooth='yes')", "True, False"),
        ("iso(g, order=['t', 'u', 'v'], smooth=True)", "numbers or dates"),
        ("iso(g, order=['t', 'u'])", "'v', which order="),
        ("iso(g, order=['t', 'u', 'v', 't'])", "'t' twice"),
        ("iso(g, order={'t', 'u', 'v'})", "must be a list"),
        ("iso(g, order=['t', ('u', 'v')])", "must be a list"),
        ("iso(g, order=[('t', 'u'), ('u', 'v'), ('v', 't')])", "cycle: '.' < '.' < '.' < '.'"),
        ("iso(g, order=[('t', 't')])", "cycle"),
        ("iso(g, order=[('t', 'u'), ('t', 'v')], by=h)", "pairs.*by="),
        ("iso(g, order=[('t', 'u'), ('t', 'v')], peak='u')", "pairs.*peak="),
    ],
)
def test_bad_terms(frame, text, message):
    with pytest.raises(ValueError, match=message):
        shape(text, frame)


def test_unknown_keyword(frame):
    with pytest.raises(TypeError, match=r"'decreasing'.*increasing"):
        shape("iso(w, decreasing=True)", frame)


@pytest.mark.parametrize(
    "values",
    [
        np.arange(1, 5) * 1e-17,
        (np.arange(1, 5) * 1e-7).astype(np.float32),
        2**60 + np.arange(4),
        np.uint64(2**63) + np.arange(4, dtype=np.uint64),
        pd.array([2**60, 2**60 + 1, None], dtype="Int64"),
        [2**60, 2**60 + 1, None],
        [False, True],
        pd.date_range("2020-10-25", periods=4, freq="h", tz="Europe/Paris"),
        pd.date_range("2020-01-01", periods=4, freq="ns"),
        np.array(["1066-10-14", "2999-01-01"], dtype="M8[s]"),
        pd.to_timedelta([1, 2, 3], unit="D"),
        pd.Categorical(["low", "high"], ["low", "mid", "high"], ordered=True),
        pd.cut([1, 5], [0, 2, 4, 6]),
    ],
)
def test_numbers_keep_the_order_and_decode_exactly(values):
    term, points = of_values(values)
    numbers = points.columns[0]
    assert (numbers[1:] > numbers[:-1]).all()
    assert term.variables[0].decode(numbers).tolist() == [v for v in values if not pd.isna(v)]
    again, complete = term.encode(values)
    assert_array_equal(again.columns[0], numbers, strict=True)
    assert complete.tolist() == [not pd.isna(v) for v in values]


def test_unobserved_levels_keep_their_place_but_groups_do_not():
    levels = pd.Categorical(["c", "a"], ["a", "b", "c"], ordered=True)
    term, points = shape("iso(w, by=g)", {"y": [1, 2], "w": levels, "g": levels})
    assert (points.columns[0].tolist(), points.group.tolist()) == ([2, 0], [1, 0])
    assert (term.variables[0].labels, term.by.labels) == (("a", "b", "c"), ("a", "c"))


def test_levels_may_hold_brackets_and_backticks():
    term, points = of_values(["(1, 2]", "a`b"], "iso(w, order=['a`b', '(1, 2]'])")
    assert (term.name, points.columns[0].tolist()) == ("iso(w)", [1, 0])


def test_integer_variable_takes_fractions_and_huge_values():
    term, _ = of_values([1, 2, 3])
    assert_array_equal(term.encode(2.0)[0].columns[0], np.array([2]), strict=True)
    assert term.encode([2.5, 1e30])[0].columns[0].tolist() == [2.5, 1e30]
    with pytest.raises(ValueError, match="'w' is infinite"):
        term.encode(np.inf)


def test_dates_from_text_units_and_zones():
    term, points = of_values(pd.date_range("2020-01-01", periods=2, tz="Asia/Tokyo"))
    for same in ("2020-01-02", np.datetime64("2020-01-02"), pd.Timestamp("2020-01-01 15:00Z")):
        assert term.encode(same)[0].columns[0][0] == points.columns[0][1]
    for bad in ("02/01/2020", 5):
        with pytest.raises(ValueError, match="'w' needs dates"):
            term.encode(bad)


def test_encode_several_variables(frame):
    term, _ = shape("iso(w, by='g')", frame)
    rows = [(0.5, "v"), (None, "t"), (2, "t")]
    columns = {"w": [0.5, None, 2], "g": ["v", "t", "t"]}
    for values in (rows, columns, pd.DataFrame(columns)):
        points, complete = term.encode(values)
        assert (points.columns[0].tolist(), points.group.tolist()) == ([0.5, 2], [2, 0])
        assert complete.tolist() == [True, False, True]
    with pytest.raises(ValueError, match="needs values for 'w', 'g'"):
        term.encode([1, 2, 3])
    with pytest.raises(ValueError, match="'g' has 'new'"):
        term.encode((1, "new"))
