"""The scales on which a plot can show a curve: as an effect, as a ratio, or as the mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from isomodels._curves.curve import Curve
from isomodels._curves.mean import MeanCurve
from isomodels._types import Floats, Ints, Points


def _working_residuals(curve: Curve, rows: Ints) -> Floats:
    """Return the residuals of some fitted rows, on the link scale."""
    fit = curve._estimate.fit
    family, eta = fit.problem.family, fit.eta[rows]
    return np.asarray((fit.problem.y[rows] - family.mean(eta)) / family.mean_slopes(eta)[0])


@dataclass(frozen=True)
class EffectView:
    """A curve on the link scale, measured from its mean or from a reference."""

    curve: Curve
    reference: Any = None
    # Whether the axis shows the exponentials of the heights.
    exp: bool = False
    # The entry in the table of valid methods that its band needs.
    method = "wald_band"
    is_on_link_scale = True

    def in_group(self, group: int | None) -> Self:
        """Return the view of one group of `by=`."""
        return self

    def label(self, response: str) -> str:
        """Return the label of the vertical axis."""
        curve = self.curve
        label = curve._headings(response)[1]
        if self.exp:
            ratio_name = str(curve._estimate.fit.problem.family.ratio_name)
            label = ratio_name.capitalize()
        if self.reference is None:
            return f"{label}, against the average" if self.exp else label
        return f"{label}, against {self.reference}"

    def heights(self, points: Points) -> Floats:
        """Return the curve at some points."""
        curve = self.curve
        if self.reference is None:
            return curve._at(points)
        return curve._bands.values(
            curve._targets(points, curve._references(self.reference, points))
        )

    @property
    def terms(self) -> Sequence[int]:
        """The shape terms whose errors the band must allow for."""
        return [self.curve._term_index]

    def limits(self, points: Points, alpha: float, *, joint: bool) -> Floats:
        """Return a row of two limits for each point."""
        method, reference = "wald" if joint else None, self.reference
        return self.curve._intervals(points, alpha, method, joint=joint, reference=reference)[:, 1:]

    def partial_residuals(self, rows: Ints) -> Floats:
        """Return the curve plus the working residuals, at some fitted rows."""
        curve = self.curve
        if curve._on_response_scale:
            return curve._estimate.fit.problem.y[rows]
        return self.heights(curve._support.points.take(rows)) + _working_residuals(curve, rows)


@dataclass(frozen=True)
class MeanView:
    """A curve on the scale of the response, with the rest of the model held at one row."""

    mean: MeanCurve
    reference = None
    exp = False
    method = "prediction"
    is_on_link_scale = False

    @property
    def curve(self) -> Curve:
        """The term that varies."""
        return self.mean.curve

    def in_group(self, group: int | None) -> Self:
        """Return the view of one group of `by=`."""
        return replace(self, mean=self.mean.in_group(group))

    def label(self, response: str) -> str:
        """Return the label of the vertical axis."""
        return self.mean.label(response)

    def heights(self, points: Points) -> Floats:
        """Return the mean at some points of this view's group."""
        return self.mean(points)

    @property
    def terms(self) -> Sequence[int]:
        """The shape terms whose errors the band must allow for."""
        return range(len(self.mean.row.points))

    def limits(self, points: Points, alpha: float, *, joint: bool) -> Floats:
        """Return a row of two limits for each point. A joint band shares `alpha` among groups."""
        if points.group is None:
            return self.mean.limits(points, alpha, joint=joint)
        groups, limits = np.unique(points.group), np.empty((len(points), 2))
        each = alpha / len(groups) if joint else alpha
        for group in groups.tolist():
            members = points.group == group
            mean = self.mean.in_group(group)
            limits[members] = mean.limits(points.take(members), each, joint=joint)
        return limits

    def partial_residuals(self, rows: Ints) -> Floats:
        """Return the responses that some rows of this view's group would have had at this row."""
        family = self.curve._estimate.fit.problem.family
        heights = self.heights(self.curve._support.points.take(rows))
        slopes = family.mean_slopes(family.link(heights))[0]
        return np.asarray(heights + slopes * _working_residuals(self.curve, rows))


View = EffectView | MeanView
