"""A fitted curve, in the user's own values."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from isomodels._bands.cutoffs import CALIBRATIONS
from isomodels._bands.likelihood_ratio import Bands, Targets
from isomodels._design import Term
from isomodels._errors import ReadableErrors
from isomodels._inference.estimate import Estimate
from isomodels._inference.shrinkage import is_shrunk
from isomodels._inference.smoothness import is_smoothed
from isomodels._options import check_alpha, check_choice, check_flag
from isomodels._shapes import directions
from isomodels._types import Floats, Points

INTERPOLATIONS = ("step", "linear")


def why_no_band(term: Term, estimate: Estimate, place: int) -> str | None:
    """Say why a curve has no valid intervals, and what has; None if it has them."""
    cones, kind = estimate.fit.problem.cones, estimate.errors.kind
    if len(term.variables) > 1:
        return (
            f"No valid interval is known for a surface such as {term.name}. Additive terms, as "
            "in iso(a) + iso(b), have them."
        )
    if not (cones[place].parametric or cones[place].stepped):
        return f"No valid interval is known for {term.name}. With smooth=True it has a band."
    if is_shrunk(estimate.fit.problem):
        return "This interval isn't valid for curves that shrink= has drawn in. Fit without it."
    if is_smoothed(estimate.fit.problem):
        return "This interval isn't valid in a model with smooth='auto'. Use smooth=True."
    if estimate.errors.dependent and not all(cone.parametric for cone in cones):
        return (
            f"Intervals for a curve aren't valid under cov_type={kind!r} while the model has step "
            "functions. Give the terms smooth=True, for Wald bands."
        )
    return None


class Curve(ReadableErrors):
    """One shape term's fitted curve, on the link scale.

    Call it, or its `curve` method, for values. It is centred at weighted mean zero over the rows
    that have a finite fit, unless it carries the level of a model with no intercept.

    Examples
    --------
    >>> import isomodels as im
    >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
    >>> res.terms["iso(year)"]
    <Curve iso(year): increasing, 6 steps>
    """

    # Whether the curve is the mean response itself, rather than a term of the linear predictor.
    _on_response_scale = False

    def __init__(
        self, term: Term, bands: Bands, place: int, points: Points, level: Floats | None = None
    ) -> None:
        # `points` are those of the fitted rows; `level @ coef` is added to the centred curve.
        self._term, self._bands, self._place, self._points = term, bands, place, points
        self._estimate = estimate = bands.estimate
        self._level = np.zeros(len(estimate.coef)) if level is None else level

    def __repr__(self) -> str:
        size = f"{self._steps} steps" if self._edf is None else f"{self._edf:.2f} edf"
        return f"<Curve {self._term.name}: {self._shape}, {size}>"

    @property
    def _shape(self) -> str:
        """The shape in words, with any direction that was chosen."""
        term, problem, place = self._term, self._estimate.fit.problem, self._place
        spec = term.spec
        if problem.choices:
            chosen = [own is problem.cones[place] for own in problem.choices[place]]
            spec = directions(spec)[chosen.index(True)]
        words = ["smooth"] * spec.smooth + [str(spec.kind)] * (spec.kind != "iso")
        if spec.peak is not None:
            words.append(f"peak at {term.variables[0].decode(spec.peak)[0]}")
        elif spec.pairs is not None:
            words.append("partial order" if spec.increasing[0] else "reversed partial order")
        elif spec.increasing[0] is not None:
            words.append(", ".join("increasing" if up else "decreasing" for up in spec.increasing))
        words += ["(auto)"] * ("auto" in term.spec.increasing)
        return " ".join(words if term.by is None else [*words, "by", term.by.name])

    @property
    def _steps(self) -> int:
        """The number of parameters beyond the levels: steps, bends or free spline coefficients."""
        fit, group = self._estimate.fit, self._points.group
        infinite_ends, levels = (
            fit.infinite_ends[self._place],
            1 if group is None else len(np.unique(group)),
        )
        infinite = (
            int((infinite_ends > 0).any())
            + int((infinite_ends < 0).any())
            - int(infinite_ends.all())
        )
        return len(fit.state.faces[self._place].coef) - levels + infinite

    @property
    def _edf(self) -> float | None:
        """The effective degrees of freedom beyond the levels, if the curve is penalised."""
        taken = self._estimate.reported.shrinkage_of(self._place)
        return None if taken is None else max(self._steps - taken, 0.0)

    def _headings(self, response: str) -> tuple[str, str]:
        """Return the title of the curve's panel, and the label of its vertical axis."""
        scale = self._estimate.fit.problem.family.link_label.format(response)
        return self._term.name, f"Effect on {scale}"

    def _at(self, points: Points, *, interpolate: bool = False) -> Floats:
        estimate = self._estimate
        return (
            estimate.curve(self._place, points, interpolate=interpolate)
            + self._level @ estimate.coef
        )

    def _refuse_unseen(self, points: Points) -> None:
        unseen = self._estimate.fit.problem.cones[self._place].unseen(points)
        if unseen.any():
            first = self._labels(points.take(unseen)).iloc[0]
            name = first.index[-1]
            raise ValueError(
                f"No fitted row with weight has {name!r} equal to {first[name]!r}, so "
                f"{self._term.name} has no value there. Drop or recode those rows."
            )

    def _labels(self, points: Points) -> pd.DataFrame:
        """Return points in the user's values, with a column for each variable and the group."""
        pairs = list(zip(self._term.variables, points.columns, strict=True))
        if self._term.by is not None and points.group is not None:
            pairs.append((self._term.by, points.group))
        return pd.DataFrame({variable.name: variable.decode(own) for variable, own in pairs})

    def _distinct_points(self) -> Points:
        """Return each fitted point once, in order of the group and then the variables."""
        points = self._points
        keys = points.columns if points.group is None else (points.group, *points.columns)
        order = np.lexsort(keys[::-1])
        changes = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
        return points.take(order[np.concatenate([[True], changes])])

    def _limits(
        self,
        points: Points,
        alpha: float,
        method: str = "lr",
        joint: bool = False,
        calibration: str = "adaptive",
    ) -> Floats:
        targets = Targets(np.tile(self._level, (len(points), 1)), {self._place: points})
        return self._bands.intervals(
            targets, alpha, joint=joint, calibration=calibration, method=method
        )

    def curve(self, values: Any, *, interpolation: str = "step") -> Any:
        """Return the curve at some values of its variable.

        Parameters
        ----------
        values : scalar, array_like, DataFrame or dict
            Values of what stands in the brackets, so logs for ``iso(np.log(w))``. With several
            variables or ``by=``, a frame or dict by name, or rows that end with the group.
        interpolation : {"step", "linear"}
            How a step function of one variable is filled in between its observed values.

        Returns
        -------
        numpy.ndarray or float
            NaN for a missing value.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("y ~ iso(w)", {"w": [10, 20, 30, 40], "y": [1, 3, 2, 6]}).fit()
        >>> res.terms["iso(w)"].curve([10, 25, 99]).round(6)
        array([-2. , -0.5,  3. ])
        """
        check_choice("interpolation", interpolation, INTERPOLATIONS)
        points, complete = self._term.encode(values)
        self._refuse_unseen(points)
        result = np.full(len(complete), np.nan)
        result[complete] = self._at(points, interpolate=interpolation == "linear")
        return result[0] if pd.api.types.is_scalar(values) else result

    __call__ = curve

    def to_frame(self) -> pd.DataFrame:
        """Return the curve at each distinct fitted point.

        Returns
        -------
        pandas.DataFrame
            A column for each variable, one for the group if there is one, and ``estimate``.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("y ~ iso(w)", {"w": [10, 20, 30], "y": [1, 5, 3]}).fit()
        >>> res.terms["iso(w)"].to_frame()
            w  estimate
        0  10      -2.0
        1  20       1.0
        2  30       1.0
        """
        points = self._distinct_points()
        frame = self._labels(points)
        frame.insert(frame.shape[1], "estimate", self._at(points), allow_duplicates=True)
        return frame

    def conf_int(
        self,
        at: Any,
        alpha: float = 0.05,
        method: str = "lr",
        joint: bool = False,
        *,
        calibration: str = "adaptive",
    ) -> pd.DataFrame:
        """Return confidence intervals for the curve.

        A step function gets likelihood-ratio intervals on its partial residuals. A smooth curve
        or a partial order has few parameters, and gets Wald intervals under the default method.

        Parameters
        ----------
        at : scalar, array_like, DataFrame or dict
            The points, as in `curve`.
        alpha : float
            One less the confidence level.
        method : {"lr", "chernoff"}
            "chernoff" is the interval of Cheng (2009), which has to estimate the curve's slope.
        joint : bool
            Whether the intervals should hold at all the points at once.
        calibration : {"adaptive", "d"}
            "d" is the plain Banerjee-Wellner cutoff. "adaptive" also allows for ties, for the
            ends of the range, and for the error in the rest of the model.

        Returns
        -------
        pandas.DataFrame
            Columns estimate, lower and upper, indexed by the points. A side that the data don't
            bound is infinite.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.terms["iso(year)"].conf_int([72, 80]).columns.tolist()
        ['estimate', 'lower', 'upper']
        """
        check_alpha(alpha)
        check_choice("method", method, ("lr", "chernoff"))
        check_flag("joint", joint)
        check_choice("calibration", calibration, CALIBRATIONS)
        if reason := why_no_band(self._term, self._estimate, self._place):
            raise ValueError(reason)
        if method == "chernoff" and self._estimate.fit.problem.cones[self._place].parametric:
            raise ValueError(
                f"Chernoff's law doesn't apply to {self._term.name}. Leave method out, for its "
                "Wald band."
            )
        points, complete = self._term.encode(at)
        self._refuse_unseen(points)
        numbers = np.column_stack(
            [self._at(points), self._limits(points, alpha, method, joint, calibration)]
        )
        labels = self._labels(self._term.encode(at, as_given=True)[0])
        columns = ["estimate", "lower", "upper"]
        labels.index = pd.Index(np.flatnonzero(complete))
        frame = pd.DataFrame(numbers, labels.index, columns).reindex(range(len(complete)))
        labels = labels.reindex(frame.index)
        several = labels.shape[1] > 1
        return frame.set_axis(
            pd.MultiIndex.from_frame(labels) if several else pd.Index(labels.iloc[:, 0])
        )
