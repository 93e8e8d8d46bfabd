"""statsmodels' `get_margeff`: its options, and the choice of what to differentiate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from isomodels._additive.margins import Effect, Place, estimates_of, place_of
from isomodels._design.slopes import column_slopes, warn_of_shared_variables
from isomodels._messages import listed
from isomodels._options import check_choice, check_flag
from isomodels._regression.fitted import Fitted
from isomodels._results.margins import Margins
from isomodels._warn import warn

_PLACES = ("overall", "mean", "median", "zero", "all")
_METHODS = ("dydx", "eydx", "dyex", "eyex")


def _column_effects(
    fitted: Fitted, place: Place, *, elasticity: bool, dummy: bool
) -> Iterator[tuple[str, Effect]]:
    """Yield the effect of each column but the constant, with the other columns held."""
    to_params = fitted.coordinates.to_params
    for column in np.flatnonzero(fitted.coordinates.spreads):
        row, values = to_params[column], place.exog[:, column]
        if dummy and np.isin(fitted.design.exog[fitted.live, column], (0, 1)).all():
            effect = place.switch(row, values)
        else:
            effect = place.slope(row[None], values[:, None] if elasticity else np.ones((1, 1)))
        yield fitted.design.exog_names[column], effect


def _variable_effects(fitted: Fitted, place: Place) -> Iterator[tuple[str, Effect]]:
    """Yield the effect of each variable of the linear part, through all the terms that hold it."""
    to_params, undefined = fitted.coordinates.to_params, []
    for name, slopes in column_slopes(fitted.design):
        if slopes is None:
            undefined.append(name)
            yield name, place.unknown()
        else:
            yield name, place.slope(to_params, slopes[fitted.live])
    if undefined:
        warn(
            f"The marginal effect of {listed(undefined)} is NaN, because it is also in a shape "
            "term, or in a term that reads other rows. Compare predictions at two of its values "
            "instead.",
            "EstimationWarning",
        )


class MarginalEffects:
    """The effects of the linear part on the mean response."""

    _fitted: Fitted

    def get_margeff(
        self, *, at: str = "overall", method: str = "dydx", dummy: bool = False, by: str = "column"
    ) -> Margins:
        """Return the marginal effects of the linear columns on the mean.

        A curve gets none, since a step function has no slope. Use `effects` for the curves.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            "overall" averages the rows' effects, and "all" gives each row's, with no standard
            errors. The others set the columns to that value, and hold the curves and any offset
            at their averages.
        method : {"dydx", "eydx", "dyex", "eyex"}
            The derivative. "ey" takes the log of the mean, and "ex" the log of the column.
        dummy : bool
            Whether a column of zeros and ones gets its change from 0 to 1, and not a derivative.
        by : {"column", "variable"}
            "column" moves one column and holds the others, as statsmodels does. "variable"
            differentiates through every linear term that holds it, as in ``age + I(age**2)``.

        Examples
        --------
        >>> import isomodels as im
        >>> formula = "inlf ~ kidslt6 + age + iso(exper, link='logit')"
        >>> im.isoreg(formula, im.datasets.load("mroz")).fit().get_margeff().margeff.round(2)
        array([-0.24, -0.02])
        """
        at, method = (text.lower() if isinstance(text, str) else text for text in (at, method))
        check_choice("at", at, _PLACES)
        check_choice("method", method, _METHODS)
        check_flag("dummy", dummy)
        check_choice("by", by, ("column", "variable"))
        elasticity = method.endswith("ex")
        if dummy and elasticity:
            raise ValueError(
                "A change from 0 has no elasticity, so dummy=True can't go with this method. Use "
                "method='dydx' or 'eydx'."
            )
        if by == "variable" and (elasticity or dummy or at not in ("overall", "all")):
            raise ValueError(
                "by='variable' takes only at='overall' or 'all', method='dydx' or 'eydx', and "
                "dummy=False. For the other options, use by='column'."
            )

        fitted = self._fitted
        place = place_of(fitted, at, in_logs=method.startswith("ey"))
        if by == "variable":
            named = _variable_effects(fitted, place)
        else:
            warn_of_shared_variables(fitted.design, "use get_margeff(by='variable')")
            named = _column_effects(fitted, place, elasticity=elasticity, dummy=dummy)
        names, effects, cov = estimates_of(fitted, place, named, each_row=at == "all")
        response, df = fitted.design.endog_name, fitted.estimate.df
        return Margins(response, names, effects, cov, df, at=at, method=method)
