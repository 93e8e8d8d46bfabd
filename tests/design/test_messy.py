"""Files as people save them, and formulas as nobody should write them."""

import dis
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isomodels._design import build_design

CSV = """y,x,g,ok,day
1.5,0.5,u,yes,2020-01-01
2.5,1.5,v,no,2020-02-01
2.0,3.5,u,yes,2020-03-01
4.5,2.5,v,no,2020-04-01
"""


@pytest.mark.parametrize(
    ("text", "formula", "message"),
    [
        (CSV.replace(",", ";"), "y ~ x", "sep=';'"),
        (CSV.replace(",", ";").replace(".", ","), "y ~ x", "sep=';'"),
        (CSV.replace(",", "\t"), "y ~ x", r"sep='\\t'"),
        (CSV.replace(",", ", "), "y ~ x", "' x' has stray spaces"),
        ("Survey,,,,\n" + CSV, "y ~ x", "title row"),
        ("Survey\n" + CSV, "y ~ x", "title row"),
        ("\ufeff\ufeff\ufeff" + CSV, "y ~ x", "byte-order mark"),
        ("ï»¿" + CSV, "y ~ x", "byte-order mark"),
        (CSV.replace("0.5", '"0,5"'), "y ~ x", "'x' is text.*decimal=','.*C\\(x\\)"),
        (CSV.replace("0.5", '"0,5"'), "y ~ iso(x)", "'x' is text.*decimal=','"),
        (CSV.replace("0.5", '"0,5"'), "y ~ np.log(x)", "'x' is text.*decimal=','"),
        (CSV.replace("0.5", '"0,5"'), "x ~ y", "'x' is text.*decimal=','"),
        (CSV.replace("0.5", "?"), "y ~ x", r"also has '\?'.*na_values"),
        (CSV.replace("0.5", "?"), "y ~ I(x * 2)", "mostly numbers"),
        (CSV.replace("0.5,u", "0.5,u "), "y ~ g", "'g' has stray spaces"),
        (CSV.replace("0.5,u", "0.5, "), "y ~ g", "blank value"),
        (CSV.replace("0.5,u", "0.5, u"), "y ~ iso(x, by=g)", "'g' has stray spaces"),
        (CSV.replace(",u", ",u "), "y ~ iso(g, order=['u', 'v'])", "'g' has stray spaces"),
        (CSV.replace("yes", " yes"), "I(ok == 'yes') ~ x", "'ok' has stray spaces"),
        (CSV.replace("5,u", "5,\xe9", 1).replace("5,u", "5,e\u0301"), "y ~ g", "Unicode forms"),
        (CSV, "y ~ iso(day)", "'day' holds dates as text.*to_datetime"),
        (CSV.replace("2020-", "").replace("-01", "/01/20"), "y ~ day", "dates as text"),
    ],
)
def test_misread_file_names_the_cause(text, formula, message):
    with pytest.raises(ValueError, match=message):
        build_design(formula, pd.read_csv(io.StringIO(text)), context={})


def test_numbers_as_text_are_levels_only_on_request():
    data = {"y": [1, 2, 3], "x": [" 3", "1", "n/a"]}
    with pytest.raises(ValueError, match="mostly numbers"):
        build_design("y ~ x", data, context={})
    assert build_design("y ~ C(x)", data, context={}).exog.shape == (3, 3)


def test_repeated_column_name():
    data = pd.DataFrame([[1, 2, 3]], columns=["y", "x", "x"])
    with pytest.raises(ValueError, match="several columns named 'x'"):
        build_design("y ~ x", data, context={})


DATA = pd.DataFrame(
    {
        "y": [1.0, 3, 2, 5, np.nan],
        "x": [0, 1, -2, 3, 4],
        "g": list("abcab"),
        "my col": [True, False, True, True, False],
        "t": pd.date_range("2020", periods=5),
    }
)
ATOMS = ["y", "x", "g", "t", "`my col`", "q", "0", "1", "2.5", "'a'", "True", "None", "[]", "np"]
CALLS = ["iso", "convex", "C", "I", "Q", "np.log", "center", "scale", "bs", "poly", "lag"]
KEYWORDS = ["by", "order", "peak", "increasing", "smooth", "df", "link", "levels", "wrong"]
SYMBOLS = [*"~+-*/:|^.,=()[]{}`'\"\\%#\n\x00é", "**", "%in%"]

soup = st.lists(
    st.sampled_from([*ATOMS, *SYMBOLS, *(f"{c}(" for c in CALLS), *(f"{k}=" for k in KEYWORDS)]),
    max_size=9,
).map(" ".join)
nested = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.one_of(
        st.builds("{}({})".format, st.sampled_from(CALLS), inner),
        st.builds("{}({}, {})".format, st.sampled_from(CALLS), inner, inner),
        st.builds(
            "{}({}, {}={})".format, st.sampled_from(CALLS), inner, st.sampled_from(KEYWORDS), inner
        ),
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*:/"), inner),
        st.builds("[{}, {}]".format, inner, inner),
    ),
    max_leaves=5,
)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.SpecificationWarning")
@settings(derandomize=True, database=None, deadline=None, max_examples=500)
@given(st.one_of(soup, (soup | nested).map("y ~ {}".format), nested.map("{} ~ x".format)))
def test_any_formula_gives_a_design_or_our_own_error(formula):
    try:
        design = build_design(formula, DATA, context={})
    except (ValueError, TypeError) as error:
        failure = error
    else:
        assert np.isfinite(design.exog).all()
        assert design.exog.shape == (len(design.endog), len(design.exog_names))
        return
    last = failure.__traceback__
    while last.tb_next:
        last = last.tb_next
    # Raised by a `raise` of ours, and not by a library or by accident.
    assert last.tb_frame.f_globals["__name__"].startswith("isomodels")
    assert dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    assert type(failure) is ValueError or "unexpected keyword" in str(failure)
    assert "\x1b" not in str(failure)
    assert "_masked_" not in str(failure)
