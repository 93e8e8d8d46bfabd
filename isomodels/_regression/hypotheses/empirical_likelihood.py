"""The empirical-likelihood test of coefficients (Cheng, Zhao and Li 2012)."""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from isomodels._inference.el_dual import el_statistic
from isomodels._inference.errors import cluster_sums, count_clusters
from isomodels._inference.estimate import Estimate
from isomodels._inference.hypothesis import Outcome, tail_chance
from isomodels._inference.invert import NoInterval
from isomodels._inference.linearisation import Linearisation
from isomodels._inference.validity import require
from isomodels._options import check_choice, check_flag
from isomodels._progress import progress
from isomodels._regression.hypotheses.refitting import RefittingTest, Search
from isomodels._solver.problem import Fit
from isomodels._solver.restrict import Restriction
from isomodels._types import Floats
from isomodels._warn import warn

# Stands for an infinite statistic in a search that needs finite ones.
_HUGE = 1e100
# Once the predictor has moved by this much, or by this many times its own size, the fitted means
# are at the ends of their range, and the scores no longer change.
_SATURATED = 40.0
_TIMES_ITS_SIZE = 4.0
# One large slope doesn't send the search for another past this many of its own standard errors.
_MOST_ERRORS = 50.0
# A debiasing step of more standard errors than this comes from rows at the edge of separation.
_WILD_STEP = 10.0


def _check_clusters(n_clusters: int, n_restrictions: int) -> None:
    if n_clusters <= n_restrictions + 1:
        raise ValueError(
            f"Empirical likelihood for {n_restrictions} restrictions needs more than {n_clusters} "
            "clusters. Test fewer at once, or use finer clusters."
        )
    if n_clusters < 10 * n_restrictions:
        warn(
            f"With only {n_clusters} clusters, empirical likelihood rejects too often. It needs "
            "at least ten for each restriction.",
            "EstimationWarning",
        )


