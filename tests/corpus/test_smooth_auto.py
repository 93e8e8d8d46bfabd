"""Models whose smoothness the data choose, several of them on very skewed variables."""

from functools import partial

from corpus.checks import check
from corpus.entry import Entry, each
from corpus.optimality import has_shapes

Smoothed = partial(Entry, optimal=has_shapes)
AUTO, FALLING = "smooth='auto'", "increasing=False, smooth='auto'"
BINOMIAL = {"family": "binomial"}

ENTRIES = [
    Smoothed("ISLR/Default", f"I(default == 'Yes') ~ student + iso(balance, {AUTO})", BINOMIAL),
    Smoothed("MASS/Boston", f"medv ~ chas + iso(crim, {FALLING}) + convex(lstat, {FALLING})"),
    Smoothed("AER/CPS1985", f"np.log(wage) ~ iso(education) + concave(age, by=gender, {AUTO})"),
    Smoothed("MASS/mammals", f"np.log(brain) ~ iso(body, {AUTO})"),
    Smoothed(
        "AER/NMES1988",
        f"visits ~ gender + iso(chronic, {AUTO}) + iso(school, increasing='auto', {AUTO})",
        {"family": "negative_binomial"},
    ),
    Smoothed(
        "MASS/Pima.tr",
        f"I(type == 'Yes') ~ npreg + iso(glu, {AUTO}) + iso(ped)",
        BINOMIAL,
        fit={"shrink": True, "debias": True},
    ),
]


@each(ENTRIES)
def test_model(entry, tmp_path):
    assert "chosen by REML" in " ".join(str(check(entry, tmp_path).summary()).split())
