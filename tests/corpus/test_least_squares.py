"""Least squares with step functions, under every covariance and kind of weight."""

import pandas as pd
from corpus.checks import check
from corpus.entry import Entry, each

HC1 = {"cov_type": "HC1"}
CUTS = ["Fair", "Good", "Very Good", "Premium", "Ideal"]


def clustered(groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


ENTRIES = [
    Entry(
        "AER/CPS1988",
        "np.log(wage) ~ experience + I(experience**2) + ethnicity + iso(education)",
        fit=HC1,
    ),
    Entry("wooldridge/wage1", "lwage ~ female * married + iso(educ) + iso(tenure)"),
    Entry("wooldridge/hprice1", "lprice ~ colonial + bdrms + iso(sqrft) + iso(lotsize)"),
    Entry("wooldridge/bwght", "bwght ~ male + motheduc + iso(cigs, increasing=False)"),
    Entry("wooldridge/ceosal1", "lsalary ~ roe + finance + iso(sales)", fit={"cov_type": "HC3"}),
    Entry("wooldridge/gpa1", "colGPA ~ PC + iso(hsGPA) + iso(skipped, increasing='auto')"),
    Entry(
        "wooldridge/meap93",
        "math10 ~ lexpend + iso(lnchprg, increasing=False)",
        {"weights": "enroll"},
    ),
    Entry(
        "wooldridge/phillips",
        "cinf ~ inf_1 + iso(unem, increasing=False)",
        fit={"cov_type": "HAC", "cov_kwds": {"maxlags": 2}},
    ),
    Entry(
        "AER/CASchools",
        "I((read + math) / 2) ~ I(students / teachers) + english + iso(income)",
        fit={"cov_type": "HC2", "debias": True},
    ),
    Entry(
        "AER/TeachingRatings",
        "eval ~ gender + minority + native + credits + iso(beauty)",
        {"weights": "students"},
        clustered("prof"),
    ),
    Entry(
        "AER/Guns",
        "np.log(violent) ~ law + density + iso(prisoners)",
        fit=clustered(["state", "year"]),
    ),
    Entry(
        "AER/Journals",
        "np.log(subs) ~ society + iso(price / citations, increasing=False)",
        fit={"cov_type": "HC0"},
    ),
    Entry(
        "MASS/Boston",
        "medv ~ chas + ptratio + iso(rm) + iso(lstat, increasing=False)"
        " + iso(crim, increasing=False)",
        fit={"debias": True},
    ),
    Entry("datasets/airquality", "Ozone ~ Solar.R + iso(Temp) + iso(Wind, increasing=False)"),
    Entry("datasets/cars", "dist ~ iso(speed)"),
    Entry("datasets/mtcars", "mpg ~ C(cyl) + am + iso(wt, increasing=False)"),
    Entry("datasets/anscombe", "y3 ~ iso(x3)"),
    Entry("datasets/Nile", "value ~ iso(time, increasing='auto')"),
    Entry("datasets/longley", "Employed ~ GNP.deflator + GNP + Unemployed + Population + Year"),
    Entry("drc/ryegrass", "rootl ~ iso(conc, increasing=False)"),
    Entry("ISLR/Hitters", "np.log(Salary) ~ Division + scale(Hits) + iso(Years)"),
    Entry("carData/Prestige", "prestige ~ type + poly(education, 2) + iso(income)"),
    Entry("carData/SLID", "np.log(wages) ~ sex + language + bs(age, df=4) + iso(education)"),
    Entry("ggplot2/diamonds", f"np.log(price) ~ color + iso(carat) + iso(cut, order={CUTS})"),
    Entry(
        "ggplot2/economics",
        "psavert ~ uempmed + iso(date, increasing=False)",
        fit={"cov_type": "HAC", "cov_kwds": {"maxlags": 12}},
        prepare=lambda data: data.assign(date=pd.to_datetime(data.date)).set_index(
            "date", drop=False
        ),
    ),
    Entry(
        "gapminder/gapminder",
        "lifeExp ~ continent + iso(gdpPercap)",
        {"weights": "pop", "subset": "recent"},
        clustered("country"),
        prepare=lambda data: data.assign(recent=data.year > 1980),
    ),
    Entry(
        "HistData/Galton",
        "child ~ iso(parent)",
        {"freq_weights": "count"},
        prepare=lambda data: data.value_counts(["parent", "child"]).reset_index(),
    ),
    Entry(
        "openintro/loans_full_schema",
        "interest_rate ~ C(term) + homeownership + iso(debt_to_income) + iso(inquiries_last_12m)",
        fit=HC1,
    ),
]


@each(ENTRIES)
def test_model(entry, tmp_path):
    check(entry, tmp_path)
