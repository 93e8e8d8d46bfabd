"""The cumulative-link likelihood, as a loss in the predictor alone.

One threshold, the anchor, is held at zero, and the solver's constant takes its place. The others
are the loss's extra parameters. With two levels there are no others, and the model is a binomial.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isomodels._families.binomial import Binomial
from isomodels._ordinal.profile import Layout, Profile
from isomodels._solver.loss import Derivatives, Loss
from isomodels._solver.rows import Rows
from isomodels._types import Floats


@dataclass(frozen=True)
class OrdinalLoss(Loss):
    """-2 times the log-likelihood of levels that are counted from 0. `extra` is every threshold."""

    latent: Binomial
    n_levels: int
    anchor: int

    n_fixed_extras = 1

    @classmethod
    def of(cls, latent: Binomial, y: Floats, weight: Floats) -> OrdinalLoss:
        """Anchor the threshold that parts the rows most evenly, which they determine best."""
        totals = np.bincount(y.astype(np.intp), weight)
        below = totals.cumsum()[:-1] / totals.sum()
        return cls(latent, len(totals), int(np.abs(below - 0.5).round(9).argmin()))

    def layout(self, problem: Rows) -> Layout:
        """Return the levels that have weight in a problem."""
        return Layout(problem.y, problem.weight, self.n_levels, self.anchor)

    def profile(self, problem: Rows, eta: Floats, thresholds: Floats) -> Profile:
        """Return the likelihood at a predictor and some thresholds."""
        layout = self.layout(problem)
        return Profile(self.latent, layout, eta, layout.cuts(thresholds))

    def evaluate(self, problem: Rows, eta: Floats, near: Floats | None) -> tuple[float, Floats]:
        layout = self.layout(problem)
        cuts = None if near is None else layout.cuts(near)
        if cuts is None or not (np.isfinite(cuts).all() and (cuts[1:] > cuts[:-1]).all()):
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

    def starting_level(self, problem: Rows) -> float:
        layout = self.layout(problem)
        if not layout.n_cuts:
            return 0.0
        offset = problem.weight @ problem.offset / problem.weight.sum()
        return float(-layout.marginal_cuts(self.latent)[layout.pinned] - offset)

    def open_sides(self, problem: Rows) -> Floats:
        return np.asarray((problem.y == self.n_levels - 1) - (problem.y == 0).astype(float))

    def draw(
        self, problem: Rows, eta: Floats, extra: Floats, scale: float, rng: np.random.Generator
    ) -> Floats:
        levels = extra.searchsorted(eta + self.latent.link(rng.random(len(eta))))
        return np.where(eta == np.inf, self.n_levels - 1.0, levels)
