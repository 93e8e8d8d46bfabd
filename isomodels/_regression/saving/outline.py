"""A fit's coefficients, covariance and curves, as a file with no rows holds them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from isomodels._bands.outline.bands import SavedBands, SavedIntervals, intervals_tree
from isomodels._bands.support import Support
from isomodels._curves.curve import Curve
from isomodels._design import Term
from isomodels._inference.covariance import Covariance
from isomodels._inference.estimate import Estimate
from isomodels._inference.level_effects import LevelEffects
from isomodels._inference.predictor import FittedCurve, Predictor
from isomodels._linalg.whitening import Coordinates
from isomodels._regression.fitted import Fitted
from isomodels._remains import Remains
from isomodels._shapes.curve_records import Piece, curve_from_pieces, curve_to_pieces
from isomodels._storage.codec import Tree
from isomodels._types import Ints, Numbers, Points


class _SavedCurve(Curve):
    """A curve that was loaded without its rows."""

    _saved_sizes: tuple[int, float | None]

    @property
    def _size(self) -> int:
        return self._saved_sizes[0]

    @property
    def _edf(self) -> float | None:
        return self._saved_sizes[1]


def outline_tree(fitted: Fitted, curves: Mapping[str, Curve]) -> Tree:
    """Return what predictions, Wald tests and contrasts need of a fit."""
    estimate, coordinates, cov = fitted.estimate, fitted.coordinates, fitted.estimate.cov
    return {
        "coordinates": {
            "origin": coordinates.origin,
            "whitening": coordinates.whitening,
            "constant": bool(coordinates.constant),
            "to_params": coordinates.to_params,
            "level": coordinates.level,
            "spreads": coordinates.spreads,
        },
        "coef": estimate.coef,
        "df": estimate.df,
        "covariance": {
            "matrix": cov.matrix,
            "lost": cov.lost,
            "floor": cov.floor,
            "max_restrictions": float(cov.max_restrictions),
            "why_zero": estimate.errors.why_zero,
            "why_negative": estimate.errors.why_negative,
        },
        "has_no_variance": bool(estimate.has_no_variance),
        "curves": [_curve_tree(curve) for curve in curves.values()],
        "effects": fitted.effects and _effects_tree(fitted.effects),
    }


def _effects_tree(effects: LevelEffects) -> list[Tree]:
    sets = zip(effects.values, effects.limits, effects.idle, strict=True)
    # In a connected panel one number serves for a whole set, once its rounding error is gone.
    return [{"values": own, "limits": limits, "idle": idle.round(8)} for own, limits, idle in sets]


def _read_effects(saved: list[Tree]) -> LevelEffects:
    return LevelEffects(*(tuple(own[key] for own in saved) for key in ("values", "limits", "idle")))


def _curve_tree(curve: Curve) -> Tree:
    estimate, term_index = curve._estimate, curve._term_index
    fitted, fit = estimate.predictor.curves[term_index], estimate.fit
    functions = {"values": fitted.finite_values}
    if fitted.infinite_ends.any():
        functions["infinite"] = fitted.infinite_ends
    if estimate.drift is not None:
        functions["drift"] = estimate.drift[1][term_index]
    faces = [state.faces[term_index] for state in (fit.state, *fit.recessions)]
    pieces = curve_to_pieces(curve._cone, faces, functions)
    tree = {
        "increasing": list(curve._support.settled.increasing),
        "size": int(curve._size),
        "edf": curve._edf,
        "carries_level": bool(curve._level.any()),
        "pieces": pieces,
    }
    if not curve._cone.multivariate:
        wanted = _numbers_of_jumps(curve._support, pieces)
        return {**tree, "intervals": intervals_tree(curve._bands, term_index, wanted)}
    try:
        curve._method("wald")
    except ValueError as refusal:
        tree["intervals"] = {"refusal": str(refusal)}
    return tree


def _numbers_of_jumps(support: Support, pieces: list[Piece]) -> Ints:
    """Return the numbers of the observed values on either side of each step."""
    numbers = [np.zeros(0, dtype=np.intp)]
    for piece, run in zip(pieces, support.runs.values(), strict=True):
        if piece["kind"] == "steps":
            numbers.append(run.start + np.flatnonzero(np.isin(support.values[run], piece["at"])))
    return np.concatenate(numbers)


def jumps_of(outline: Tree) -> list[list[Numbers]]:
    """Return, for each term and each of its variables, the values at which it jumps."""
    found = []
    for curve in outline["curves"]:
        pieces = curve["pieces"]
        if pieces[0]["kind"] == "steps":
            found.append([np.concatenate([piece["at"] for piece in pieces])])
        else:
            found.append(pieces[0]["at"] if pieces[0]["kind"] == "surface" else [])
    return found


def read_outline(outline: Tree, design: Any) -> tuple[Any, SavedBands, dict[str, Curve]]:
    """Return a stand-in for the `Fitted`, with its bands and its curves."""
    saved_curves, saved = outline["curves"], outline["coordinates"]
    coordinates = Coordinates(
        origin=saved["origin"],
        whitening=saved["whitening"],
        to_params=saved["to_params"],
        spreads=saved["spreads"],
        constant=saved["constant"],
        level=saved["level"],
    )
    if coordinates.to_params.shape != (len(design.exog_names), len(outline["coef"])):
        raise IndexError("the coefficients don't match the columns")
    estimate = _read_estimate(outline, design)
    pairs = enumerate(zip(design.terms, saved_curves, strict=True))
    intervals = [_read_intervals(curve, term, term_index) for term_index, (term, curve) in pairs]
    bands = SavedBands(estimate, intervals)
    design.terms = tuple(map(_with_floats, design.terms, bands.supports))
    design.spec = replace(design.spec, terms=design.terms)
    curves: dict[str, Curve] = {}
    for term_index, (term, curve) in enumerate(zip(design.terms, saved_curves, strict=True)):
        level = coordinates.level if curve["carries_level"] else None
        curves[term.name] = own = _SavedCurve(term, bands, term_index, level)
        own._saved_sizes = curve["size"], curve["edf"]
    sample = Remains(family=design.family)
    parts = {"design": design, "coordinates": coordinates, "estimate": estimate, "sample": sample}
    effects = outline["effects"] and _read_effects(outline["effects"])
    return Remains(Fitted, effects=effects, **parts), bands, curves


def _read_estimate(outline: Tree, design: Any) -> Remains:
    curves, drifts = [], []
    for curve in outline["curves"]:
        cone, functions = curve_from_pieces(curve["pieces"])
        values = functions["values"]
        curves.append(FittedCurve(cone, values, functions.get("infinite", np.zeros(len(values)))))
        drifts += [functions["drift"]] if "drift" in functions else []
    predictor, saved = Predictor(outline["coef"], tuple(curves)), outline["covariance"]
    cones = tuple(curve.nodes for curve in curves)
    return Remains(
        Estimate,
        coef=predictor.coef,
        curves=tuple(curve.finite_values for curve in predictor.curves),
        predictor=predictor,
        # No interval that can be made without the rows involves the coefficients' drift.
        drift=(np.zeros(len(predictor.coef)), tuple(drifts)) if drifts else None,
        cov=Covariance(saved["matrix"], saved["lost"], saved["floor"], saved["max_restrictions"]),
        df=outline["df"],
        has_no_variance=outline["has_no_variance"],
        errors=Remains(why_zero=saved["why_zero"], why_negative=saved["why_negative"]),
        fit=Remains(problem=Remains(family=design.family, cones=cones)),
    )


def _read_intervals(saved: Tree, term: Term, term_index: int) -> SavedIntervals:
    settled = replace(term.spec, increasing=tuple(saved["increasing"]))
    if len(term.variables) == 1:
        return SavedIntervals.read(saved["intervals"], term, settled, term_index)
    corners = Points(tuple(saved["pieces"][0]["at"]))
    return SavedIntervals(
        Support(term.spec, settled, corners, False), saved["intervals"]["refusal"]
    )


def _with_floats(term: Term, support: Support) -> Term:
    """Return a term that matches floats of another width to the values that were kept."""
    pairs = zip(term.variables, support.points.columns, strict=True)
    variables = (replace(it, fitted=kept) if it.dtype == "float64" else it for it, kept in pairs)
    return replace(term, variables=tuple(variables))
