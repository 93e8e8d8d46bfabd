"""The estimators of the direction, and the scores that define them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from isomodels._linalg.bases import Blocks, as_sparse
from isomodels._shapes.rank_spline import rank_spline
from isomodels._single_index.solver.least_squares import solve_least_squares
from isomodels._single_index.solver.link import Link, link_slope
from isomodels._single_index.solver.search import AIM, IndexFit, find_crossing, linear_direction
from isomodels._solver.sample import Sample
from isomodels._types import Floats


@dataclass(frozen=True)
class Estimator:
    """The equation or the criterion that defines the direction.

    The residuals always have a slightly negative product with the index itself, so the score can
    vanish only sideways. Its part along the index is normally shared among all the columns. That
    pushes a dummy's coefficient outwards, and if the dummy's groups hardly overlap, nothing pushes
    back. The `strong` columns are therefore given no share: their own scores must vanish.
    """

    method: str = "score"
    debias: bool = False
    # An orthonormal basis of the directions that use only the strong columns, if there are any.
    strong: Floats | None = field(default=None, compare=False)

    @property
    def efficient(self) -> bool:
        """Whether the score weights each row by the link's slope."""
        return self.method == "efficient"

    def score(self, sample: Sample, link: Link) -> Floats:
        """Return the score at a link's direction, at right angles to that direction."""
        resid = link.resid * slope_weights(link) if self.efficient else link.resid
        if self.debias:
            resid = without_spline(link, resid)
        score = link.unsort(link.weights * resid) @ sample.x
        along_index = float(link.direction @ score)
        if self.strong is not None:
            rest = link.direction - self.strong @ (link.direction @ self.strong)
            if (squared_length := float(rest @ rest)) > 1e-20:
                return np.asarray(score - rest * (along_index / squared_length))
        return np.asarray(score - link.direction * along_index)

    def solve(self, sample: Sample, start: Floats, tolerance: float = AIM) -> IndexFit:
        """Find a zero crossing of the score near a start."""
        return find_crossing(
            sample, start, self.score, efficient=self.efficient, tolerance=tolerance
        )

    def fit(self, sample: Sample) -> IndexFit:
        """Estimate the direction. The other estimators start from the plain score's answer."""
        plain = Estimator(strong=self.strong).solve(sample, linear_direction(sample))
        if self == Estimator():
            return plain
        start = plain.link.direction
        if self.method == "ls":
            efficient = replace(self, method="efficient").solve(sample, start).link.direction
            return solve_least_squares(sample, [efficient, start, linear_direction(sample)])
        fit = self.solve(sample, start)
        return replace(fit, n_iter=plain.n_iter + fit.n_iter)


def slope_weights(link: Link) -> Floats:
    """Return the efficient score's weights, which are the link's slope, or 1 if it is all flat."""
    return link_slope(link) if len(link.levels) > 1 else np.ones(len(link.index))


def without_spline(link: Link, values: Floats) -> Floats:
    """Remove from some values whatever is smooth in the index.

    The values are in the index's order. The result is their residuals from a cubic spline in the
    index's ranks.
    """
    ranks = np.zeros(len(link.index), dtype=np.intp)
    np.cumsum(link.index[1:] > link.index[:-1], out=ranks[1:])
    spline = rank_spline(Blocks(ranks, int(ranks[-1]) + 1), np.ones(len(ranks)))
    basis = as_sparse(spline).toarray()
    weighted = basis.T * link.weights
    coef = np.linalg.lstsq(weighted @ basis, weighted @ values, rcond=1e-12)[0]
    resid: Floats = values - basis @ coef
    return resid
