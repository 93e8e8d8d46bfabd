"""The plots that the results of every kind of model offer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from isomodels._design import Design
from isomodels._inference.estimate import Estimate
from isomodels._inference.hypothesis import unknown_name
from isomodels._options import check_alpha, check_flag
from isomodels._results.curve import Curve

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plots(ABC):
    """Pictures of the curves and of the residuals. They need matplotlib."""

    _design: Design

    @property
    @abstractmethod
    def _plotted(self) -> tuple[Mapping[str, Curve], Estimate]:
        """The curves by name, and the fit whose residuals lie around them."""

    def plot(
        self,
        ax: Any = None,
        *,
        terms: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        band: bool = True,
        residuals: bool = True,
    ) -> Figure:
        """Draw a panel for each shape term, or for an index model's link.

        A panel shows the curve with its pointwise confidence band, or says that it has no valid
        one. An infinite end is dashed along the panel's edge. A surface is a map over its first
        two variables, with any others at their medians.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, or a list or array of them, optional
            One for each panel. By default a new figure is made.
        terms : str or list of str, optional
            The shape terms to draw, such as ``"iso(w)"``. By default, all.
        alpha : float
            One less the band's confidence level.
        band : bool
            Whether to draw the band, which takes most of the time.
        residuals : bool
            Whether to show the partial residuals, of at most 2,000 rows, in place of a rug.
            Binomial and Poisson models always get the rug.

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
        from isomodels._plots import plot_panels
        from isomodels._results.panels import Picture

        check_alpha(alpha)
        check_flag("band", band)
        check_flag("residuals", residuals)
        curves = self._plotted[0]
        names = [terms] if isinstance(terms, str) else list(curves if terms is None else terms)
        if not names:
            raise ValueError("There is no shape term to plot. For residuals, use plot_diagnostics.")
        for name in names:
            if name not in curves:
                raise unknown_name(name, list(curves), "shape term")
        choices = self._design.endog_name, alpha if band else None, residuals
        return plot_panels([Picture(curves[name], *choices).panel() for name in names], ax)

    def plot_diagnostics(self, ax: Any = None) -> Figure:
        """Draw the residuals' mean and spread by the fit, their quantiles, and their sequence.

        The residuals are about standard normal if the model is right. Counts get randomised
        quantile residuals, with a fixed seed, and other responses scaled deviance residuals.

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

        return plot_diagnostics(self._plotted[1], self._design.endog_name, ax)
