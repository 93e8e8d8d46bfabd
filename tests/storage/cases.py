"""Models of every kind to save, and a way to compare what a user sees of two fits."""

import numpy as np
import pandas as pd
import pytest
from designs import FAMILIES, simulated
from statsmodels.tools.sm_exceptions import EstimationWarning

import isomodels as im

PLAIN = "y ~ x1 + x2 + iso(w)"
SHAPES = [
    "iso(w, increasing='auto') + iso(v, increasing=False)",
    "iso(g, order=['b', 'a', 'c'])",
    "iso(g, order=[('a', 'b'), ('a', 'c')])",
    "iso(w, v, increasing=[True, False])",
    "iso(w, by=g)",
    "iso(w, peak=0.3)",
    "convex(w) + concave(v, increasing=True)",
    "iso(w, smooth=True, df=5) + convex(v, smooth=True)",
    "iso(day) + iso(grade)",
    "C(g) + bs(v, df=4) + iso(np.exp(w)) - 1",
]
ERRORS = {
    **{kind: (kind,) for kind in ("HC0", "HC1", "HC2", "HC3", "smooth")},
    "cluster": ("cluster", {"groups": "firm", "use_correction": False}),
    "two-way": ("cluster", {"groups": ["firm", "year"], "df_correction": False}),
    "HAC": ("HAC", {"maxlags": 3, "use_t": True}),
}


def sample(family="gaussian"):
    data = simulated(n=70, family=family)
    data["z"] = data.x1 + np.sin(np.arange(70))
    data.loc[5, "x1"] = np.nan
    data["day"] = pd.Timestamp("2021-03-01", tz="Europe/Oslo") + pd.to_timedelta(data.firm, "D")
    data["grade"] = pd.cut(data.w, 3, labels=["low", "mid", "high"])
    return data.set_axis([f"row {place}" for place in data.index])


def additive(formula=PLAIN, *errors, family="gaussian", model=(), **fit):
    return lambda: im.isoreg(formula, sample(family), family=family, **dict(model)).fit(
        *errors, **fit
    )


def index(family="gaussian", model=(), **fit):
    return lambda: im.single_index("y ~ x1 + x2 + w", sample(family), **dict(model)).fit(**fit)


def with_gaps(formula):
    def fitted():
        with pytest.warns(EstimationWarning, match="gap"):
            return im.isoreg(formula, sample()).fit()

    return fitted


def ordinal(right="x1 + x2 + iso(w)", *errors, model=(), **fit):
    def fitted():
        data = sample().assign(y=lambda d: pd.cut(d.y, [-9, -1, 0, 1, 9], labels=list("DCBA")))
        return im.ordinal(f"y ~ {right}", data, **dict(model)).fit(*errors, **fit)

    return fitted


def cox(right="x1 + x2 + iso(w)", *errors, model=(), **fit):
    def fitted():
        data = sample().assign(y=lambda d: np.exp(-d.y / 2).round(1), died=np.arange(70) % 4 > 0)
        return im.cox(f"y ~ {right}", data, status="died", **dict(model)).fit(*errors, **fit)

    return fitted


def from_arrays():
    data = sample()
    return im.IsoModel(
        data.y, data[["x1", "x2"]], iso=data[["w", "v"]], increasing=[True, False]
    ).fit()


