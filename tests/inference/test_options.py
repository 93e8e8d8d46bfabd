"""The options of a covariance, the order of a time series, and hypotheses that say nothing."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from designs import simulated
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import SpecificationWarning

import isomodels as im

SERIES = pd.DataFrame({"x": [0, 1, 0, 2, 1, 3, 0, 1], "y": [1, 4, 5, 8, 3, 8, 7, 10]})
DAYS = pd.date_range("2024-03-27", periods=8)
FREQUENCIES = ["D", "B", "W", "2W", "MS", "ME", "BME", "SMS", "QE", "YS", "h", "15min"]
INDEXES = {name: pd.date_range("2024-03-27", periods=8, freq=name) for name in FREQUENCIES} | {
    "summer time": DAYS.tz_localize("Europe/Paris"),
    "periods": pd.period_range("2024-01", periods=8, freq="M"),
    "dates": pd.Index(DAYS.date),
    "durations": DAYS - DAYS[0],
    "one firm": pd.MultiIndex.from_product([["a"], DAYS]),
}


def hac(data, **model):
    return im.isoreg("y ~ x", data, **model).fit("HAC", {"maxlags": 2})


@pytest.mark.parametrize("name", INDEXES)
def test_a_time_index_must_be_sorted_and_whole(name):
    # Rebuilt from its values, as from a file, so that it doesn't carry its frequency.
    data = SERIES.set_axis(pd.Index(list(INDEXES[name])))
    for ordered in data, data[::-1]:
        assert hac(ordered).bse["x"] == pytest.approx(0.575798, abs=1e-6)
    with pytest.warns(SpecificationWarning, match="isn't sorted"):
        assert hac(data.iloc[[0, 1, 2, 5, 4, 6, 3, 7]]).bse["x"] == pytest.approx(
            0.538402, abs=1e-6
        )
    with pytest.warns(SpecificationWarning, match="has gaps"):
        hac(data.iloc[[0, 1, 2, 3, 4, 5, 7]])


def test_a_row_that_the_model_leaves_out_makes_a_gap():
    data, kept = SERIES.set_axis(DAYS), np.arange(8) != 1
    gap = "from 2024-03-27 to 2024-03-29"
    for options in {"subset": kept}, {"weights": kept * 1.0}:
        with pytest.warns(SpecificationWarning, match=gap):
            hac(data, **options)
    with pytest.warns(SpecificationWarning, match=gap):
        hac(data.assign(x=data.x.where(kept)))
    assert hac(data.assign(x=data.x.shift())).nobs == 7


def test_order_matters_only_for_lags_on_a_time_index():
    order = [0, 1, 2, 5, 4, 6, 3, 7]
    assert hac(SERIES.iloc[order]).nobs == 8
    model = im.isoreg("y ~ x", SERIES.set_axis(DAYS).iloc[order])
    assert_allclose(model.fit("HAC", {"maxlags": 0}).bse, model.fit("HC0").bse)


def test_a_calendar_of_holidays_has_no_gaps():
    trading = pd.bdate_range("2024-03-27", periods=8, freq="C", holidays=["2024-04-02"])
    assert hac(SERIES.set_axis(trading)).nobs == 8


@pytest.mark.parametrize(
    ("typed", "name", "options"),
    [
        ("hc1", "HC1", None),
        ("hac", "HAC", {"maxlags": 2}),
        ("Cluster", "cluster", {"groups": "firm"}),
        ("NONROBUST", "nonrobust", None),
    ],
)
def test_cov_type_may_be_in_any_case(typed, name, options):
    model = im.isoreg("y ~ x1 + iso(w)", simulated())
    res = model.fit(typed, options)
    assert res.cov_type == name
    assert_allclose(res.bse, model.fit(name, options).bse)


def test_the_default_number_of_lags_is_that_of_statsmodels():
    data, options = simulated(), {"cov_type": "HAC", "cov_kwds": {"maxlags": None}}
    res = im.isoreg("y ~ x1", data).fit(**options)
    assert_allclose(res.bse, smf.ols("y ~ x1", data).fit(**options).bse)
    assert "HAC (4 lags)" in str(res.summary())


@pytest.mark.parametrize("empty", ["", "  ", [], [""], {}, np.zeros((0, 2)), "x = 0,", None])
@pytest.mark.parametrize("test", ["t_test", "wald_test", "lr_test", "el_test"])
def test_an_empty_hypothesis_is_refused(test, empty):
    with pytest.raises(ValueError, match=r"hypothesis.*'x = 0'"):
        getattr(im.isoreg("y ~ x", SERIES).fit(), test)(empty)


@pytest.mark.parametrize("formulas", [["y ~ 0 + iso(w)"], ["y ~ 0 + iso(w)", "y ~ x1 + iso(w)"]])
def test_a_model_with_no_coefficients_goes_into_a_table(formulas):
    fits = [im.isoreg(formula, simulated()).fit() for formula in formulas]
    assert f"{fits[0].rsquared:.4f}" in str(summary_col(fits, stars=True))
