"""Setting up and fitting a single-index model."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    EstimationWarning,
    PerfectSeparationWarning,
)

import isomodels as im
from isomodels._single_index import hypotheses
from isomodels._single_index.solver.estimator import Estimator

ESTIMATORS = [
    {},
    {"debias": True},
    {"method": "efficient"},
    {"method": "efficient", "debias": True},
    {"method": "ls"},
]


@pytest.mark.parametrize("options", ESTIMATORS)
def test_each_estimator_finds_the_direction_and_its_isotonic_fit(options):
    rng = np.random.default_rng(1)
    x, weights = rng.normal(size=(2000, 3)) * [1, 2, 1] + [0, 5, 0], rng.uniform(0.5, 2, 2000)
    truth = np.array([2, -1, 2]) / 3
    y = 5 * np.tanh(x @ truth + 1) + rng.normal(size=2000)
    res = im.SingleIndexModel(y, x, weights=weights).fit(**options)
    order = np.argsort(x @ res.params)
    assert res.converged
    assert res.params @ res.params == pytest.approx(1)
    np.testing.assert_allclose(res.params, truth, atol=0.03)
    fitted = isotonic_regression(y[order], weights=weights[order]).x
    np.testing.assert_allclose(res.fittedvalues[order], fitted, atol=1e-10)
    assert res.ssr == pytest.approx(weights[order] @ (y[order] - fitted) ** 2)
    assert res.df_resid == 2000 - 2 - len(np.unique(fitted))
    assert res.rsquared == pytest.approx(
        1 - res.ssr / weights.sum() / np.cov(y, aweights=weights, ddof=0)
    )


def test_thirty_columns():
    rng = np.random.default_rng(2)
    x, truth = rng.normal(size=(1000, 30)), np.ones(30) / np.sqrt(30)
    res = im.SingleIndexModel((x @ truth) ** 3 + rng.normal(size=1000), x).fit()
    assert res.converged
    assert res.params @ truth > 0.99


def test_least_squares_has_the_least_sum_of_squares(res):
    assert res.model.fit("ls").ssr <= min(res.ssr, res.model.fit("efficient").ssr)


def test_arrays_and_a_formula_agree(data, res):
    same = im.SingleIndexModel(data["y"], data[["a", "b", "c"]]).fit()
    pd.testing.assert_series_equal(same.params, res.params)


@pytest.mark.parametrize("formula", ["y ~ a + b + g", "y ~ a + b + g - 1"])
def test_dummies_leave_the_level_to_the_link(data, formula):
    assert set(im.single_index(formula, data).fit().params.index) == {"a", "b", "g[T.yes]"}


def test_a_falling_link_mirrors_the_rising_one(data, res):
    falling = im.single_index("y ~ a + b + c", data, increasing=False).fit(n_boot=49)
    np.testing.assert_allclose(falling.params, -res.params)
    np.testing.assert_allclose(falling.pvalues, res.pvalues)
    np.testing.assert_allclose(falling.predict(data), res.fittedvalues)
    assert falling.link_function.to_frame()["estimate"].is_monotonic_decreasing
    assert falling.el_test(-res.params).pvalue > 0.9


def test_rows_without_weight_or_values_take_no_part(data):
    messy = data.assign(w=data["w"].where(data.index >= 20, 0), a=data["a"].where(data.index < 290))
    res = im.single_index("y ~ a + b", messy, weights="w").fit(n_boot=19)
    clean = im.single_index("y ~ a + b", data[20:290], weights=7 * data["w"][20:290]).fit(n_boot=19)
    assert res.nobs == 270
    np.testing.assert_allclose(res.tidy().iloc[:, 1:], clean.tidy().iloc[:, 1:], rtol=1e-6)
    np.testing.assert_allclose(res.fittedvalues, clean.predict(data[:290]))
    assert "10 rows with missing values" in str(res.summary())


CHANGES = {
    "rescaled": lambda d: ("a + b + c + g", d.assign(a=d["a"] * 1e6, c=d["c"] * 1e-4)),
    "negated": lambda d: ("a + b + c + g", d.assign(b=-d["b"])),
    "shifted": lambda d: ("a + b + c + g", d.assign(b=d["b"] + 1e4)),
    "rows": lambda d: ("a + b + c + g", d.sample(frac=1, random_state=0)),
    "columns": lambda d: ("g + c + b + a", d),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("response", ["y", "event"])
@pytest.mark.parametrize("options", ESTIMATORS[:3])
def test_units_and_order_change_nothing_beyond_1e_6(data, change, response, options):
    columns, changed = CHANGES[change](data)
    one = im.single_index(f"{response} ~ a + b + c + g", data).fit(n_boot=9, **options)
    other = im.single_index(f"{response} ~ {columns}", changed).fit(n_boot=9, **options)
    assert (one.fittedvalues - other.fittedvalues).abs().max() < 1e-6
    assert (one.pvalues - other.pvalues).abs().max() < 1e-6
    assert one.el_test("c = 0").pvalue == pytest.approx(other.el_test("c = 0").pvalue, abs=1e-6)


@pytest.mark.parametrize("change", CHANGES)
def test_units_and_order_dont_change_least_squares(data, change):
    columns, changed = CHANGES[change](data)
    one = im.single_index("y ~ a + b + c + g", data).fit("ls")
    other = im.single_index(f"y ~ {columns}", changed).fit("ls")
    assert (one.fittedvalues - other.fittedvalues).abs().max() < 1e-6


def test_fit_leaves_the_bootstrap_until_it_is_needed(data, monkeypatch):
    calls, real = [], hypotheses.bootstrap_directions
    monkeypatch.setattr(
        hypotheses, "bootstrap_directions", lambda *a, **k: calls.append(1) or real(*a, **k)
    )
    res = im.single_index("y ~ a + b", data).fit(n_boot=9)
    res.predict(), res.el_test("a = b"), res.conf_int(method="el"), res.link_function
    assert not calls
    res.summary(), res.cov_params(), res.get_prediction(data[:1])
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a", "only 'a'.*isoreg"),
        ("y ~ 1", "there is none"),
        ("y ~ a + I(0 * b + 2)", "is constant"),
        ("y ~ a + b + c + I(a - b + 1)", r"columns 'a', 'b', 'I\(a - b \+ 1\)' are collinear"),
        ("I(0 * y) ~ a + b", "response .* is constant"),
        ("y ~ a + iso(b)", r"no shape term such as iso\(b\)"),
    ],
)
def test_a_direction_that_is_not_identified_is_refused(data, formula, message):
    with pytest.raises(ValueError, match=message):
        im.single_index(formula, data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mle"}, "'score', 'efficient', 'ls'"),
        ({"cov_type": "HC1"}, "'bootstrap', 'sandwich'"),
        ({"n_boot": 1}, "2 or more"),
        ({"seed": -1}, "seed"),
        ({"method": "ls", "debias": True}, "method='score'"),
        ({"method": "ls", "cov_type": "bootstrap"}, "el_test"),
    ],
)
def test_bad_options_are_refused(res, options, message):
    with pytest.raises(ValueError, match=message):
        res.model.fit(**options)


def test_all_discrete_columns_get_a_warning(data):
    with pytest.warns(EstimationWarning) as caught:
        im.single_index("y ~ np.round(a) + np.round(b)", data).fit()
    assert "No column is continuous" in str(caught[0].message)
    assert caught[0].filename == __file__


def test_a_flat_link_gets_a_warning(data):
    with pytest.warns(EstimationWarning, match="flat link"):
        im.single_index("w ~ a + b", data).fit()


def test_columns_of_one_variable_get_a_warning(data):
    with pytest.warns(EstimationWarning, match="nearly a function of the index"):
        im.single_index("y ~ b + I(b**2)", data[data["b"] > 2]).fit()


@pytest.mark.filterwarnings("ignore:The search stopped short")
@pytest.mark.parametrize(
    ("response", "category", "message"),
    [
        ("I(a + b > 3)", PerfectSeparationWarning, "separates the response perfectly"),
        ("I(event | (g == 'yes'))", PerfectSeparationWarning, r"of 'g\[T.yes\]', which separates"),
        ("I(y + 1000 * (g == 'yes'))", EstimationWarning, r"of 'g\[T.yes\]': the link's steps"),
    ],
)
def test_an_undetermined_direction_has_no_errors(data, response, category, message):
    with pytest.warns(category, match=message):
        res = im.single_index(f"{response} ~ a + b + g", data).fit()
    assert res.bse.isna().all()
    for method in ("wald", "el", "bootstrap"):
        assert res.conf_int(method=method).isna().all(axis=None)
    assert "NaN" in res.summary().extra_txt


def test_a_search_that_fails_says_so(data, monkeypatch):
    def circling(estimator, sample, link):
        return 1e3 * np.array([-link.direction[1], link.direction[0]])

    monkeypatch.setattr(Estimator, "score", circling)
    with pytest.warns(ConvergenceWarning, match="zero crossing"):
        assert not im.single_index("y ~ a + b", data).fit().converged
