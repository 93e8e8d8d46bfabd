"""statsmodels' second kind of summary."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from isomodels._regression.fitted import Fitted


class SecondSummary:
    """`summary2`, for any results that have `summary` and `tidy`."""

    _fitted: Fitted
    summary: Callable[..., Any]
    tidy: Callable[..., Any]

    def summary2(
        self, *, title: str | None = None, alpha: float = 0.05, float_format: str = "%.4f"
    ) -> Any:
        """Return what `summary` shows, with each table as a frame.

        ``tables[1]`` holds the coefficients as numbers, and ``tables[2]`` any shape terms.

        Parameters
        ----------
        title : str, optional
            A title in place of the usual one.
        alpha : float
            The significance level, so 0.05 gives 95% confidence.
        float_format : str
            How the coefficients are printed as text.

        Returns
        -------
        statsmodels.iolib.summary2.Summary

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.summary2().tables[1].columns.tolist()
        ['Coef.', 'Std.Err.', 't', 'P>|t|', '[0.025', '0.975]']
        """
        from isomodels._results.summary2 import FramedSummary, coefficient_frame

        summary = self.summary(alpha)
        if title is not None:
            summary.tables[0].title = str(title)
        letter = "z" if self._fitted.estimate.df is None else "t"
        coefficients = coefficient_frame(self.tidy(alpha), alpha, letter)
        return FramedSummary(summary, coefficients, float_format)
