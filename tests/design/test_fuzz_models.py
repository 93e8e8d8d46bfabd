"""Any formula gives a fitted model or an error of our own, and no library's warning.

A formula is Python code, so these are built only from harmless names and one-digit numbers.
"""

import dis
import re
import warnings

import numpy as np
import pandas as pd
from designs import simulated
from hypothesis import example, given, settings
from hypothesis import strategies as st
from statsmodels.tools.sm_exceptions import ModelWarning

import isomodels as im

DATA = simulated(n=30).assign(
    flag=lambda data: data.x1 > 0,
    day=lambda data: pd.Timestamp("2020-01-01") + pd.to_timedelta(data.firm, "D"),
    grade=lambda data: pd.cut(data.w, 3, labels=["a", "b", "c"]),
    gaps=lambda data: data.year.astype("Int64").where(data.v > -0.8),
    **{"my col": lambda data: data.x2},
)
SOUND = [
    "y ~ x1 + iso(w, increasing=False) + iso(day)",
    "y ~ x1 * g + iso(w, v, increasing=[True, 'auto'])",
    "flag ~ C(g, levels=['b', 'a', 'c']) + iso(gaps, link='logit')",
    "y ~ iso(g, order=[('a', 'b'), ('a', 'c')]) + iso(w, peak=0) - 1",
    "times ~ center(x1) + convex(`my col`, smooth=True, df=4, link='log')",
    "np.exp(y) ~ I(x1 * 2 + gaps) + iso(w, by=g) + iso(grade)",
    "I(g == 'a') ~ bs(x1, df=4) + {v / 2} + concave(Q('w'))",
    "y ~ x1 + poly(w, 2) + v:flag",
]
# Spaces keep two tokens from joining into a longer name or number.
TOKEN = re.compile(r"`[^`]*`|'[^']*'|[\w.]+|==|\S")
WORDS = sorted({token for formula in SOUND for token in TOKEN.findall(formula)})
ODD = [*"|^.%&<`'\"\\#;@é\n\x00", "None", "[]", "''", "day", "grade", "flag", "gaps", "g"]


@st.composite
def near_misses(draw):
    """A sound formula with a few tokens dropped, added or replaced."""
    tokens = TOKEN.findall(draw(st.sampled_from(SOUND)))
    for _ in range(draw(st.integers(1, 2))):
        place, dropped = draw(st.integers(0, len(tokens) - 1)), draw(st.integers(0, 1))
        tokens[place : place + dropped] = draw(st.lists(st.sampled_from(WORDS + ODD), max_size=1))
    return " ".join(tokens)


@st.composite
def wrong_columns(draw):
    """A sound formula on columns of other types."""
    tokens = TOKEN.findall(draw(st.sampled_from(SOUND)))
    columns = st.sampled_from([f"`{name}`" for name in DATA])
    return " ".join(draw(st.just(token) | columns) if token in DATA else token for token in tokens)


def assert_our_own(error):
    last = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    assert last.tb_frame.f_globals["__name__"].startswith("isomodels")
    assert dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    assert type(error) is ValueError or "unexpected keyword" in str(error)
    assert "\x1b" not in str(error)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(near_misses() | wrong_columns() | st.text("yvwg~+-:()[]{}`'\",.= é", max_size=12))
@example("y ~ I('a' / flag)")  # pandas tries 'a' as a dtype, whose name NumPy has deprecated.
def test_any_formula_gives_a_fit_or_our_own_error(formula):
    # Recorded, since a warning that was raised could be caught and pass for one of our errors.
    with warnings.catch_warnings(record=True, action="always") as caught:
        for kind in im.isoreg, im.single_index:
            try:
                res = kind(formula, DATA, eval_env={}).fit()
            except (ValueError, TypeError) as error:
                assert_our_own(error)
            else:
                predicted = res.predict(DATA.loc[res.fittedvalues.index])
                assert np.allclose(predicted, res.fittedvalues)
    assert [str(own) for own in caught if not issubclass(own.category, ModelWarning)] == []
