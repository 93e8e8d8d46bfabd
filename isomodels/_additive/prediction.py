"""Predictions of an additive model, their intervals, and tests of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from isomodels._bands.bands import Bands
from isomodels._bands.cutoffs import CALIBRATIONS, each_of
from isomodels._bands.point_test import point_test
from isomodels._curves.curve import Curve
from isomodels._design import Rows
from isomodels._frames.columns import Series, floats, kind_of
from isomodels._inference.hypothesis import Outcome, two_sided
from isomodels._inference.validity import require
from isomodels._options import as_floats, check_alpha, check_choice, check_flag
from isomodels._regression.fitted import Fitted
from isomodels._regression.prediction import PredictedRows
from isomodels._results.prediction import in_place
from isomodels._types import Floats


class Prediction(PredictedRows):
    """The fitted model at some rows, as `get_prediction` returns it.

    Examples
    --------
    >>> import isomodels as im
    >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
    >>> res.get_prediction({"weight": 3000, "year": [72, 80]})
    <Prediction for 2 rows>
    """

    def __init__(
        self,
        fitted: Fitted,
        bands: Bands,
        curves: Mapping[str, Curve],
        rows: Rows,
        own: bool,
        weights: Series | None = None,
    ) -> None:
        super().__init__(fitted, bands, curves, rows, own)
        # The precision weights of new observations on these rows.
        self._weights = self._read_weights(weights)

    def _read_weights(self, weights: Series | None) -> Floats | None:
        design, complete = self._fitted.design, self._rows.complete
        if weights is None:
            return design.weights if self._own else None
        if not design.family.least_squares:
            raise ValueError("weights= is for the limits of a Gaussian observation. Leave it out.")
        if kind_of(weights) not in ("number", "boolean") or (floats(weights) < 0).any():
            raise ValueError(
                "weights must be numbers, and cannot be negative. Give each row's precision, as in "
                "the fit."
            )
        return floats(weights)[complete]

    def _require_limits(self) -> None:
        """Refuse intervals for a mean in a fit that has them only for differences."""
        require("prediction", self._fitted.estimate, ())

    def _test(self, value: Any, which: str, calibration: str) -> Outcome:
        estimate, family = self._fitted.estimate, self._fitted.sample.family
        if not estimate.fit.problem.cones:
            raise ValueError("lr_test_point needs a shape term. Use lr_test for coefficients.")
        require("point_test", estimate)
        if not (len(self._x) and self._rows.complete.all()):
            raise ValueError("at must give every variable a value, with none missing.")
        values = np.atleast_1d(as_floats(value))
        if values.shape not in ((1,), (len(self._x),)):
            raise ValueError(f"value must be one number, or one for each of {len(self._x)} points.")
        low, high = family.mean_range if which == "mean" else (-np.inf, np.inf)
        if not ((values > low) & (values < high)).all():
            raise ValueError(f"value must lie strictly between {low} and {high}; got {value!r}.")
        eta = family.link(values) if which == "mean" else values
        return point_test(self._bands.ratio, self._targets, eta - self._offset, calibration)

    @property
    def predicted_mean(self) -> Floats:
        """The predicted means, as an array."""
        return in_place(self._rows, self._fitted.sample.family.mean(self._eta()))

    @property
    def se_mean(self) -> Floats:
        """The standard errors of the predicted means, by the delta method.

        In a model with curves, they are widened like the ``std_error`` of `Curve.contrast`. They
        are infinite beyond the data and on an infinite end. The intervals are not symmetric, so
        take them from `conf_int`.
        """
        self._require_limits()
        self._bands.choose("wald", range(len(self._curves)))
        eta, seen = self._eta(), self._seen
        errors = np.full(len(eta), np.nan)
        errors[seen] = self._bands.wald(self._targets.take(np.flatnonzero(seen)), 0.05).std_error
        finite = np.isfinite(eta) & np.isfinite(errors)
        errors[finite] *= self._fitted.sample.family.mean_slopes(eta[finite])[0]
        errors[np.isinf(eta)] = np.inf
        return in_place(self._rows, errors)

    def conf_int(
        self, obs: bool = False, alpha: float = 0.05, *, method: str | None = None
    ) -> Floats:
        """Return the limits of `summary_frame` as an array, with a row of two for each prediction.

        Parameters
        ----------
        obs : bool
            Whether they are for a new observation in a Gaussian model, rather than for the mean.
        alpha, method
            As in `summary_frame`. Beside a step curve, "wald" is far quicker for many rows.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.get_prediction({"weight": 3000, "year": [72, 80]}).conf_int(obs=True).shape
        (2, 2)
        """
        check_flag("obs", obs)
        if obs and not self._fitted.design.family.least_squares:
            raise ValueError("Only a Gaussian model has limits for an observation. Use obs=False.")
        kind = "obs" if obs else "mean"
        frame = self.summary_frame(alpha, method=method)
        return frame[[f"{kind}_ci_lower", f"{kind}_ci_upper"]].to_numpy(copy=True)

    def summary_frame(
        self,
        alpha: float = 0.05,
        joint: bool = False,
        *,
        calibration: str = "adaptive",
        method: str | None = None,
    ) -> pd.DataFrame:
        """Return the predicted means with their confidence intervals.

        Parameters
        ----------
        alpha : float
            The significance level, so 0.05 gives 95% confidence.
        joint : bool
            Whether the intervals should hold for all the rows at once.
        calibration : {"adaptive", "d"}
            As in `lr_test_point`.
        method : {"lr", "wald"}, optional
            The default is "lr" where that is valid, and "wald" elsewhere. "lr" can take several
            fits for each row. "wald" is quick for any number of rows, and is valid with every kind
            of standard error.

        Returns
        -------
        pandas.DataFrame
            Columns mean, mean_ci_lower and mean_ci_upper. A Gaussian model also has obs_ci_lower
            and obs_ci_upper, for a new observation with a normal error and, on new rows, weight 1
            unless `get_prediction` was given weights.
            Its ``attrs["method"]`` names the method.

        Examples
        --------
        >>> import isomodels as im
        >>> formula = "inlf ~ kidslt6 + age + nwifeinc + iso(exper, link='logit')"
        >>> res = im.isoreg(formula, im.datasets.load("mroz")).fit()
        >>> at = {"kidslt6": 0, "age": 40, "nwifeinc": 20, "exper": 10.5}
        >>> res.get_prediction(at).summary_frame(calibration="d").round(2)
           mean  mean_ci_lower  mean_ci_upper
        0   0.7           0.65           0.88
        """
        check_alpha(alpha)
        check_flag("joint", joint)
        check_choice("calibration", calibration, CALIBRATIONS)
        check_choice("method", method, (None, "lr", "wald"))
        fitted, estimate = self._fitted, self._fitted.estimate
        self._require_limits()
        method = self._bands.choose(method, range(len(self._curves)))
        eta = self._eta()
        seen = self._seen
        targets, limits = self._targets.take(np.flatnonzero(seen)), np.full((len(eta), 2), np.nan)
        limits[seen] = self._bands.limits(
            targets, alpha, method, joint=joint, calibration=calibration
        )
        limits += self._offset[:, None]
        numbers = fitted.sample.family.mean(np.column_stack([eta, limits]))
        columns = ["mean", "mean_ci_lower", "mean_ci_upper"]
        if fitted.design.family.least_squares:
            each = each_of(alpha, max(len(eta), 1), independent=False) if joint else alpha
            weights = self._weights
            with np.errstate(divide="ignore", invalid="ignore"):
                noise = estimate.reported.scale / (
                    np.ones(len(eta)) if weights is None else weights
                )
            half = two_sided(each, estimate.df) * np.sqrt(noise)
            halves = np.hypot(limits - eta[:, None], half[:, None])
            numbers = np.hstack([numbers, eta[:, None] + halves * [-1, 1]])
            columns += ["obs_ci_lower", "obs_ci_upper"]
        frame = pd.DataFrame(in_place(self._rows, numbers), self._rows.index, columns)
        frame.attrs["method"] = method
        return frame
