"""The covariance for rows in time order, whose errors are correlated with those nearby."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from isomodels._design import Design
from isomodels._inference.errors.independent import HC3
from isomodels._inference.scores import Columns, Scores, product
from isomodels._inference.time_index import disorder
from isomodels._linalg.bases import scale_rows
from isomodels._options import check_choice, check_count
from isomodels._solver.sample import whole_counts
from isomodels._storage.archive import Record
from isomodels._types import Floats, Ints
from isomodels._warn import keep_filters, warn


def default_lags(n_periods: float) -> int:
    """Return the number of lags that statsmodels takes for `maxlags=None`."""
    return int(4 * (n_periods / 100) ** (2 / 9))


def read_lag_weights(options: Mapping[str, Any], maxlags: Any) -> Floats:
    """Return the kernel's weight for each lag from 0 to `maxlags`."""
    with keep_filters():
        from statsmodels.stats.sandwich_covariance import kernel_dict

    check_count("maxlags", maxlags, 0)
    kernel = options.get("kernel", options.get("weights_func", "bartlett"))
    if not callable(kernel):
        check_choice("kernel", kernel, list(kernel_dict))
        kernel = kernel_dict[kernel]
    return np.asarray(kernel(maxlags), dtype=float)


def long_run_covariance(series: Columns, lag_weights: Floats, units: Ints | None = None) -> Floats:
    """Add up the weighted autocovariances of some columns whose rows are in time order.

    With `units`, only rows of one unit are paired. statsmodels' `S_hac_simple` does this for dense
    columns only.
    """
    total = lag_weights[0] * product(series, series)
    for lag in range(1, min(len(lag_weights), series.shape[0])):
        later = series[lag:]
        if units is not None:
            later = scale_rows(later, (units[lag:] == units[:-lag]).astype(float))
        lagged = product(later, series[:-lag])
        total += lag_weights[lag] * (lagged + lagged.T)
    return np.asarray(total)


def one_row_a_period(scores: Scores, columns: Columns) -> tuple[Columns, Ints | slice]:
    """Return each period's contribution to the scores, and the row that it comes from."""
    series, counts = scores.contributions(columns), whole_counts(scores.counts)
    if (counts == 1).all():
        return series, slice(None)
    # A row with a frequency stands for so many periods in a row.
    rows = np.arange(len(counts)).repeat(counts)
    return scale_rows(series, 1 / scores.counts)[rows], rows


@dataclass(frozen=True, kw_only=True)
class HAC(HC3):
    """The estimate of Newey and West (1987), for one series.

    A single row's variance, where one is wanted, is that of HC3.
    """

    kind = "HAC"
    keywords = ("maxlags", "kernel", "weights_func", "use_correction")
    dependent = True
    serial = True
    why_negative = (
        "The HAC variance is negative, which a kernel other than Bartlett's allows. Use "
        "kernel='bartlett', or fewer lags."
    )

    # Whether the package chose the number of lags, in which case the summary shows it.
    lags_by_default: bool = False

    @classmethod
    def read(cls, options: Mapping[str, Any], design: Design, live: Ints | slice) -> Self:
        if "maxlags" not in options:
            raise ValueError("cov_type='HAC' needs cov_kwds={'maxlags': ...}.")
        maxlags, index = options["maxlags"], design.index[live]
        if maxlags is None:
            n_obs = len(index) if design.freq_weights is None else design.freq_weights[live].sum()
            maxlags = default_lags(n_obs)
        lag_weights = read_lag_weights(options, maxlags)
        if maxlags and (fault := disorder(index)):
            message = f"cov_type='HAC' takes neighbouring rows as one period apart, but {fault}"
            warn(message, "SpecificationWarning")
        return cls(lag_weights=lag_weights, lags_by_default=options["maxlags"] is None)

    @property
    def label(self) -> str:
        if self.lag_weights is None or not self.lags_by_default:
            return self.kind
        maxlags = len(self.lag_weights) - 1
        return f"{self.kind} ({maxlags} {'lag' if maxlags == 1 else 'lags'})"

    def to_record(self) -> Record:
        meta, arrays = super().to_record()
        return ({**meta, "lags_by_default": True} if self.lags_by_default else meta), arrays

    def meat(self, scores: Scores, columns: Columns) -> Floats:
        assert self.lag_weights is not None
        meat = long_run_covariance(one_row_a_period(scores, columns)[0], self.lag_weights)
        return meat * (scores.n_obs / scores.df_resid if self.use_correction else 1.0)
