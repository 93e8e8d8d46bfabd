"""statsmodels' `remove_data`, which lets go of the rows that a result was fitted on."""

from __future__ import annotations

import copy
import inspect
from typing import Any

from isomodels._additive.habits.goodness import GoodnessOfFit
from isomodels._bands.bands import Bands
from isomodels._regression.fitted import Fitted

# The statistics that are worked out from the rows on first use, and then remembered.
_REMEMBERED = ("llf", "rsquared", "null_deviance")


class _Remains:
    """Stands in for an object, with its methods and only some of its attributes.

    To ask for any other attribute is to need the rows. So whatever can do without them goes on
    working, and everything else stops with one message.
    """

    def __init__(self, original: Any, names: str, **replacements: Any) -> None:
        self._original_class = type(original)
        vars(self).update({name: getattr(original, name) for name in names.split()})
        vars(self).update(replacements)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        method = inspect.getattr_static(self._original_class, name, None)
        if inspect.isfunction(method):
            return method.__get__(self)
        raise ValueError(
            "This needs the fitted rows, which remove_data() has dropped. The coefficients, their "
            "Wald tests and predict(data) are still there. For the rest, fit the model again."
        )


def _without_rows(fitted: Fitted) -> Any:
    """Return what the coefficients, the fit statistics and new predictions need of a fit."""
    estimate = fitted.estimate
    cones = tuple(curve.nodes for curve in estimate.predictor.curves)
    problem = _Remains(estimate.fit.problem, "family", cones=cones)
    parts = {
        "fit": _Remains(estimate.fit, "converged n_iter kkt_violation deviance", problem=problem),
        "reported": _Remains(estimate.reported, "n_obs n_constant rank df_resid scale pearson"),
        "errors": _Remains(estimate.errors, "kind why_zero why_negative"),
    }
    return _Remains(
        fitted,
        "coordinates dispersion",
        design=_Remains(
            fitted.design, "formula family endog_name exog_names linear_terms terms spec"
        ),
        estimate=_Remains(estimate, "coef cov df predictor", **parts),
        sample=_Remains(fitted.sample, "family"),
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
        that was fitted is left whole, and `model` becomes a copy with no rows.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("y ~ iso(w)", {"w": [10, 20, 30, 40], "y": [1, 3, 2, 6]}).fit()
        >>> res.remove_data()
        >>> res.predict({"w": [25]}).round(6).tolist()
        [2.5]
        """
        if isinstance(self._fitted, _Remains):
            return
        kept = {name: getattr(self, name) for name in _REMEMBERED}
        fitted, model = _without_rows(self._fitted), copy.copy(self.model)
        # Whatever else the model holds comes from the rows.
        model.__dict__ = dict.fromkeys(vars(model), _Remains(None, "")) | {"_design": fitted.design}
        supports = [_Remains(support, "spec settled") for support in self._bands.supports]
        bands = _Remains(self._bands, "", estimate=fitted.estimate, supports=supports)
        kept |= {"model": model, "_design": fitted.design, "_fitted": fitted, "_bands": bands}
        self.__dict__ = kept
