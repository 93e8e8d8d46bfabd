"""The regressor and the classifier, which write a formula from the features and fit it."""

from __future__ import annotations

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from isomodels._additive.model import isoreg
from isomodels._additive.results import IsoResults
from isomodels._families.choice import resolve_family
from isomodels._inference.identification import AbsorbedError
from isomodels._messages import listed, quote
from isomodels._options import check_choice
from isomodels._types import Floats
from isomodels._warn import keep_filters
from isomodels.sklearn._columns import independent_columns, read_constraints, useful_curves

# Narrow floats stay narrow, so that a value fitted at one width is found again at the other.
_FLOATS = [np.float64, np.float32]


def _frequencies(sample_weight: Any, n_rows: int) -> Floats:
    """Return how many observations each row stands for.

    Whole numbers are counts, as everywhere in scikit-learn. Other weights are only relative, and
    are scaled to average one: the penalties depend on the number of observations.
    """
    if sample_weight is None:
        return np.ones(n_rows)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weight: Floats = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weight.shape != (n_rows,):
        raise ValueError(
            f"sample_weight needs one value for each of {n_rows:,} rows; got shape {weight.shape}."
        )
    if (weight < 0).any() or not weight.any():
        raise ValueError("sample_weight can't be negative, and the weights can't all be zero.")
    return weight if (weight == weight.round()).all() else weight / weight[weight > 0].mean()


