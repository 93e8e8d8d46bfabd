"""What the results of a model with additive curves report about those curves."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import pandas as pd

from isomodels._curves.curve import Curve, named_curves
from isomodels._curves.effects import effects_table
from isomodels._curves.inverse import inverse_table
from isomodels._curves.mean import MeanCurve
from isomodels._curves.ratios import check_exp
from isomodels._design import Design
from isomodels._messages import listed
from isomodels._options import check_alpha
from isomodels._results.effects_table import WithEffects


class Effects(ABC):
    """The curves' effects, for a reader or for a table, and the dose that gives a response."""

    _design: Design

    @property
    @abstractmethod
    def terms(self) -> dict[str, Curve]:
        """The fitted curves by name."""

    @abstractmethod
    def _mean_curve(self, curve: Curve, at: Any) -> MeanCurve:
        """Return the mean response along a curve, with the other variables at `at`."""

    def effects(
        self, alpha: float = 0.05, *, at: Mapping[str, Any] | None = None, exp: bool = False
    ) -> pd.DataFrame:
        """Return a table of contrasts that sums up every curve of one variable.

        By default, it compares a variable's upper quartile with its lower. If the quartiles tie, it
        compares the greatest value with the least. If the variable has seven values or fewer, it
        compares each of them with the first. With ``by=``, each group has rows of its own.

        Parameters
        ----------
        alpha : float
            The significance level, so 0.05 gives 95% confidence.
        at : dict, optional
            The values to compare for some terms, with the reference first, as in
            ``{"iso(w)": [0, 5, 10]}``.
        exp : bool
            Whether to give ratios, as in `Curve.contrast`.

        Returns
        -------
        pandas.DataFrame
            The column term, and those of `Curve.contrast`.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.effects(at={"iso(year)": [70, 76, 82]})[["term", "start", "end"]]
                term  start  end
        0  iso(year)     70   76
        1  iso(year)     70   82
        """
        check_alpha(alpha)
        check_exp(exp, self._design.family)
        return effects_table(self.terms, alpha, at, exp)

    def with_effects(self, at: Mapping[str, Any] | None = None) -> WithEffects:
        """Return the fit with the rows of `effects` after its coefficients, to put in a table.

        statsmodels' ``summary_col``, maketables and stargazer all take it, beside other fits.

        Parameters
        ----------
        at : dict, optional
            As in `effects`.

        Examples
        --------
        >>> import isomodels as im
        >>> from statsmodels.iolib.summary2 import summary_col
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> "iso(year): 79 vs 73" in summary_col([res.with_effects()]).as_text()
        True
        """
        return WithEffects(self, at)

    def inverse_predict(
        self, value: Any, term: str | None = None, at: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the value of a monotone term's variable at which the mean reaches a target.

        An example is the dose that affects half of the subjects. The steps of a fit are joined by
        lines between their centres, so this isn't the exact inverse of `predict`.

        Parameters
        ----------
        value : float or array_like
            The mean response to reach.
        term : str, optional
            A key of `terms`. It may be left out where the model has one.
        at : dict, optional
            Values for the other variables, the group of ``by=`` among them. Those that it leaves
            out are held at their medians and commonest levels.
        alpha : float
            The significance level, so 0.05 gives 95% confidence.

        Returns
        -------
        pandas.DataFrame
            Columns value, estimate, lower and upper. A limit that the data don't give is infinite.
            The estimate is NaN for a value that the fit never reaches.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("inlf ~ iso(exper, link='logit')", im.datasets.load("mroz")).fit()
        >>> res.inverse_predict(0.5).columns.tolist()
        ['value', 'estimate', 'lower', 'upper']
        """
        check_alpha(alpha)
        curves = self.terms
        if term is None and len(curves) != 1:
            choices = (
                f"one of {listed(list(curves))}" if curves else "a shape term, but there is none"
            )
            raise ValueError(f"inverse_predict needs term= to name {choices}.")
        (curve,) = named_curves(curves, list(curves) if term is None else [term])
        if not isinstance(curve.increasing, bool) or curve._support.has_levels:
            raise ValueError(
                f"inverse_predict needs a curve that runs one way along numbers or dates, and "
                f"{curve._term.name} isn't one. Use get_prediction at the values that you want."
            )
        return inverse_table(self._mean_curve(curve, at), value, alpha)
