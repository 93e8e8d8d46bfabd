"""The results of a Cox model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from isomodels._cox.baseline import Baseline
from isomodels._cox.fitted import Average, CoxFitted
from isomodels._cox.follow_up import Strata
from isomodels._cox.notes import notes
from isomodels._cox.prediction import KINDS, CoxPrediction, HazardRatioCurve, read_times, strata_of
from isomodels._cox.proportional import proportional_hazards
from isomodels._cox.statistics import CoxStatistics
from isomodels._curves.curve import Curve
from isomodels._curves.mean import MeanCurve
from isomodels._frames.table import Table
from isomodels._inference.hypothesis import Outcome
from isomodels._messages import listed
from isomodels._regression.refit import OtherCovariances
from isomodels._regression.results import RegressionResults
from isomodels._regression.summary import convergence_facts, fit_facts, likelihood_facts
from isomodels._results.layout import Content, count
from isomodels._results.prediction import check_predict_options
from isomodels._storage.codec import Tree
from isomodels._types import Floats, Ints
from isomodels._warn import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More survival curves than this would repeat their colours.
_MOST_CURVES = 10


class CoxResults(CoxStatistics, RegressionResults, OtherCovariances):
    """A fitted Cox model. Its coefficients and its curves are log hazard ratios.

    Examples
    --------
    >>> import isomodels as im
    >>> rows = {"time": [9, 7, 8, 3, 5, 2, 4, 1], "dose": [0, 0, 1, 1, 0, 2, 2, 1]}
    >>> im.cox("time ~ iso(dose)", rows).fit()
    <CoxResults: time ~ iso(dose)>
    """

    _KIND = "cox"
    _METHODS = ("wald", "lr")
    _STATISTICS = (*RegressionResults._STATISTICS, "llnull", "null_deviance")

    _fitted: CoxFitted

    @property
    def _fitted_name(self) -> str:
        return "log hazard ratio"

    def _mean_curve(self, curve: Curve, at: Any) -> MeanCurve:
        whiten, average = self._fitted.coordinates.whiten, self._fitted.average
        return HazardRatioCurve.of(curve, self._design, at, lambda exog: whiten(exog) - average.x)

    def _normal_residuals(self) -> tuple[str, Floats, Floats]:
        from isomodels._plots.residuals import quantile_residuals

        fitted = self._fitted
        eta = fitted.eta[fitted.live]
        rows = np.isfinite(eta)
        failed_by_then = -np.expm1(-fitted.expected[rows])
        # A censored row would have failed at some later time.
        up_to = np.where(fitted.sample.y[rows] > 0, failed_by_then, 1.0)
        return quantile_residuals(eta[rows], failed_by_then, up_to)

    def _simulated_test(self, term_index: int, null: str, resampling: dict[str, int]) -> Outcome:
        if (self._fitted.sample.weight != 1).any():
            raise ValueError(
                "A simulated test isn't valid in a Cox model with weights. Use method='score'."
            )
        return super()._simulated_test(term_index, null, resampling)

    def _outline(self) -> Tree:
        fitted = self._fitted
        return super()._outline() | {
            "average": {"x": fitted.average.x, "offset": fitted.average.offset},
            "baseline": fitted.baseline.to_tree(),
            "strata": fitted.strata and fitted.strata.to_tree(),
        }

    def _read_outline(self, outline: Tree) -> None:
        super()._read_outline(outline)
        stand_in: Any = self._fitted
        stand_in.average = Average(outline["average"]["x"], outline["average"]["offset"])
        stand_in.baseline = Baseline.from_tree(outline["baseline"])
        stand_in.strata = outline["strata"] and Strata.from_tree(outline["strata"])

    def _content(self) -> Content:
        fitted = self._fitted
        left = fit_facts(self, "Partial likelihood")
        right = [
            ("No. Events", count(fitted.sample.y.sum())),
            ("Ties", "Efron" if fitted.loss.efron else "Breslow"),
            *likelihood_facts(self),
            *convergence_facts(self),
        ]
        if fitted.strata is not None:
            left.append(("Strata", count(len(np.unique(fitted.loss.sets.spells.stratum)))))
        return Content("Cox Regression Results", left, right, [], notes(fitted))

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        interpolation: str = "step",
        out_of_bounds: str = "clip",
        *,
        offset: Any = None,
    ) -> Any:
        """Predict hazard ratios, against a row whose linear predictor is the sample's mean.

        Parameters
        ----------
        data : DataFrame or mapping, optional
            The rows; by default, the fitted ones. One with a missing value gets NaN.
        which : {"mean", "linear", "terms"}
            The hazard ratio, its log, or a column for each term's part in that log.
        interpolation, out_of_bounds, offset
            As in `IsoResults.predict`.

        Returns
        -------
        pandas.Series or pandas.DataFrame

        Examples
        --------
        >>> import isomodels as im
        >>> rows = {"time": [9, 7, 8, 3, 5, 2, 4, 1], "dose": [0, 0, 1, 1, 0, 2, 2, 1]}
        >>> im.cox("time ~ iso(dose)", rows).fit().predict({"dose": [0, 2]}).round(2).tolist()
        [0.45, 2.56]
        """
        check_predict_options(which, KINDS, interpolation, out_of_bounds)
        prediction = self.get_prediction(data, offset=offset)
        return prediction._predict(which, interpolation == "linear", out_of_bounds)

    def get_prediction(self, data: Any = None, *, offset: Any = None) -> CoxPrediction:
        """Return hazard ratios whose `summary_frame` has confidence intervals.

        Parameters
        ----------
        data, offset
            As in `predict`.

        Examples
        --------
        >>> import isomodels as im
        >>> rows = {"time": [9, 7, 8, 3, 5, 2, 4, 1], "dose": [0, 0, 1, 1, 0, 2, 2, 1]}
        >>> im.cox("time ~ iso(dose)", rows).fit().get_prediction().summary_frame().shape
        (8, 3)
        """
        rows = self._rows_to_predict(data, offset=offset)
        return CoxPrediction(self._fitted, self._bands, self._curves, rows, data is None)

    def _table(self, data: Any) -> Table:
        return self._design.spec.table_of(data)

    def _strata(self, data: Any, strata: Any) -> Ints:
        if data is not None:
            return strata_of(self._fitted, self._table(data), strata)
        if strata is not None:
            raise ValueError("strata= is for new rows. Pass data too, or leave it out.")
        codes = self._fitted.follow_up.spells.stratum
        return np.where(np.isnan(self._fitted.baseline.ends[codes]), -1, codes)

    def survival(
        self, data: Any, times: Any, *, strata: Any = None, offset: Any = None
    ) -> pd.DataFrame:
        """Return the chance that each row is still free of the event after each time.

        The baseline hazard follows the fit's own rule for ties. A curve stays level after its
        stratum's last event, so it says nothing of times past the end of follow-up.

        Parameters
        ----------
        data : DataFrame or mapping
            The rows, or None for the fitted ones. One with a missing value gets NaN.
        times : float or array_like
            In the units of the response.
        strata, offset : optional
            The rows' strata and offsets, unless `data` has the columns that the model names.

        Returns
        -------
        pandas.DataFrame
            A row for each row of `data`, and a column for each time.

        Examples
        --------
        >>> import isomodels as im
        >>> rows = {"time": [9, 7, 8, 3, 5, 2, 4, 1], "dose": [0, 0, 1, 1, 0, 2, 2, 1]}
        >>> im.cox("time ~ iso(dose)", rows).fit().survival({"dose": [0, 2]}, [2, 5]).round(2)
              2     5
        0  0.91  0.65
        1  0.58  0.08
        """
        prediction = self.get_prediction(data, offset=offset)
        chances = prediction._survival(self._strata(data, strata), read_times(times))
        return pd.DataFrame(chances, prediction._rows.index, np.atleast_1d(times))

    def plot_survival(
        self, data: Any, ax: Any = None, *, strata: Any = None, offset: Any = None
    ) -> Figure:
        """Draw the survival curve of each of a few rows, up to the end of its stratum's follow-up.

        The legend shows the rows' labels if they are text, and else the columns that differ.

        Parameters
        ----------
        data, strata, offset
            As in `survival`, for at most ten rows.
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import isomodels as im
        >>> rows = {"time": [9, 7, 8, 3, 5, 2, 4, 1], "dose": [0, 0, 1, 1, 0, 2, 2, 1]}
        >>> figure = im.cox("time ~ iso(dose)", rows).fit().plot_survival({"dose": [0, 2]})
        >>> [line.get_label() for line in figure.axes[0].lines]
        ['dose = 0', 'dose = 2']
        """
        from isomodels._cox.picture import survival_panel
        from isomodels._plots import plot_panels

        if data is None or not 0 < len((table := self._table(data)).rows) <= _MOST_CURVES:
            raise ValueError(
                f"plot_survival draws a curve for each row of data, and takes 1 to {_MOST_CURVES} "
                "rows. Pass a few that differ in what you want to compare."
            )
        prediction = self.get_prediction(data, offset=offset)
        return plot_panels([survival_panel(prediction, table, self._strata(data, strata))], ax)

    def ph_test(self) -> pd.DataFrame:
        """Test, for each term, that its hazard ratios stay the same over time.

        This is the score test of Grambsch and Therneau (1994), on the Kaplan-Meier scale of time,
        under the fit's own covariance. A curve is tested as one column: whether all of it grows
        or fades with time. With no curve, this is the usual test.

        Curves make the test reject too often in a small sample, because their steps follow some
        of the noise. In simulations with two curves, a test at the 5% level rejected about 10% of
        true hypotheses at 200 rows, and about 6% at 1,000 rows. With ``smooth=True`` in the terms,
        it rejected about 6% at 200 rows.

        Returns
        -------
        pandas.DataFrame
            A row for each term, with columns statistic, df and pvalue.

        Examples
        --------
        >>> import isomodels as im
        >>> rows = {"time": [9, 7, 8, 3, 5, 2, 4, 1], "dose": [0, 0, 1, 1, 0, 2, 2, 1]}
        >>> im.cox("time ~ iso(dose)", rows).fit().ph_test().index.tolist()
        ['iso(dose)']
        """
        tests = proportional_hazards(self._fitted)
        if failed := [name for name, test in tests.items() if np.isnan(test.statistic)]:
            warn(
                f"The test is NaN for {listed(failed, spell=str)}, because too few event times, or "
                "too few clusters, bear on it.",
                "EstimationWarning",
            )
        table = [(test.statistic, test.df_num, test.pvalue) for test in tests.values()]
        return pd.DataFrame(table, list(tests), ["statistic", "df", "pvalue"])
