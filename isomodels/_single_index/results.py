"""The results of a single-index model: the fit, its predictions and its summary."""

from __future__ import annotations

from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from isomodels._inference.estimate import Estimate
from isomodels._results.layout import Content, number
from isomodels._results.margins import Margins
from isomodels._results.prediction import check_predict_options, in_place
from isomodels._single_index.fitted import IndexFitted
from isomodels._single_index.hypotheses import IndexTests
from isomodels._single_index.inference.bootstrap import bootstrap_directions
from isomodels._single_index.inference.margins import average_gradient
from isomodels._single_index.link_curve import IndexPrediction, LinkCurve
from isomodels._single_index.notes import METHODS, NO_LIMIT_LAW, notes
from isomodels._single_index.saving import outline_tree, read_outline, solution_tree
from isomodels._storage.archive import Record
from isomodels._storage.codec import Tree
from isomodels._warn import warn


class SingleIndexResults(IndexTests):
    """A fitted single-index model, as `SingleIndexModel.fit` returns it.

    `params` have unit length, and so depend on the columns' units. `tvalues`, `pvalues` and any
    Wald test of a restriction to zero use a scale that doesn't, so `tvalues` are not
    ``params / bse``.

    Examples
    --------
    >>> import isomodels as im
    >>> res = im.single_index("mpg ~ weight + year", im.datasets.load("cars")).fit()
    >>> round(float(res.params @ res.params), 6)
    1.0
    """

    _KIND = "single_index"
    _STATISTICS = (
        *("converged", "n_iter", "cov_type", "nobs", "df_model", "df_resid"),
        *("ssr", "deviance", "scale", "rsquared", "rsquared_adj"),
    )

    def __init__(self, model: Any, fitted: IndexFitted) -> None:
        super().__init__(model, fitted.data.design)
        self._fitted = fitted

    @property
    def converged(self) -> bool:
        """Whether the search reached a zero crossing of the score or, for "ls", a local minimum."""
        return self._fitted.converged

    @property
    def n_iter(self) -> int:
        """The number of steps that the search took."""
        return self._fitted.n_iter

    @property
    def cov_type(self) -> str | None:
        """Where the standard errors come from; None for "ls", which has none."""
        return self._fitted.options.cov_type

    @property
    def nobs(self) -> float:
        """The number of fitted rows that have weight."""
        return float(len(self._fitted.link.index))

    @property
    def df_model(self) -> float:
        """The number of coefficients minus one, plus the number of the link's steps."""
        return float(len(self._names) + len(self._fitted.link.levels) - 2)

    @property
    def df_resid(self) -> float:
        """The number of rows, minus `df_model`, minus one for the link's height."""
        return float(self._fitted.df_resid)

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        data = self._fitted.data
        return self._fitted.link.ssr * data.weight_unit * data.y_unit * data.y_unit

    @property
    def deviance(self) -> float:
        """The same as `ssr`."""
        return self.ssr

    @property
    def scale(self) -> float:
        """The residual variance, `ssr` over `df_resid`."""
        return self.ssr / self.df_resid if self.df_resid else np.nan

    @property
    def rsquared(self) -> float:
        """The share of the response's weighted variance that the fit explains."""
        sample = self._fitted.data.problem.sample
        centred = sample.y - np.average(sample.y, weights=sample.weight)
        return 1 - self._fitted.link.ssr / float(sample.weight @ centred**2)

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for `df_model`."""
        return 1 - (1 - self.rsquared) * (self.nobs - 1) / (self.df_resid or np.nan)

    @property
    def fittedvalues(self) -> pd.Series[float]:
        """The fitted means, under the data's index."""
        return pd.Series(self._fitted.fitted_values, self._design.index, dtype=float, copy=True)

    @property
    def resid(self) -> pd.Series[float]:
        """The response minus `fittedvalues`."""
        return pd.Series(self._design.endog - self._fitted.fitted_values, self._design.index)

    def _check_exp(self, exp: bool) -> None:
        if exp:
            raise ValueError(
                "A single-index model's coefficients are not log ratios. Leave exp out."
            )

    @cached_property
    def link_function(self) -> LinkCurve:
        """The fitted link: a curve from the index, the columns times `params`, to the mean."""
        curve: LinkCurve = self.model._link_curve(self._fitted)
        return curve

    @property
    def _plotted(self) -> tuple[dict[str, LinkCurve], Estimate]:
        return {"link": self.link_function}, self.link_function._estimate

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        interpolation: str = "step",
        out_of_bounds: str = "clip",
    ) -> pd.Series[float]:
        """Return the mean response, or the index, for some rows.

        Parameters
        ----------
        data : DataFrame, mapping or array, optional
            New rows; by default, the fitted ones. A row that lacks a value gets NaN.
        which : {"mean", "linear"}
            "linear" is the index: the columns times `params`.
        interpolation : {"step", "linear"}
            How the link is filled in between two fitted values of the index.
        out_of_bounds : {"clip", "nan", "raise"}
            What the mean is where the index lies beyond those of the fitted rows.

        Returns
        -------
        pandas.Series

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.single_index("inlf ~ educ + exper + age", im.datasets.load("mroz")).fit()
        >>> chance = res.predict({"educ": [12, 16], "exper": [2, 15], "age": [50, 35]})
        >>> (chance > 0.5).tolist()
        [False, True]
        """
        check_predict_options(which, ("mean", "linear"), interpolation, out_of_bounds)
        fitted = self._fitted
        rows = fitted.rows(data)
        if which == "linear":
            values = rows.exog @ fitted.params
        else:
            values = fitted.predictor.mean(rows.exog, interpolate=interpolation == "linear")
            if out_of_bounds != "clip" and (outside := fitted.predictor.outside(rows.exog)).size:
                if out_of_bounds == "raise":
                    raise ValueError(
                        f"The index of {outside.size:,} of the rows lies outside the fitted range. "
                        "Use out_of_bounds='clip' or 'nan'."
                    )
                values[outside] = np.nan
        return pd.Series(in_place(rows, values), rows.index)

    def get_prediction(self, data: Any = None) -> IndexPrediction:
        """Return predictions whose `summary_frame` has confidence intervals.

        Parameters
        ----------
        data : DataFrame, mapping or array, optional
            As in `predict`.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.single_index("mpg ~ weight + year", im.datasets.load("cars")).fit()
        >>> res.get_prediction({"weight": 3000, "year": 80}).summary_frame().columns.tolist()
        ['mean', 'mean_ci_lower', 'mean_ci_upper']
        """
        rows = self._fitted.rows(data)
        return IndexPrediction(self._fitted, self.link_function, self._direction_cov, rows)

    def get_margeff(self) -> Margins:
        """Return how much the mean response changes, on average, for a unit of each column.

        These effects are in the response's units, so they compare with a logit's marginal effects
        or a linear model's slopes. A dummy is treated as continuous, as statsmodels does by
        default. The errors come from the bootstrap, whatever `cov_type` is. A column that `fit`
        warned of as too strong has a NaN effect.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.single_index("inlf ~ educ + exper + age", im.datasets.load("mroz")).fit()
        >>> res.get_margeff().summary_frame()["dy/dx"].round(2).to_dict()
        {'educ': 0.03, 'exper': 0.02, 'age': -0.01}
        """
        fitted, options = self._fitted, self._fitted.options
        problem, estimator = fitted.data.problem, fitted.estimator
        to_effects = fitted.data.y_unit * problem.sign * problem.to_coefficients
        gradient = average_gradient(problem.sample, fitted.link.direction, estimator.strong)
        effects = to_effects @ gradient
        cov = np.full((len(effects), len(effects)), np.nan)
        if options.cov_type is None:
            warn(NO_LIMIT_LAW, "EstimationWarning")
        elif fitted.effects_determined:
            resampling = {"n_boot": options.n_boot, "seed": options.seed, "n_jobs": options.n_jobs}
            draws = bootstrap_directions(
                problem, fitted.link, estimator, gradients=True, **resampling
            )
            if len(draws) > 1:
                cov = np.cov(draws @ to_effects.T, rowvar=False)
        parting = fitted.parting_columns
        effects[parting] = cov[parting] = cov[:, parting] = np.nan
        return Margins(self._design.endog_name, self._names, effects, cov, self._df)

    def summary(self, alpha: float = 0.05, method: str = "wald", **options: Any) -> Any:
        """Return the fit, the table of coefficients, and notes on whatever needs care.

        Parameters
        ----------
        alpha, method, **options
            As in `conf_int`. With "el", the statistics and p-values are that test's too.

        Returns
        -------
        statsmodels.iolib.summary.Summary

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.single_index("mpg ~ weight + year", im.datasets.load("cars")).fit()
        >>> "Single-Index" in str(res.summary())
        True
        """
        return self._summarise(self._summary_content(method), alpha, method, options)

    def _summary_content(self, method: str = "wald") -> Content:
        fitted, chosen = self._fitted, self._fitted.options
        errors = chosen.cov_type or "none"
        if errors == "bootstrap":
            errors += f" ({chosen.n_boot})"
        left = [
            ("Method", METHODS[chosen.method] + ", debiased" * chosen.debias),
            ("Link", "increasing" if fitted.data.problem.sign > 0 else "decreasing"),
            ("Converged", str(self.converged)),
            ("Covariance Type", errors),
        ]
        right = [
            ("No. Observations", f"{self.nobs:.0f}"),
            ("Df Residuals", f"{self.df_resid:.0f}"),
            ("Df Model", f"{self.df_model:.0f}"),
            ("Link Levels", str(len(fitted.link.levels))),
            ("R-squared", number(self.rsquared)),
            ("Adj. R-squared", number(self.rsquared_adj)),
        ]
        return Content("Monotone Single-Index Results", left, right, notes=notes(fitted, method))

    def _record(self) -> Record:
        fitted = self._fitted
        meta = {
            "increasing": fitted.data.problem.sign > 0,
            "options": asdict(fitted.options),
            "converged": bool(fitted.converged),
            "n_iter": fitted.n_iter,
        }
        arrays: dict[str, Any] = {"params": fitted.params, "fittedvalues": fitted.fitted_values}
        if fitted.strong_columns:
            meta["strong_columns"] = list(fitted.strong_columns)
        if (clusters := fitted.data.problem.clusters) is not None:
            arrays["groups"] = clusters.astype(np.int64)
        return meta, arrays

    def _solution(self) -> Tree:
        # The bootstrap is slow, so only one that has been run is saved.
        return solution_tree(self._fitted, vars(self).get("_draws"))

    def _outline(self) -> Tree:
        resamples = self._fitted.options.cov_type == "bootstrap"
        errors = {"draws": self._draws} if resamples else {"covariance": self._direction_cov}
        return outline_tree(self._fitted) | errors

    def _read_outline(self, outline: Tree) -> None:
        self._fitted = read_outline(outline, self._design)
        self.model._data = self._fitted.data
        if "draws" in outline:
            self._draws = outline["draws"]
        else:
            self._direction_cov = outline["covariance"]
