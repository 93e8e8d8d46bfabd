"""A saved or pickled model behaves as the original did.

Run as a script on a folder, this file loads each model there and writes what it sees of them.
"""

import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from statsmodels.tools.sm_exceptions import EstimationWarning
from storage.cases import CASES, assert_same, sample

import isomodels as im

B = {"z": [1, 1, 2, 2, 3, 3, 4, 4], "x": [0, 1, 0, 2, 1, 3, 0, 1], "y": [1, 4, 5, 8, 3, 8, 7, 10]}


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
    }
    if hasattr(res, "el_test"):
        calls["el"] = lambda: res.el_test("x1 = 0").pvalue
    if hasattr(res, "terms"):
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
