"""A fitted curve with its inference: intervals, contrasts and bands."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from isomodels._bands.bands import METHODS
from isomodels._bands.cutoffs import CALIBRATIONS
from isomodels._bands.targets import Targets
from isomodels._curves.grid import band_grid
from isomodels._curves.ratios import as_ratios, check_exp
from isomodels._curves.values import CurveValues
from isomodels._frames.columns import is_scalar
from isomodels._inference.hypothesis import unknown_name
from isomodels._options import check_alpha, check_choice, check_flag
from isomodels._types import Floats, Ints, Mask, Points
from isomodels._warn import warn

CONTRAST_COLUMNS = ["start", "end", "estimate", "std_error", "lower", "upper", "pvalue"]
_INTERVAL_COLUMNS = ["estimate", "lower", "upper"]


class Curve(CurveValues):
    """One shape term's fitted curve, on the link scale.

    Use `contrast` to report how much it changes, and call it to get its values. It is centred so
    that its weighted mean is zero, leaving out any infinite end. In a model with no intercept, the
    first curve may carry the overall level instead.

    Examples
    --------
    >>> import isomodels as im
    >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
    >>> res.terms["iso(year)"]
    <Curve iso(year): increasing, 6 steps>
    """

    # Whether the curve is the mean response itself, rather than a term of the linear predictor.
    _on_response_scale = False

    def _headings(self, response: str) -> tuple[str, str]:
        """Return the title of the curve's panel, and the label of its vertical axis."""
        scale = self._estimate.fit.problem.family.link_label.format(response)
        return self._term.name, f"Effect on {scale}"

    def _check_exp(self, exp: bool) -> None:
        check_exp(exp, self._estimate.fit.problem.family)

    def _method(self, method: str | None) -> str:
        """Return the method of this curve's intervals, or refuse one that isn't valid."""
        return self._bands.choose(method, [self._term_index])

    def _targets(self, points: Points, references: Points | None = None) -> Targets:
        """Return the curve's values at some points, or its rises from the references to them."""
        at = {self._term_index: points}
        if references is None:
            return Targets(np.tile(self._level, (len(points), 1)), at)
        no_columns = np.zeros((len(points), len(self._level)))
        return Targets(no_columns, at, {self._term_index: references})

    def _limits(
        self,
        points: Points,
        alpha: float,
        method: str = "lr",
        joint: bool = False,
        calibration: str = "adaptive",
    ) -> Floats:
        targets = self._targets(points)
        return self._bands.limits(targets, alpha, method, joint=joint, calibration=calibration)

    def _references(self, reference: Any, points: Points) -> Points:
        """Return the reference for each point. A bare value stands in every point's own group."""
        by, first = self._term.by, np.zeros(len(points), dtype=np.intp)
        in_own_group = by is not None and is_scalar(reference)
        if by is not None and in_own_group:
            any_group = by.decode(self._support.points.group[:1])  # type: ignore[index]
            reference = {self._term.variables[0].name: [reference], by.name: any_group}
        found, complete = self._encode(reference)
        if len(complete) != 1 or not complete.all():
            raise ValueError(f"reference must be one value of {self._term.variables[0].name!r}.")
        repeated = found.take(first)
        return Points(repeated.columns, points.group) if in_own_group else repeated

    def _intervals(
        self,
        points: Points,
        alpha: float,
        method: str | None,
        *,
        joint: bool,
        reference: Any,
        calibration: str = "adaptive",
    ) -> Floats:
        """Return a row of the estimate and its two limits for each point."""
        if reference is None:
            limits = self._limits(points, alpha, self._method(method), joint, calibration)
            return np.column_stack([self._at(points), limits])
        if method not in (None, "wald"):
            raise ValueError(
                f"method={method!r} has no valid interval for a difference from a reference. "
                "Leave method out, for the Wald interval."
            )
        self._method("wald")
        targets = self._targets(points, self._references(reference, points))
        found = self._bands.wald(targets, alpha, joint=joint)
        return np.column_stack([found.estimate, found.limits])

    def conf_int(
        self,
        at: Any,
        alpha: float = 0.05,
        method: str | None = None,
        joint: bool = False,
        *,
        reference: Any = None,
        exp: bool = False,
        calibration: str = "adaptive",
    ) -> pd.DataFrame:
        """Return confidence intervals for the curve at some points.

        Parameters
        ----------
        at : scalar, array_like, DataFrame or dict
            The points, as in `curve`.
        alpha : float
            The significance level, so 0.05 gives 95% confidence.
        method : {"lr", "wald", "chernoff"}, optional
            The default is "lr" where that is valid, and "wald" elsewhere. "wald" is the method of
            `contrast`. It is valid for every curve of one variable, with every kind of standard
            error. "lr" gives a step function its likelihood-ratio interval. For a smooth curve or a
            partial order, "lr" gives a Wald interval from that term's own coefficients. "chernoff"
            is the interval of Cheng (2009), which has to estimate the curve's slope.
        joint : bool
            Whether the intervals should hold at all the points at once.
        reference : scalar, optional
            Measure the curve from its value here, rather than from its mean. The method is then
            "wald". With ``by=``, each point is measured from this value in its own group.
        exp : bool
            Whether to give ratios, such as odds ratios, by taking exponentials.
        calibration : {"adaptive", "d"}
            The critical value that "lr" uses. "d" is that of Banerjee and Wellner (2001).
            "adaptive" also allows for ties, for the ends of the range, and for the error in the
            rest of the model.

        Returns
        -------
        pandas.DataFrame
            Columns estimate, lower and upper, indexed by the points. A side that the data don't
            bound is infinite. Its ``attrs["method"]`` names the method.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.terms["iso(year)"].conf_int([72, 80]).columns.tolist()
        ['estimate', 'lower', 'upper']
        """
        check_alpha(alpha)
        check_choice("method", method, METHODS)
        check_flag("joint", joint)
        check_choice("calibration", calibration, CALIBRATIONS)
        self._check_exp(exp)
        points, complete = self._encode(at)
        numbers = self._intervals(
            points, alpha, method, joint=joint, reference=reference, calibration=calibration
        )
        frame = pd.DataFrame(as_ratios(numbers) if exp else numbers, columns=_INTERVAL_COLUMNS)
        labels = self._labels(self._term.encode(at, as_given=True)[0])
        frame, labels = (_among_all(part, complete) for part in (frame, labels))
        several = labels.shape[1] > 1
        frame.index = pd.MultiIndex.from_frame(labels) if several else pd.Index(labels.iloc[:, 0])
        frame.attrs["method"] = self._method(method) if reference is None else "wald"
        return frame

    def contrast(
        self, start: Any, end: Any, alpha: float = 0.05, *, exp: bool = False
    ) -> pd.DataFrame:
        """Return how much the curve changes from one value to another, with its interval.

        The estimate is read from the fitted curve. The limits come from a second fit, in which each
        curve is a flexible broken line. They use the model's kind of standard error, and they
        respect the curve's shape. So they are often not symmetric around the estimate.

        Parameters
        ----------
        start, end : scalar, array_like, DataFrame or dict
            The points, as in `curve`. A single point is paired with each of the others. With
            ``by=``, the two may lie in different groups.
        alpha : float
            The significance level, so 0.05 gives 95% confidence.
        exp : bool
            Whether to give ratios: odds ratios for a logit, rate ratios for a log link, or ratios
            of a response that was logged. ``std_error`` stays on the link scale.

        Returns
        -------
        pandas.DataFrame
            Columns start, end, estimate, std_error, lower, upper and pvalue. A side that the data
            don't bound is infinite. Report the limits where you can. ``std_error`` is for tables
            that make their own intervals, so it is widened by the gap between the two fits.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.terms["iso(year)"].contrast(70, 82)[["estimate", "lower", "upper"]].round(1)
           estimate  lower  upper
        0       8.5    6.7   10.0
        """
        check_alpha(alpha)
        self._check_exp(exp)
        self._method("wald")
        (starts, has_start), (ends, has_end) = self._encode(start), self._encode(end)
        if 1 not in (len(has_start), len(has_end)) and len(has_start) != len(has_end):
            raise ValueError(
                f"start has {len(has_start):,} points and end has {len(has_end):,}. Give as many "
                "of each, or a single point for one of them."
            )
        complete = has_start & has_end
        starts, ends = (
            points.take(_positions(given, complete))
            for points, given in ((starts, has_start), (ends, has_end))
        )
        return _among_all(self._contrasts(starts, ends, alpha, exp), complete)

    def _contrasts(self, starts: Points, ends: Points, alpha: float, exp: bool) -> pd.DataFrame:
        found = self._bands.wald(self._targets(ends, starts), alpha)
        if np.isnan(found.estimate).any():
            warn(
                f"Both points of a contrast lie in one infinite end of {self._term.name}, so its "
                "estimate is NaN. Choose other points, or use fit(shrink=True).",
                "EstimationWarning",
            )
        estimate, limits = found.estimate, found.limits
        if exp:
            estimate, limits = as_ratios(estimate), as_ratios(limits)
        points = self._as_column(starts), self._as_column(ends)
        columns = *points, estimate, found.std_error, *limits.T, found.pvalue
        return pd.DataFrame(dict(zip(CONTRAST_COLUMNS, columns, strict=True)))

    def _as_column(self, points: Points) -> Any:
        """Return points as one column of the user's values, or of (value, group) pairs."""
        labels = self._labels(points)
        if labels.shape[1] == 1:
            return labels.iloc[:, 0]
        return pd.Series(list(labels.itertuples(index=False, name=None)), dtype=object)

    def band(
        self,
        alpha: float = 0.05,
        *,
        simultaneous: bool = False,
        reference: Any = None,
        exp: bool = False,
    ) -> pd.DataFrame:
        """Return the curve with its confidence band, on the grid that `plot` draws.

        The grid has up to about 100 observed values. It also has a point just inside each end of
        any wide gap between them, since less is known of the curve there.

        Parameters
        ----------
        alpha : float
            The significance level, so 0.05 gives 95% confidence.
        simultaneous : bool
            Whether the band should hold the whole curve at once. It is then a Wald band. A
            pointwise band is `conf_int` at each point of the grid.
        reference, exp
            As in `conf_int`.

        Returns
        -------
        pandas.DataFrame
            A column for the variable, one for the group if there is one, and estimate, lower and
            upper. Its ``attrs["method"]`` names the method.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.terms["iso(year)"].band(simultaneous=True, reference=70).columns.tolist()
        ['year', 'estimate', 'lower', 'upper']
        """
        check_alpha(alpha)
        check_flag("simultaneous", simultaneous)
        self._check_exp(exp)
        method = self._method("wald" if simultaneous or reference is not None else None)
        points = self._grid(reference)
        numbers = self._intervals(points, alpha, method, joint=simultaneous, reference=reference)
        table = pd.DataFrame(as_ratios(numbers) if exp else numbers, columns=_INTERVAL_COLUMNS)
        frame = pd.concat([self._labels(points), table], axis=1)
        frame.attrs["method"] = method
        return frame

    def _grid(self, reference: Any = None) -> Points:
        """Return the points of a band, among which is any reference within the data."""
        support, wanted = self._support, None
        if reference is not None:
            wanted = self._references(reference, support.observed.take(np.arange(1))).columns[0]
        is_date = self._term.variables[0].kind in ("date", "duration")
        return band_grid(support, self._at, wanted, stepped=self._cone.stepped, ticks=is_date)


def _positions(given: Mask, complete: Mask) -> Ints:
    """Return where each complete pair's point is among those that were given."""
    return np.asarray(np.broadcast_to(given.cumsum() - 1, complete.shape)[complete])


def _among_all(frame: pd.DataFrame, complete: Mask) -> pd.DataFrame:
    """Put the rows for the complete points in their places, with NaN for the others."""
    return frame.set_axis(np.flatnonzero(complete)).reindex(range(len(complete)))


def named_curves(curves: Mapping[str, Curve], names: Any) -> list[Curve]:
    """Return the curves that have some names, or say which name the model lacks."""
    for name in names:
        if name not in curves:
            raise unknown_name(name, list(curves), "shape term")
    return [curves[name] for name in names]
