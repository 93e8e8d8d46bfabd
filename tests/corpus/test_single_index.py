"""The single-index model, with each of its estimators."""

from functools import partial

from corpus.checks import check
from corpus.entry import Entry, each
from corpus.optimality import solves_index_score

import isomodels as im

Index = partial(Entry, model=im.single_index, optimal=solves_index_score)
SANDWICH = {"cov_type": "sandwich"}

ENTRIES = [
    Index("MASS/Boston", "medv ~ rm + lstat + ptratio + nox", fit={"n_boot": 49}),
    Index("datasets/airquality", "Ozone ~ Solar.R + Wind + Temp", fit={"n_boot": 49}),
    Index("datasets/trees", "Volume ~ Girth + Height", fit=SANDWICH),
    Index(
        "AER/SwissLabor",
        "I(participation == 'yes') ~ income + age + foreign",
        fit=SANDWICH,
        warns=("not pinned down: 'foreign",),
    ),
    Index("wooldridge/mroz", "inlf ~ educ + exper + age + kidslt6", fit=SANDWICH),
    Index("AER/CollegeDistance", "education ~ score + distance + fcollege", fit=SANDWICH),
    Index("wooldridge/wage1", "wage ~ educ + exper + tenure", fit=SANDWICH | {"debias": True}),
    Index("ISLR/Carseats", "Sales ~ Price + CompPrice + Age", {"increasing": False}, SANDWICH),
    Index(
        "AER/Affairs",
        "affairs ~ rating + religiousness + children",
        fit=SANDWICH,
        warns=("No column is continuous",),
    ),
    Index("wooldridge/meap93", "math10 ~ lnchprg + lexpend", {"weights": "enroll"}, SANDWICH),
    Index(
        "openintro/births14",
        "weight ~ weeks + gained + habit",
        fit=SANDWICH | {"method": "efficient"},
    ),
    Index(
        "carData/Prestige",
        "prestige ~ education + income",
        fit={"method": "ls"},
        warns=("no known limit law",),
    ),
]


@each(ENTRIES)
def test_model(entry, tmp_path):
    check(entry, tmp_path)
