"""statsmodels' `remove_data`, which lets go of the rows that a result was fitted on."""

from __future__ import annotations

import copy
from typing import Any

from isomodels._additive.habits.goodness import GoodnessOfFit
from isomodels._bands.bands import Bands
from isomodels._regression.fitted import Fitted
from isomodels._remains import Remains

# The statistics that are worked out from the rows on first use, and then remembered.
_REMEMBERED = ("llf", "rsquared", "rsquared_within", "null_deviance", "_strengths")


def _without_rows(fitted: Fitted) -> Any:
    """Return what the coefficients, the fit statistics and new predictions need of a fit."""
    estimate = fitted.estimate
    cones = tuple(curve.nodes for curve in estimate.predictor.curves)
    problem = Remains.of(estimate.fit.problem, "family", cones=cones)
    parts = {
        "fit": Remains.of(estimate.fit, "converged n_iter kkt_violation deviance", problem=problem),
        "reported": Remains.of(estimate.reported, "n_obs n_constant rank df_resid scale pearson"),
        "errors": Remains.of(estimate.errors, "kind why_zero why_negative"),
    }
    return Remains.of(
        fitted,
        "coordinates dispersion effects",
        design=Remains.of(
            fitted.design, "formula family endog_name exog_names linear_terms terms spec"
        ),
        estimate=Remains.of(estimate, "coef cov df predictor", **parts),
        sample=Remains.of(fitted.sample, "family"),
    )


class DataRemoval(GoodnessOfFit):
    """A way to make a result small, before it is pickled or kept among many."""

    _bands: Bands
    model: Any

    def remove_data(self) -> None:
        """Drop the fitted rows from this result, in place.

        It keeps the coefficients with their Wald tests, the main fit statistics, the curves, and
        `predict` for new rows. A curve still holds the values of its own variable. Whatever needs
        the rows, such as `resid`, `summary` or a curve's intervals, raises a ValueError. The model
        that was fitted is left whole, and `model` becomes a copy with no rows. For a small file,
        use ``save(path, data=False)`` instead, which keeps the summary and the contrasts too.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("y ~ iso(w)", {"w": [10, 20, 30, 40], "y": [1, 3, 2, 6]}).fit()
        >>> res.remove_data()
        >>> res.predict({"w": [25]}).round(6).tolist()
        [2.5]
        """
        if isinstance(self._fitted, Remains):
            return
        kept = {name: getattr(self, name) for name in _REMEMBERED}
        fitted, model = _without_rows(self._fitted), copy.copy(self.model)
        # Whatever else the model holds comes from the rows.
        model.__dict__ = dict.fromkeys(vars(model), Remains()) | {"_design": fitted.design}
        supports = [Remains.of(support, "spec settled") for support in self._bands.supports]
        bands = Remains.of(self._bands, "", estimate=fitted.estimate, supports=supports)
        kept |= {"model": model, "_design": fitted.design, "_fitted": fitted, "_bands": bands}
        self.__dict__ = kept
