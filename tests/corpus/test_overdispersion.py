"""Negative binomial, quasi and Tweedie models."""

import numpy as np
import pytest
import statsmodels.api as sm
from corpus import optimality, reading
from corpus.checks import check
from corpus.entry import Entry, each
from scipy import stats


def solves_quasi_score(entry, rows, res):
    """Check the optimum from the family's variance, and that a likelihood's alpha is the best."""
    y, trials = reading.response(entry.formula, rows)
    mean, family = res.fittedvalues.to_numpy(), entry.options["family"]
    score = trials * optimality.per_row(entry, rows, "weights", 1) * (y - mean)
    if family == "negative_binomial":
        score /= 1 + res.alpha * mean
    elif not isinstance(family, str):
        score /= np.where(mean > 0, mean, 1) ** (family.var_power - 1)
    optimality.check_scores(entry, rows, res, score)
    if entry.fit.get("dispersion") == "ml":
        alphas = res.alpha * np.array([[1], [0.999], [1.001]])
        loglikes = stats.nbinom.logpmf(y, 1 / alphas, 1 / (1 + alphas * mean)).sum(axis=1)
        assert res.llf == pytest.approx(loglikes[0])
        assert loglikes.argmax() == 0


def entry(source, formula, family, options=(), **more):
    options = {"family": family, **dict(options)}
    return Entry(source, formula, options, optimal=solves_quasi_score, **more)


COUNTS, ML = "negative_binomial", {"dispersion": "ml"}
TWEEDIE = sm.families.Tweedie(var_power=1.5)

ENTRIES = [
    entry("AER/NMES1988", "visits ~ school + insurance + iso(chronic)", COUNTS),
    entry(
        "MASS/quine",
        "Days ~ Eth + Sex + Lrn + iso(Age, order=['F0', 'F1', 'F2', 'F3'])",
        COUNTS,
        fit=ML,
    ),
    entry("pscl/bioChemists", "art ~ fem + kid5 + iso(ment) + iso(phd)", COUNTS, fit=ML),
    entry(
        "AER/RecreationDemand",
        "trips ~ ski + iso(quality) + iso(costS, increasing=False)",
        COUNTS,
        fit={"cov_type": "HC1", "debias": True},
    ),
    entry(
        "MASS/Insurance",
        "Claims ~ C(District) + Age + iso(Group, order=['<1l', '1-1.5l', '1.5-2l', '>2l'])",
        COUNTS,
        {"exposure": "Holders"},
        notes=("this is the Poisson fit",),
    ),
    entry(
        "MASS/epil",
        "y ~ trt + iso(base) + iso(period, increasing=False)",
        "quasipoisson",
        fit={"cov_type": "cluster", "cov_kwds": {"groups": "subject"}},
    ),
    entry("datasets/quakes", "stations ~ depth + convex(mag, increasing=True)", "quasipoisson"),
    entry(
        "wooldridge/crime1",
        "narr86 ~ black + hispan + qemp86 + iso(inc86, increasing=False)",
        "quasipoisson",
        notes=("11 at exactly 0",),
    ),
    entry("AER/DoctorVisits", "visits ~ gender + iso(illness) + iso(reduced)", "quasipoisson"),
    entry(
        "MASS/ships",
        "incidents ~ type + period + iso(year)",
        "quasipoisson",
        {"exposure": "service"},
        prepare=lambda ships: ships[ships["service"] > 0],
    ),
    entry(
        "lme4/cbpp",
        "incidence + I(size - incidence) ~ iso(period, increasing=False)",
        "quasibinomial",
    ),
    entry(
        "wooldridge/401k",
        "I(prate / 100) ~ ltotemp + sole + iso(mrate) + iso(age)",
        "quasibinomial",
    ),
    entry(
        "wooldridge/meap01",
        "I(math4 / 100) ~ lenroll + lexppp + iso(lunch, increasing=False)",
        "quasibinomial",
    ),
    entry(
        "wooldridge/attend", "attend + I(32 - attend) ~ ACT + frosh + iso(priGPA)", "quasibinomial"
    ),
    entry(
        "MASS/snails",
        "Deaths + I(N - Deaths) ~ Species + Temp + iso(Exposure)"
        " + iso(`Rel.Hum`, increasing=False)",
        "quasibinomial",
    ),
    entry(
        "wooldridge/smoke",
        "cigs ~ restaurn + lincome + concave(age) + iso(educ, increasing=False)",
        TWEEDIE,
        notes=("supremum but no maximum",),
    ),
    entry("wooldridge/fringe", "pension ~ union + male + iso(educ) + iso(tenure)", TWEEDIE),
    entry(
        "AER/CreditCard",
        "expenditure ~ owner + iso(income) + iso(reports, increasing=False)",
        TWEEDIE,
    ),
    entry("wooldridge/mroz", "hours ~ educ + kidslt6 + age + iso(exper)", TWEEDIE),
    entry(
        "wooldridge/charity", "gift ~ resplast + iso(propresp) + iso(avggift, smooth=True)", TWEEDIE
    ),
]


@each(ENTRIES)
def test_model(entry, tmp_path):
    check(entry, tmp_path)
