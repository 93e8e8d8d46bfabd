"""Integer arithmetic, hidden gaps, doubtful formulas, and input that was once refused."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import SpecificationWarning

import isomodels as im
from isomodels._design import build_design, design_from_record, design_to_record
from isomodels._design.build import compute_design
from isomodels._formula.parsing import read_formula
from isomodels._formula.scope import gather
from isomodels._frames.table import Table


def cube(values):
    return values**3


NAMES = {
    "pd": pd,
    "patsy": patsy,
    "cube": cube,
    "cat": patsy.builtins.C,
    "digit": lambda ids: ids % 10,
}


def build(right, data, **options):
    return build_design(f"y ~ {right}", data, context=NAMES, **options)


@pytest.mark.parametrize(("term", "ssr"), [("I(pop**3)", 10.096526), ("exp10(x)", 20.126562)])
def test_known_fits(small, term, ssr):
    assert im.isoreg(f"y ~ {term} + iso(z)", small).fit().ssr == pytest.approx(ssr)


@pytest.mark.parametrize(
    "term",
    [
        *["I(pop * pop * pop)", "I(pop**-1)", "I(10 ** -x)", "I(2 ** (x * 30))", "cube(pop)"],
        *["np.power(pop, 3)", "np.power(pop, -2)", "np.square(pop * 10**4)", "pop.pow(3)"],
        *["pow(pop, 3)", "np.log(cube(pop))", "poly(pop, 3, raw=True)", "pop.cumprod()"],
        *["I(x / pop.max() ** 3)", "I(pop.astype('int32') ** 2)", "I(pop * 10**20)"],
    ],
)
def test_integers_give_what_floats_give(small, term):
    floats = build(term.replace(".astype('int32')", ""), small.astype(float))
    assert_allclose(build(term, small).exog, floats.exog, rtol=1e-12)


@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64"])
@pytest.mark.parametrize("term", ["I(id - 2**60)", "digit(id - 6)", "I(id * 1000 // 1000 % 16)"])
def test_large_ids_stay_exact(small, term, dtype):
    small["id"] = pd.array([None, *(2**60 + small.e[1:])], dtype="Int64")
    data = small if dtype == "Int64" else small[1:].astype({"id": dtype})
    assert_array_equal(build(term, data).exog[:, 1], small.e[1:])


@pytest.mark.parametrize(
    ("term", "dropped"),
    [
        ("I(lag(x) > 0)", [0]),
        ("iso(x.diff(2) > 0)", [0, 1]),
        ("np.where(x.shift(-1) > 0, 1, 0)", [7]),
        ("I(lag(x).isin([0, 1]))", [0]),
        ("I((lag(x) > 0) & (lag(z) > 1))", [0]),
        ("I(pd.cut(x, [0, 1, 5]).cat.codes)", [0, 2, 6]),
        ("I(x.map({0: 'a', 1: 'b', 2: 'b'}) == 'a')", [5]),
        ("lag(gappy > 0)", [0, 4]),
        ("I(lag(x).fillna(0) > 0)", []),
        ("I((lag(x) > 0).fillna(False))", []),
        ("np.where(e == 1, 0, lag(x) > 0)", []),
        ("I((gappy > 0) | gappy.isna())", []),
        ("I((z != lag(z)).cumsum())", []),
        ("I(x > lag(x).mean())", []),
        ("np.where(x > 1, np.log(x - 1), 0)", []),
    ],
)
def test_a_gap_is_not_an_answer(small, term, dropped):
    small["gappy"] = small.x.mask(small.index == 3)
    assert small.index.difference(build(term, small).index).tolist() == dropped


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("I(x^2)", r"I\(x\*\*2\)"),
        ("iso(I(x^2)) + I(e^3)", r"\*\*"),
        ("x + x**2", r"I\(x\*\*2\)"),
        ("x^3", r"I\(x\*\*3\)"),
        ("x*x", r"I\(x\*\*2\)"),
        ("np.log(e)**2", r"I\(np.log\(e\)\*\*2\)"),
        ("2:x", r"I\(2\*x\)"),
        ("I((x > 0) + (z > 2))", r"astype\(int\)"),
        ("x + y", "Drop it"),
        ("x + iso(np.log(y))", "Drop it"),
    ],
)
def test_a_doubtful_formula_gets_one_warning(small, right, advice):
    with pytest.warns(SpecificationWarning, match=advice) as caught:
        design = build(right, small)
    assert len(caught) == 1
    assert_array_equal(design.new_rows(small).exog, design.exog)


@pytest.mark.parametrize(
    "formula",
    [
        *["y ~ (x + z)**2", "y ~ I((x > 0) ^ (z > 2))", "y ~ I((x > 0) * 1 + (z > 2))"],
        *["y ~ lag(y)", "I(y - x) ~ x", "y ~ .", "y ~ x * z + x:e", "y ~ I(x % 2 ^ 1)"],
    ],
)
def test_an_ordinary_formula_gets_none(small, formula):
    assert build_design(formula, small, context={})._learned.doubts == ()


@pytest.mark.parametrize("option", ["weights", "freq_weights"])
@pytest.mark.parametrize("level", ["a", "c"])
def test_a_level_with_no_weight_is_left_out(data, option, level, tmp_path):
    data["n"] = (data.n + 1) * (data.g != level)
    res = im.isoreg("y ~ g * x + iso(w)", data, **{option: "n"}).fit()
    expected = im.isoreg("y ~ g * x + iso(w)", data[data.n > 0], **{option: "n"}).fit()
    pd.testing.assert_frame_equal(res.tidy(), expected.tidy())
    assert res.fittedvalues.isna().equals(data.g == level)
    assert "nan" not in res.summary().as_text()
    res.save(tmp_path / "model")
    assert_allclose(im.load(tmp_path / "model").params, res.params)


def test_a_level_with_no_weight_in_an_index_model(data):
    res = im.single_index("y ~ g + x + w", data, weights=(data.g != "a") * 1.0).fit()
    assert res.params.index.tolist() == ["g[T.c]", "x", "w"]
    assert res.fittedvalues.isna().equals(data.g == "a")


def test_columns_of_a_frame_variable(small, tmp_path):
    df = small.assign(other=np.nan)
    res = im.isoreg("df.y ~ df.x + df['e'] + iso(df.z)", df).fit()
    assert_allclose(res.params, im.isoreg("y ~ x + e + iso(z)", small).fit().params)
    res.save(tmp_path / "model")
    assert_allclose(im.load(tmp_path / "model").params, res.params)


@pytest.mark.parametrize(
    "term", ["cat(x)", "patsy.builtins.C(x, patsy.Treatment(1))", "cat(x, contrast=patsy.Sum)"]
)
def test_patsys_c_under_another_name(small, term):
    expected = patsy.dmatrix(term, small, eval_env=patsy.EvalEnvironment([NAMES]))
    design = build(term, small)
    assert list(design.exog_names) == expected.design_info.column_names
    assert_array_equal(design.exog, expected)


def test_a_spline_may_leave_gaps_beyond_the_data(small):
    res = im.isoreg("y ~ bs(e, df=3, extrapolation='na')", small).fit()
    assert_allclose(res.predict({"e": [4, 20]}), [5.917749, np.nan], rtol=1e-6)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x + " * 2500, "Cannot read"),
        ("np.abs(" * 500 + "x" + ")" * 500, "Cannot read"),
        ("I(" + "x + " * 2000 + "x)", "Cannot read"),
        ("I(" + "x + " * 100 + "'a')", "Cannot evaluate"),
        ("x + offset(np.log(e))", "offset="),
        ("I(np.log(e)^2)", r"written with \*\*"),
    ],
    ids=range(6),
)
def test_errors_are_short_and_say_why(small, right, message):
    with pytest.raises(ValueError, match=message) as caught:
        build(right, small)
    assert len(str(caught.value)) <= 500


@pytest.mark.parametrize(
    ("right", "n_rows"),
    [
        *[("bs(x, df=5000)", 100_000), ("bs(x, 5000)", 1000), ("cr(x, df=5000)", 1000)],
        *[("poly(x, 5000)", 1000), ("patsy.bs(x, df=5000)", 1000), ("C(x):C(x % 5)", 1000)],
        (":".join(f"I(x > {i})" for i in range(30)), 1000),
    ],
    ids=range(7),
)
def test_too_many_columns_are_refused_before_they_are_made(right, n_rows):
    data = {"x": np.arange(float(n_rows)), "y": np.ones(n_rows)}
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="too large"):
            build(right, data)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "right", ["({})**9".format("+".join("abcdefghijklmnopqrst")), "*".join("abcdefghijklmnopqrst")]
)
def test_too_many_terms_are_refused_by_the_parser(small, right):
    with pytest.raises(ValueError, match="more than 20,000 terms"):
        build(right, small)


def saved_as_released(right, data):
    """Return the record of a design that was computed with the first release's faults."""
    source = build("x", data)._source
    formula = read_formula({"text": f"y ~ {right}", "columns": []})
    columns, constants = gather(formula, Table(data), source.rows, NAMES)
    source = replace(
        source, formula=formula, columns=columns, constants=constants, as_released=True
    )
    return design_to_record(compute_design(source, Table({}), "drop"))


def test_a_saved_overflow_is_not_blamed_on_the_users_function(small):
    design, unchanged = design_from_record(*saved_as_released("cube(pop)", small), NAMES)
    assert not unchanged
    assert_allclose(design.exog[:, 1], small["pop"].astype(float) ** 3)


def test_a_saved_formula_that_only_its_fault_could_fit_still_opens(small):
    with pytest.warns(SpecificationWarning, match="misread its formula"):
        design, _ = design_from_record(*saved_as_released("exp10(x * 200.0)", small), NAMES)
    assert_allclose(design.new_rows(small).exog[:, 1], (small.x * 200.0) ** 10)


def test_a_chain_of_calls_is_told_to_stand_inside_i():
    data = {"y": [1, 3, 2, 6], "x": [0.5, 2, 3, 4]}
    with pytest.raises(ValueError, match=r"chain of calls needs I\(\)"):
        im.isoreg("y ~ np.log(x).clip(0)", data)
    assert im.isoreg("y ~ I(np.log(x).clip(0))", data).exog[0, 1] == 0