CASES = {
    **{f"{f} {link}": additive(family=f, model={"link": link}) for f, link in FAMILIES},
    **{shape: additive(f"y ~ x1 + x2 + {shape}") for shape in SHAPES},
    **{name: additive(PLAIN, *errors) for name, errors in ERRORS.items()},
    "debiased": additive(debias=True),
    "debiased logit": additive(PLAIN, "HC1", family="binomial", debias=True),
    "loose tolerance": additive(family="poisson", tol=1e-2, maxiter=50),
    "weights": additive(model={"weights": "precision", "freq_weights": "times"}),
    "zero weights": additive(PLAIN, *ERRORS["cluster"], model={"weights": "year"}),
    "subset": additive(model={"subset": np.arange(70) % 5 > 0}),
    "exposure": additive(family="poisson", model={"exposure": "precision", "offset": "v"}),
    "trials": additive("I(y * times) + times ~ x1 + x2 + iso(w)", family="binomial"),
    "no shape": additive("y ~ x1 + x2"),
    "arrays": from_arrays,
    "shrunk logit": additive(family="binomial", shrink=True),
    "shrunk orders": additive(
        "y ~ x1 + iso(w, v) + iso(g, order=[('a', 'b'), ('a', 'c')])", shrink=2
    ),
    "smooth auto": additive("y ~ x1 + iso(w, smooth='auto', by=g) + concave(v, smooth='auto')"),
    "falling auto": additive("y ~ x1 + iso(I(-w), increasing='auto')", "HC1", shrink=True),
    "convex by group": additive("y ~ x1 + convex(I(-w), increasing=False, by=g)", debias=True),
    "recessions": additive(
        "y ~ x1 + iso(w) + iso(v) + iso(precision) + iso(x2, increasing=False)",
        family="binomial",
        model={"subset": np.arange(70) < 40},
    ),
    "negative binomial": lambda: im.isoreg(
        "I(y * times) ~ x1 + x2 + iso(w)", sample("poisson"), family="negative_binomial"
    ).fit(),
    "effects": additive("y ~ x1 + x2 + iso(w) | g + year", *ERRORS["cluster"]),
    "effects logit": additive("y ~ x1 + x2 + iso(w) | year", family="binomial", shrink=True),
    "effects debiased": additive("y ~ x1 + x2 + iso(w) | g^year", family="poisson", debias=True),
    "effects by group": additive("y ~ x1 + x2 + iso(w, by=g) | g", "HC1"),
    "effects hac-panel": additive(
        "y ~ x1 + x2 + iso(w) | g", "hac-panel", {"groups": np.arange(70) // 10, "maxlags": 2}
    ),
    "effects hac-groupsum": additive(
        "y ~ x1 + x2 + iso(w) | g", "hac-groupsum", {"time": "year", "maxlags": 2}
    ),
    "effects with gaps": with_gaps("y ~ x1 + x2 + iso(w) | grade"),
    "dummies with gaps": with_gaps("y ~ x1 + x2 + C(grade) + iso(w)"),
    "instruments": additive("y ~ x2 + iso(w) + [x1 ~ z + precision]", "HC1"),
    "instruments effects": additive("y ~ x2 + iso(w, increasing='auto') | g | x1 ~ z"),
    "ordinal": ordinal(),
    "ordinal probit": ordinal(
        "x1 + x2 + iso(w)", *ERRORS["cluster"], model={"link": "probit"}, debias=True
    ),
    "ordinal shrunk": ordinal("x1 + iso(w, by=g) + convex(v, smooth='auto')", shrink=True),
    "cox": cox(),
    "cox strata": cox(
        "x1 + x2 + iso(w)",
        *ERRORS["cluster"],
        model={"strata": "g", "ties": "breslow", "weights": "year", "offset": "v"},
        debias=True,
    ),
    "cox shrunk": cox("x1 + x2 + iso(w, by=g) + convex(v, smooth='auto')", shrink=True),
    "scaled": additive(family="poisson", scale="X2"),
    "index clusters": index(n_boot=9, cov_kwds={"groups": "firm"}),
    "index": index(n_boot=9, seed=3),
    "index efficient": index(method="efficient", debias=True, cov_type="sandwich"),
    "index ls": index(method="ls"),
    "index falling": index(model={"increasing": False, "weights": "year"}, cov_type="sandwich"),
    "index binary": index("binomial", cov_type="sandwich"),
}


def assert_same(seen, expected, rtol=1e-10):
    """Allow for rounding only: a copy of an array may be summed in another order."""
    assert seen.keys() == expected.keys()
    for name, value in expected.items():
        if isinstance(value, pd.Series | pd.DataFrame):
            frames = pd.DataFrame(seen[name]), pd.DataFrame(value)
            pd.testing.assert_frame_equal(*frames, rtol=rtol, atol=1e-12, obj=name)
        elif isinstance(value, str | None):
            assert seen[name] == value, name
        else:
            assert seen[name] == pytest.approx(value, rel=rtol, nan_ok=True), name
