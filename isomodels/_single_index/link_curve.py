"""The single-index model's link as a curve, and predictions with intervals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from isomodels._bands.cutoffs import CALIBRATIONS, each_of
from isomodels._curves.curve import Curve
from isomodels._design import Rows
from isomodels._errors import ReadableErrors
from isomodels._inference.hypothesis import two_sided
from isomodels._options import check_alpha, check_choice, check_flag
from isomodels._results.prediction import in_place
from isomodels._single_index.fitted import IndexFitted
from isomodels._single_index.solver.link import block_centres
from isomodels._types import Floats, Points


class LinkCurve(Curve):
    """The mean response as a function of the index, which is the columns times `params`.

    It is on the response's own scale, and isn't centred. Its intervals take the direction as
    given: they are for the mean among rows with that fitted index. For the mean at given values
    of the columns, use `get_prediction`.

    Examples
    --------
    >>> import isomodels as im
    >>> res = im.single_index("inlf ~ educ + exper + age", im.datasets.load("mroz")).fit()
    >>> res.link_function.conf_int([0, 5]).columns.tolist()
    ['estimate', 'lower', 'upper']
    """

    _on_response_scale = True

    def __init__(self, curve: Curve, slack: float) -> None:
        # `curve` is the isotonic regression on the index, whose rounding error is `slack`.
        super().__init__(curve._term, curve._bands, curve._term_index, curve._level)
        self._knots, self._slack = np.unique(curve._support.points.columns[0]), slack
        self._mean = self._estimate.fit.problem.family.mean

    def _headings(self, response: str) -> tuple[str, str]:
        return "Link function", response

    def _method(self, method: str | None) -> str:
        if method == "wald":
            raise ValueError(
                "The link has no Wald intervals, contrasts or simultaneous band, since they would "
                "leave out the error in the index. Use conf_int or get_prediction."
            )
        return super()._method(method)

    def _check_exp(self, exp: bool) -> None:
        check_flag("exp", exp)
        if exp:
            raise ValueError("The link is on the scale of the response already. Leave exp out.")

    def _snapped(self, points: Points) -> Points:
        """Put a fitted row's index back on its knot, lest rounding drop it to the step below."""
        values = points.columns[0]
        above = self._knots.take(self._knots.searchsorted(values - self._slack), mode="clip")
        return Points((np.where(np.abs(above - values) <= self._slack, above, values),))

    def _at(self, points: Points, *, interpolate: bool = False) -> Floats:
        if interpolate:
            levels = self._at(Points((self._knots,)))
            return np.asarray(np.interp(points.columns[0], self._knots, levels))
        return self._mean(super()._at(self._snapped(points)))

    def _limits(self, points: Points, *args: Any, **options: Any) -> Floats:
        return self._mean(super()._limits(self._snapped(points), *args, **options))


class IndexPrediction(ReadableErrors):
    """A fitted single-index model at some rows, as `get_prediction` returns it.

    Examples
    --------
    >>> import isomodels as im
    >>> res = im.single_index("mpg ~ weight + year", im.datasets.load("cars")).fit()
    >>> res.get_prediction({"weight": 3000, "year": [72, 80]})
    <Prediction for 2 rows>
    """

    def __init__(self, fitted: IndexFitted, curve: Curve, cov: Floats, rows: Rows) -> None:
        # `cov` is the covariance of the direction for the whitened columns.
        self._fitted, self._curve, self._cov, self._rows = fitted, curve, cov, rows

    def __repr__(self) -> str:
        return f"<Prediction for {len(self._rows.complete):,} rows>"

    def _direction_halves(self, alpha: float) -> Floats:
        """Return how far the link moves each way over the interval for each row's index."""
        fitted, link = self._fitted, self._fitted.link
        columns = fitted.predictor.whitened(self._rows.exog)
        variances = ((columns @ self._cov) * columns).sum(axis=1)
        half_widths = two_sided(alpha, None) * np.sqrt(np.maximum(variances, 0))
        index = columns @ link.direction
        lower_middle_upper = index[:, None] + np.outer(half_widths, [-1, 0, 1])
        heights = np.interp(lower_middle_upper, block_centres(link), link.levels)
        rises = np.diff(heights * fitted.data.y_unit)
        return np.where(np.isnan(half_widths)[:, None], np.nan, rises)

    def summary_frame(
        self, alpha: float = 0.05, joint: bool = False, *, calibration: str = "adaptive"
    ) -> pd.DataFrame:
        """Return the predicted means with their confidence intervals.

        They allow for the error in both the link and the coefficients.

        Parameters
        ----------
        alpha : float
            The significance level, so 0.05 gives 95% confidence.
        joint : bool
            Whether the intervals should hold for all the rows at once, by Bonferroni's rule.
        calibration : {"adaptive", "d"}
            As in the link's `conf_int`.

        Returns
        -------
        pandas.DataFrame
            Columns mean, mean_ci_lower and mean_ci_upper.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.single_index("mpg ~ weight + year", im.datasets.load("cars")).fit()
        >>> res.get_prediction({"weight": 3000, "year": [72, 80]}).summary_frame().shape
        (2, 3)
        """
        check_alpha(alpha)
        check_flag("joint", joint)
        check_choice("calibration", calibration, CALIBRATIONS)
        fitted, rows = self._fitted, self._rows
        if fitted.data.problem.clusters is not None:
            raise ValueError(
                "Intervals for a single-index prediction don't allow for clusters. Use predict for "
                "the means alone. The intervals of conf_int and get_margeff() do allow for them."
            )
        if joint:
            alpha = each_of(alpha, max(len(rows.exog), 1), independent=False)
        mean, index = (
            fitted.predictor.mean(rows.exog)[:, None],
            Points((rows.exog @ fitted.params,)),
        )
        link_halves = self._curve._limits(index, alpha, calibration=calibration) - mean
        limits = mean + np.hypot(link_halves, self._direction_halves(alpha)) * [-1, 1]
        numbers = np.hstack([mean, limits.clip(0, 1) if fitted.data.binary else limits])
        columns = ["mean", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(in_place(rows, numbers), rows.index, columns)
