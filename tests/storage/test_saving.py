"""A saved or pickled model behaves as the original did.

Run as a script on a folder, this file loads each model there and writes what it sees of them.
"""

import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from designs import FAMILIES, simulated
from statsmodels.tools.sm_exceptions import EstimationWarning

import isomodels as im

B = {"z": [1, 1, 2, 2, 3, 3, 4, 4], "x": [0, 1, 0, 2, 1, 3, 0, 1], "y": [1, 4, 5, 8, 3, 8, 7, 10]}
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
    "index": index(n_boot=9, seed=3),
    "index efficient": index(method="efficient", debias=True, cov_type="sandwich"),
    "index ls": index(method="ls"),
    "index falling": index(model={"increasing": False, "weights": "year"}, cov_type="sandwich"),
    "index binary": index("binomial", cov_type="sandwich"),
}


def behaviour(res):
    """Return what a user would see of a fit. Refusals count too."""
    new = sample().iloc[3:7]
    calls = {
        "summary": lambda: res.summary().as_text(),
        "params": lambda: res.params,
        "cov": res.cov_params,
        "fitted": lambda: res.fittedvalues,
        "predict": lambda: res.predict(new, interpolation="linear"),
        "intervals": lambda: res.get_prediction(new[:1]).summary_frame(),
        "el": lambda: res.el_test("x1 = 0").pvalue,
    }
    if isinstance(res.model, im.IsoModel):
        calls["lr"] = lambda: res.lr_test("x1 = 0.2").pvalue
        for name, curve in res.terms.items():
            calls[name] = curve.to_frame
            calls[f"{name} test"] = lambda name=name: res.test_term(name, n_boot=3).statistic
    else:
        calls["link"] = res.link_function.to_frame
    seen = {}
    for name, call in calls.items():
        try:
            # The "ls" method warns once that it has no standard errors.
            with warnings.catch_warnings(action="ignore", category=EstimationWarning):
                seen[name] = call()
        except ValueError as refusal:
            seen[name] = f"Refused: {refusal}"
    return seen


def assert_same(seen, expected):
    """Allow for rounding only: a copy of an array may be summed in another order."""
    assert seen.keys() == expected.keys()
    for name, value in expected.items():
        if isinstance(value, pd.Series | pd.DataFrame):
            frames = pd.DataFrame(seen[name]), pd.DataFrame(value)
            pd.testing.assert_frame_equal(*frames, rtol=1e-10, atol=1e-12, obj=name)
        elif isinstance(value, str):
            assert seen[name] == value
        else:
            assert seen[name] == pytest.approx(value, rel=1e-10), name


@pytest.fixture(scope="module")
def fits():
    return {name: fit() for name, fit in CASES.items()}


@pytest.fixture(scope="module")
def reloaded(fits, tmp_path_factory):
    """What a new process sees of each saved model."""
    folder = tmp_path_factory.mktemp("saved")
    for place, res in enumerate(fits.values()):
        res.save(folder / f"{place}.isomodel")
    im.isoreg("y ~ center(x) + iso(z)", B).fit().save(folder / "b.isomodel")
    paths = [str(Path(__file__).parents[depth]) for depth in (1, 2)]
    start = (
        f"import runpy, sys; sys.path[:0] = {paths}; runpy.run_path({__file__!r}, None, '__main__')"
    )
    subprocess.run([sys.executable, "-W", "error", "-c", start, folder], check=True)
    return pickle.loads((folder / "seen.pickle").read_bytes())


@pytest.mark.parametrize("name", CASES)
def test_a_new_process_and_a_pickle_see_the_same_model(name, fits, reloaded):
    res = fits[name]
    fresh, expected = pickle.dumps(res), behaviour(res)
    assert not any(isinstance(expected[key], str) for key in ("params", "fitted", "predict"))
    assert_same(reloaded[name], expected)
    assert pickle.loads(fresh).predict().equals(res.predict())
    # This pickle also holds whatever the intervals and tests have cached.
    assert_same(behaviour(pickle.loads(pickle.dumps(res))), expected)


def test_one_row_is_centred_as_the_fitted_rows_were(reloaded):
    prediction, curve = reloaded["b"]
    assert prediction == pytest.approx([11])
    assert curve == pytest.approx([-2.416667, -0.583333, -0.583333, 3.583333], abs=1e-6)


def test_a_loaded_model_saves_again_and_plots(fits, tmp_path):
    res, path = fits["two-way"], tmp_path / "model"
    res.save(str(path))
    im.load(str(path)).save(path)
    assert_same(behaviour(im.load(path)), behaviour(res))
    assert im.load(path).plot().axes[0].get_xlabel() == "w"


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    seen = {name: behaviour(im.load(folder / f"{i}.isomodel")) for i, name in enumerate(CASES)}
    b = im.load(folder / "b.isomodel")
    seen["b"] = b.predict({"x": 2, "z": 4}).tolist(), b.terms["iso(z)"]([1, 2, 3, 4]).tolist()
    (folder / "seen.pickle").write_bytes(pickle.dumps(seen))
