"""The plots that the results of every kind of model offer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from isomodels._curves.curve import Curve, named_curves
from isomodels._curves.mean import MeanCurve
from isomodels._curves.views import EffectView, MeanView, View
from isomodels._design import Design
from isomodels._inference.estimate import Estimate
from isomodels._options import check_alpha, check_choice, check_flag
from isomodels._types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plots(ABC):
    """Pictures of the curves and of the residuals. They need matplotlib."""

    _design: Design

    @property
    @abstractmethod
    def _plotted(self) -> tuple[Mapping[str, Curve], Estimate]:
        """The curves by name, and the fit whose residuals lie around them."""

    def _mean_curve(self, curve: Curve, at: Any) -> MeanCurve:
        """Return the mean response along a curve, with the other variables at `at`."""
        raise ValueError("This model has no mean to draw with the rest held fixed. Leave at= out.")

    @property
    def _fitted_name(self) -> str:
        """What the residuals are plotted against, to follow the word "Fitted"."""
        return self._design.endog_name

    def _normal_residuals(self) -> tuple[str, Floats, Floats]:
        """Return the residuals' name, and each observation's fitted mean and residual."""
        from isomodels._plots.residuals import normal_residuals

        return normal_residuals(self._plotted[1])

    def _view(self, curve: Curve, which: str, at: Any, reference: Any, exp: bool) -> View:
        if which == "linear" and at is not None:
            raise ValueError("at= holds the other variables for which='mean'. Pass that too.")
        if which == "mean" and (reference is not None or exp):
            raise ValueError("reference= and exp= are for which='linear'. Leave them out.")
        if which == "mean" and not (curve._on_response_scale and at is None):
            return MeanView(self._mean_curve(curve, at))
        curve._check_exp(exp)
        if isinstance(reference, Mapping):
            reference = reference.get(curve._term.name)
        return EffectView(curve, reference, exp)

    def plot(
        self,
        ax: Any = None,
        *,
        terms: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        band: bool = True,
        residuals: bool = True,
        which: str = "linear",
        at: Any = None,
        reference: Any = None,
        exp: bool = False,
        simultaneous: bool = False,
    ) -> Figure:
        """Draw a panel for each shape term, or for an index model's link.

        A panel shows the curve with the confidence band of `Curve.band`, or says that it has no
        valid one. An infinite end is dashed along the panel's edge. A surface is a map over its
        first two variables, with any others at their medians.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, or a list or array of them, optional
            One for each panel. By default a new figure is made.
        terms : str or list of str, optional
            The shape terms to draw, such as ``"iso(w)"``. By default, all.
        alpha : float
            The significance level, so 0.05 gives a 95% band.
        band : bool
            Whether to draw the band, which takes most of the time.
        residuals : bool
            Whether to show partial residuals as dots, for at most 2,000 rows. Outliers that would
            squash the curve are left out, and counted. Without dots, a rug of ticks marks the
            observed values. Models for counts and proportions always get the rug.
        which : {"linear", "mean"}
            Whether to draw each curve's effect on the link scale, or the mean response along it.
        at : dict, optional
            For the mean, values for the other variables. Those that it leaves out are held at
            their medians and commonest levels.
        reference : scalar or dict, optional
            Measure each curve from its value here. A dict gives a value for each term by name.
        exp : bool
            Whether to draw ratios, such as odds ratios, on a log axis.
        simultaneous : bool
            Whether each band should hold its whole curve at once.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.plot().axes[0].get_ylabel()
        'Effect on mpg'
        """
        from isomodels._curves.panels import Picture
        from isomodels._plots import plot_panels

        check_alpha(alpha)
        check_flag("band", band)
        check_flag("residuals", residuals)
        check_choice("which", which, ("linear", "mean"))
        check_flag("simultaneous", simultaneous)
        curves = self._plotted[0]
        names = [terms] if isinstance(terms, str) else list(curves if terms is None else terms)
        if not names:
            raise ValueError("There is no shape term to plot. For residuals, use plot_diagnostics.")
        if isinstance(reference, Mapping):
            named_curves(curves, reference)
        views = [
            self._view(curve, which, at, reference, exp) for curve in named_curves(curves, names)
        ]
        choices = self._design.endog_name, alpha if band else None, simultaneous, residuals
        return plot_panels([Picture(view, *choices).panel() for view in views], ax)

    def plot_diagnostics(self, ax: Any = None) -> Figure:
        """Draw four checks of the residuals: their mean, distribution, spread and sequence.

        The residuals are about standard normal if the model is right. Counts get randomised
        quantile residuals, with a fixed seed. The quasi families and Tweedie's get Pearson
        residuals, and the others standardised deviance residuals.

        Parameters
        ----------
        ax : list or array of four matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> [ax.get_title("left") for ax in res.plot_diagnostics().axes]
        ['Mean', 'Distribution', 'Spread', 'Sequence']
        """
        from isomodels._plots import plot_diagnostics

        return plot_diagnostics(self._normal_residuals(), self._fitted_name, ax)
