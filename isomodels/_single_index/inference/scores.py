"""The rows' scores, on which the covariances and the tests are built."""

from __future__ import annotations

import numpy as np

from isomodels._single_index.solver.estimator import without_spline
from isomodels._single_index.solver.link import ROUNDING, Link, centre_within
from isomodels._solver.sample import Sample
from isomodels._types import Floats


def orthogonal(link: Link, columns: Floats) -> Floats:
    """Return the part of some columns that an error in the link can't affect.

    That is what remains once a spline in the index, and then the link's blocks, are projected out.
    """
    return centre_within(without_spline(link, columns), link.weights, link.edges)


def exact_resid(link: Link) -> Floats:
    """Return the residuals, with those that are only rounding error set to zero."""
    sizes = link.on_rows(np.abs(link.levels))
    return np.where(np.abs(link.resid) > ROUNDING * sizes, link.resid, 0.0)


def df_resid(link: Link, n_free: int) -> int:
    """Return the number of rows, less the link's blocks and the direction's free coordinates."""
    return len(link.index) - len(link.levels) - n_free


def row_scores(link: Link, columns: Floats) -> Floats:
    """Multiply some columns by the weighted residuals, to give each row's score."""
    return columns * (link.weights * exact_resid(link))[:, None]


def real_combinations(link: Link, columns: Floats) -> Floats:
    """Return those combinations of whitened columns whose scores are more than rounding error."""
    scores, weighted_resid = row_scores(link, columns), link.weights * exact_resid(link)
    variances, axes = np.linalg.eigh(scores.T @ scores)
    is_real = variances > 1e-14 * float(weighted_resid @ weighted_resid)
    return np.asarray(columns @ axes[:, is_real])


def backward_scores(sample: Sample, link: Link) -> Floats | None:
    """Return each row's share in the covariance of y with the index, if that is negative.

    At the opposite of the true direction the link is flat, and every other score has mean zero.
    Only this one can then tell that the direction is wrong.
    """
    y = sample.y[link.order]
    centred = y - link.weights @ y / link.weights.sum()
    scores = link.weights * centred * link.index
    return scores if scores.sum() < -1e-10 * np.abs(scores).sum() else None
