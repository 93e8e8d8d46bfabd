"""The results of an additive model."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from isomodels._additive.fitted import Fitted
from isomodels._additive.habits import StatsmodelsHabits
from isomodels._additive.hypotheses.bootstrap import bootstrap_intervals
from isomodels._additive.hypotheses.empirical_likelihood import EmpiricalLikelihood
from isomodels._additive.hypotheses.likelihood_ratio import LikelihoodRatio
from isomodels._additive.hypotheses.terms import term_test
from isomodels._additive.prediction import Prediction
from isomodels._additive.summary import summary_content
from isomodels._bands.bands import Bands
from isomodels._bands.cutoffs import CALIBRATIONS
from isomodels._curves.curve import Curve
from isomodels._curves.mean import MeanCurve
from isomodels._curves.values import INTERPOLATIONS
from isomodels._frames.table import Table
from isomodels._inference.estimate import Estimate
from isomodels._inference.hypothesis import Outcome
from isomodels._inference.shrinkage import shrink_option
from isomodels._inference.wald import Test
from isomodels._options import check_choice, check_flag
from isomodels._results.base import RESAMPLING, Options, Results
from isomodels._results.effects import Effects
from isomodels._results.outcome import TestResult, titled
from isomodels._results.prediction import OUT_OF_BOUNDS
from isomodels._results.term_tests import TermTests
from isomodels._storage.archive import Record
from isomodels._types import Floats


class IsoResults(Results, TermTests, Effects, StatsmodelsHabits):
    """A fitted additive model, as `IsoModel.fit` returns it.

    Examples
    --------
    >>> import isomodels as im
    >>> im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
    <IsoResults: mpg ~ weight + iso(year)>
    """

    _KIND = "isoreg"
    _METHODS = ("wald", "lr", "el", "bootstrap")

    def __init__(self, model: Any, fitted: Fitted) -> None:
        super().__init__(model, fitted.design)
        self._fitted = fitted
        self._bands = Bands.of(fitted.estimate, fitted.design.terms, fitted.sample.points)

    @property
    def _coefficients(self) -> Floats:
        return self._fitted.coordinates.to_params @ self._fitted.estimate.coef

    def _covariance(self, rows: Floats) -> Floats:
        return self._fitted.estimate.cov.of(rows @ self._fitted.coordinates.to_params)

    def _obstacle(self, rows: Floats) -> str | None:
        return self._fitted.estimate.obstacle(rows @ self._fitted.coordinates.to_params)

    @property
    def _df(self) -> float | None:
        return self._fitted.estimate.df

    @property
    def _spreads(self) -> Floats:
        return self._fitted.coordinates.spreads

    def _refitting_test(self, method: str, rows: Floats, options: Options) -> Test:
        test = LikelihoodRatio if method == "lr" else EmpiricalLikelihood
        return test(self._fitted.estimate, rows @ self._fitted.coordinates.to_params, **options)

    def _bootstrap(self, rows: Floats, alpha: float, options: Options) -> Floats:
        fitted, rows = self._fitted, rows @ self._fitted.coordinates.to_params
        return bootstrap_intervals(fitted.estimate, fitted.sample, rows, alpha, **options)

    def _record(self) -> Record:
        estimate = self._fitted.estimate
        errors, arrays = estimate.errors.to_record()
        meta = {"errors": errors, "debias": estimate.debiased, "limits": self._fitted.limits}
        meta["shrink"] = shrink_option(estimate.fit.problem)
        if (scale := self._fitted.sample.family.scale_rule) is not None:
            meta["scale"] = scale
        if self._fitted.dispersion is not None:
            meta["dispersion"] = self._fitted.dispersion.choice
        arrays = {
            "params": self._coefficients,
            "bse": self.bse.to_numpy(),
            "fittedvalues": self.fittedvalues.to_numpy(),
            **arrays,
        }
        return meta, arrays

    @property
    def cov_type(self) -> str:
        """The kind of covariance behind the standard errors."""
        return self._fitted.estimate.errors.kind

    @cached_property
    def _curves(self) -> dict[str, Curve]:
        return {
            term.name: Curve(term, self._bands, term_index, self._fitted.level(term_index))
            for term_index, term in enumerate(self._design.terms)
        }

    def _mean_curve(self, curve: Curve, at: Any) -> MeanCurve:
        return MeanCurve.of(curve, self._design, at, self._fitted.coordinates.whiten)

    def _simulated_test(self, term_index: int, null: str, resampling: dict[str, int]) -> Outcome:
        sample, errors = self._fitted.sample, self._fitted.estimate.errors
        return term_test(sample, errors, term_index, null, **resampling)

    @property
    def _plotted(self) -> tuple[dict[str, Curve], Estimate]:
        return self._curves, self._fitted.estimate

    @property
    def terms(self) -> dict[str, Curve]:
        """The fitted curves, under names that leave the options out, such as ``"iso(w)"``."""
        return dict(self._curves)

    def lr_test(self, h: Any) -> TestResult:
        """Test a linear hypothesis about the coefficients by the likelihood ratio.

        Parameters
        ----------
        h : str, dict, array or (R, q)
            See `t_test`.

        Returns
        -------
        TestResult
            The statistic is twice the drop in log-likelihood, or F where the scale is estimated.

        Examples
        --------
        >>> import isomodels as im
        >>> formula = "inlf ~ kidslt6 + age + nwifeinc + iso(exper, link='logit')"
        >>> res = im.isoreg(formula, im.datasets.load("mroz")).fit()
        >>> round(res.lr_test("kidslt6 = 0").statistic, 2)
        52.81
        """
        return self._run_test("lr", self._restrictions(h), {})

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
            See `t_test`.
        score : {"orthogonal", "smooth", "blocks"}
            What is projected out of the columns: splines and then the fitted steps, the splines
            alone (as in the paper), or the steps alone.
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
            With one curve, the statistic is the rise in deviance, over the scale, when the model
            is refitted under the pin. With several, with ``by=`` or after debiasing, it is the
            least cutoff at which the interval from `get_prediction` holds the value.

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
            The mean; the linear predictor; or a column for each term, which add up to it.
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
        check_choice("which", which, ("mean", "linear", "terms"))
        check_choice("interpolation", interpolation, INTERPOLATIONS)
        check_choice("out_of_bounds", out_of_bounds, OUT_OF_BOUNDS)
        prediction = self._prediction(data, offset, exposure, need_offset=which != "terms")
        return prediction._predict(which, interpolation == "linear", out_of_bounds)

    def _prediction(
        self, data: Any, offset: Any, exposure: Any, need_offset: bool, weights: Any = None
    ) -> Prediction:
        if data is not None:
            rows = self._design.new_rows(
                data, offset=offset, exposure=exposure, need_offset=need_offset
            )
        elif offset is None and exposure is None:
            rows = self._design.own_rows
        else:
            raise ValueError("offset= and exposure= are for new rows. Pass data= too.")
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
        if isinstance(weights, str) and data is None:
            weights = self._design.align(weights, "weights").to_numpy()
        elif isinstance(weights, str):
            table = Table(data)
            weights = table.option(weights, "weights", table.rows).to_numpy()
        return self._prediction(data, offset, exposure, need_offset=True, weights=weights)

    def summary(
        self, alpha: float = 0.05, method: str = "wald", term_tests: bool = False, **options: Any
    ) -> Any:
        """Summarise the fit, the coefficients and the shape terms.

        Parameters
        ----------
        alpha, method
            As in `conf_int`. With "lr" or "el", the p-values are that test's too.
        term_tests : bool
            Whether each shape term's p-value for being flat should come from the simulated test
            of `test_term`, rather than from its quick score test.
        **options
            Those of `method`, and for the term tests `n_boot`, `seed` and `n_jobs`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has `as_html`, `as_latex` and `as_csv`.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> "iso(year)" in res.summary(method="el").as_text()
        True
        """
        check_flag("term_tests", term_tests)
        resampling = {name: options[name] for name in RESAMPLING if term_tests and name in options}
        if method != "bootstrap":
            options = {name: own for name, own in options.items() if name not in resampling}
        self._check_options(method, options, self._METHODS)
        tests = {name: self.test_term(name, **resampling) for name in self._curves if term_tests}
        return self._summarise(summary_content(self, self._curves, tests), alpha, method, options)