def _pooled_if_wide(X: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Sort the rows and pool those that repeat, if no more of them differ than there are features.

    Such a model has many optima, which differ at new rows. Rounding picks among them, so the rows
    must reach the solver in one form, however they were ordered, repeated or weighted.
    """
    live = weight > 0
    if any(len(np.unique(column[live])) > X.shape[1] for column in X.T):
        return X, y, weight
    rows, codes = np.unique(np.column_stack([X, y])[live], axis=0, return_inverse=True)
    if len(rows) > X.shape[1]:
        return X, y, weight
    pooled_weight = np.bincount(codes.ravel(), weight[live]).astype(float)
    return rows[:, :-1].astype(X.dtype), rows[:, -1], pooled_weight


def _unused(name: str, taken: list[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _formula_names(names: list[str]) -> list[str]:
    """Return the features' names, but for the one that the model needs for its own constant."""
    return [_unused(name, names) if name == "Intercept" else name for name in names]


def _spelled(name: str) -> str:
    return f"Q({name!r})" if "`" in name or not name else quote(name)


class _IsoEstimator(BaseEstimator):  # type: ignore[misc]
    """What the two estimators share."""

    monotonic_cst: Any
    shrink: bool | float
    smooth: bool | str
    results_: IsoResults

    def _names(self) -> list[str]:
        if hasattr(self, "feature_names_in_"):
            return list(self.feature_names_in_)
        return [f"x{index}" for index in range(self.n_features_in_)]

    def _fit(self, X: Floats, y: Floats, weight: Floats, **family: Any) -> Self:
        """Fit checked input, leaving out the features that add nothing to the others."""
        smooth = self.smooth.item() if isinstance(self.smooth, np.generic) else self.smooth
        check_choice("smooth", smooth, (True, False, "auto"))
        X, y, weight = _pooled_if_wide(X, y, weight)
        names, live = self._names(), weight > 0
        if len(set(names)) < len(names):
            raise ValueError("X needs unique column names. Rename or drop those that repeat.")
        seen = X if live.all() else X[live]
        named = hasattr(self, "feature_names_in_")
        directions = read_constraints(self.monotonic_cst, seen, names, named=named)
        names = _formula_names(names)
        curves = [
            f"iso({_spelled(names[index])}, increasing={directions[index]!r}, smooth={smooth!r})"
            for index in useful_curves(seen, directions)
        ]
        straight = [index for index, direction in enumerate(directions) if direction is None]
        linear = independent_columns(seen, weight[live], straight)

        response = _unused("y", names)
        data = {**dict(zip(names, X.T, strict=True)), response: y}
        counts = None if (weight == 1).all() else weight
        while True:
            terms = [_spelled(names[index]) for index in linear] + curves
            formula = f"{response} ~ {' + '.join(terms) or 1}"
            try:
                self.results_ = self._fit_formula(formula, data, freq_weights=counts, **family)
            except AbsorbedError as error:
                # The curves can do this column's work. The model's first column is the intercept.
                del linear[error.columns[-1] - 1]
            else:
                return self

    def _fit_formula(self, formula: str, data: dict[str, Floats], **options: Any) -> IsoResults:
        with keep_filters():
            from statsmodels.tools.sm_exceptions import EstimationWarning

            # These are about standard errors, which prediction doesn't use. The summary has them.
            warnings.simplefilter("ignore", EstimationWarning)
            return isoreg(formula, data, eval_env={}, **options).fit(shrink=self.shrink)

    def _predict(self, X: Any, which: str) -> Floats:
        check_is_fitted(self, "results_")
        X = validate_data(self, X, reset=False, dtype=_FLOATS)
        data = dict(zip(_formula_names(self._names()), X.T, strict=True))
        return np.array(self.results_.predict(data, which=which), dtype=float)


class IsoRegressor(RegressorMixin, _IsoEstimator):  # type: ignore[misc]
    """An additive regression whose effects are monotone curves or lines.

    Features that are constant, or that add nothing to the others, are left out.

    Parameters
    ----------
    monotonic_cst : list, dict or None
        For each feature, 1 for a rising curve, -1 for a falling one, and 0 for a line. A dict goes
        by feature name, and a feature that it leaves out gets a line. None gives a curve, in the
        direction that fits best, to each feature with more than two values.
    shrink : bool or float
        Whether to draw in the curves' ends, as in `IsoModel.fit`.
    smooth : bool or "auto"
        False gives step functions, True splines, and "auto" penalised splines.
    family : str
        As in `isoreg`, such as "gaussian", "poisson" or "gamma".

    Attributes
    ----------
    results_ : IsoResults
        The full result, with its summary and plots. An array's features are named x0, x1, ...
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.

    Examples
    --------
    >>> from isomodels.sklearn import IsoRegressor
    >>> X, y = [[10], [20], [30], [40]], [1, 3, 2, 6]
    >>> IsoRegressor([1], shrink=False).fit(X, y).predict([[25], [40]]).round(6).tolist()
    [2.5, 6.0]
    """

    def __init__(
        self,
        monotonic_cst: Any = None,
        shrink: bool | float = True,
        smooth: bool | str = False,
        family: Any = "gaussian",
    ) -> None:
        self.monotonic_cst = monotonic_cst
        self.shrink = shrink
        self.smooth = smooth
        self.family = family

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        try:
            tags.target_tags.positive_only = resolve_family(self.family, {}).mean_range[0] == 0
        except (ValueError, TypeError):
            # scikit-learn reads the tags at any time, and only `fit` may refuse a parameter.
            return tags
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model, and return the estimator.

        Whole numbers in `sample_weight` count as repeated rows. Other weights are relative.
        """
        X, y = validate_data(self, X, y, dtype=_FLOATS, y_numeric=True)
        return self._fit(X, y, _frequencies(sample_weight, len(y)), family=self.family)

    def predict(self, X: Any) -> Floats:
        """Return the mean response of each row."""
        return self._predict(X, "mean")


class IsoClassifier(ClassifierMixin, _IsoEstimator):  # type: ignore[misc]
    """A model for two classes, whose effects on the link scale are monotone curves or lines.

    Features that are constant, or that add nothing to the others, are left out.

    Parameters
    ----------
    monotonic_cst, shrink, smooth
        As in `IsoRegressor`. The directions are those of the probability of ``classes_[1]``.
    link : {"logit", "probit", "cloglog"}
        The link of the binomial model.

    Attributes
    ----------
    classes_ : numpy.ndarray
        The two labels, in sorted order.
    results_, n_features_in_, feature_names_in_
        As in `IsoRegressor`.

    Examples
    --------
    >>> import isomodels as im
    >>> from isomodels.sklearn import IsoClassifier
    >>> mroz = im.datasets.load("mroz")
    >>> X = mroz[["exper", "kidslt6"]]
    >>> IsoClassifier({"exper": 1}).fit(X, mroz["inlf"]).predict_proba(X).shape
    (753, 2)
    """

    def __init__(
        self,
        monotonic_cst: Any = None,
        shrink: bool | float = True,
        smooth: bool | str = False,
        link: str = "logit",
    ) -> None:
        self.monotonic_cst = monotonic_cst
        self.shrink = shrink
        self.smooth = smooth
        self.link = link

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model, and return the estimator.

        Whole numbers in `sample_weight` count as repeated rows. Other weights are relative.
        """
        X, y = validate_data(self, X, y, dtype=_FLOATS)
        check_classification_targets(y)
        weight = _frequencies(sample_weight, len(y))
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported, and y holds {listed(classes.tolist())}. "
                "Wrap the estimator in OneVsRestClassifier."
            )
        if not np.ptp(codes[weight > 0]):
            raise ValueError("y holds only one class on the rows with weight, and needs two.")
        self.classes_ = classes
        return self._fit(X, codes.astype(float), weight, family="binomial", link=self.link)

    def decision_function(self, X: Any) -> Floats:
        """Return the linear predictor, measured from where the two classes are equally likely."""
        eta = self._predict(X, "linear")
        return eta - float(self.results_.model._design.family.link(np.array([0.5]))[0])

    def predict_proba(self, X: Any) -> Floats:
        """Return each row's probability of each class, in the order of `classes_`."""
        second = self._predict(X, "mean")
        return np.column_stack([1 - second, second])

    def predict(self, X: Any) -> Any:
        """Return the likelier class of each row."""
        scores = self.decision_function(X)
        if np.isnan(scores).any():
            raise ValueError(
                "Some rows have no likelier class, because infinite ends of the curves oppose each "
                "other there. Use shrink=True."
            )
        return self.classes_[(scores > 0).astype(np.intp)]
