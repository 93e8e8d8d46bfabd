"""Likelihood-ratio and empirical-likelihood tests of `rows @ coef == target`.

Each is built once for its rows and then called at many targets, which is how intervals and
regions are found.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy import linalg

from isomodels._inference.el_dual import el_statistic
from isomodels._inference.errors import cluster_sums
from isomodels._inference.estimate import Estimate
from isomodels._inference.hypothesis import Outcome, tail_chance, two_sided
from isomodels._inference.invert import invert
from isomodels._inference.linearisation import Linearisation
from isomodels._inference.refit import checked
from isomodels._inference.validity import require
from isomodels._linalg.projection import Projector
from isomodels._options import check_choice, check_flag
from isomodels._solver.problem import Fit
from isomodels._solver.restrict import Restriction
from isomodels._types import Floats
from isomodels._warn import warn


class RefittingTest(ABC):
    """A test that fits the model again under the hypothesis, each time from the fit before."""

    def __init__(self, estimate: Estimate, rows: Floats) -> None:
        self.estimate, self.rows = estimate, rows
        self.restriction = Restriction.build(estimate.optimum.fit, rows)
        self._last: Fit | None = None

    def _refit(self, target: Floats) -> Fit:
        self._last = checked(self.restriction.solve(target, self._last))
        return self._last

    @abstractmethod
    def signed(self, target: Floats) -> tuple[Outcome, float]:
        """Return the outcome, and a number that is positive if the first target is too high."""

    def __call__(self, target: Floats) -> Outcome:
        return self.signed(target)[0]

    def centre(self) -> Floats:
        """Return a target at or near the one that the test likes best."""
        return self.rows @ self.restriction.fit.centred()[0]

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the targets of a single row that aren't rejected."""

        def signed_root(value: float) -> float:
            outcome, side = self.signed(np.array([value]))
            if self._last is not None and not self._last.converged:
                # A limit found past a fit that failed would only look right.
                self._last = None
                return np.nan
            return float(np.copysign(outcome.z, side))

        scale = self.estimate.cov.errors_of(self.rows)[0]
        if np.isnan(scale) and self.restriction.fixes_level:
            return np.nan, np.nan
        start = self.centre()[0]
        if not scale > 0:
            # Separation leaves no standard error, and the estimate far out on a plateau.
            scale = np.linalg.norm(self.rows)
            start = (self.rows @ self.restriction.fit.state.coef)[0]
        return invert(signed_root, two_sided(alpha, None), start, scale)


class LikelihoodRatio(RefittingTest):
    """The drop in deviance, against chi-square or, where the scale is estimated, F."""

    def __init__(self, estimate: Estimate, rows: Floats) -> None:
        require("lr", estimate)
        super().__init__(estimate, rows)
        self._best = super().centre()

    def signed(self, target: Floats) -> tuple[Outcome, float]:
        optimum, count = self.estimate.optimum, len(target)
        scaled = optimum.scaled_rise(self._refit(target))
        statistic = scaled if optimum.df_scale is None else scaled / count
        pvalue = tail_chance(scaled, count, optimum.df_scale)
        return Outcome(statistic, pvalue, count, optimum.df_scale), target[0] - self._best[0]

    def _around(self, fit: Fit, alpha: float) -> tuple[float, float]:
        """Return the accepted targets around one fit, with its directions held."""
        test = copy.copy(self)
        test.restriction = Restriction.build(fit, self.rows)
        test._last, test._best = None, test.centre()
        return RefittingTest.interval(test, alpha)

    def interval(self, alpha: float) -> tuple[float, float]:
        best = self.restriction.fit
        if self.restriction.fixes_level:
            return super().interval(alpha)
        fits = [replace(best, problem=replace(best.problem, choices=()))]
        fits += [fit for fit, chance in self.estimate.other_directions if chance > alpha]
        lower, upper = np.array([self._around(fit, alpha) for fit in fits]).T
        return float(lower.min()), float(upper.max())


def _check_clusters(n_clusters: int, count: int) -> None:
    if n_clusters <= count + 1:
        raise ValueError(
            f"Empirical likelihood for {count} restrictions needs more than {n_clusters} clusters. "
            "Test fewer at once, or use finer clusters."
        )
    if n_clusters < 10 * count:
        warn(
            f"With only {n_clusters} clusters, empirical likelihood rejects too often. It needs "
            "at least ten for each restriction.",
            "EstimationWarning",
        )


