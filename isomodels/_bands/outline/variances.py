"""One curve's share of the fixed basis's variances, as a saved file holds it.

The weights of a contrast, or of a centred value, lie on one curve's knots and sum to zero. So they
need only that curve's block of each matrix. A large basis is also rounded, so that it compresses.
"""

from __future__ import annotations

import numpy as np

from isomodels._bands.wald.basis import CurveBlock
from isomodels._bands.wald.variance import Thinness, Variances
from isomodels._storage.codec import Tree
from isomodels._types import Floats

# A basis with up to this many coefficients is saved exactly.
MOST_EXACT = 80
# The relative precision of a larger one's covariance, and of what only adjusts that.
_FINE, _COARSE = 2.0**-20, 2.0**-11


def _rounded(matrix: Floats, precision: float) -> Floats:
    """Round each entry to a power of two that is slight beside its row's and column's scales."""
    diagonal = np.abs(matrix.diagonal())
    # Neighbouring knots can share an error that is far larger than that of their difference.
    rises = np.abs(diagonal[1:] + diagonal[:-1] - matrix.diagonal(1) - matrix.diagonal(-1))
    scales = np.sqrt(np.min([diagonal, np.r_[rises, np.inf], np.r_[np.inf, rises]], axis=0))
    sizes = precision * np.outer(scales, scales)
    exact = ~(sizes > 1e-150)
    steps = np.exp2(np.floor(np.log2(np.where(exact, 1.0, sizes))))
    return np.where(exact, matrix, np.rint(matrix / steps) * steps + 0.0)


def variances_tree(variances: Variances, block: CurveBlock) -> Tree:
    """Return what gives the variance of any weights on one curve's knots that sum to zero."""
    own, exact = block.columns, len(variances.cov) <= MOST_EXACT
    # Weights that sum to zero don't feel this, and it takes out what all the entries share.
    centring = np.eye(len(block.means)) - block.means

    def triangle(matrix: Floats, precision: float) -> Floats:
        part = matrix[own, own]
        return np.triu(part if exact else _rounded(centring @ part @ centring.T, precision))

    lost = variances.lost[own]
    tree: Tree = {
        "covariance": triangle(variances.cov, _FINE),
        "lost": lost[:, np.abs(lost).max(axis=0) > 1e-12],
        "df": variances.df,
        "cluster_df": variances.cluster_df,
        "always_normal": variances.always_normal,
        "why_missing": variances.why_missing,
        "least_scale": variances.least_scale,
    }
    thinness = variances.thinness
    if thinness is not None or variances.least_scale:
        tree["unit_covariance"] = triangle(variances.inverse, _COARSE)
    if thinness is None:
        return tree
    weights, squares, overlaps = thinness.to_weights[own], thinness.squares, thinness.overlaps
    if not exact:
        # Where an estimate rests on few rows or clusters, they are those of its own knots.
        weights, squares = _rounded(centring @ weights[:, own], _COARSE), squares[own]
        overlaps = tuple(_rounded(overlap[own, own], _COARSE) for overlap in overlaps)
    tree["few_units"] = {
        "scale": thinness.independent.trace() / (variances.inverse.trace() or 1.0),
        "weights": weights,
        "squares": squares,
        "overlaps": [np.triu(overlap) for overlap in overlaps],
        "shared": [
            {"covariance": triangle(unit_cov, _COARSE), "variance": size, "least_ratio": least}
            for unit_cov, size, least in thinness.shared
        ],
    }
    return tree


def _symmetric(triangle: Floats) -> Floats:
    return triangle + np.triu(triangle, 1).T


def read_variances(saved: Tree) -> Variances:
    """Undo `variances_tree`, for a basis that is the one curve's knots alone."""
    cov, thinness = _symmetric(saved["covariance"]), None
    # Without robust errors the two are proportional, and only that matters.
    inverse = _symmetric(saved["unit_covariance"]) if "unit_covariance" in saved else cov
    if (few := saved.get("few_units")) is not None:
        shared = tuple(
            (_symmetric(part["covariance"]), part["variance"], part["least_ratio"])
            for part in few["shared"]
        )
        overlaps = tuple(map(_symmetric, few["overlaps"]))
        thinness = Thinness(
            few["weights"], few["squares"], overlaps, few["scale"] * inverse, shared
        )
    return Variances(
        cov=cov,
        inverse=inverse,
        lost=saved["lost"],
        df=saved["df"],
        cluster_df=saved["cluster_df"],
        always_normal=saved["always_normal"],
        thinness=thinness,
        why_missing=saved["why_missing"],
        least_scale=saved["least_scale"],
    )
