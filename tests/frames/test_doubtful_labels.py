"""Doubtful labels keep their fit and gain one warning; ordinary ones gain none."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import SpecificationWarning

import isomodels as im


def ordered(*labels):
    return pd.Categorical(labels, labels, ordered=True)


def fit(term, labels):
    column = pd.Series(labels).repeat(4).reset_index(drop=True)
    data = {"a": column, "y": np.arange(len(column)) % 7, "w": np.arange(len(column)) % 2}
    return im.isoreg(f"y ~ {term}", data).fit()


@pytest.mark.parametrize(
    ("term", "labels", "intent"),
    [
        ("a", ["72 kg", "80 kg", "91 kg"], r"parse it.*C\(a\)"),
        ("a", ["01jan2020", "15feb2020", "03mar2021"], "to_datetime"),
        ("a", ["2020m1", "2020m2", "2020m10"], "to_datetime"),
        ("a + a:w", ["North", "north ", "north."], "strip and lower"),
        pytest.param(
            "C(a)",
            ["north", "north\0", "south"],
            "strip and lower",
            marks=pytest.mark.skipif(
                len(pd.factorize(pd.Series(["a", "a\0"]))[1]) == 1,
                reason="This pandas takes the two labels for one.",
            ),
        ),
        *(
            ("a", ["north", "south", damaged], "looks like 'south'")
            for damaged in (
                *("\x1b[32msouth\x1b[0m", "<b>south</b>&nbsp;", "**south**"),
                *("south\nsecond line", "south\tmore"),
            )
        ),
        ("I(a == 'yes')", ["<i>yes</i>", "yes", "no"], "looks like 'yes'"),
        ("iso(w, by=a)", ["New York", "New  York"], "strip and lower"),
        ("I(a == 'yes')", ["yes", "Yes", "no"], "'Yes'.*strip and lower"),
        ("a.isin(['yes'])", ordered("no", "yes", "YES"), "'YES'"),
        ("iso(a)", ordered("1", "10", "2", "20"), "pd.to_numeric"),
        ("iso(a)", ordered("week 1", "week 10", "week 2"), "alphabetical"),
        ("a", ["", "u", "v"], "as missing"),
        ("I(a == 'u')", ["", "u", "v"], "as missing"),
        ("a", ordered(0, 1, 2, "refused"), "'refused'.*as missing"),
        ("iso(a)", ordered(0, 1, 2, "refused"), "'refused'.*as missing"),
        ("iso(a)", ordered("poor", "good", "don't know"), "as missing"),
    ],
)
def test_one_warning_names_the_column_and_the_intent(term, labels, intent):
    with pytest.warns(SpecificationWarning, match=f"'a'.*{intent}") as caught:
        res = fit(term, labels)
    assert (len(caught), res.nobs) == (1, 4 * len(labels))


@pytest.mark.parametrize(
    ("term", "labels"),
    [
        ("C(a)", ["72 kg", "80 kg", "91 kg"]),
        ("a", ["1st", "2nd", "3rd"]),
        ("a", ["AA", "Aa", "aa"]),
        ("a", list("abcdABCD")),
        ("a", ["A", "A*", "*", "**", "***", "*****"]),
        ("a", ["Apc", "Apc<Min>", "under", "under<5"]),
        ("a", ["<b>north</b>", "<b>south</b>", "east\ncoast", "east\nhills"]),
        ("C(a, levels=['b', 'B'])", ["b", "B"]),
        ("I(a.str.lower() == 'yes')", ["yes", "Yes", "no"]),
        ("a.isin(['yes', 'Yes'])", ["yes", "Yes", "no"]),
        ("a", ordered("1", "10", "2")),
        ("iso(a)", ordered("0-39", "40-79", "120+")),
        ("iso(a)", ordered("disagree", 2, 3, "agree")),
        ("iso(a)", ordered(0, 1, 2, "3 or more")),
    ],
)
def test_ordinary_labels_raise_no_alarm(term, labels):
    assert fit(term, labels).nobs == 4 * len(labels)


def test_cluster_labels_in_two_spellings():
    data = {"y": [1, 4, 2, 9, 3, 6], "a": ["north", "North", "south"] * 2}
    with pytest.warns(SpecificationWarning, match="'a'.*strip and lower"):
        im.isoreg("y ~ 1", data).fit("cluster", {"groups": "a"})
