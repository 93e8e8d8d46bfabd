"""How the files in pinned/ and mended/, and the numbers in pinned.json, were made.

This was run once, with version 0.1.0 as first released (commit 17c3cb6) on the path. Running it
with later code would defeat its purpose, so it refuses to replace anything. The formulas leave
every option that has a default unset, since those defaults are what the files pin.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pyarrow as pa
from designs import FAMILIES, simulated

import isomodels as im

FOLDER = Path(__file__).parent
PLAIN = "y ~ x1 + iso(w)"
TERMS = {
    "falling": "iso(I(-w), increasing=False)",
    "auto": "iso(I(-w), increasing='auto')",
    "order": "iso(g, order=['b', 'a', 'c'])",
    "partial-order": "iso(g, order=[('a', 'b'), ('a', 'c')])",
    "surface": "iso(w, v)",
    "by": "iso(w, by=g)",
    "peak": "iso(w, peak=0.3)",
    "convex": "convex(w)",
    "concave": "concave(w, increasing=True)",
    "smooth": "iso(w, smooth=True)",
    "smooth-peak": "iso(w, peak=0.3, smooth=True)",
    "smooth-by": "iso(w, by=g, smooth=True)",
    "smooth-convex": "convex(w, smooth=True) + concave(v, smooth=True)",
    "transforms": "bs(v, df=4) + poly(x2, 2) + scale(precision) + C(g, Sum) + iso(w)",
    "natural-spline": "cr(w, df=4) - 1",
}
COVARIANCES = {
    "HC0": ("HC0", None),
    "HC1": ("HC1", None),
    "HC2": ("HC2", None),
    "HC3": ("HC3", None),
    "smooth-errors": ("smooth", None),
    "cluster": ("cluster", {"groups": "firm"}),
    "two-way": ("cluster", {"groups": ["firm", "year"]}),
    "HAC": ("HAC", {"maxlags": 3}),
}


def sample(family="gaussian", n=60):
    return simulated(n=n, family=family).round(2)


def pinned_fits():
    """Yield the fits whose numbers must never change."""
    data = sample()
    for name, term in TERMS.items():
        yield name, im.isoreg(f"y ~ x1 + {term}", data).fit()
    for name, covariance in COVARIANCES.items():
        yield name, im.isoreg(PLAIN, data).fit(*covariance)
    for family, link in FAMILIES:
        yield f"{family}-{link}", im.isoreg(PLAIN, sample(family), family=family, link=link).fit()
    # A spline's default size grows with the number of observations.
    for times in (10, 100, 10_000):
        model = im.isoreg("y ~ x1 + iso(w, smooth=True)", data, freq_weights=times * data.times)
        yield f"smooth-times-{times}", model.fit()
    yield "debiased", im.isoreg(PLAIN, data).fit(debias=True)
    yield "weights", im.isoreg(PLAIN, data, weights="precision", freq_weights="times").fit()
    counts = sample("poisson")
    model = im.isoreg(PLAIN, counts, family="poisson", exposure="precision", offset="v")
    yield "exposure", model.fit()
    model = im.isoreg("y + times ~ x1 + iso(w)", counts, family="binomial")
    yield "trials", model.fit()
    panel = data.set_index(["firm", "year"]).astype({"g": "category"})
    yield "subset", im.isoreg("y ~ x1 + g + iso(w)", panel, subset=panel.g != "c").fit()
    labels = pd.arrays.ArrowExtensionArray(pa.array(data.g.tolist()).dictionary_encode())
    yield "arrow-index", im.isoreg(PLAIN, data.set_axis(pd.Index(labels))).fit()
    yield "arrays", im.IsoModel(data.y, data[["x1"]], iso=data[["w"]]).fit()
    model = im.isoreg("y ~ d['x1'] + iso(w)", data, eval_env={"d": data[["x1", "x2"]]})
    yield "frame-variable", model.fit()
    model = im.isoreg("y ~ patsy.center(x1) + iso(w)", data, eval_env={"patsy": patsy})
    yield "patsy", model.fit()
    yield "dot", im.isoreg("y ~ . - w + iso(w)", data[["y", "x1", "x2", "w"]]).fit()
    index = im.single_index("y ~ x1 + x2 + w", data)
    yield "index-sandwich", index.fit(cov_type="sandwich")
    yield "index-debiased", index.fit("efficient", debias=True, cov_type="sandwich")


def mended_fits():
    """Yield fits whose formulas that version evaluated wrongly."""
    data = sample().assign(pop=lambda frame: (frame.firm + 1) * 10**6)
    yield "exp10", im.isoreg("y ~ exp10(v) + iso(w)", data).fit()
    yield "overflow", im.isoreg("y ~ I(pop**3) + iso(w)", data).fit()
    yield "lag", im.isoreg("y ~ I(lag(x1) > 0) + iso(w)", data).fit()
    yield "scale", im.isoreg("y ~ scale(x1) + iso(w)", data, freq_weights="times").fit()
    yield "index-exp10", im.single_index("y ~ x1 + exp10(w)", data).fit(cov_type="sandwich")
    model = im.isoreg("y ~ I(lag(x1) > 0) + iso(w)", data)
    yield "lag-clusters", model.fit("cluster", {"groups": "year"})


def numbers(res):
    """Return what is pinned of a fit. The new rows lie between the fitted ones."""
    new = sample().iloc[:8].assign(g=["a", "b"] * 4)
    new["w"] = np.linspace(-0.777, 0.777, 8)
    new = {**new, "d": new}
    return {
        "params": res.params.tolist(),
        "bse": res.bse.tolist(),
        "pvalues": res.pvalues.tolist(),
        "deviance": [res.deviance, res.df_resid],
        "fitted": res.fittedvalues.iloc[::10].tolist(),
        "predicted": res.predict(new).tolist(),
    }


if __name__ == "__main__":
    (FOLDER / "pinned").mkdir()
    (FOLDER / "mended").mkdir()
    lines = []
    for name, res in pinned_fits():
        res.save(FOLDER / "pinned" / f"{name}.isomodel")
        lines.append(f"{json.dumps(name)}: {json.dumps(numbers(res))}")
    (FOLDER / "pinned.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, res in mended_fits():
        res.save(FOLDER / "mended" / f"{name}.isomodel")
