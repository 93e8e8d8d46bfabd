"""A row's prediction doesn't depend on the rows beside it, and counts equal repeated rows."""

import json

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import isomodels as im
from isomodels._design import spec_from_record, spec_to_record


def zscore(values):
    return (values - values.mean()) / values.std()


def winsorize(values):
    return values.clip(upper=values.quantile(0.99))


def softplus(values):
    return np.log1p(np.exp(values))


NAMES = {"pd": pd, "patsy": patsy, "zscore": zscore, "winsorize": winsorize, "softplus": softplus}
KEPT = [
    "I(x - x.mean()) + iso(w)",
    "I((x - np.mean(x)) / np.std(x)):v + iso(w)",
    "I(x / len(x)) + I(v + np.zeros(len(v)))",
    "I(x > x.median()) + iso(I(w / w.max()))",
    "x + iso(w, by=v > v.quantile(0.4))",
    "I(x - x[g == 'a'].mean()) + np.log(k / k.sum())",
    "I(x - g.map(x.groupby(g).mean())) + g.map(g.value_counts())",
    "np.digitize(x, np.quantile(x, [0.3, 0.6])) + v.clip(*v.quantile([0.1, 0.9]))",
    "center(x - x.min()) + scale(v) + standardize(k) + poly(w, 3)",
    "bs(x, df=5) + cr(v, df=3, constraints='center')",
    "patsy.center(x) + patsy.standardize(v) + patsy.bs(w, df=4)",
    "softplus(x) + np.where(v > 0, v, 0) + g.str.upper() + pd.cut(w, [-9, 0, 9])",
]
RANKED = ["x.rank()", "zscore(x)", "winsorize(x)", "I(x.groupby(g).transform('mean'))"]
ORDERED = ["lag(x)", "x.cumsum()", "np.arange(len(x))", "I(x.rolling(3).mean())"]


def fit(right, data, **options):
    return im.isoreg(f"y ~ {right}", data, eval_env=NAMES, **options).fit()


@pytest.mark.parametrize("term", ["I(x - x.mean())", "patsy.center(x)"])
def test_a_row_alone_gets_its_fitted_value(small, term):
    assert fit(f"{term} + iso(z)", small).predict(small[3:4]).item() == pytest.approx(6.833333)


@pytest.mark.parametrize("right", KEPT)
def test_predictions_do_not_depend_on_the_other_rows(data, right):
    data.loc[5, "y"] = np.nan
    res = fit(right, data)
    for rows in ([7], [40, 3, 3, 21], data.index[10:30]):
        assert_allclose(res.predict(data.loc[rows]), res.fittedvalues[rows], atol=1e-9)


@pytest.mark.parametrize("right", KEPT)
def test_a_saved_spec_rebuilds_the_columns_and_holds_no_rows(data, right):
    design = fit(right, data).model._design
    meta, arrays = spec_to_record(design.spec)
    assert all(len(data) not in array.shape for array in arrays.values())
    spec = spec_from_record(json.loads(json.dumps(meta, allow_nan=False)), arrays, NAMES)
    rows = spec.new_rows(data[:3])
    assert_allclose(rows.exog, design.exog[:3], atol=1e-12)
    for new, fitted in zip(rows.points, design.points, strict=True):
        assert_allclose(new.keys, fitted.take(np.arange(3)).keys)


@pytest.mark.parametrize("term", [*RANKED, *ORDERED, "pd.qcut(x, 3, labels=False)"])
@pytest.mark.parametrize("right", ["{} + iso(w)", "iso({})"])
def test_what_cannot_be_kept_is_named_in_predict(data, term, right):
    res = fit(right.format(term), data)
    with pytest.warns(SpecificationWarning, match="depends on the other rows") as caught:
        res.predict(data[:20])
    assert len(caught) == 1
    assert term in str(caught[0].message)


def test_single_index_and_loaded_models_keep_their_summaries(data, tmp_path):
    res = im.single_index("y ~ I(x - x.mean()) + w", data).fit()
    res.save(tmp_path / "model")
    for model in (res, im.load(tmp_path / "model")):
        assert_allclose(model.predict(data[4:6]), res.fittedvalues[4:6])


def test_scale_counts_each_row_by_its_frequency(small):
    res = fit("scale(x) + iso(z)", small, freq_weights="n")
    assert res.params["scale(x)"] == pytest.approx(1.699212)


@pytest.mark.parametrize("right", [*KEPT, *RANKED])
def test_frequency_weights_equal_repeated_rows(data, right):
    repeated = fit(right, data.loc[data.index.repeat(data.n)])
    weighted = fit(right, data, freq_weights="n")
    assert_allclose(weighted.params, repeated.params, rtol=1e-6, atol=1e-8)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-6)


def test_fractional_and_huge_counts_reach_the_transforms(data):
    expected = fit("center(x) + standardize(v)", data, freq_weights="n").params
    for factor in (0.7, 1e9):
        res = fit("center(x) + standardize(v)", data, freq_weights=data.n * factor)
        assert_allclose(res.params, expected)


@pytest.mark.parametrize(("term", "factor"), [("lag(x)", 1), ("I(x - x.mean())", 0.7)])
def test_counts_that_an_expression_cannot_take_are_reported(data, term, factor):
    with pytest.warns(SpecificationWarning, match="freq_weights are ignored inside"):
        fit(term, data, freq_weights=data.n * factor)
