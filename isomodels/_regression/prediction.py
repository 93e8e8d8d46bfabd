"""The linear predictor at some rows, from which a model makes its predictions."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from isomodels._bands.bands import Bands
from isomodels._bands.targets import Targets
from isomodels._curves.curve import Curve
from isomodels._design import Rows
from isomodels._errors import ReadableErrors
from isomodels._messages import listed
from isomodels._regression.fitted import Fitted
from isomodels._results.prediction import in_place
from isomodels._types import Floats, Mask
from isomodels._warn import warn


class PredictedRows(ReadableErrors):
    """A fit at new rows or, if `own`, at the rows that it was fitted on."""

    def __init__(
        self, fitted: Fitted, bands: Bands, curves: Mapping[str, Curve], rows: Rows, own: bool
    ) -> None:
        self._fitted, self._bands, self._curves = fitted, bands, curves
        self._rows, self._own = rows, own
        self._offset = np.zeros(len(rows.exog)) if rows.offset is None else rows.offset
        if not own:
            for curve, points in zip(curves.values(), rows.points, strict=True):
                curve._refuse_unseen(points)

    def __repr__(self) -> str:
        return f"<Prediction for {len(self._rows.complete):,} rows>"

    @cached_property
    def _x(self) -> Floats:
        return self._fitted.coordinates.whiten(self._rows.exog)

    def _eta(self, interpolate: bool = False) -> Floats:
        if self._own and not interpolate:
            return self._fitted.eta
        predictor, points = self._fitted.estimate.predictor, self._rows.points
        eta = predictor(self._x, points, interpolate=interpolate)
        predictor.warn_of_opposed_ends(eta, points, list(self._curves))
        return eta + self._offset + self._effects(eta)

    def _effects(self, eta: Floats) -> Floats | float:
        """Return the absorbed effects to add to a predictor, with a warning of any that is NaN."""
        effects, codes = self._fitted.effects, self._rows.levels
        if effects is None:
            return 0.0
        values = effects(codes)
        values[effects.unknown(codes) & np.isfinite(eta)] = np.nan
        if not (n_unknown := np.count_nonzero(np.isnan(values))):
            return values
        sets = self._fitted.design.spec.effects
        unseen = [own.name for own, at in zip(sets, codes, strict=True) if (at < 0).any()]
        cause = f"whose level of {listed(unseen)} wasn't fitted: it is new, or it was dropped"
        if not unseen and effects.unlinked(codes).any():
            cause = "which combine levels that no chain of fitted rows links"
        elif not unseen:
            cause = "in a level whose fitted rows all lay in the infinite end of a curve"
        warn(
            f"The prediction is NaN for {n_unknown:,} of the rows, {cause}. To predict without the "
            "effects, add up the other columns of predict(which='terms').",
            "EstimationWarning",
        )
        return values

    def _terms(self, interpolate: bool) -> dict[str, Floats]:
        fitted, rows = self._fitted, self._rows
        params = fitted.coordinates.to_params @ fitted.estimate.coef
        parts = {
            name: rows.exog[:, list(columns)] @ params[list(columns)]
            for name, columns in fitted.design.linear_terms.items()
        }
        for (name, curve), points in zip(self._curves.items(), rows.points, strict=True):
            parts[name] = curve._at(points, interpolate=interpolate)
        if fitted.effects is not None:
            each = zip(fitted.design.spec.effects, fitted.effects.values, rows.levels, strict=True)
            for place, (effects, values, codes) in enumerate(each):
                level = 0.0 if place else fitted.constant()
                parts[f"({effects.name})"] = np.append(values + level, np.nan)[codes]
        if rows.offset is not None:
            parts["(offset)"] = rows.offset
        return parts

    def _outside(self, out_of_bounds: str) -> Mask:
        """Mark the rows that get no prediction for lying beyond the data."""
        marked, fitted = np.zeros(len(self._offset), dtype=bool), self._fitted
        each = zip(self._curves, fitted.estimate.fit.problem.cones, self._rows.points, strict=True)
        for name, cone, points in each if out_of_bounds != "clip" else ():
            marked |= cone.outside(points)
            if out_of_bounds == "raise" and marked.any():
                raise ValueError(
                    f"{marked.sum():,} of the rows lie outside the fitted range of {name}. Drop "
                    "them, or use out_of_bounds='clip' or 'nan'."
                )
        return marked

    def _predict(self, which: str, interpolate: bool, out_of_bounds: str) -> Any:
        rows, outside = self._rows, self._outside(out_of_bounds)

        def placed(values: Floats) -> Floats:
            return in_place(rows, np.where(outside, np.nan, values))

        if which == "terms":
            parts = {name: placed(own) for name, own in self._terms(interpolate).items()}
            return pd.DataFrame(parts, rows.index)
        eta = self._eta(interpolate)
        values = self._fitted.sample.family.mean(eta) if which == "mean" else eta
        return pd.Series(placed(values), rows.index)

    @property
    def _targets(self) -> Targets:
        return Targets(self._x, dict(enumerate(self._rows.points)))

    @property
    def _seen(self) -> Mask:
        """The rows whose levels and groups the curves were fitted on."""
        seen = np.ones(len(self._offset), dtype=bool)
        cones = self._fitted.estimate.fit.problem.cones
        for cone, points in zip(cones, self._rows.points, strict=True):
            seen &= ~cone.unseen(points)
        return seen
