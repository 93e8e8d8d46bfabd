"""Absorbed effects and instruments in the text of a formula."""

import pytest

from isomodels._formula.parsing import read_formula


def parts(text, columns=()):
    formula = read_formula({"text": text, "columns": list(columns)})
    fields = formula.linear, formula.effects, formula.endogenous, formula.instruments
    return [" ".join(term.name for term in field) for field in fields]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y ~ x + iso(w) | a + b^c", ["Intercept x", "a b^c", "", ""]),
        ("y ~ x | a + a + b ^ c + c^b", ["Intercept x", "a b^c", "", ""]),
        ("y ~ x | `a|b` + I(t // 10)", ["Intercept x", "a|b I(t // 10)", "", ""]),
        ("y ~ x + [p ~ z1 + z2]", ["Intercept x p", "", "p", "z1 z2"]),
        ("y ~ [p + p:x ~ z * x] + v", ["Intercept v p p:x", "", "p p:x", "z x z:x"]),
        ("y ~ [p ~ z] - 1", ["p", "", "p", "z"]),
        ("y ~ 0 + [p ~ z] + x", ["x p", "", "p", "z"]),
        ("y ~ x + [p ~ z] | a", ["Intercept x p", "a", "p", "z"]),
        ("y ~ x | a | p ~ z", ["Intercept x p", "a", "p", "z"]),
        ("y ~ x | p ~ z", ["Intercept x p", "", "p", "z"]),
        ("y ~ 1 | 0 | p ~ z", ["Intercept p", "", "p", "z"]),
    ],
)
def test_each_part_is_found(text, expected):
    assert parts(text) == expected


@pytest.mark.parametrize(
    ("text", "linear"),
    [
        ("y ~ [x + z]**2", "Intercept x z x:z"),
        ("y ~ (x + z)^2", "Intercept x z x:z"),
        ("y ~ I(a | b) + {a | c}", "Intercept I(a | b) a | c"),
        ("y ~ x[~m] + [I(~a) + b]", "Intercept x[~m] I(~a) b"),
        ("y ~ `a | b` + I(g == '[p ~ z] |')", "Intercept a | b I(g == '[p ~ z] |')"),
    ],
)
def test_other_bars_and_brackets_keep_their_meaning(text, linear):
    assert parts(text) == [linear, "", "", ""]


def test_a_dot_leaves_out_the_columns_of_the_other_parts():
    assert parts("y ~ . | a | p ~ z", "yxapz")[0] == "Intercept x p"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ x |", "Cannot absorb"),
        ("y ~ x | a * b", r"a\^b"),
        ("y ~ x | a:b", r"a\^b"),
        ("y ~ x | a - 1", "Cannot absorb"),
        ("y ~ x | iso(w)", "belongs before"),
        ("y ~ x | a | b", "three parts"),
        ("y ~ x | p ~ z | a", "three parts"),
        ("y | a ~ x", "on the right"),
        ("y ~ x:[p ~ z]", "term of its own"),
        ("y ~ [p ~ z] + [q ~ v]", "once"),
        ("y ~ [p ~ ]", "once"),
        ("y ~ [p ~ 1]", "needs a variable"),
        ("y ~ [iso(w) ~ z]", r"iso\(w\) can be neither"),
        ("y ~ p + [p ~ z]", "'p' is both"),
    ],
)
def test_a_misplaced_part_is_explained(text, message):
    with pytest.raises(ValueError, match=message):
        parts(text)
