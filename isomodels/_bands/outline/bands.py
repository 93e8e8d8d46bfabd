"""The intervals that a curve keeps without its rows: Wald's, for contrasts and centred values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isomodels._bands.bands import Bands
from isomodels._bands.outline.values import ThinnedSupport, beside_wide_gaps, values_to_keep
from isomodels._bands.outline.variances import read_variances, variances_tree
from isomodels._bands.support import Support
from isomodels._bands.targets import Targets
from isomodels._bands.wald.basis import BasisFit, CurveBlock
from isomodels._bands.wald.hats import Hats
from isomodels._design import Term
from isomodels._remains import NEEDS_ROWS
from isomodels._storage.codec import Tree
from isomodels._types import Ints, Points, ShapeSpec

_ONLY_WALD = (
    "This interval needs the fitted rows, which save(data=False) has left out. A curve still has "
    "contrast, effects and conf_int(method='wald'), and band(reference=...). For the rest, load a "
    "file that was saved with its data."
)


def intervals_tree(bands: Bands, term_index: int, wanted: Ints) -> Tree:
    """Return the values that a curve of one variable keeps, and its broken line's fit.

    `wanted` numbers some observed values that must be among those kept.
    """
    support, pairs = bands.supports[term_index], bands.usual_pairs(term_index)
    try:
        bands.choose("wald", [term_index])
        fit = bands.basis.fitted
    except ValueError as refusal:
        kept = values_to_keep(support, np.append(wanted, pairs))
        return {**_values_tree(support, kept, pairs), "refusal": str(refusal)}
    block = fit.blocks[term_index]
    heights, knots = fit.coef[block.columns], block.hats.knots
    wanted = np.concatenate([wanted, pairs.ravel(), knots, beside_wide_gaps(block.hats, heights)])
    kept = values_to_keep(support, wanted)
    line = {
        "knots": kept.searchsorted(knots),
        "heights": heights,
        "means": block.means,
        "centred_by_group": block.group_means is not None,
        "runs_off": block.runs_off,
        **variances_tree(fit.variances, block),
    }
    method = bands.choose(None, [term_index])
    return {**_values_tree(support, kept, pairs), "method": method, "line": line}


def _values_tree(support: Support, kept: Ints, pairs: Ints) -> Tree:
    points = support.observed.take(kept)
    return {
        "values": points.columns[0],
        "groups": points.group,
        "crowded": np.append(np.diff(kept) > 1, False),
        "usual_pairs": kept.searchsorted(pairs).tolist(),
    }


@dataclass(frozen=True)
class SavedIntervals:
    """One curve's part of a `SavedBands`."""

    support: Support
    # Why the curve has no Wald intervals, if it has none.
    refusal: str | None
    # The method that its intervals have by default.
    method: str = "wald"
    usual_pairs: Ints | None = None
    fit: BasisFit | None = None

    @classmethod
    def read(cls, saved: Tree, term: Term, settled: ShapeSpec, term_index: int) -> SavedIntervals:
        """Undo `intervals_tree`, given the shape with the directions that were fitted."""
        points = Points((saved["values"],), saved["groups"])
        support = ThinnedSupport(term.spec, settled, points, term.has_levels, saved["crowded"])
        pairs = np.array(saved["usual_pairs"], dtype=np.intp)
        if "refusal" in saved:
            return cls(support, saved["refusal"], usual_pairs=pairs)
        line = saved["line"]
        knots = line["knots"]
        # Which knots were fixed, and the observations at each value, serve only the score test.
        hats = Hats(support, knots, np.ones(len(knots), dtype=bool), np.ones(len(points)))
        block = CurveBlock(hats, slice(0, len(knots)), line["means"], line["runs_off"])
        if line["centred_by_group"]:
            block = block.centred_by_group()
        fit = BasisFit(line["heights"], read_variances(line), {term_index: block}, np.zeros(0))
        return cls(support, None, saved["method"], pairs, fit)


class SavedBands(Bands):
    """The intervals of a fit that has no rows. `estimate` is a stand-in."""

    def __init__(self, estimate: Any, curves: Sequence[SavedIntervals]) -> None:
        super().__init__(estimate, [curve.support for curve in curves])
        self._curves = curves

    def choose(self, method: str | None, terms: Sequence[int]) -> str:
        if len(terms) != 1:
            raise ValueError(NEEDS_ROWS)
        curve = self._curves[terms[0]]
        if curve.refusal is not None:
            raise ValueError(curve.refusal)
        if (method or curve.method) != "wald":
            raise ValueError(_ONLY_WALD)
        return "wald"

    def usual_pairs(self, term_index: int) -> Ints:
        pairs = self._curves[term_index].usual_pairs
        assert pairs is not None, "A surface has no contrasts."
        return pairs

    def _on_basis(self, targets: Targets) -> tuple[BasisFit, Targets]:
        if targets.x.any() or len(targets.points) != 1:
            raise ValueError(NEEDS_ROWS)
        fit = self._curves[min(targets.points)].fit
        assert fit is not None, "choose() has refused this."
        return fit, replace(targets, x=targets.x[:, :0])
