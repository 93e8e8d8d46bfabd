"""The way that a column is stored changes no result, and later edits to it reach no model."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.genmod import families

import isomodels as im
from isomodels._frames import table

Y = [1, 1.2, 5, 5.2, 9, 9.2]
MEANS = [1.1, 5.1, 9.1]
NARROW = {
    "float32": np.float32,
    "float16": np.float16,
    "nullable": lambda values: pd.array(values, dtype="Float32"),
    "arrow": lambda values: pa.array(values, pa.float32()),
    "polars": lambda values: pl.Series(values, dtype=pl.Float32),
    "scalars": lambda values: [np.float32(value) for value in values],
}
TERMS = ["iso(d)", "iso(np.log(d))", "C(d)", "iso(d, order=doses)", "C(d, levels=doses)"]
TERMS += ["I(d > low) + I(d >= top)", "I(d == 0.1) + d.isin([top])"]


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("storage", NARROW)
@pytest.mark.parametrize("doses", [[0.1, 0.2, 0.3], [0.1, 0.7, 0.9]])
def test_two_float_widths_match(doses, storage, term):
    narrow, twice = NARROW[storage], np.repeat(doses, 2).tolist()
    names = {"doses": doses, "low": doses[0], "top": doses[2]}
    for fitted, new in ((narrow(twice), doses), (twice, narrow(doses))):
        res = im.isoreg(f"y ~ {term}", {"y": Y, "d": fitted}, eval_env=names).fit()
        assert_allclose(res.predict({"d": new}), MEANS)


def test_curves_groups_and_peaks_match_typed_numbers(tmp_path):
    data = {"y": Y, "d": np.float32([0.1, 0.1, 0.2, 0.2, 0.3, 0.3]), "w": [1, 2] * 3}
    im.isoreg("y ~ iso(d)", data).fit().save(tmp_path / "model")
    curve = im.load(tmp_path / "model").terms["iso(d)"]
    assert_allclose(curve([0.1, 0.2, 0.3, 0.29999]), [-4, 0, 4, 0], atol=1e-12)
    assert curve.conf_int([0.2, 0.3]).estimate[0.3] == pytest.approx(4)
    data["y"] = [1.2, 1, 5.2, 5, 9.2, 9]
    assert_allclose(im.isoreg("y ~ iso(w, by=d)", data).fit().predict({"d": 0.2, "w": 1}), 5.1)
    assert_allclose(im.isoreg("y ~ iso(d, peak=0.2)", data).fit().predict({"d": 0.1}), 1.1)


def test_one_width_is_matched_exactly():
    res = im.isoreg("y ~ iso(d)", {"y": Y, "d": [1.0, 1, 2, 2, 3, 3]}).fit()
    assert_allclose(res.predict({"d": [np.nextafter(2, 0), 2]}), MEANS[:2])


def test_an_index_model_keeps_typed_rows_on_their_steps():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 2)).round(2)
    res = im.SingleIndexModel(x.sum(axis=1) + rng.normal(size=60) / 5, np.float32(x)).fit()
    assert_allclose(res.predict(x), res.fittedvalues)


MASKED = np.ma.masked_equal([20.0, -999, 40], -999)


@pytest.mark.parametrize(
    "new", [MASKED, MASKED[:, None], MASKED.astype(int), list(MASKED), list(MASKED[:, None])]
)
def test_a_mask_on_new_rows(new):
    res = im.IsoModel([1, 3, 2, 6], iso=[10, 20, 30, 40]).fit()
    assert_allclose(res.predict(new), [2.5, np.nan, 6])
    assert_allclose(res.terms["iso(w1)"](new), [-0.5, np.nan, 3])
    assert np.isnan(im.distributions.chernoff.cdf(MASKED)[1])


@pytest.mark.parametrize("option", ["exog", "weights", "freq_weights", "offset", "subset"])
def test_a_mask_on_any_input_drops_the_row(option):
    values = np.ma.masked_equal([1, 2, 9, 1, 2, 1], 9)
    model = im.IsoModel(Y, **{option: values > 0 if option == "subset" else values})
    assert model.fit().fittedvalues.index.tolist() == [0, 1, 3, 4, 5]


def test_a_link_that_is_not_what_it_seems():
    from scipy.stats import cauchy

    with pytest.raises(ValueError, match="isn't the standard probit"):
        im.IsoModel([0, 1, 0, 1], family=families.Binomial(families.links.Probit(dbn=cauchy)))


def test_subset_as_a_multi_index():
    data = pd.DataFrame({"y": Y}, pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]]))
    assert_allclose(im.isoreg("y ~ 1", data, subset=data.index[2:]).fit().params, 7.1)


def test_statas_missing_values():
    file = io.BytesIO()
    pd.DataFrame({"y": Y, "x": [1, 2, None, 3, 5, 4]}).to_stata(file)
    data = pd.read_stata(io.BytesIO(file.getvalue()), convert_missing=True)
    assert im.isoreg("y ~ x", data).fit().fittedvalues.index.tolist() == [0, 1, 3, 4, 5]


NUMBERS = [np.array, list, np.float32, np.float16, np.int8, np.uint64, np.ma.array, pa.array]
NUMBERS += [lambda v: pl.Series(v, dtype=pl.Int128), lambda v: pd.array(v, dtype="Int16")]
TEXTS = [list, np.array, pa.array, pl.Series, pd.Categorical]
TEXTS += [lambda v: np.array(v, dtype=np.dtypes.StringDType())]


@pytest.mark.parametrize("seed", range(20))
def test_dtypes_change_no_result(seed):
    rng = np.random.default_rng(seed)
    plain = {name: rng.integers(1, 100, 40).tolist() for name in ("y", "x", "w", "n")}
    plain["g"] = rng.choice(["a", "b", "c"], 40).tolist()

    def stored():
        if rng.random() < 0.3:
            return rng.choice([pa.table, pa.record_batch, pl.DataFrame, pd.DataFrame])(plain)
        return {k: rng.choice(TEXTS if k == "g" else NUMBERS)(v) for k, v in plain.items()}

    formula = "y ~ I((x - n) ** 3) + np.log(x) + g + I(x > 50) + iso(w)"
    options = {"weights": "n", "family": ["gaussian", "poisson"][seed % 2]}
    expected, found = (im.isoreg(formula, d, **options).fit("HC1") for d in (plain, stored()))
    assert_allclose([found.params, found.bse], [expected.params, expected.bse], rtol=1e-9)
    assert_allclose(found.predict(stored()), expected.fittedvalues, rtol=1e-9)


SHARING = {
    "pandas": lambda columns: pd.DataFrame(columns, copy=False),
    "pandas on arrow": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "arrow": pa.table,
    "arrays": dict,
    "series": lambda columns: {k: pd.Series(v, copy=False) for k, v in columns.items()},
    "polars series": lambda columns: {k: pl.Series(v) for k, v in columns.items()},
}


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("container", SHARING)
def test_later_changes_do_not_reach_the_model(container, is_large, tmp_path, monkeypatch):
    if is_large:
        monkeypatch.setattr(table, "_MOST_CELLS_COPIED", 0)
    columns = {"y": np.array(Y), "x": np.array([1.0, 0, 3, 1, 2, 7]), "g": np.arange(6) // 2}
    model = im.isoreg("y ~ x", SHARING[container](columns), weights="y")
    covariance = ("HC1",) if is_large else ("cluster", {"groups": "g"})
    before = model.fit(*covariance)
    for column in columns.values():
        column[:] = 1
    model.fit(*covariance).save(tmp_path / "model")
    assert_array_equal(im.load(tmp_path / "model").bse, before.bse)


def test_a_large_frame_is_held_once_and_saved_as_it_was(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_MOST_CELLS_COPIED", 0)
    rng = np.random.default_rng(0)
    columns = {name: rng.uniform(1, 2, 30) for name in ("y", "x", "w", "v", "n")}
    columns["v"][0] = -0.0
    frame = pd.DataFrame(columns, copy=False)
    original = frame.copy()
    model = im.isoreg("y ~ x + iso(w) + iso(v)", frame, weights="n")
    design, held = model._design, model._design._source
    assert np.shares_memory(held.columns["y"], design.endog)
    assert np.shares_memory(held.columns["x"], design.exog)
    assert np.shares_memory(held.columns["w"], design.points[0].columns[0])
    assert np.shares_memory(held.extras["weights"], design.weights)
    for column in columns.values():
        column[:] = 1
    model.fit().save(tmp_path / "model")
    loaded = im.load(tmp_path / "model").model.data.frame
    pd.testing.assert_frame_equal(loaded, original[["y", "x", "w", "v"]], check_exact=True)
    assert np.signbit(loaded["v"][0])
