"""The covariance for rows in time order, whose errors are correlated with those nearby."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from isomodels._design import Design
from isomodels._inference.errors.independent import HC3
from isomodels._inference.scores import Columns, Scores, product, scale_rows
from isomodels._options import check_choice, check_count
from isomodels._solver.sample import whole_counts
from isomodels._types import Floats, Ints
from isomodels._warn import keep_filters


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


def long_run_covariance(series: Columns, lag_weights: Floats) -> Floats:
    """Add up the weighted autocovariances of some columns whose rows are in time order.

    statsmodels' `S_hac_simple` does this for dense columns only.
    """
    total = lag_weights[0] * product(series, series)
    for lag in range(1, min(len(lag_weights), series.shape[0])):
        lagged = product(series[lag:], series[:-lag])
        total += lag_weights[lag] * (lagged + lagged.T)
    return np.asarray(total)


class HAC(HC3):
    """The estimate of Newey and West (1987), for one series.

    A single row's variance, where one is wanted, is that of HC3.
    """

    kind = "HAC"
    keywords = ("maxlags", "kernel", "weights_func", "use_correction")
    dependent = True
    serial = True

    @classmethod
    def read(cls, options: Mapping[str, Any], design: Design, live: Ints | slice) -> Self:
        if "maxlags" not in options:
            raise ValueError("cov_type='HAC' needs cov_kwds={'maxlags': ...}.")
        return cls(lag_weights=read_lag_weights(options, options["maxlags"]))

    def meat(self, scores: Scores, columns: Columns) -> Floats:
        assert self.lag_weights is not None
        series = scores.contributions(columns)
        counts = whole_counts(scores.counts)
        if (counts != 1).any():
            # A row with a frequency stands for so many periods in a row.
            series = scale_rows(series, 1 / scores.counts)[np.arange(len(counts)).repeat(counts)]
        meat = long_run_covariance(series, self.lag_weights)
        return meat * (scores.n_obs / scores.df_resid if self.use_correction else 1.0)
