"""Row order, units and the way that repeats are written change no result."""

import numpy as np
import pytest
from designs import simulated
from numpy.testing import assert_allclose

import isomodels as im

FORMULA = "y ~ x1 + x2 + iso(w) + iso(v, increasing='auto')"
FITS = [
    {},
    {"cov_type": "HC3", "debias": True},
    {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}},
]


def unit_free(res, rows, resample=True):
    """Return numbers from every kind of inference that don't depend on the columns' units."""
    found = [res.df_resid, *res.tvalues[1:], *res.predict(rows), *res.get_margeff().tvalues]
    found += [res.el_test("x2 = 0").pvalue, res.test_term("iso(v)", "linear", n_boot=9).pvalue]
    if resample:
        limits = res.conf_int(method="bootstrap", hypothesis="x2", n_boot=9).iloc[0]
        found += [*(limits / res.bse["x2"])]
    if res.cov_type == "nonrobust":
        found.append(res.lr_test("x2 = 0").statistic)
    if res.cov_type != "cluster":
        found += [*res.get_prediction(rows).summary_frame().to_numpy()[:, :3].ravel()]
        found += [*res.terms["iso(w)"].conf_int(rows.w).to_numpy().ravel()]
    return found


@pytest.mark.parametrize("options", FITS)
@pytest.mark.parametrize("family", ["gaussian", "binomial", "gamma"])
def test_row_order_labels_and_units(family, options):
    data = simulated(seed=5, family=family)
    other = data.sample(frac=1, random_state=1).assign(
        x1=lambda d: 1e6 * d.x1 + 1e7,
        x2=lambda d: 1e-5 * d.x2,
        w=lambda d: np.exp(d.w) * 1e-12,
        firm=lambda d: "firm " + (97 * d.firm % 101).astype(str),
    )
    first, second = (
        unit_free(im.isoreg(FORMULA, own, family=family).fit(**options), own.loc[[2]])
        for own in (data, other)
    )
    assert_allclose(first, second, rtol=1e-5)


@pytest.mark.parametrize("options", FITS)
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_frequency_weights_are_repeated_rows(family, options):
    data = simulated(seed=6, n=80, family=family)
    counted = im.isoreg(FORMULA, data, family=family, freq_weights="times").fit(**options)
    repeated = im.isoreg(FORMULA, data.loc[data.index.repeat(data.times)], family=family)
    repeated = repeated.fit(**options)
    numbers = [unit_free(res, data[:2], resample=False) for res in (counted, repeated)]
    assert_allclose(*numbers, rtol=1e-5)
    assert_allclose([counted.llf, counted.bic], [repeated.llf, repeated.bic])


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_of_the_response_and_the_weights(factor):
    data = simulated(seed=7)
    results = [
        im.isoreg(FORMULA, data.assign(y=data.y * size), weights=data.precision * size).fit()
        for size in (1, factor)
    ]
    first, second = (
        [
            *res.conf_int(method="el").to_numpy().ravel(),
            *res.conf_int(method="lr").to_numpy().ravel(),
            *res.terms["iso(w)"].conf_int([0, 0.9]).to_numpy().ravel(),
        ]
        for res in results
    )
    assert_allclose(np.array(second) / factor, first, rtol=1e-5)


def test_successes_and_failures_are_trials_one_by_one():
    data = simulated(seed=8, n=400, family="binomial").assign(d=lambda d: d.x1 > 0)
    cells = data.groupby(["d", "v"]).y.agg(hits="sum", trials="size").reset_index()
    single = im.isoreg("y ~ d + iso(v)", data, link="probit").fit()
    grouped = im.isoreg("hits + I(trials - hits) ~ d + iso(v)", cells, link="probit").fit()
    assert_allclose(
        grouped.tidy(method="lr").iloc[:, 1:], single.tidy(method="lr").iloc[:, 1:], 1e-5
    )
    assert_allclose(grouped.get_margeff().margeff_se, single.get_margeff().margeff_se)
    at = {"d": True, "v": 0.2}
    assert_allclose(*(res.get_prediction(at).summary_frame() for res in (grouped, single)), 1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_terms_add_up_to_the_predictor(family):
    data = simulated(family=family).set_axis(["row"] * 150)
    formula = "y ~ g + x1 + iso(w) + convex(v)"
    res = im.isoreg(formula, data, family=family, offset="precision").fit()
    terms = res.predict(data, "terms")
    assert terms.columns.tolist() == ["Intercept", "g", "x1", "iso(w)", "convex(v)", "(offset)"]
    assert terms.index.equals(data.index)
    assert_allclose(terms.sum(axis=1), res.predict(which="linear"), atol=1e-12)
    assert_allclose(res.predict(data), res.fittedvalues)
    assert terms["convex(v)"][res.fittedvalues.to_numpy() != 0].mean() == pytest.approx(
        0, abs=1e-12
    )
