"""The scikit-learn estimators: its own checks, its tools, and awkward features."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import parametrize_with_checks

import isomodels as im
from isomodels.sklearn import IsoClassifier, IsoRegressor

CARS, MROZ = im.datasets.load("cars"), im.datasets.load("mroz")
X, Y = CARS[["year", "weight", "acceleration"]], CARS["mpg"]


# scikit-learn's small examples are often separable, which is rightly reported.
@pytest.mark.filterwarnings("ignore:Perfect separation")
@parametrize_with_checks([IsoRegressor(), IsoClassifier()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("smooth", [False, True, "auto"])
@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_the_regressor_is_the_formulas_fit(family, smooth):
    terms = f"iso(year, smooth={smooth!r}) + iso(weight, increasing=False, smooth={smooth!r})"
    res = im.isoreg(f"mpg ~ acceleration + {terms}", CARS, family=family).fit(shrink=True)
    for features, signs in [
        (X, {"weight": -1, "year": 1}),
        (X, pd.Series({"weight": -1, "acceleration": 0, "year": 1})),
        (X.iloc[:, ::-1], {"weight": -1, "year": 1}),
        (X.to_numpy(), np.array([1, -1, 0])),
    ]:
        estimator = IsoRegressor(signs, smooth=smooth, family=family).fit(features, Y)
        np.testing.assert_allclose(estimator.predict(features), res.fittedvalues)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_the_classifier_is_the_formulas_fit(link):
    features, labels = MROZ[["exper", "kidslt6"]], np.where(MROZ.inlf, "works", "home")
    res = im.isoreg("inlf ~ kidslt6 + iso(exper)", MROZ, link=link).fit(shrink=True)
    estimator = IsoClassifier([1, 0], link=link).fit(features, labels)
    np.testing.assert_allclose(estimator.predict_proba(features)[:, 1], res.fittedvalues)
    np.testing.assert_array_equal(estimator.predict(features) == "works", res.fittedvalues > 0.5)


def test_by_default_the_data_choose_the_directions():
    estimator = IsoRegressor().fit(X[["year", "weight"]].assign(old=X.year % 2), Y)
    assert estimator.results_.params.index.tolist() == ["Intercept", "old"]
    assert "increasing" in repr(estimator.results_.terms["iso(year)"])
    assert "decreasing" in repr(estimator.results_.terms["iso(weight)"])


@pytest.mark.parametrize(
    ("signs", "features", "message"),
    [
        ({"wieght": -1}, X, "'wieght', which X doesn't have"),
        ({0: 1}, X, "which X doesn't have"),
        ({"x0": 1}, X.to_numpy(), "no feature names"),
        ([1, -1], X, "each of the 3 features"),
        ([[1, -1, 0]], X, "each of the 3 features"),
        (1, X, "each of the 3 features"),
        ("abc", X, "each of the 3 features"),
        ([1, 2, 0], X, "'weight' must be 1"),
        ([1, 0.5, 0], X, "'weight' must be 1"),
        ([True, False, True], X, "'year' must be 1"),
        ({"weight": "decreasing"}, X, "'weight' must be 1"),
        ({"weight": None}, X, "'weight' must be 1"),
    ],
)
def test_a_wrong_constraint_is_refused(signs, features, message):
    with pytest.raises(ValueError, match=message):
        IsoRegressor(signs).fit(features, Y)


def test_columns_in_another_order_are_refused():
    with pytest.raises(ValueError, match="same order"):
        IsoRegressor([1, -1, 0]).fit(X, Y).predict(X.iloc[:, ::-1])


def test_redundant_columns_change_nothing_and_shift_no_constraint():
    expected = IsoRegressor([1, -1, 0]).fit(X, Y).predict(X)
    padded = pd.concat([pd.DataFrame({"one": 1.0, "flat": 7.0}, X.index), X], axis=1)
    padded = padded.assign(twice=2 * X.acceleration + 1, light=-X.weight)
    estimator = IsoRegressor([0, 1, 1, -1, 0, 0, 1]).fit(padded, Y)
    np.testing.assert_allclose(estimator.predict(padded), expected)
    # A curve in the year can do the work of a dummy for the later years.
    late = X.assign(late=X.year > 76)
    np.testing.assert_allclose(IsoRegressor([1, -1, 0, 0]).fit(late, Y).predict(late), expected)


def test_constant_features_alone_give_the_mean():
    estimator = IsoRegressor().fit(np.ones((4, 2)), [1, 2, 3, 6])
    np.testing.assert_allclose(estimator.predict(np.zeros((2, 2))), [3, 3])


@pytest.mark.parametrize(
    "names", [["y", "y_", "iso"], ["a b", "c`d", "np.log(x)"], ["class", "Q", "Intercept"]]
)
def test_any_feature_name_will_do(names):
    renamed = X.set_axis(names, axis=1)
    estimator = IsoRegressor({names[0]: 1, names[1]: -1}).fit(renamed, Y)
    expected = IsoRegressor([1, -1, 0]).fit(X, Y).predict(X)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(estimator)).predict(renamed), expected)


def test_weights_that_are_not_counts_are_relative():
    weights = np.random.default_rng(0).uniform(size=len(Y))
    fits = [IsoRegressor([1, -1, 0]).fit(X, Y, weights * unit) for unit in (1e-4, 1e3)]
    np.testing.assert_allclose(*(estimator.predict(X) for estimator in fits))


def test_a_pipeline_with_every_dummy_in_a_grid_search():
    features = CARS[["year", "weight", "origin"]]
    encode = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["origin"]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
    steps = make_pipeline(encode, IsoRegressor({"year": 1, "weight": -1}))
    grid = {"isoregressor__smooth": [False, "auto"], "isoregressor__shrink": [1, 1000]}
    shuffled = np.random.default_rng(0).permutation(len(Y))
    search = GridSearchCV(steps, grid, cv=3, error_score="raise")
    search.fit(features.iloc[shuffled], Y.iloc[shuffled])
    assert search.best_params_["isoregressor__shrink"] == 1
    assert search.best_score_ > 0.8


def test_held_out_probabilities_are_never_certain():
    features = MROZ[["exper", "nwifeinc", "kidslt6"]]
    scores = cross_val_score(IsoClassifier(), features, MROZ.inlf, scoring="neg_log_loss")
    assert scores.mean() > np.log(0.5)


def test_features_of_one_name_are_refused():
    with pytest.raises(ValueError, match="unique column names"):
        IsoRegressor().fit(X.set_axis(["a", "a", "b"], axis=1), Y)
