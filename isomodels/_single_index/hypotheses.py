"""The single-index results' standard errors and tests."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from isomodels._inference.hypothesis import Hypothesis, Outcome, two_sided
from isomodels._inference.resample import basic_intervals, check_resampling
from isomodels._inference.wald import Test
from isomodels._options import check_choice
from isomodels._results.base import RESAMPLING, Options, Results
from isomodels._results.outcome import TestResult
from isomodels._single_index.fitted import IndexFitted
from isomodels._single_index.inference.bootstrap import bootstrap_directions
from isomodels._single_index.inference.covariance import Contrasts, sandwich
from isomodels._single_index.inference.orthogonal_test import (
    DirectionTest,
    RestrictionTest,
    VoidTest,
    orthogonal_test,
    too_few_clusters,
)
from isomodels._single_index.inference.raw_test import bootstrap_statistics, raw_test
from isomodels._single_index.notes import NO_LIMIT_LAW, not_pinned_down, within_one_cluster
from isomodels._single_index.solver.link import Link
from isomodels._single_index.solver.restricted import ON_SPHERE, nearest_point
from isomodels._types import Floats, Mask
from isomodels._warn import warn

_CALIBRATIONS = {"orthogonal": ("f", "chi2"), "raw": ("adjusted", "weighted", "bootstrap")}
_DEGENERATE = (
    "The direction's covariance is degenerate, so standard errors and Wald tests are NaN. Use "
    "el_test or summary(method='el')."
)


class IndexTests(Results):
    """Inference about a unit-length direction."""

    _METHODS = ("wald", "el", "bootstrap")
    _fitted: IndexFitted

    @property
    def _coefficients(self) -> Floats:
        return self._fitted.params

    @property
    def _df(self) -> int | None:
        return self._fitted.data.problem.cluster_df

    @property
    def _spreads(self) -> Floats:
        return self._fitted.data.problem.coordinates.spreads

    def _resample(self, n_boot: int, seed: int, n_jobs: int) -> Floats:
        """Return bootstrap directions; none if the fit doesn't determine its error."""
        fitted = self._fitted
        if not fitted.determined:
            return np.empty((0, len(fitted.params)))
        draws = bootstrap_directions(
            fitted.data.problem,
            fitted.link,
            fitted.estimator,
            n_boot=n_boot,
            seed=seed,
            n_jobs=n_jobs,
        )
        if len(draws) > 1 and np.ptp(draws, axis=0).max() < 1e-12:
            warn(_DEGENERATE, "EstimationWarning")
            return draws[:0]
        return draws

    @cached_property
    def _draws(self) -> Floats:
        options = self._fitted.options
        return self._resample(options.n_boot, options.seed, options.n_jobs)

    @cached_property
    def _direction_cov(self) -> Floats:
        """The covariance of the direction for the whitened columns."""
        fitted, size = self._fitted, len(self._names)
        if fitted.options.cov_type is None:
            warn(NO_LIMIT_LAW, "EstimationWarning")
        elif fitted.options.cov_type == "sandwich" and fitted.determined:
            try:
                return sandwich(fitted.data.problem, fitted.link, fitted.estimator)
            except np.linalg.LinAlgError:
                warn(_DEGENERATE, "EstimationWarning")
        elif len(self._draws) > 1:
            return np.cov(self._draws, rowvar=False)
        return np.full((size, size), np.nan)

    def _covariance(self, rows: Floats, unit_free: Mask | bool = False) -> Floats:
        contrasts = Contrasts(self._fitted.data.problem, rows, unit_free)
        if self._fitted.options.cov_type == "bootstrap":
            return contrasts.from_draws(self._draws)
        return contrasts.from_cov(self._fitted.link.direction, self._direction_cov)

    def _contrast(self, hypothesis: Hypothesis) -> tuple[Floats, Floats]:
        rows, unit_free = hypothesis.rows, hypothesis.target == 0
        contrasts = Contrasts(self._fitted.data.problem, rows, unit_free)
        estimates = contrasts.at(self._fitted.link.direction[None])[0]
        return estimates - hypothesis.target, self._covariance(rows, unit_free)

    def _restrictions(self, h: Any) -> Hypothesis:
        hypothesis = super()._restrictions(h)
        self._check_joint(hypothesis.rows)
        return hypothesis

    def _test(self, method: str, rows: Floats, options: Options) -> Test:
        if method == "wald":
            self._check_joint(rows)
        return super()._test(method, rows, options)

    def _check_joint(self, rows: Floats) -> None:
        """Refuse a Wald test that has no meaning, and warn of one that has too few resamples."""
        if len(rows) == len(self._names):
            raise ValueError(
                f"Unit length leaves {len(rows) - 1} of the {len(rows)} coefficients free, "
                "because their squares add up to 1. So a Wald test can't restrict them all. "
                "Leave one out, or test the whole direction with el_test (method='el')."
            )
        if self._df is not None and len(rows) > self._df:
            raise ValueError(too_few_clusters(len(rows), self._df + 1))
        # Noise in a q by q covariance from B draws inflates the statistic by about B / (B - q).
        options, needed = self._fitted.options, 20 * len(rows)
        if options.cov_type == "bootstrap" and len(rows) >= 5 and options.n_boot < needed:
            warn(
                f"With {options.n_boot} resamples, a Wald test of {len(rows)} restrictions rejects "
                f"too often. Fit with n_boot={needed} or more, or use el_test.",
                "EstimationWarning",
            )

    def _bootstrap(self, rows: Floats, alpha: float, options: Options) -> Floats:
        if self._fitted.options.cov_type is None:
            raise ValueError(NO_LIMIT_LAW)
        check_resampling(**options)
        draws = self._resample(**options)
        if not len(draws):
            return np.full((len(rows), 2), np.nan)
        contrasts = Contrasts(self._fitted.data.problem, rows)
        limits = basic_intervals(rows @ self._coefficients, contrasts.at(draws), alpha)
        largest = np.linalg.norm(rows, axis=1, keepdims=True)
        if self._df is not None:
            # The resamples don't show the noise in a spread that comes from few clusters.
            estimates = (rows @ self._coefficients)[:, None]
            widening = two_sided(alpha, self._df) / two_sided(alpha, None)
            limits = estimates + widening * (limits - estimates)
        return np.asarray(limits.clip(-largest, largest))

    def _refitting_test(self, method: str, rows: Floats, options: Options) -> Test:
        fitted, test = self._fitted, self._el_test(rows, options)
        estimates = rows @ fitted.params
        if rows[:, fitted.one_cluster_columns].any():
            return VoidTest(estimates, f"{within_one_cluster(fitted)} This test is NaN.")
        if fitted.parting_columns.size:
            # Any other target depends on the size of a coefficient that the data leave open.
            reason = f"{not_pinned_down(fitted)} A test of any value but zero is NaN."
            return VoidTest(estimates, reason, of_zero=test)
        return test

    def _el_test(self, rows: Floats, options: Options) -> Test:
        """Return the empirical likelihood test that some options ask for."""
        score, calibration = options.get("score", "orthogonal"), options.get("calibration")
        check_choice("score", score, _CALIBRATIONS)
        check_choice(
            f"With score={score!r}, calibration", calibration, (None, *_CALIBRATIONS[score])
        )
        resampling = {name: options.get(name, default) for name, default in RESAMPLING.items()}
        check_resampling(**resampling)
        problem, whole = self._fitted.data.problem, len(rows) == len(self._names)
        if score == "raw":
            if problem.clusters is not None:
                raise ValueError("score='raw' doesn't allow for clusters. Use score='orthogonal'.")
            if not whole:
                raise ValueError(
                    "score='raw' tests only a whole direction, such as an array with a value for "
                    "each column. Use score='orthogonal'."
                )
            draws = None
            if calibration == "bootstrap":
                draws = bootstrap_statistics(problem.sample, self._fitted.score_link, **resampling)
            return DirectionTest(
                problem, rows, partial(raw_test, problem.sample, calibration, draws)
            )
        if not whole:
            fitted = self._fitted
            return RestrictionTest(problem, fitted.score_link, rows, calibration, fitted.determined)

        def test(link: Link) -> Outcome:
            return orthogonal_test(problem, link, np.empty((len(rows), 0)), calibration)[0]

        return DirectionTest(problem, rows, test)

    def el_test(
        self,
        h: Any,
        score: str = "orthogonal",
        calibration: str | None = None,
        *,
        n_boot: int = 999,
        seed: int = 0,
        n_jobs: int = 1,
    ) -> TestResult:
        """Test a direction, or linear restrictions on it, by empirical likelihood.

        The test needs no standard errors, and is the same whichever `method` made the fit.

        Parameters
        ----------
        h : array, dict, str or (R, q)
            Give a value for each column to test all their ratios at once. Or give restrictions on
            the unit-length coefficients, such as ``"x1 = 0"``, ``"x1 = x2"`` or ``{"x1": 0.5}``.
        score : {"orthogonal", "raw"}
            "raw" is the test of Otsu, Takahata and Xu (2019), for whole directions only.
        calibration : str, optional
            For "orthogonal": "f" (the default) or "chi2". For "raw": "adjusted" (the default),
            "weighted" or "bootstrap".
        n_boot, seed, n_jobs : int
            For the bootstrap calibration.

        Returns
        -------
        TestResult
            `statistic` is the plain -2 log R; the calibration shows in `pvalue`.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.single_index("inlf ~ educ + exper + age", im.datasets.load("mroz")).fit()
        >>> res.el_test("age = 0").pvalue < 0.001
        True
        >>> res.el_test({"educ": 1, "exper": 1, "age": 1}, score="raw").pvalue < 0.001
        True
        """
        hypothesis = self._read(h)
        if len(hypothesis.target) == len(self._names):
            if not hypothesis.target.any():
                raise ValueError("A direction can't be zero in every column.")
        elif np.linalg.norm(nearest_point(hypothesis.rows, hypothesis.target)) > 1 + ON_SPHERE:
            raise ValueError(
                f"No coefficients of unit length satisfy {h!r}. To test a ratio, write it as in "
                f"'{self._names[0]} = 2 * {self._names[1]}'."
            )
        resampling = {"n_boot": n_boot, "seed": seed, "n_jobs": n_jobs}
        options = {"score": score, "calibration": calibration, **resampling}
        return self._run_test("el", hypothesis, options)

    def _read(self, h: Any) -> Hypothesis:
        """Read restrictions, or a flat list of numbers as a whole direction."""
        if isinstance(h, pd.Series) and not pd.api.types.is_integer_dtype(h.index):
            h = h.to_dict()
        flat = isinstance(h, list | tuple) and not any(np.ndim(v) or isinstance(v, str) for v in h)
        if flat or getattr(h, "ndim", 0) == 1:
            if len(h) != len(self._names):
                raise ValueError(
                    f"A direction needs a value for each of {self._names}; got {len(h)} values."
                )
            h = dict(zip(self._names, h, strict=True))
        return super()._restrictions(h)
