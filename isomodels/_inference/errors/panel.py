"""Covariances for panels whose errors are correlated over time: within units, or across them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from isomodels._design import Design
from isomodels._inference.errors.clustered import count_clusters
from isomodels._inference.errors.independent import HC3
from isomodels._inference.errors.serial import (
    HAC,
    default_lags,
    long_run_covariance,
    one_row_a_period,
    read_lag_weights,
)
from isomodels._inference.scores import Columns, Scores
from isomodels._linalg.bases import Blocks, as_sparse
from isomodels._options import check_choice
from isomodels._storage.archive import Record
from isomodels._types import Floats, Ints
from isomodels._warn import warn


def _read_labels(options: Mapping[str, Any], name: str, design: Design, live: Ints | slice) -> Ints:
    """Return one column of labels as codes from 0, in the labels' order."""
    sets = design.groups(options[name], name)
    if len(sets) != 1:
        raise ValueError(f"{name} must be one column of labels for this cov_type.")
    return np.unique(sets[0][live], return_inverse=True)[1]


@dataclass(frozen=True, kw_only=True)
class _PanelHAC(HC3):
    """What the two share. `groups` holds the units, or the periods, that the estimate rests on."""

    dependent = True
    serial = True
    why_negative = HAC.why_negative
    # `use_correction` names a correction here, as it does in statsmodels.
    flags = ("df_correction", "use_t")
    default_correction: ClassVar[str]
    unit: ClassVar[str]

    correction: str = "hac"

    @classmethod
    def _with(cls, options: Mapping[str, Any], codes: Ints, n_periods: float) -> Self:
        if "maxlags" not in options:
            raise ValueError(f"cov_type={cls.kind!r} needs maxlags in cov_kwds.")
        if not codes.any():
            raise ValueError(
                f"cov_type={cls.kind!r} needs several {cls.unit}s, and these rows have one. For a "
                "single series use cov_type='HAC'."
            )
        maxlags = default_lags(n_periods) if options["maxlags"] is None else options["maxlags"]
        correction = options.get("use_correction", cls.default_correction) or False
        check_choice("use_correction", correction, (False, "hac", "cluster"))
        return cls(
            groups=(codes,),
            lag_weights=read_lag_weights(options, maxlags),
            use_correction=bool(correction),
            correction=str(correction) if correction else cls.default_correction,
        )

    @property
    def label(self) -> str:
        assert self.lag_weights is not None
        maxlags = len(self.lag_weights) - 1
        return f"{self.kind} ({maxlags} {'lag' if maxlags == 1 else 'lags'})"

    def _factor(self, scores: Scores) -> float:
        if not self.use_correction:
            return 1.0
        if self.correction == "hac":
            return scores.n_obs / scores.df_resid
        size = count_clusters(self.groups[0])
        return size / (size - 1) * (scores.n_obs - 1) / scores.df_resid

    def _degrees_of_freedom(self, scores: Scores) -> float:
        return float(count_clusters(self.groups[0]) - 1) if self.df_correction else scores.df_resid

    def to_record(self) -> Record:
        meta, arrays = super().to_record()
        return {**meta, "correction": self.correction}, arrays


class PanelHAC(_PanelHAC):
    """The estimate of Newey and West (1987) within each unit, whose rows are in time order."""

    kind = "hac-panel"
    keywords = (*HAC.keywords, "groups", "time", "df_correction")
    default_correction = "hac"
    unit = "group"

    @classmethod
    def read(cls, options: Mapping[str, Any], design: Design, live: Ints | slice) -> Self:
        groups, time = (
            None if options.get(name) is None else _read_labels(options, name, design, live)
            for name in ("groups", "time")
        )
        if groups is not None:
            starts = np.diff(groups) != 0
        elif time is not None:
            starts = np.diff(time) < 0
        else:
            raise ValueError("cov_type='hac-panel' needs groups or time in cov_kwds.")
        if groups is not None and starts.sum() != groups.max():
            raise ValueError(
                "cov_type='hac-panel' needs the rows of each of the groups to be adjacent, and in "
                "time order. Sort them first, as with data.sort_values(['firm', 'year'])."
            )
        if time is not None and (np.diff(time)[~starts] <= 0).any():
            message = (
                "cov_type='hac-panel' takes a group's neighbouring rows as one period apart, but "
                "time doesn't rise from each row to the next. Sort the rows by group and then time."
            )
            warn(message, "SpecificationWarning")
        codes = np.append(0, starts.cumsum())
        return cls._with(options, codes, len(codes) / count_clusters(codes))

    def meat(self, scores: Scores, columns: Columns) -> Floats:
        assert self.lag_weights is not None
        series, rows = one_row_a_period(scores, columns)
        meat = long_run_covariance(series, self.lag_weights, self.groups[0][rows])
        return meat * self._factor(scores)


class GroupsumHAC(_PanelHAC):
    """The estimate of Driscoll and Kraay (1998): Newey and West's, on each period's sums."""

    kind = "hac-groupsum"
    keywords = (*HAC.keywords, "time", "df_correction")
    default_correction = "cluster"
    unit = "period"
    why_zero = (
        "The periods give a variance of zero, because the model fits each one's total exactly, or "
        "because there are too few of them. Cluster by unit instead."
    )

    @classmethod
    def read(cls, options: Mapping[str, Any], design: Design, live: Ints | slice) -> Self:
        if options.get("time") is None:
            raise ValueError("cov_type='hac-groupsum' needs time in cov_kwds: a name or labels.")
        time = _read_labels(options, "time", design, live)
        return cls._with(options, time, count_clusters(time))

    @property
    def max_restrictions(self) -> float:
        return count_clusters(self.groups[0]) - 1

    def meat(self, scores: Scores, columns: Columns) -> Floats:
        assert self.lag_weights is not None
        periods = as_sparse(Blocks(self.groups[0], count_clusters(self.groups[0])))
        series = scores.summed(columns, periods)
        return long_run_covariance(series, self.lag_weights) * self._factor(scores)