class EmpiricalLikelihood(RefittingTest):
    """Empirical likelihood for scores at the restricted fit (Cheng, Zhao and Li 2012)."""

    def __init__(
        self,
        estimate: Estimate,
        rows: Floats,
        score: str = "orthogonal",
        calibration: str | None = None,
        profile: bool = False,
    ) -> None:
        check_choice("score", score, ("orthogonal", "smooth", "blocks"))
        check_choice("calibration", calibration, (None, "f", "chi2"))
        check_flag("profile", profile)
        require("el", estimate)
        errors = estimate.errors
        super().__init__(estimate, rows)
        self.score, self.calibration, self.profile = score, calibration, profile
        self._whole: Restriction | None = None
        self._by_trial = errors.splits_trials(estimate.fit.problem)
        if errors.groups:
            _check_clusters(int(errors.groups[0].max()) + 1, len(rows))

    def centre(self) -> Floats:
        step = 0 if self.score == "blocks" else self.rows @ self.estimate.optimum.debiasing_step()
        return super().centre() + step

    def _instruments(self, linear: Linearisation, tested: Floats, free: Floats) -> Floats:
        """Return the tested columns, after projecting out S or B or both, and the free columns."""
        if self.score != "blocks":
            bases = self.estimate.optimum.smooth_bases
            tested = Projector(bases, linear.weight, free).residuals(tested)
        if self.score != "smooth":
            tested = Projector(linear.blocks.span.bases, linear.weight, free).residuals(tested)
        return tested

    def _level_instruments(self, fit: Fit) -> Floats:
        """Return the influence on rows that involve the level, which B alone would absorb."""
        full = self.estimate.optimum.fit.problem
        whole = replace(fit, problem=replace(fit.problem, x=full.x, constant=True, anchors=None))
        linear = Linearisation(whole)
        linear.smooth_bases = self.estimate.optimum.smooth_bases
        influence = linear.influence(getattr(linear, f"x_{self.score}"))
        return influence.rows @ influence.mix @ self.rows.T

    def _ratio(self, linear: Linearisation, instruments: Floats) -> float:
        fit = linear.fit
        scores, counts = instruments * linear.scores[:, None], fit.problem.counts
        if self._by_trial:
            eta, y, trials = fit.finite_eta, fit.problem.y, fit.finite_weight
            each = [fit.problem.family.derivatives(0 * y + end, eta)[0] for end in (0, 1)]
            scores = np.vstack([instruments * own[:, None] for own in each])
            return el_statistic(scores, np.concatenate([trials * (1 - y), trials * y]))
        if groups := self.estimate.errors.groups:
            return el_statistic(cluster_sums(scores, groups[0]))
        return el_statistic(scores / counts[:, None], counts)

    def _profiled(self, target: Floats, fit: Fit) -> float:
        """Minimise the whole vector's statistic over the free slopes, without derivatives."""
        from scipy.optimize import minimize

        optimum, n_constant = self.estimate.optimum, self.estimate.optimum.n_constant
        slopes = np.eye(optimum.x.shape[1])[n_constant:]
        whole = self._whole = self._whole or Restriction.build(optimum.fit, slopes)
        free = self.restriction.free[n_constant:, n_constant:]
        start = self.restriction.nearest(target)[n_constant:] + free @ fit.state.coef[n_constant:]
        step = np.sqrt(optimum.scale / optimum.weight.sum())
        near: Fit | None = None

        def statistic(move: Floats) -> float:
            nonlocal near
            near = whole.solve(start + step * free @ move, near)
            linear = Linearisation(near)
            instruments = self._instruments(linear, optimum.x[:, n_constant:], optimum.x[:, :0])
            return min(self._ratio(linear, instruments), 1e100)

        size = free.shape[1]
        options = {"initial_simplex": np.eye(size + 1, size, -1), "xatol": 1e-2, "fatol": 1e-3}
        least = minimize(statistic, np.zeros(size), method="Nelder-Mead", options=options).fun
        return float(least) if least < 1e100 else np.inf

    def signed(self, target: Floats) -> tuple[Outcome, float]:
        fit, optimum, count = self._refit(target), self.estimate.optimum, len(target)
        linear, n_constant = Linearisation(fit), optimum.n_constant
        if self.restriction.fixes_level:
            instruments = self._level_instruments(fit)
            df = max(linear.n_obs - linear.blocks.rank - fit.problem.x.shape[1] + 1, 0.0)
        else:
            tested = optimum.x @ linalg.pinv(self.rows / np.abs(self.rows).max(axis=1)[:, None])
            instruments = self._instruments(linear, tested, fit.problem.x[:, n_constant:])
            df = linear.df_resid
            kept = linear.weight @ instruments**2 > 1e-14 * (linear.weight @ tested**2)
            if not kept.all():
                # The curves can absorb what is tested, so the scores would be rounding error.
                return Outcome(np.nan, np.nan, count), 0.0
        if (
            self.profile
            and not self.restriction.fixes_level
            and fit.problem.x.shape[1] > n_constant
        ):
            statistic = self._profiled(target, fit)
        else:
            statistic = self._ratio(linear, instruments)
        side = float(-linear.scores @ instruments[:, 0])
        problem = optimum.fit.problem
        trials = problem.weight.sum() - linear.n_obs if self._by_trial else 0.0
        if not (df + trials > 0 and optimum.df_resid + trials > 0):
            return Outcome(np.nan, np.nan, count), 0.0
        if self.calibration == "chi2":
            return Outcome(statistic, tail_chance(statistic, count, None), count), side
        df += trials
        shrunk = statistic * df / (linear.n_obs + trials)
        if groups := self.estimate.errors.groups:
            # The clusters are the observations, and each restriction uses one up.
            spare = float(groups[0].max() + 1 - count)
            df, shrunk = min(df, spare), shrunk * spare / (spare + count)
        return Outcome(statistic, tail_chance(shrunk, count, df), count, df), side
