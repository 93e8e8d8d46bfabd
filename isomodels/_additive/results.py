"""The results of an additive model."""

from __future__ import annotations

from typing import Any

from isomodels._additive.habits import StatsmodelsHabits
from isomodels._additive.instruments.members import InstrumentTests
from isomodels._additive.instruments.summary import with_instruments
from isomodels._additive.prediction import Prediction
from isomodels._additive.summary import summary_content
from isomodels._bands.cutoffs import CALIBRATIONS
from isomodels._inference.wald import Test
from isomodels._options import check_choice
from isomodels._regression.hypotheses.empirical_likelihood import EmpiricalLikelihood
from isomodels._results.base import Options
from isomodels._results.layout import Content
from isomodels._results.outcome import TestResult, titled
from isomodels._results.prediction import check_predict_options
from isomodels._storage.archive import Record
from isomodels._types import Floats


class IsoResults(InstrumentTests, StatsmodelsHabits):
    """A fitted additive model, as `IsoModel.fit` returns it.

    Examples
    --------
    >>> import isomodels as im
    >>> im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
    <IsoResults: mpg ~ weight + iso(year)>
    """

    _KIND = "isoreg"
    _METHODS = ("wald", "lr", "el", "ar", "bootstrap")
    _STATISTICS = (
        *InstrumentTests._STATISTICS,
        *("deviance", "scale", "alpha", "ssr", "rsquared", "rsquared_adj", "pearson_chi2"),
        *("mse_resid", "centered_tss", "null_deviance", "llnull", "fvalue", "f_pvalue"),
        *("first_stage", "rsquared_within"),
    )

    def _refitting_test(self, method: str, rows: Floats, options: Options) -> Test:
        if method == "lr":
            return super()._refitting_test(method, rows, options)
        rows = rows @ self._fitted.coordinates.to_params
        return EmpiricalLikelihood(self._fitted.estimate, rows, **options)

    def _record(self) -> Record:
        meta, arrays = super()._record()
        if (scale := self._fitted.sample.family.scale_rule) is not None:
            meta["scale"] = scale
        if self._fitted.dispersion is not None:
            meta["dispersion"] = self._fitted.dispersion.choice
        return meta, {**arrays, "fittedvalues": self.fittedvalues.to_numpy()}

    def _content(self) -> Content:
        return with_instruments(summary_content(self), self)

    def el_test(
        self,
        h: Any,
        score: str = "orthogonal",
        calibration: str | None = None,
        profile: bool = False,
    ) -> TestResult:
        """Test a linear hypothesis by empirical likelihood (Cheng, Zhao and Li 2012).

        It holds its level when the columns are correlated with the curves' variables, and under
        unequal variances. Under ``cov_type="cluster"`` the scores are summed within clusters.

        Parameters
        ----------
        h : str, dict, array or (R, q)
            The hypothesis, such as ``"x1 = 0, x2 = 0"``. See `t_test`.
        score : {"orthogonal", "smooth", "blocks"}
            How the columns are adjusted for the curves. The default removes the most bias, by
            projecting out both splines and the fitted steps. "smooth" uses the splines alone, as
            the paper does, and "blocks" the steps alone.
        calibration : {"f", "chi2"}, optional
            The reference distribution. The default, F, allows for the degrees of freedom.
        profile : bool
            Whether to minimise over the other coefficients, as the paper does. It is far slower.

        Returns
        -------
        TestResult
            The statistic is the plain -2 log R, which is infinite outside the scores' convex hull.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("y ~ 1", {"y": [1, 2, 4, 7, 11]}).fit()
        >>> round(res.el_test("Intercept = 3").statistic, 4)
        2.0687
        """
        options = {"score": score, "calibration": calibration, "profile": profile}
        return self._run_test("el", self._restrictions(h), options)

    def lr_test_point(
        self,
        at: Any,
        value: Any,
        which: str = "mean",
        calibration: str = "adaptive",
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> TestResult:
        """Test the mean at a point (Banerjee, Mukherjee and Mishra 2009).

        Parameters
        ----------
        at : dict or DataFrame
            A value for each variable. Several points are tested jointly, by the most extreme.
        value : float or array_like
            The mean under the hypothesis: one for all the points, or one for each.
        which : {"mean", "linear"}
            Whether `value` is a mean, or is on the link scale.
        calibration : {"adaptive", "d"}
            "d" is the paper's Banerjee-Wellner cutoff. "adaptive" raises it for ties, for columns
            far from their centre, and near the ends of the curve.
        offset, exposure : array_like, optional
            As in `predict`.

        Returns
        -------
        TestResult
            With one curve, the model is fitted again with the mean held at `value`. The statistic
            is then the rise in deviance, divided by the scale. With several curves, with ``by=`` or
            after debiasing, it is the smallest critical value at which the interval from
            `get_prediction` holds `value`.

        Examples
        --------
        >>> import isomodels as im
        >>> formula = "inlf ~ kidslt6 + age + nwifeinc + iso(exper, link='logit')"
        >>> res = im.isoreg(formula, im.datasets.load("mroz")).fit()
        >>> at = {"kidslt6": 0, "age": 40, "nwifeinc": 20, "exper": 10.5}
        >>> round(res.lr_test_point(at, 0.6).statistic, 3)
        7.307
        """
        check_choice("which", which, ("mean", "linear"))
        check_choice("calibration", calibration, CALIBRATIONS)
        prediction = self.get_prediction(at, offset=offset, exposure=exposure)
        outcome = prediction._test(value, which, calibration)
        return titled("Likelihood-ratio test at a point", outcome)

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        interpolation: str = "step",
        out_of_bounds: str = "clip",
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> Any:
        """Predict for new rows, or for the fitted ones.

        Parameters
        ----------
        data : DataFrame or mapping, optional
            The rows. One with a missing value gets NaN.
        which : {"mean", "linear", "terms"}
            "linear" gives the linear predictor in place of the mean. "terms" splits the linear
            predictor into a column for each term.
        interpolation : {"step", "linear"}
            How a step function of one variable is filled in between its observed values.
        out_of_bounds : {"clip", "nan", "raise"}
            Beyond the fitted range, "clip" holds a monotone curve at its last value. A convex or
            concave one goes on at its last slope, since a flat end would break its shape.
        offset, exposure : str or array_like, optional
            For new rows of a model that has them, unless `data` holds their columns.

        Returns
        -------
        pandas.Series or pandas.DataFrame

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("y ~ iso(w)", {"w": [10, 20, 30, 40], "y": [1, 3, 2, 6]}).fit()
        >>> res.predict({"w": [5, 35]}, interpolation="linear").round(6).tolist()
        [1.0, 4.25]
        """
        check_predict_options(which, ("mean", "linear", "terms"), interpolation, out_of_bounds)
        prediction = self._prediction(data, offset, exposure, need_offset=which != "terms")
        return prediction._predict(which, interpolation == "linear", out_of_bounds)

    def _prediction(
        self, data: Any, offset: Any, exposure: Any, need_offset: bool, weights: Any = None
    ) -> Prediction:
        rows = self._rows_to_predict(
            data, need_offset=need_offset, offset=offset, exposure=exposure
        )
        return Prediction(
            self._fitted, self._bands, self._curves, rows, own=data is None, weights=weights
        )

    def get_prediction(
        self, data: Any = None, *, offset: Any = None, exposure: Any = None, weights: Any = None
    ) -> Prediction:
        """Return predictions whose `summary_frame` has confidence intervals.

        Parameters
        ----------
        data, offset, exposure
            As in `predict`.
        weights : str, float or array_like, optional
            In a Gaussian model, the precision of a new observation on each row.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.get_prediction({"weight": 3000, "year": [72, 80]}).summary_frame().shape
        (2, 5)
        """
        if weights is not None and data is None:
            weights = self._design.align(weights, "weights")
        elif weights is not None:
            table = self._design.spec.table_of(data)
            weights = table.option(weights, "weights", table.rows)
        return self._prediction(data, offset, exposure, need_offset=True, weights=weights)
