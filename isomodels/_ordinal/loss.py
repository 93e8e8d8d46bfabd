"""The cumulative-link likelihood, as a loss in the predictor alone.

One threshold, the anchor, is held at zero, and the solver's constant takes its place. The others
are the loss's extra parameters. With two levels there are no others, and the model is a binomial.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isomodels._families.binomial import Binomial
from isomodels._ordinal.firth import penalty_scores
from isomodels._ordinal.profile import Layout, Profile
from isomodels._ordinal.separation import Parting, carried_far, find_parting
from isomodels._solver.loss import Derivatives, Operator
from isomodels._solver.problem import Fit, Problem
from isomodels._solver.quadratic import Point
from isomodels._solver.rows import Rows
from isomodels._solver.separation.parting import PartingLoss
from isomodels._types import Floats, Mask


@dataclass(frozen=True, eq=False)
class OrdinalLoss(PartingLoss):
    """-2 times the log-likelihood of levels that are counted from 0. `extra` is every threshold."""

    latent: Binomial
    n_levels: int
    anchor: int
    # In the limit of a separated fit: the bounds that have run off, and the directions they took.
    dropped: Mask | None = None
    partings: tuple[Parting, ...] = ()

    n_fixed_extras = 1

    @classmethod
    def of(cls, latent: Binomial, y: Floats, weight: Floats) -> OrdinalLoss:
        """Anchor the threshold that parts the rows most evenly, which they determine best."""
        totals = np.bincount(y.astype(np.intp), weight)
        below = totals.cumsum()[:-1] / totals.sum()
        return cls(latent, len(totals), int(np.abs(below - 0.5).round(9).argmin()))

    def layout(self, problem: Rows) -> Layout:
        """Return the levels that have weight in a problem."""
        return Layout(problem.y, problem.weight, self.n_levels, self.anchor, self.dropped)

    def profile(self, problem: Rows, eta: Floats, thresholds: Floats) -> Profile:
        """Return the likelihood at a predictor and some thresholds."""
        layout = self.layout(problem)
        return Profile(self.latent, layout, eta, layout.cuts(thresholds))

    def evaluate(self, problem: Rows, eta: Floats, near: Floats | None) -> tuple[float, Floats]:
        layout = self.layout(problem)
        cuts = None if near is None else layout.cuts(near)
        if cuts is None or not (np.isfinite(cuts).all() and layout.least_width(cuts) > 0):
            cuts = layout.marginal_cuts(self.latent)
        if layout.n_cuts:
            cuts = cuts - cuts[layout.pinned]
        deviance, cuts = Profile(self.latent, layout, eta, cuts).maximum()
        return deviance, layout.thresholds(cuts)

    def derivatives(self, problem: Rows, eta: Floats, extra: Floats) -> Derivatives:
        profile = self.profile(problem, eta, extra)
        score, curvature = problem.weight * profile.rows.score, problem.weight * sum(profile.pulls)
        if profile.layout.n_cuts < 2:
            return Derivatives(score, curvature)
        return Derivatives(score, curvature, profile, profile.score_residuals)

    def firth_scores(
        self, problem: Rows, eta: Floats, extra: Floats, variances: Floats, covariance: Operator
    ) -> Floats:
        return penalty_scores(self.profile(problem, eta, extra), variances, covariance)

    def starting_level(self, problem: Rows) -> float:
        layout = self.layout(problem)
        if not layout.n_cuts:
            return 0.0
        offset = problem.weight @ problem.offset / problem.weight.sum()
        return float(-layout.marginal_cuts(self.latent)[layout.pinned] - offset)

    def open_sides(self, problem: Rows) -> Floats:
        return np.asarray((problem.y == self.n_levels - 1) - (problem.y == 0).astype(float))

    def parted(self, problem: Problem, point: Point) -> OrdinalLoss | None:
        profile = self.profile(problem, point.eta, point.extra)
        if (parting := find_parting(problem, point.state.faces, profile)) is None:
            return None
        dropped = parting.bounds if self.dropped is None else self.dropped | parting.bounds
        return replace(self, dropped=dropped, partings=(*self.partings, parting))

    def live_rows(self, problem: Problem) -> Mask:
        layout = self.layout(problem)
        bounds = layout.bounds(np.zeros(layout.n_cuts), np.zeros(len(problem.y)))
        return np.asarray(np.isfinite(bounds).any(axis=0) & (problem.weight > 0))

    def completed(self, fit: Fit) -> Fit:
        problem = fit.problem
        layout = self.layout(replace(problem, weight=problem.weight * fit.finite))
        far = carried_far(fit, layout, self.partings, self.open_sides(problem))
        return replace(far, limiting_loss=self)

    def draw(
        self, problem: Rows, eta: Floats, extra: Floats, scale: float, rng: np.random.Generator
    ) -> Floats:
        levels = extra.searchsorted(eta + self.latent.link(rng.random(len(eta))))
        return np.where(eta == np.inf, self.n_levels - 1.0, levels)
