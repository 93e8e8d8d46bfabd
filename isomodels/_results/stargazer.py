"""Results in stargazer's tables. `summary_col` and maketables need only statsmodels' attributes."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np


def _extract(results: Any) -> dict[str, Any]:
    """Return a fit's numbers under the keys that stargazer asks of an extractor."""
    limits, gaussian = results.conf_int(), results._design.family.least_squares
    return {
        "dependent_variable": results.model.endog_names,
        "cov_names": results.model.exog_names,
        "cov_values": results.params,
        "cov_std_err": results.bse,
        # It would give a missing p-value three stars.
        "p_values": results.pvalues.fillna(1.0),
        "conf_int_low_values": limits[0],
        "conf_int_high_values": limits[1],
        "nobs": results.nobs,
        "degree_freedom": results.df_model,
        "degree_freedom_resid": results.df_resid,
        "r2": results.rsquared if gaussian else None,
        "r2_adj": results.rsquared_adj if gaussian else None,
        # A Cox model has none.
        "pseudo_r2": None if gaussian else getattr(results, "rsquared", None),
        "resid_std_err": np.sqrt(results.scale) if gaussian else None,
        # Against a shape, the overall F statistic has no F distribution.
        "f_statistic": None,
        "f_p_value": None,
    }


class KnownToStargazer:
    """Registers itself with stargazer at the moment that stargazer looks it up.

    stargazer has no plug-in hook, and takes only the classes that were registered with it.
    Importing it to register would slow every import or fit, and the user may import it after the
    last fit. So the registration waits until it reads a result's `__class__`.
    """

    @property  # type: ignore[misc]
    def __class__(self) -> type[Any]:
        if translators := sys.modules.get("stargazer.translators"):
            # On this base, so that a user's own extractor for a results class comes first.
            translators.register_class(KnownToStargazer, _extract)
        return type(self)
