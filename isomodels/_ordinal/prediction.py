"""Predictions of an ordinal model, and their intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from isomodels._bands.bands import Bands
from isomodels._curves.curve import Curve
from isomodels._design import Rows
from isomodels._options import check_alpha, check_choice, check_flag
from isomodels._ordinal.chances import chances_of_levels
from isomodels._ordinal.cumulative import Exceedances
from isomodels._ordinal.fitted import OrdinalFitted
from isomodels._regression.prediction import PredictedRows
from isomodels._results.prediction import in_place

KINDS = ("prob", "cumprob", "mean", "linear", "terms")
_COLUMNS = ["mean", "mean_ci_lower", "mean_ci_upper"]


class OrdinalPrediction(PredictedRows):
    """The fitted ordinal model at some rows, as `get_prediction` returns it.

    Examples
    --------
    >>> import isomodels as im
    >>> res = im.ordinal("PID ~ age + iso(selfLR)", im.datasets.load("anes96")).fit()
    >>> res.get_prediction({"age": 40, "selfLR": [2, 6]})
    <Prediction for 2 rows>
    """

    _fitted: OrdinalFitted

    def __init__(
        self,
        fitted: OrdinalFitted,
        bands: Bands,
        curves: Mapping[str, Curve],
        rows: Rows,
        own: bool,
        exceedances: Exceedances,
    ) -> None:
        super().__init__(fitted, bands, curves, rows, own)
        self._exceedances = exceedances

    def _levels(self) -> pd.Index[Any]:
        labels, name = self._fitted.thresholds.labels, self._fitted.design.endog_name
        levels: pd.Index[Any] = pd.Index(list(labels), name=name, tupleize_cols=False)
        return levels

    def _predict(self, which: str, interpolate: bool, out_of_bounds: str) -> Any:
        if which == "terms":
            return super()._predict(which, interpolate, out_of_bounds)
        fitted, rows, exceedances = self._fitted, self._rows, self._exceedances
        eta = np.where(self._outside(out_of_bounds), np.nan, self._eta(interpolate))
        if which == "linear":
            return pd.Series(in_place(rows, eta - fitted.thresholds.level), rows.index)
        if which == "mean":
            return pd.Series(in_place(rows, exceedances.mean_level(exceedances(eta))), rows.index)
        chances = chances_of_levels(fitted.loss.latent, fitted.thresholds.values, eta)
        if which == "cumprob":
            chances = chances.cumsum(axis=1).clip(max=1)
        return pd.DataFrame(in_place(rows, chances), rows.index, self._levels())

    def summary_frame(
        self, alpha: float = 0.05, joint: bool = False, *, which: str = "cumprob"
    ) -> pd.DataFrame:
        """Return the predictions with their Wald intervals.

        Parameters
        ----------
        alpha : float
            The significance level, so 0.05 gives 95% confidence.
        joint : bool
            Whether each level's intervals should hold for all the rows at once.
        which : {"cumprob", "mean"}
            The probability of each level or a lower one, or the mean level, as in `predict`.

        Returns
        -------
        pandas.DataFrame
            Columns mean, mean_ci_lower and mean_ci_upper. With "cumprob" the index also has the
            level, for each level but the highest.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.ordinal("PID ~ iso(selfLR)", im.datasets.load("anes96")).fit()
        >>> res.get_prediction({"selfLR": [4]}).summary_frame().index[:3].tolist()
        [(0, 0), (0, 1), (0, 2)]
        """
        check_alpha(alpha)
        check_flag("joint", joint)
        check_choice("which", which, ("cumprob", "mean"))
        method = self._bands.choose(None if self._curves else "wald", range(len(self._curves)))
        exceedances, seen, index = self._exceedances, self._seen, self._rows.index
        above = exceedances(self._eta())
        numbers = np.full((*above.shape, 3), np.nan)
        numbers[..., 0] = above
        targets = self._targets.take(np.flatnonzero(seen))
        numbers[seen, :, 1:] = exceedances.limits(targets, alpha, joint=joint)
        if which == "mean":
            table = in_place(self._rows, exceedances.mean_level(numbers))
        else:
            table = in_place(self._rows, 1 - numbers[..., [0, 2, 1]]).reshape(-1, 3)
            index = pd.MultiIndex.from_product([index.to_flat_index(), self._levels()[:-1]])
        frame = pd.DataFrame(table, index, _COLUMNS)
        frame.attrs["method"] = method
        return frame
