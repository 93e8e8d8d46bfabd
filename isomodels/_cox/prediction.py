"""Hazard ratios and survival curves for some rows."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from isomodels._cox.fitted import CoxFitted
from isomodels._cox.follow_up import strata_options
from isomodels._curves.mean import MeanCurve
from isomodels._curves.ratios import as_ratios
from isomodels._formula.values import value_of
from isomodels._frames.table import Table
from isomodels._inference.validity import require
from isomodels._messages import listed, shown
from isomodels._options import check_alpha, check_choice, check_flag
from isomodels._regression.prediction import PredictedRows
from isomodels._results.prediction import in_place
from isomodels._types import Floats, Ints
from isomodels._warn import warn

KINDS = ("mean", "linear", "terms")


class HazardRatioCurve(MeanCurve):
    """The hazard ratio along one curve, against the average row. Any offset is at its average."""

    def label(self, response: str) -> str:
        return "Hazard ratio, against the average row"

    def _as_means(self, eta: Floats) -> Floats:
        return as_ratios(eta)


class CoxPrediction(PredictedRows):
    """The fitted Cox model at some rows, as `get_prediction` returns it.

    Examples
    --------
    >>> import isomodels as im
    >>> rows = {"time": [9, 7, 8, 3, 5, 2, 4, 1], "dose": [0, 0, 1, 1, 0, 2, 2, 1]}
    >>> im.cox("time ~ iso(dose)", rows).fit().get_prediction({"dose": [0, 2]})
    <Prediction for 2 rows>
    """

    _fitted: CoxFitted

    @cached_property
    def _x(self) -> Floats:
        return self._fitted.coordinates.whiten(self._rows.exog) - self._fitted.average.x

    def _eta(self, interpolate: bool = False) -> Floats:
        if self._own and not interpolate:
            return self._fitted.eta
        return super()._eta(interpolate) - self._fitted.average.offset

    def _terms(self, interpolate: bool) -> dict[str, Floats]:
        """Return the terms, each measured from its average, so that they add up to the whole."""
        fitted, parts = self._fitted, super()._terms(interpolate)
        coordinates = fitted.coordinates
        params = coordinates.to_params @ fitted.estimate.coef
        shift = np.linalg.solve(coordinates.whitening[:, 1:].T, fitted.average.x[1:])
        at_average = (coordinates.origin + shift) * params
        for name, columns in fitted.design.linear_terms.items():
            parts[name] = parts[name] - at_average[list(columns)].sum()
        if "(offset)" in parts:
            parts["(offset)"] = parts["(offset)"] - fitted.average.offset
        return parts

    def summary_frame(
        self, alpha: float = 0.05, joint: bool = False, *, which: str = "mean"
    ) -> pd.DataFrame:
        """Return the hazard ratios against the average row, with their Wald intervals.

        Parameters
        ----------
        alpha : float
            The significance level, so 0.05 gives 95% confidence.
        joint : bool
            Whether the intervals should hold for all the rows at once.
        which : {"mean", "linear"}
            The hazard ratio, or its log.

        Returns
        -------
        pandas.DataFrame
            Columns mean, mean_ci_lower and mean_ci_upper.

        Examples
        --------
        >>> import isomodels as im
        >>> rows = {"time": [9, 7, 8, 3, 5, 2, 4, 1], "dose": [0, 0, 1, 1, 0, 2, 2, 1]}
        >>> res = im.cox("time ~ iso(dose)", rows).fit()
        >>> res.get_prediction({"dose": [0, 2]}).summary_frame().shape
        (2, 3)
        """
        check_alpha(alpha)
        check_flag("joint", joint)
        check_choice("which", which, KINDS[:2])
        require("prediction", self._bands.estimate)
        table, seen = np.full((len(self._offset), 3), np.nan), np.flatnonzero(self._seen)
        table[:, 0] = self._eta()
        table[seen, 1:] = self._bands.wald(self._targets.take(seen), alpha, joint=joint).limits
        table[:, 1:] += self._offset[:, None] - self._fitted.average.offset
        table = in_place(self._rows, as_ratios(table) if which == "mean" else table)
        return pd.DataFrame(table, self._rows.index, ["mean", "mean_ci_lower", "mean_ci_upper"])

    def _survival(self, strata: Ints, times: Floats) -> Floats:
        """Return each row's chance of outliving each time, given its stratum or else -1."""
        eta = in_place(self._rows, self._eta())
        known = (strata >= 0) & ~np.isnan(eta)
        chances = np.full((len(eta), len(times)), np.nan)
        chances[known] = self._fitted.baseline.survival(eta[known], strata[known], times)
        if n_open := np.count_nonzero(np.isnan(chances[known]).any(axis=1)):
            warn(
                f"Survival is NaN at some times for {n_open:,} of the rows. They lie beyond an "
                "infinite jump, where their hazard is known only against each other's. Use "
                "fit(shrink=True), which keeps the ends finite.",
                "EstimationWarning",
            )
        return chances


def read_times(times: Any) -> Floats:
    """Return the times at which survival is asked for."""
    array = np.atleast_1d(times)
    if array.ndim != 1 or array.dtype.kind not in "iuf" or not (array >= 0).all():
        raise ValueError(
            "times must be a number or a list of them, in the units of the response, with none "
            f"negative or missing; got {shown(times)}."
        )
    return array.astype(float)


def strata_of(fitted: CoxFitted, table: Table, given: Any) -> Ints:
    """Return the stratum of each new row, with -1 where it is missing."""
    strata, codes = fitted.strata, np.zeros(len(table.rows), dtype=np.intp)
    if strata is None:
        if given is not None:
            raise ValueError("The model has no strata. Leave strata= out.")
        return codes
    if isinstance(given, list | tuple) and len(given) == len(codes) == 1:
        # The label of a single row looks like a list of one column's name.
        given = given if str(given[0]) in table else pd.Series(given).to_numpy()
    parts: Any = list(strata_options(given, len(strata.columns)).values())
    if not parts and all(name is not None and name in table for name in strata.columns):
        parts = strata.columns
    variables = strata.levels.variables
    if len(parts) != len(variables):
        named = all(strata.columns)
        column = f", or add {listed(list(strata.columns))} to the data" if named else ""
        raise ValueError(
            f"Each stratum has its own baseline, so new rows need their {strata.levels.name!r}. "
            f"Pass strata={column}."
        )
    values = {
        variable.name: value_of(table.option(part, "strata", table.rows), variable.name)
        for variable, part in zip(variables, parts, strict=True)
    }
    gaps = [value.missing for value in values.values() if value.missing is not None]
    missing = np.logical_or.reduce([np.zeros(len(codes), dtype=bool), *gaps])
    codes = strata.levels.encode(values)
    unseen = np.flatnonzero(((codes < 0) | np.isnan(fitted.baseline.ends[codes])) & ~missing)
    if len(unseen):
        columns = [value.column("strata").iloc[unseen].tolist() for value in values.values()]
        labels = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
        raise ValueError(
            f"The stratum {listed(list(dict.fromkeys(labels)))} of {strata.levels.name!r} wasn't "
            "fitted, so it has no baseline hazard. Drop those rows, or give them a fitted stratum."
        )
    return np.where(missing, -1, codes)
