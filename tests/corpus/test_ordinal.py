"""Cumulative-link models of ordered responses."""

import numpy as np
import pandas as pd
import pytest
from corpus import optimality
from corpus.checks import check
from corpus.entry import Entry, each
from ordinal.reference import row_terms

import isomodels as im


def maximises_ordinal_likelihood(entry, rows, res):
    """Check the log-likelihood, and that no threshold, column or curve can raise it."""
    codes = res.predict().columns.get_indexer(rows[entry.formula.split()[0]])
    weights = optimality.per_row(entry, rows, "freq_weights", 1)
    eta, thresholds = res.predict(which="linear").to_numpy(), res.thresholds.estimate.to_numpy()
    finite = np.isfinite(eta)
    assert (codes[~finite] == len(thresholds) * (eta[~finite] > 0)).all()
    terms = np.zeros((3, len(rows)))
    link = entry.options.get("link", "logit")
    terms[:, finite] = row_terms(link, codes[finite], thresholds, eta[finite])
    loglike, lower, upper = weights * terms
    assert res.llf == pytest.approx(loglike.sum())
    assert np.abs(np.bincount(codes, lower)[1:] + np.bincount(codes, upper)[:-1]).max() < 1e-6
    optimality.check_scores(entry, rows, res, -lower - upper)


def entry(source, formula, levels=None, options=(), **more):
    """Return an entry whose response, if it is text, is given the order of `levels`."""
    name = formula.split()[0]

    def ordered(data):
        # pandas reads the level "None" as a gap.
        return data.assign(
            **{name: pd.Categorical(data[name].fillna("None"), levels, ordered=True)}
        )

    more |= {"optimal": maximises_ordinal_likelihood, "prepare": levels and ordered}
    return Entry(source, formula, dict(options), model=im.ordinal, **more)


THREE = ["Low", "Medium", "High"]
HOUSING = entry(
    "MASS/housing", f"Sat ~ Type + Cont + iso(Infl, order={THREE})", THREE, {"freq_weights": "Freq"}
)

ENTRIES = [
    HOUSING,
    entry(
        "carData/WVS",
        "poverty ~ religion + degree + gender + country + iso(age)",
        ["Too Little", "About Right", "Too Much"],
        {"link": "probit"},
    ),
    entry("vcd/Arthritis", "Improved ~ Treatment + Sex + iso(Age)", ["None", "Some", "Marked"]),
    entry(
        "AER/BankWages",
        "job ~ gender + minority + iso(education)",
        ["custodial", "admin", "manage"],
    ),
    entry(
        "AER/Affairs",
        "rating ~ children + iso(yearsmarried, increasing=False) + iso(education, smooth=True)",
        options={"link": "cloglog"},
        fit={"cov_type": "HC1", "debias": True},
    ),
    entry(
        "ordinal/wine",
        "rating ~ contact + iso(temp, order=['cold', 'warm'])",
        fit={"cov_type": "cluster", "cov_kwds": {"groups": "judge"}},
    ),
]


@each(ENTRIES)
def test_model(entry, tmp_path):
    check(entry, tmp_path)