class EmpiricalLikelihood(RefittingTest):
    """Empirical likelihood for the scores at the restricted fit."""

    _why_no_limit = (
        "the scores carry too little information, as happens near separation, or when the curves "
        "absorb a column. Try method='lr'."
    )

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
        super().__init__(estimate, rows)
        self.score, self.calibration, self.profile = score, calibration, profile
        errors = estimate.errors
        self._by_trial = errors.splits_trials(estimate.fit.problem)
        self._clusters = errors.groups[0] if errors.groups else None
        self._is_possible = estimate.residuals_show_noise(rows, "Empirical likelihood")
        if self._is_possible and self._clusters is not None:
            _check_clusters(count_clusters(self._clusters), len(rows))

    def centre(self) -> Floats:
        step = 0 if self.score == "blocks" else self.rows @ self.estimate.optimum.debiasing_step()
        return super().centre() + step

    def _search(self) -> Search:
        search = super()._search()
        if not self._has_plateau:
            return search
        horizon = max(_SATURATED * self._unit, _TIMES_ITS_SIZE * self._extent)
        error = self.estimate.cov.errors_of(self.rows)[0]
        if error > horizon:
            # The scores then hang on a row or two at the edge of separation.
            raise NoInterval(self._why_no_limit)
        if error > 0:
            horizon = min(horizon, max(_SATURATED * self._unit, _MOST_ERRORS * error))
        plain = super().centre()[0]
        step_is_wild = error > 0 and abs(search.centre - plain) > min(
            self._extent, _WILD_STEP * error
        )
        return Search(plain if step_is_wild else search.centre, search.step, horizon)

    def interval(self, alpha: float) -> tuple[float, float]:
        if not self.estimate.optimum.weight.any():
            raise NoInterval(
                "every row is fitted exactly, so the scores carry no information. Use method='lr'."
            )
        return super().interval(alpha) if self._is_possible else (np.nan, np.nan)

    def _instruments(self, linear: Linearisation, tested: Floats, free: Floats) -> Floats:
        """Return the tested columns, after projecting out S or B or both, and the free columns."""
        if self.score != "blocks":
            tested = linear.projector(self.estimate.optimum.smooth_bases, free).residuals(tested)
        if self.score != "smooth":
            tested = linear.projector(list(linear.blocks.span.bases), free).residuals(tested)
        return tested

    def _slope_instruments(self, linear: Linearisation) -> Floats | None:
        """Return the instruments of rows that involve only slopes; None if nothing is left."""
        optimum = self.estimate.optimum
        tested = optimum.x @ linalg.pinv(self.rows / np.abs(self.rows).max(axis=1)[:, None])
        instruments = self._instruments(linear, tested, linear.x[:, optimum.n_constant :])
        # If the curves can absorb what is tested, the scores are rounding error.
        survives = linear.weight @ instruments**2 > 1e-14 * (linear.weight @ tested**2)
        return instruments if survives.all() else None

    def _level_instruments(self, fit: Fit) -> Floats:
        """Return the influence on rows that involve the level, which B alone would absorb."""
        optimum = self.estimate.optimum
        unrestricted = replace(fit.problem, x=optimum.x, constant=True, anchors=None)
        linear = Linearisation(replace(fit, problem=unrestricted))
        linear.smooth_bases = optimum.smooth_bases
        influence = linear.influence(getattr(linear, f"x_{self.score}"))
        return influence.rows @ influence.mix @ self.rows.T

    def _statistic(self, linear: Linearisation, instruments: Floats) -> float:
        """Return -2 log R, with each trial, cluster or row as one observation."""
        fit, problem = linear.fit, linear.fit.problem
        if self._by_trial:
            outcomes = np.zeros(len(problem.y)), np.ones(len(problem.y))
            residuals = [problem.family.derivatives(y, fit.finite_eta)[0] for y in outcomes]
            scores = np.vstack([instruments * residual[:, None] for residual in residuals])
            failures, successes = fit.finite_weight * [1 - problem.y, problem.y]
            return el_statistic(scores, np.concatenate([failures, successes]))
        scores = instruments * linear.scores[:, None]
        if self._clusters is not None:
            return el_statistic(cluster_sums(scores, self._clusters))
        return el_statistic(scores / problem.counts[:, None], problem.counts)

    @cached_property
    def _all_slopes(self) -> Restriction:
        optimum = self.estimate.optimum
        return Restriction.build(optimum.fit, np.eye(optimum.x.shape[1])[optimum.n_constant :])

    def _profiled(self, target: Floats, fit: Fit) -> float:
        """Minimise the whole vector's statistic over the free slopes, without derivatives."""
        from scipy.optimize import minimize

        optimum = self.estimate.optimum
        slopes = slice(optimum.n_constant, None)
        free = self.restriction.free[slopes, slopes]
        start = self.restriction.nearest(target)[slopes] + free @ fit.state.coef[slopes]
        standard_error = np.sqrt(optimum.scale / optimum.weight.sum())
        previous: Fit | None = None
        trials = progress(itertools.count(), "Profile")

        def statistic(move: Floats) -> float:
            nonlocal previous
            next(trials)
            previous = self._all_slopes.solve(start + standard_error * free @ move, previous)
            linear = Linearisation(previous)
            instruments = self._instruments(linear, optimum.x[:, slopes], optimum.x[:, :0])
            return min(self._statistic(linear, instruments), _HUGE)

        size = free.shape[1]
        options = {"initial_simplex": np.eye(size + 1, size, -1), "xatol": 1e-2, "fatol": 1e-3}
        least = minimize(statistic, np.zeros(size), method="Nelder-Mead", options=options).fun
        return float(least) if least < _HUGE else np.inf

    def _calibrated(self, statistic: float, df: float) -> Outcome:
        """Refer the statistic to its law, given the restricted fit's degrees of freedom."""
        optimum, n_restrictions = self.estimate.optimum, len(self.rows)
        extra_trials = optimum.fit.problem.weight.sum() - optimum.n_obs if self._by_trial else 0.0
        if not min(df, optimum.df_resid) + extra_trials > 0:
            return Outcome(np.nan, np.nan, n_restrictions)
        if self.calibration == "chi2":
            return Outcome(statistic, tail_chance(statistic, n_restrictions, None), n_restrictions)
        df += extra_trials
        # Effects that are nested in the clusters take nothing from the clusters' sums.
        shrunk = statistic * (df + self.estimate.errors.n_nested) / (optimum.n_obs + extra_trials)
        if self._clusters is not None:
            # The clusters are the observations, and each restriction uses one up.
            n_clusters = count_clusters(self._clusters)
            df = min(df, float(n_clusters - n_restrictions))
            shrunk *= (n_clusters - n_restrictions) / n_clusters
        return Outcome(statistic, tail_chance(shrunk, n_restrictions, df), n_restrictions, df)

    def signed(self, target: Floats, fit: Fit) -> tuple[Outcome, float]:
        unknown = Outcome(np.nan, np.nan, len(target)), 0.0
        if not self._is_possible:
            return unknown
        linear, fixes_level = Linearisation(fit), self.restriction.fixes_level
        instruments: Floats | None
        if fixes_level:
            instruments = self._level_instruments(fit)
            df = max(linear.n_obs - linear.blocks.rank - linear.x.shape[1] + 1, 0.0)
        else:
            instruments, df = self._slope_instruments(linear), linear.df_resid
        if instruments is None:
            return unknown
        if self.profile and not fixes_level and linear.n_slopes:
            statistic = self._profiled(target, fit)
        else:
            statistic = self._statistic(linear, instruments)
        return self._calibrated(statistic, df), float(-linear.scores @ instruments[:, 0])
