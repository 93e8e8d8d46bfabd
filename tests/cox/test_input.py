"""Bad input to a Cox model gets the right fit, or a message that says how to mend it."""

import numpy as np
import pandas as pd
import pytest
from cox.reference import cohort
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import isomodels as im

DATA = cohort().assign(
    coded=lambda d: d.died + 1,
    word=lambda d: np.where(d.died, "dead", "alive"),
    size=lambda d: d.site.map({"a": 1.1, "b": 2.3, "c": 7.7}),
    one=1.0,
)


def model(formula="time ~ x + iso(w)", data=DATA, **options):
    return im.cox(formula, data, **{"status": "died"} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"status": "coded"}, r"status \('coded'\) .* holds 1, 2\. .*data\['coded'\] == 2\."),
        ({"status": "word"}, r"holds 'alive', 'dead'\. .* == 'dead'"),
        ({"status": np.zeros(150)}, "There are no events"),
        ({"weights": 1.0 - DATA.died}, "There are no events"),
        ({"status": "dead"}, "'dead'"),
        ({"formula": "I(time - 1) ~ x"}, "is a time, so it cannot be negative"),
        ({"formula": "word ~ x"}, "'word' .* a time"),
        ({"formula": "died ~ x"}, "'died' must be a time"),
        ({"formula": "time + died ~ x"}, "status="),
        ({"entry": "time"}, r"must be later than entry \('time'\), but isn't in 150 of the rows"),
        ({"entry": DATA.start.mask(DATA.index == 7, 99)}, "isn't in 1 of the rows, first at 7"),
        ({"entry": "site"}, "'site' must be numeric"),
        ({"ties": "exact"}, "'efron', 'breslow'"),
        ({"formula": "Surv(time, died) ~ x"}, "Put the time alone"),
        ({"formula": "time ~ x + strata(site)"}, "Pass strata="),
        ({"formula": "time ~ x + cluster(firm)"}, r"Use fit\('cluster'"),
        ({"formula": "time ~ x | site"}, "strata="),
        ({"formula": "time ~ x + one"}, "'one' can make a constant"),
        ({"formula": "time ~ x + size", "strata": "site"}, "'size' has the same value .* strata"),
        ({"formula": "time ~ x + iso(size)", "strata": "site"}, r"Can't fit iso\(size\)"),
        ({"formula": "time ~ x + iso(w, link='logit')"}, "link"),
        ({"entry": np.where(DATA.z, np.nan, 0), "missing": "raise"}, "missing in 'entry'"),
    ],
)
def test_input_that_is_refused(options, message):
    with pytest.raises(ValueError, match=message) as caught:
        model(**options)
    assert len(str(caught.value)) <= 500


def test_a_column_with_the_curves_shape_is_refused():
    with pytest.raises(ValueError, match="'w' itself has the shape"):
        model("time ~ w + iso(w)").fit()


@pytest.mark.parametrize("dtype", [int, float, "boolean", "Int8", "category", object])
def test_any_column_of_zeros_and_ones_is_a_status(dtype):
    assert model(status=DATA.died.astype(dtype)).fit().llf == pytest.approx(model().fit().llf)


def test_no_status_means_no_censoring():
    assert model(status=None).fit().llf == pytest.approx(model(status=np.ones(150)).fit().llf)


def test_a_row_that_lacks_an_option_is_dropped_once_and_counted():
    gaps = DATA.astype({"died": "boolean"})
    gaps.loc[[0, 1], "died"], gaps.loc[[1, 2], "start"], gaps.loc[3, "site"] = pd.NA, np.nan, None
    res = model(data=gaps, entry="start", strata="site").fit()
    assert res.llf == pytest.approx(model(data=DATA[4:], entry="start", strata="site").fit().llf)
    assert "4 rows with missing values were dropped" in res.summary().as_text()


@pytest.mark.parametrize("strata", [["site", "z"], DATA[["site", "z"]]], ids=["names", "frame"])
def test_strata_can_cross_several_columns(strata):
    res, joined = model(strata=strata).fit(), DATA.site + DATA.z.astype(str)
    expected = model(strata=joined.tolist()).fit()
    found = res.survival(DATA[:5], 1, strata=DATA[["site", "z"]][:5])
    assert_allclose(found, expected.survival(DATA[:5], 1, strata=joined[:5]), rtol=1e-7)


def test_strata_that_differ_only_in_case_get_a_warning():
    with pytest.warns(SpecificationWarning, match="'site'"):
        model(data=DATA.assign(site=DATA.site.replace("b", "A")), strata="site")


def test_new_rows_need_a_fitted_stratum():
    res, rows = model(strata="site").fit(), {"x": 0, "w": [0.2, 0.8]}
    with pytest.raises(ValueError, match=r"need their 'site'. Pass strata=, or add 'site'"):
        res.survival(rows, 1)
    with pytest.raises(ValueError, match="stratum 'd' of 'site' wasn't fitted"):
        res.survival(rows | {"site": ["a", "d"]}, 1)
    assert res.survival(rows | {"site": ["a", None]}, 1)[1].isna().tolist() == [False, True]
    assert_allclose(
        res.survival(rows, 1, strata=["b", "a"]), res.survival(rows | {"site": ["b", "a"]}, 1)
    )
    weightless = model(strata="site", weights=DATA.site != "c").fit()
    with pytest.raises(ValueError, match="stratum 'c' of 'site' wasn't fitted"):
        weightless.survival(rows | {"site": "c"}, 1)


@pytest.mark.parametrize("times", [-1, [1, np.nan], "1 year", [[1, 2]], None])
def test_times_must_be_numbers(times):
    with pytest.raises(ValueError, match="times must be"):
        model().fit().survival(DATA[:2], times)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda m: m.fit("HC3"), "'nonrobust', 'HC0', 'HC1', 'cluster'"),
        (lambda m: m.fit("HC0").lr_test("x = 0"), "wald_test"),
        (lambda m: m.fit("HC0").test_term("iso(w)"), "method='score'"),
        (lambda m: m.fit().conf_int(method="el"), "'wald', 'lr'"),
        (lambda m: m.fit().terms["iso(w)"].conf_int(0.5, method="lr"), "Cox model.*'wald'"),
        (lambda m: model(weights="weight").fit().test_term("iso(w)"), "weights.*'score'"),
    ],
)
def test_a_method_that_is_not_valid_names_one_that_is(request_, message):
    with pytest.raises(ValueError, match=message):
        request_(model())
