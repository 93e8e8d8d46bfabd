"""Files of format 1, which every later version must open. Never write them again.

`save` wrote each under pandas 3.1, for the formula that its test or `format1/write_pinned.py`
states. The numbers for cars are those of a conic solver. The others are what the fits gave before
they were saved. Loading fits a model again, so these files freeze every default that it relies on.
"""

import json
import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import EstimationWarning

import isomodels as im

FOLDER = Path(__file__).with_name("format1")
PINNED = json.loads((FOLDER / "pinned.json").read_text())
WRITER = runpy.run_path(str(FOLDER / "write_pinned.py"))


def test_least_squares():
    res = im.load(FOLDER / "cars.isomodel")
    curves = "iso(weight, increasing=False) + iso(horsepower, increasing=False)"
    assert repr(res) == f"<IsoResults: mpg ~ year + {curves}>"
    assert res.params["year"] == pytest.approx(0.76592712, abs=1e-8)
    assert res.bse["year"] == pytest.approx(0.044695, abs=1e-6)
    assert (res.ssr, res.df_resid) == pytest.approx((2843.785771, 350))


def test_counts_with_exposure_clusters_and_many_kinds_of_column():
    res = im.load(FOLDER / "counts.isomodel")
    curves = "iso(day) + iso(grade) + convex(np.exp(v), smooth=True, df=4)"
    assert repr(res) == f"<IsoResults: y ~ center(x1) + g + {curves}>"
    assert res.params.index.tolist() == ["Intercept", "g[T.b]", "g[T.c]", "center(x1)"]
    assert res.params.tolist() == pytest.approx(
        [-0.244171005, -0.0884982428, -0.149054843, 0.599751665]
    )
    assert res.bse.tolist()[1:] == pytest.approx([0.172107362, 0.268627558, 0.161393355])
    assert (res.cov_type, res.nobs, res.deviance) == ("cluster", 69, pytest.approx(92.4625855))
    assert res.fittedvalues.index[4:6].tolist() == ["row 4", "row 6"]
    row = {"x1": 0.5, "g": "b", "day": "2021-03-10", "grade": "mid", "v": 0.25, "precision": 2}
    assert res.predict(row).item() == pytest.approx(3.4013071)


def test_single_index():
    res = im.load(FOLDER / "index.isomodel")
    assert repr(res) == "<SingleIndexResults: mpg ~ weight + year>"
    assert res.params.tolist() == pytest.approx([-0.0104361926, 0.999945541])
    assert (res.cov_type, res.ssr) == ("sandwich", pytest.approx(2876.72693))
    assert res.predict({"year": 80, "weight": 2500}).item() == pytest.approx(30.0222222)
    assert "efficient score" in res.summary().as_text()


@pytest.mark.parametrize("name", PINNED)
def test_a_file_of_the_first_release_keeps_its_numbers(name):
    res = im.load(FOLDER / "pinned" / f"{name}.isomodel")
    numbers = WRITER["numbers"](res)
    pinned = dict(PINNED[name])
    if name == "patsy":
        # The first release centred new rows on their own mean. This is the same model, uncentred.
        pinned["predicted"] = PINNED["frame-variable"]["predicted"]
    for key, expected in pinned.items():
        assert numbers[key] == pytest.approx(expected, rel=1e-6, abs=1e-9, nan_ok=True), key
    assert res.model.endog_names in res.summary().as_text()


def test_a_formula_that_the_first_release_misread_opens_as_todays_fit():
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        fits = dict(WRITER["mended_fits"]())
    for name, expected in fits.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            res = im.load(FOLDER / "mended" / f"{name}.isomodel")
        assert res.params.tolist() == pytest.approx(expected.params.tolist()), name
        assert res.bse.tolist() == pytest.approx(expected.bse.tolist(), nan_ok=True), name
        with np.load(FOLDER / "mended" / f"{name}.isomodel") as saved:
            moved = not np.allclose(saved["fit/params"], res.params, rtol=1e-6, atol=0)
        warned = any("no longer gives the values" in str(item.message) for item in caught)
        assert warned == moved, name
