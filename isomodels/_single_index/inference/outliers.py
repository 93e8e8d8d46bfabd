"""A check of whether a few far rows of a column spoil the tests.

Such rows make up most of the column's score, which is then far from normal. The standard errors
swell, since the direction swings with those rows, while empirical likelihood rejects too often.
Many skewed columns do no harm, so the check asks whether the two kinds of test disagree.
"""

from __future__ import annotations

import numpy as np

from isomodels._inference.hypothesis import two_sided
from isomodels._single_index.inference.covariance import Contrasts, sandwich
from isomodels._single_index.inference.orthogonal_test import orthogonal_test
from isomodels._single_index.solver.estimator import Estimator
from isomodels._single_index.solver.link import Link
from isomodels._single_index.solver.problem import IndexProblem
from isomodels._single_index.solver.restricted import fit_in_subspace
from isomodels._types import Floats

# A far outlier holds this share of its column's variance. In a small sample any row may do so, so
# it must also lie this many standard deviations from the mean.
_LARGE_SHARE = 0.25
_FAR = 4.0
# Two tests disagree if their z statistics are this far apart, unless both p-values are tiny.
_APART = 1.0
_TINY = 0.001


def has_far_outlier(column: Floats, weight: Floats) -> bool:
    """Say whether one row lies so far out that it holds much of a column's variance."""
    shares = weight / weight.sum()
    deviations = column - shares @ column
    squares = (deviations / np.abs(deviations).max()) ** 2
    variance = shares @ squares
    is_far = squares > _FAR**2 * variance
    return bool((shares[is_far] * squares[is_far] > _LARGE_SHARE * variance).any())


def wald_and_el_disagree(problem: IndexProblem, link: Link) -> bool:
    """Say whether the two tests disagree about any coefficient being zero.

    `link` is that of the plain score estimate. The Wald tests use the sandwich, which needs no
    resamples and no seed.
    """
    try:
        cov = sandwich(problem, link, Estimator())
    except np.linalg.LinAlgError:
        return False
    rows = np.eye(len(link.direction))
    contrasts = Contrasts(problem, rows, unit_free=True)
    errors = np.sqrt(np.maximum(contrasts.from_cov(link.direction, cov).diagonal(), 1e-300))
    wald_sizes = np.abs(contrasts.at(link.direction[None])[0]) / errors
    for row, wald in zip(rows, wald_sizes, strict=True):
        fit = fit_in_subspace(problem, row[None], link.direction)
        el = orthogonal_test(problem, fit.link, fit.free_moves, None)[0].z
        if abs(wald - el) > _APART and min(wald, el) < two_sided(_TINY, None):
            return True
    return False
