"""A fitted curve's values, at points that are given and returned in the user's own terms."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from isomodels._bands.bands import Bands
from isomodels._design import Term
from isomodels._errors import ReadableErrors
from isomodels._options import check_choice
from isomodels._shapes.known import curvature_of
from isomodels._types import Floats, Mask, Points

INTERPOLATIONS = ("step", "linear")


class CurveValues(ReadableErrors):
    """The members of a curve that need no variance."""

    def __init__(
        self, term: Term, bands: Bands, term_index: int, level: Floats | None = None
    ) -> None:
        self._term, self._bands, self._term_index = term, bands, term_index
        self._estimate, self._support = bands.estimate, bands.supports[term_index]
        self._cone = bands.estimate.fit.problem.cones[term_index]
        # `level @ coef` is added to the centred curve, in a model with no intercept to carry it.
        self._level = np.zeros(len(bands.estimate.coef)) if level is None else level

    def __repr__(self) -> str:
        size = f"{self._size} {self._size_unit}" if self._edf is None else f"{self._edf:.2f} edf"
        return f"<Curve {self._term.name}: {self._shape}, {size}>"

    @property
    def increasing(self) -> bool | list[bool] | None:
        """The direction, as it was given or as ``"auto"`` chose it.

        It is a list for a surface, and None for a curve that has no single direction.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ iso(weight, increasing='auto')", im.datasets.load("cars")).fit()
        >>> res.terms["iso(weight)"].increasing
        False
        """
        spec = self._support.settled
        if spec.peak is not None or spec.increasing[0] is None:
            return None
        directions = [bool(direction) for direction in spec.increasing]
        return directions if len(directions) > 1 else directions[0]

    @property
    def _shape(self) -> str:
        """The shape in words, with any direction that was chosen."""
        term, spec = self._term, self._support.settled
        words = ["smooth"] if spec.smooth else []
        if spec.kind != "iso":
            words.append(spec.kind)
        if spec.peak is not None:
            words.append(f"peak at {term.variables[0].decode(spec.peak)[0]}")
        elif spec.pairs is not None:
            words.append("partial order" if spec.increasing[0] else "reversed partial order")
        elif spec.increasing[0] is not None:
            words.append(", ".join("increasing" if up else "decreasing" for up in spec.increasing))
        if spec != term.spec:
            words.append("(auto)")
        return " ".join(words if term.by is None else [*words, "by", term.by.name])

    @property
    def _size_unit(self) -> str:
        """What `_size` counts."""
        spec = self._term.spec
        return "knots" if curvature_of(spec) and not spec.smooth else "steps"

    @property
    def _size(self) -> int:
        """The number of steps, of knots at which the curve bends, or of a spline's free rises."""
        fit, group = self._estimate.fit, self._support.points.group
        n_groups = 1 if group is None else np.count_nonzero(np.bincount(group))
        ends = fit.infinite_ends[self._term_index]
        n_infinite = int((ends > 0).any()) + int((ends < 0).any()) - int(ends.all())
        face = fit.state.faces[self._term_index]
        if self._size_unit == "knots":
            return face.n_bends
        return int(len(face.coef) - n_groups + n_infinite)

    @property
    def _edf(self) -> float | None:
        """The effective degrees of freedom beyond the levels, if the curve is penalised."""
        taken = self._estimate.reported.shrinkage_of(self._term_index)
        return None if taken is None else max(self._size - taken, 0.0)

    def _at(self, points: Points, *, interpolate: bool = False) -> Floats:
        estimate = self._estimate
        centred = estimate.curve(self._term_index, points, interpolate=interpolate)
        return centred + self._level @ estimate.coef

    def _refuse_unseen(self, points: Points) -> None:
        unseen = self._cone.unseen(points)
        if unseen.any():
            first = self._labels(points.take(unseen)).iloc[0]
            name = first.index[-1]
            raise ValueError(
                f"No fitted row with weight has {name!r} equal to {first[name]!r}, so "
                f"{self._term.name} has no value there. Drop or recode those rows."
            )

    def _encode(self, values: Any) -> tuple[Points, Mask]:
        """Return the points for the user's complete values, and which values those are."""
        points, complete = self._term.encode(values)
        self._refuse_unseen(points)
        return points, complete

    def _labels(self, points: Points) -> pd.DataFrame:
        """Return points in the user's values, with a column for each variable and the group."""
        pairs = list(zip(self._term.variables, points.columns, strict=True))
        if self._term.by is not None and points.group is not None:
            pairs.append((self._term.by, points.group))
        return pd.DataFrame({variable.name: variable.decode(column) for variable, column in pairs})

    def _distinct_points(self) -> Points:
        """Return each fitted point once, in order of the group and then the variables."""
        points = self._support.points
        keys = points.columns if points.group is None else (points.group, *points.columns)
        order = np.lexsort(keys[::-1])
        changes = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
        return points.take(order[np.concatenate([[True], changes])])

    def curve(self, values: Any, *, interpolation: str = "step") -> Any:
        """Return the curve at some values of its variable.

        Parameters
        ----------
        values : scalar, array_like, DataFrame or dict
            Values of the expression in the term's brackets. For ``iso(np.log(w))``, give
            logarithms. For a surface or a term with ``by=``, give a frame or a dict with a key for
            each variable. Rows of values work too, with the group last.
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
        points, complete = self._encode(values)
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
