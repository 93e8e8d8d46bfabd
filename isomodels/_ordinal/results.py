"""The results of an ordinal model."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd

from isomodels._curves.curve import Curve
from isomodels._design.slopes import warn_of_shared_variables
from isomodels._options import check_flag
from isomodels._ordinal.cumulative import Exceedances, MeanLevel
from isomodels._ordinal.fitted import OrdinalFitted
from isomodels._ordinal.margins import level_margins
from isomodels._ordinal.notes import notes, threshold_rows
from isomodels._ordinal.prediction import KINDS, OrdinalPrediction
from isomodels._ordinal.statistics import OrdinalStatistics, tails
from isomodels._ordinal.thresholds import Thresholds
from isomodels._regression.comparison import Comparisons
from isomodels._regression.refit import OtherCovariances
from isomodels._regression.results import RegressionResults
from isomodels._regression.summary import convergence_facts, fit_facts, likelihood_facts
from isomodels._remains import Remains
from isomodels._results.layout import Content, number
from isomodels._results.margins import Margins
from isomodels._results.prediction import check_predict_options
from isomodels._storage.codec import Tree
from isomodels._types import Floats


class OrdinalResults(OrdinalStatistics, RegressionResults, Comparisons, OtherCovariances):
    """A fitted ordinal model. A positive effect makes higher levels more likely.

    Examples
    --------
    >>> import isomodels as im
    >>> im.ordinal("PID ~ age + iso(selfLR)", im.datasets.load("anes96")).fit()
    <OrdinalResults: PID ~ age + iso(selfLR)>
    """

    _KIND = "ordinal"
    _METHODS = ("wald", "lr")
    _STATISTICS = (*RegressionResults._STATISTICS, "deviance", "rsquared", "llnull", "thresholds")

    _fitted: OrdinalFitted

    @cached_property
    def _exceedances(self) -> Exceedances:
        return Exceedances(self._bands, self._fitted.thresholds, self._design.family)

    def _mean_curve(self, curve: Curve, at: Any) -> MeanLevel:
        return MeanLevel.along(super()._mean_curve(curve, at), self._exceedances)

    def _normal_residuals(self) -> tuple[str, Floats, Floats]:
        from isomodels._plots.residuals import observations, quantile_residuals

        fit, exceedances = self._fitted.estimate.fit, self._exceedances
        rows = observations(fit.problem.counts * fit.finite)
        below, above = tails(self._fitted, fit.problem.y[rows], fit.eta[rows])
        return quantile_residuals(
            exceedances.mean_level(exceedances(fit.eta[rows])), below, 1 - above
        )

    def _outline(self) -> Tree:
        return super()._outline() | {"thresholds": self._fitted.thresholds.to_tree()}

    def _read_outline(self, outline: Tree) -> None:
        super()._read_outline(outline)
        stand_in: Any = self._fitted
        stand_in.thresholds = Thresholds.from_tree(outline["thresholds"])
        stand_in.loss = Remains(latent=stand_in.design.family.latent)

    def _content(self) -> Content:
        left = [("Link", self._design.family.link_name), *fit_facts(self, "Max. likelihood")]
        right = [
            ("Levels", str(len(self._fitted.thresholds.labels))),
            ("Pseudo R-squared", number(self.rsquared)),
            *likelihood_facts(self),
            *convergence_facts(self),
        ]
        tables = [threshold_rows(self.thresholds)]
        return Content("Ordinal Regression Results", left, right, tables, notes(self._fitted))

    @property
    def thresholds(self) -> pd.DataFrame:
        """The thresholds, in the columns estimate and std_error.

        The row "a/b" is the threshold between those two levels, where the linear columns are zero
        and the curves are at their averages.
        """
        return self._fitted.thresholds.frame(self._fitted.threshold_errors)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each fitted row's probability of each level."""
        chances: pd.DataFrame = self.predict()
        return chances

    def predict(
        self,
        data: Any = None,
        which: str = "prob",
        interpolation: str = "step",
        out_of_bounds: str = "clip",
    ) -> Any:
        """Predict for new rows, or for the fitted ones.

        Parameters
        ----------
        data : DataFrame or mapping, optional
            The rows. One with a missing value gets NaN.
        which : {"prob", "cumprob", "mean", "linear", "terms"}
            The probability of each level; that of each level or a lower one; the mean level; eta,
            which is the sum of the terms; or a column for each term. In the mean, levels that
            aren't numbers count as 1, 2, 3 and so on.
        interpolation, out_of_bounds
            As in `IsoResults.predict`.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            Probabilities have a column for each level.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.ordinal("PID ~ age + iso(selfLR)", im.datasets.load("anes96")).fit()
        >>> res.predict({"age": 40, "selfLR": [2, 6]}).idxmax(axis=1).tolist()
        [0, 6]
        """
        check_predict_options(which, KINDS, interpolation, out_of_bounds)
        return self.get_prediction(data)._predict(which, interpolation == "linear", out_of_bounds)

    def get_prediction(self, data: Any = None) -> OrdinalPrediction:
        """Return predictions whose `summary_frame` has confidence intervals.

        Parameters
        ----------
        data : DataFrame or mapping, optional
            As in `predict`.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.ordinal("PID ~ age + iso(selfLR)", im.datasets.load("anes96")).fit()
        >>> res.get_prediction({"age": 40, "selfLR": [2, 6]}).summary_frame(which="mean").shape
        (2, 3)
        """
        rows = self._rows_to_predict(data)
        return OrdinalPrediction(
            self._fitted, self._bands, self._curves, rows, data is None, self._exceedances
        )

    def get_margeff(self, *, dummy: bool = False) -> Margins:
        """Return the average effect of each linear column on the probability of each level.

        A curve gets none, since a step function has no slope. Use `effects` for the curves.
        The average counts each row by its `freq_weights`, and takes no account of `weights`.

        Parameters
        ----------
        dummy : bool
            Whether a column of zeros and ones gets its change from 0 to 1, and not a derivative.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.ordinal("PID ~ educ + iso(selfLR)", im.datasets.load("anes96")).fit()
        >>> res.get_margeff().summary_frame().index[:2].tolist()
        ['educ: 0', 'educ: 1']
        """
        check_flag("dummy", dummy)
        warn_of_shared_variables(self._design, "compare the probabilities from predict")
        return level_margins(self._fitted, dummy=dummy)
