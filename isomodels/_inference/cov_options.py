"""statsmodels' `cov_type` and `cov_kwds`  ->  an assumption about the errors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from isomodels._design import Design
from isomodels._inference.covariance import COV_TYPES, Errors
from isomodels._options import check_choice, check_count, check_flag
from isomodels._types import Floats, Ints
from isomodels._warn import keep_filters

_KEYWORDS = {
    "cluster": ("groups", "use_correction", "df_correction"),
    "HAC": ("maxlags", "kernel", "weights_func", "use_correction"),
}


def read_errors(
    cov_type: str, cov_kwds: Mapping[str, Any] | None, design: Design, live: Ints | slice
) -> Errors:
    """Check the options; `live` are the design's rows that have weight."""
    check_choice("cov_type", cov_type, COV_TYPES)
    if not isinstance(cov_kwds, Mapping | None):
        raise TypeError(f"cov_kwds must be a dict; got {cov_kwds!r:.60}.")
    given, known = dict(cov_kwds or {}), (*_KEYWORDS.get(cov_type, ()), "use_t")
    for name in given:
        if name not in known:
            raise TypeError(
                f"Unexpected keyword {name!r} in cov_kwds: cov_type={cov_type!r} takes "
                f"{', '.join(known)}."
            )
    flags: dict[str, Any] = {"use_correction": cov_type == "cluster"}
    for name in ("use_correction", "df_correction", "use_t"):
        if given.get(name) is not None:
            check_flag(name, given[name])
            flags[name] = bool(given[name])
    if cov_type == "cluster":
        return Errors(cov_type, groups=_clusters(given.get("groups"), design, live), **flags)
    return Errors(cov_type, lag_weights=_lags(given) if cov_type == "HAC" else None, **flags)


def _clusters(groups: Any, design: Design, live: Ints | slice) -> tuple[Ints, ...]:
    if groups is None:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}: a name or labels.")
    found = tuple(np.unique(codes[live], return_inverse=True)[1] for codes in design.groups(groups))
    if not all(codes.any() for codes in found):
        raise ValueError("groups has only one cluster. Give finer groups, or use cov_type='HC1'.")
    return found


def _lags(given: Mapping[str, Any]) -> Floats:
    with keep_filters():
        from statsmodels.stats.sandwich_covariance import kernel_dict

    if "maxlags" not in given:
        raise ValueError("cov_type='HAC' needs cov_kwds={'maxlags': ...}.")
    check_count("maxlags", given["maxlags"], 0)
    kernel = given.get("kernel", given.get("weights_func", "bartlett"))
    if not callable(kernel):
        check_choice("kernel", kernel, list(kernel_dict))
        kernel = kernel_dict[kernel]
    return np.asarray(kernel(given["maxlags"]), dtype=float)
