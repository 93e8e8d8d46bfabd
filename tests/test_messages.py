"""Errors and warnings stay short and keep their way out, however long the names."""

import contextlib
import re

import numpy as np
import pandas as pd
import pytest

import isomodels as im
from isomodels._messages import MAX_LENGTH, MAX_NAMES, listed, readable


def name(number, length):
    return f"col{number}_" + "long_" * length


@pytest.fixture(params=[0, 400], ids=["short names", "long names"])
def wide(request):
    """Return a frame with many columns and levels, the names of its numbers, and of its text."""
    rng = np.random.default_rng(0)
    names = [name(number, request.param) for number in range(12)]
    text = name(99, request.param)
    data = pd.DataFrame(rng.normal(size=(200, 12)), columns=names)
    data[text] = [name(100 + row % 40, request.param) for row in range(200)]
    return data.assign(y=rng.normal(size=200), w=rng.normal(size=200)), names, text


def fit(names, data, **options):
    return im.isoreg(f"y ~ {' + '.join(names)}", data, **options).fit()


def cycle(data, text):
    levels = data[text].unique().tolist()
    return {"pairs": list(zip(levels, [*levels[1:], levels[0]], strict=True))}


# What the user does with the frame `d`, its numbers `n` and its text `t`, and the way out.
MISTAKES = {
    "collinear": (lambda d, n, t: fit([*n, "s"], d.assign(s=d[n].sum(axis=1))), "Drop one"),
    "absorbed": (lambda d, n, t: fit([*n, "iso(s)"], d.assign(s=d[n].sum(axis=1))), "Drop it"),
    "index": (
        lambda d, n, t: im.single_index(f"y ~ s + {'+'.join(n)}", d.assign(s=d[n].sum(axis=1))),
        "Drop one",
    ),
    "missing": (lambda d, n, t: fit(n, d.shift(), missing="raise"), "missing='drop'"),
    "empty": (lambda d, n, t: fit(n, d[n].mul(np.nan).assign(y=1)), "Fill them"),
    "no column": (lambda d, n, t: fit(["q" * 3000], d), "The columns are"),
    "no order": (lambda d, n, t: fit([f"iso({t})"], d), "order="),
    "short order": (lambda d, n, t: fit([f"iso({t}, order=['a'])"], d), "Give every level"),
    "cycle": (
        lambda d, n, t: fit([f"iso({t}, order=pairs)"], d, eval_env=cycle(d, t)),
        "Drop one pair",
    ),
    "text response": (lambda d, n, t: im.isoreg(f"{t} ~ w", d), "which one is the event"),
    "unseen": (lambda d, n, t: fit([t], d).predict({t: d[t] + "x"}), "Drop or recode"),
    "hypothesis": (lambda d, n, t: fit(n, d).t_test("nothing = 0"), "Write it in terms"),
    "coefficient": (lambda d, n, t: fit(n, d).conf_region(["nothing"]), "The model has"),
    "region": (lambda d, n, t: fit(n, d).conf_region(n).contains([0]), "one finite number"),
    "repeated": (lambda d, n, t: fit(n, d).conf_region([*n, *n]), "distinct"),
    "array": (lambda d, n, t: im.IsoModel(d.y, d[n]).fit().predict([[1]]), "rows of 12"),
    "curve": (lambda d, n, t: fit([f"iso({n[0]})"], d).terms[f"iso({n[0]})"]("a"), "numeric"),
    "option": (lambda d, n, t: fit(n, d).predict(which="x" * 5000), "one of 'mean'"),
    "keyword": (lambda d, n, t: fit(n, d).conf_int(**{"x" * 5000: 1}), "takes"),
    "expression": (lambda d, n, t: fit([f"np.log({t} + {'+'.join(n)})"], d), "holds text"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_an_error_is_short_and_keeps_its_way_out(wide, mistake):
    action, way_out = MISTAKES[mistake]
    with pytest.raises((ValueError, TypeError), match=way_out) as caught:
        action(*wide)
    message = str(caught.value)
    assert len(message) <= MAX_LENGTH
    # Besides those that it lists, a message may name the column that they belong to.
    assert len(set(re.findall(r"'(col(?!99)\d+)_", message))) <= MAX_NAMES


def test_a_warning_is_short(wide):
    data, names, _ = wide
    data["y"] = (data[names].sum(axis=1) > 0).astype(int)
    with pytest.warns(Warning, match="separat") as caught, contextlib.suppress(ValueError):
        fit(names, data, link="logit")
    for message in (str(warning.message) for warning in caught):
        assert len(message) <= MAX_LENGTH
        assert len(set(re.findall(r"'(col\d+)_", message))) <= MAX_NAMES


def test_listing_counts_the_rest():
    assert listed(range(1000)) == "0, 1, 2, 3, 4 and 995 more"


def test_a_message_of_many_short_words_keeps_both_ends():
    message = readable("The cause. " + "word " * 1000 + "The way out.")
    assert len(message) <= MAX_LENGTH
    assert re.fullmatch(r"The cause\..*The way out\.", message)


def test_a_formula_still_sees_the_callers_variables():
    def one_frame_down():
        return im.isoreg("y ~ I(power * x)", data, eval_env=1)

    data, power = {"y": [2, 4, 7], "x": [1, 2, 3]}, 2
    for model in (im.isoreg("y ~ I(power * x)", data), one_frame_down()):
        assert model.fit().params.iloc[1] == pytest.approx(2.5 / power)


def test_an_array_past_the_size_limit_is_refused_before_it_is_copied():
    # Every cell is the same one, so this takes no memory until it is copied.
    exog = np.broadcast_to(1.0, (10**6, 600))
    with pytest.raises(ValueError, match="600 columns of exog pass the limit"):
        im.IsoModel(exog[:, 0], exog)
