"""How the files in this folder, and the numbers in numbers.json, were made.

Each model was saved once with its rows and once without, by the version that first could. The
numbers are those of the fit before it was saved. Writing a file again would defeat its purpose, so
this adds only the models that are missing. Add one for each new kind of model, curve or key.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import isomodels as im

FOLDER = Path(__file__).parent
NUMBERS = FOLDER / "numbers.json"
CLUSTERS = ("cluster", {"groups": "firm"})
NEW = pd.DataFrame(
    {
        "x": [-1.0, 0.3, 0.7, 2.0],
        "p": [0.5, -0.5, 1.5, 0.0],
        "w": [-1.5, -0.333, 0.255, 0.777],
        "v": [0.15, -0.45, 1.2, 0.0],
        "g": list("abca"),
        "firm": [0, 3, 5, 11],
        "size": [1.0, 2.0, 0.5, 1.5],
        "day": pd.to_datetime(["2021-02-01", "2021-03-04", "2021-03-09", "2022-01-01"]),
    }
)


def sample(n=80):
    rng = np.random.default_rng(2)
    x, z, noise = rng.normal(size=(3, n))
    w, v = rng.uniform(-1, 1, (2, n))
    eta = 0.5 * x + w + 0.5 * v**3
    data = pd.DataFrame({"x": x, "z": z, "p": z + noise / 2, "w": w, "v": v.round(1)})
    data["y"], data["size"] = eta + noise, rng.uniform(0.5, 2, n)
    data["time"] = 0.01 + rng.exponential(np.exp(-eta))
    data = data.round(2 if n < 1000 else 6)
    data["g"], data["firm"] = rng.choice(list("abc"), n), np.arange(n) % 12
    data["event"] = (eta + rng.logistic(size=n) > 0).astype(int)
    data["count"] = rng.poisson(np.exp(1 + eta) * rng.gamma(2, 0.5, n))
    data["grade"] = pd.cut(data.y, [-9, -1, 0, 1, 9], labels=list("DCBA"))
    data["day"] = pd.Timestamp("2021-03-01", tz="Europe/Oslo") + pd.to_timedelta(data.firm, "D")
    return data


def additive(formula, *errors, n=80, model=(), **fit):
    return lambda: im.isoreg(formula, sample(n), **dict(model)).fit(*errors, **fit)


MODELS = {
    "steps": additive("y ~ center(x) + C(g, Sum) + iso(w) + iso(day)", "HC1", debias=True),
    "groups": additive(
        "y ~ x + iso(I(-w), increasing='auto', by=g) + iso(v, peak=0.35)", *CLUSTERS
    ),
    "bends": additive("y ~ bs(p, df=4) + convex(I(-w), increasing=False) + concave(v) - 1"),
    "splines": additive("y ~ x + iso(w, peak=0.5, smooth=True) + convex(v, smooth=True)"),
    "penalties": additive("y ~ x + iso(w, smooth='auto') + concave(v, smooth='auto')", shrink=True),
    "orders": additive("y ~ x + iso(w, v) + iso(g, order=[('a', 'b'), ('a', 'c')])", shrink=True),
    "infinite-ends": additive("event ~ x + iso(w, link='logit')"),
    "negative-binomial": additive(
        "count ~ x + iso(w)", model={"family": "negative_binomial", "exposure": "size"}
    ),
    "effects": additive("y ~ x + iso(w) | firm + g", *CLUSTERS),
    "effects-poisson": additive("count ~ x + iso(w) | firm", model={"family": "poisson"}),
    "instruments": additive("y ~ x + iso(w) + [p ~ z]", "HC1"),
    "ordinal": lambda: im.ordinal("grade ~ x + iso(w)", sample(), link="probit").fit(debias=True),
    "cox": lambda: im.cox("time ~ x + iso(w)", sample(), status="event", strata="g").fit("HC0"),
    "index": lambda: im.single_index("y ~ x + w + v", sample(), increasing=False).fit(n_boot=9),
    "index-clusters": lambda: im.single_index("I(y > 0) ~ x + w", sample()).fit(
        cov_type="sandwich", cov_kwds={"groups": np.arange(80) // 4}
    ),
    # Its values are thinned and its covariance is rounded. With its rows it would be too large.
    "many-rows": additive("y ~ x + iso(w) + iso(p)", *CLUSTERS, n=20_000),
}
WITHOUT_ROWS_ONLY = {"many-rows"}


def numbers(res):
    """Return what is pinned of a fit."""
    found = {
        "params": res.params,
        "bse": res.bse,
        "pvalues": res.pvalues,
        "size": [res.nobs, res.df_model, res.df_resid],
        "predicted": res.predict(NEW),
    }
    if hasattr(res, "terms"):
        found["llf"] = res.llf
        found["effects"] = res.effects()[["estimate", "std_error", "lower", "upper"]]
    if hasattr(res, "survival"):
        found["survival"] = res.survival(NEW, [0.2, 1.0])
    for table in "thresholds", "first_stage":
        if hasattr(res, table):
            found[table] = getattr(res, table)
    return {key: np.ravel(values).tolist() for key, values in found.items()}


if __name__ == "__main__":
    pinned = json.loads(NUMBERS.read_text()) if NUMBERS.exists() else {}
    for name in MODELS.keys() - pinned.keys():
        res = MODELS[name]()
        pinned[name] = numbers(res)
        res.save(FOLDER / f"{name}.small.isomodel", data=False)
        if name not in WITHOUT_ROWS_ONLY:
            res.save(FOLDER / f"{name}.isomodel")
    lines = [f"{json.dumps(name)}: {json.dumps(own)}" for name, own in sorted(pinned.items())]
    NUMBERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
