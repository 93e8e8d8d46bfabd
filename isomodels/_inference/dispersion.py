"""Estimating a family's dispersion, such as the negative binomial's alpha, along with the fit.

The fit and a search for alpha take turns. Each is nearly unmoved by the other, since their scores
are uncorrelated, so a few turns are enough. For the same reason, tests and bands then hold alpha
at its estimate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from isomodels._families.base import Dispersed, Family
from isomodels._inference.covariance import Covariance, sandwich
from isomodels._inference.estimate import Estimate
from isomodels._inference.influence import Influence
from isomodels._inference.linearisation import Linearisation, ObservedLinearisation
from isomodels._inference.penalties.shrinkage import solve_shrunk
from isomodels._inference.penalties.smoothness import is_smoothed, with_smoothness
from isomodels._solver.problem import Fit, Problem
from isomodels._solver.rounds import OnLarge
from isomodels._solver.solve import alternate
from isomodels._types import Floats

METHODS = ("ml", "adjusted")
# A search that gets this far has found no maximum.
LARGEST_ALPHA = 1e6
# The steps change abruptly with alpha, and could do so for ever. So their leverages are held once
# alpha moves by less than this share, or after this many turns.
_LEVERAGES_SETTLE = 1e-3
_MOST_LEVERAGE_TURNS = 8

# One of `METHODS`, alpha itself, or None where the family has no dispersion left to choose.
Choice = str | float | None


@dataclass(frozen=True)
class Dispersion:
    """A fit's alpha, how it was chosen, and its standard error."""

    alpha: float
    choice: Choice
    std_error: float = np.nan

    @property
    def estimated(self) -> bool:
        """Whether alpha came from the data, and so counts as a parameter."""
        return self.choice in METHODS


def read_dispersion(given: Any, family: Family, *, has_curves: bool) -> Choice:
    """Check the `dispersion` option against the family, and fill in its default."""
    dispersed = family.dispersed
    if dispersed is None:
        if given is not None:
            raise ValueError(
                f"dispersion= is for family='negative_binomial', not {family.name!r}. Leave it "
                "out, or change the family."
            )
        return None
    if not np.isnan(dispersed.alpha):
        if given is not None:
            raise ValueError(
                f"The family object fixes alpha at {dispersed.alpha:g}. To use dispersion=, write "
                f"family={family.name!r}."
            )
        return None
    if given is None:
        return "adjusted" if has_curves else "ml"
    if isinstance(given, str) and given in METHODS:
        return given
    if isinstance(given, Real) and not isinstance(given, bool) and 0 <= float(given) < np.inf:
        return float(given)
    raise ValueError(
        f"dispersion must be 'ml', 'adjusted', or alpha itself, which is 0 or more; got {given!r}."
    )


def solve_with_dispersion(
    problem: Problem, choice: Choice, shrink: float, on_large: OnLarge | None = None
) -> Fit:
    """Return the optimum, in whose family any alpha has been filled in.

    The penalty of `shrink` depends on alpha, so alpha is estimated without it. The smoothness of a
    penalised spline does too, so it is chosen at a first estimate, and then alpha is found again.
    """
    family = problem.family.dispersed
    if choice is not None and family is not None:
        first_alpha = 0.0 if isinstance(choice, str) else choice
        problem = replace(problem, family=family.with_alpha(first_alpha))
    problem = with_smoothness(problem)
    if family is None or not isinstance(choice, str):
        return solve_shrunk(problem, shrink, on_large)

    def with_best_alpha(start: Problem) -> Fit:
        search = _Search(family, start, adjusted=choice == "adjusted")
        return alternate(start, search.update, on_large)

    fit = with_best_alpha(problem)
    if is_smoothed(problem):
        problem = replace(with_smoothness(fit.problem), cones=problem.cones, family=problem.family)
        fit = with_best_alpha(problem)
    if not shrink:
        return fit
    shrunk = solve_shrunk(replace(problem, family=fit.problem.family), shrink, on_large)
    return replace(shrunk, converged=shrunk.converged and fit.converged)


def _weighted_leverages(linear: Linearisation) -> Floats:
    """Return each row's share in the adjustment, which a weight multiplies as it does the score."""
    fit = linear.fit
    try:
        leverages = linear.leverages
    except ValueError:
        # There are too many steps to invert their information, so each observation gets the mean.
        counts = fit.problem.counts * fit.finite
        leverages = counts * (linear.rank - linear.n_infinite_steps) / counts.sum()
    return leverages * fit.finite_weight / fit.problem.counts


class _Search:
    """The search for alpha with the means held, and what it remembers from turn to turn."""

    def __init__(self, family: Dispersed, problem: Problem, *, adjusted: bool) -> None:
        self._family = family
        # Counts repeat, and their part of the score is the costly one.
        self._distinct, self._codes = np.unique(problem.y, return_inverse=True)
        self._leverages = np.zeros(len(problem.y))
        self._leverage_turns = _MOST_LEVERAGE_TURNS if adjusted else 0
        self._alpha = 0.0

    def update(self, fit: Fit) -> Problem | None:
        """Return the problem at the best alpha for this fit's means, or None if it is there."""
        # Even a fit that was cut short gets one alpha, since zero would pass for an estimate.
        if self._alpha and not fit.converged:
            return None
        if self._leverage_turns:
            self._leverages = _weighted_leverages(Linearisation(fit))
            self._leverage_turns -= 1
        alpha = self._best_alpha(fit)
        move, self._alpha = abs(alpha - self._alpha), alpha
        if move <= _LEVERAGES_SETTLE * alpha:
            self._leverage_turns = 0
        if move <= max(100 * fit.problem.tol, 1e-7) * alpha:
            return None
        return replace(fit.problem, family=self._family.with_alpha(alpha))

    def _best_alpha(self, fit: Fit) -> float:
        """Return the root of alpha's score, or zero if the score isn't positive there."""
        from scipy.optimize import brentq

        weight, y = fit.finite_weight, fit.problem.y
        mean = self._family.mean(fit.finite_eta)
        totals = np.bincount(self._codes, weight)

        @cache
        def score(alpha: float) -> float:
            family = self._family.with_alpha(alpha)
            likelihood = totals @ family.alpha_score_of_response(self._distinct)
            likelihood += weight @ family.alpha_score_of_mean(y, mean)
            # Cox and Reid subtract half the log determinant of the information. This is its slope.
            return float(likelihood + self._leverages @ family.log_variance_slope(mean) / 2)

        # Where every row is fitted exactly, the adjusted score is zero but for rounding.
        if score(0.0) <= 1e-8 * (weight @ mean):
            return 0.0
        # The first guess is Fisher's scoring step from Poisson's fit.
        guess = self._alpha or 2 * score(0.0) / float(weight @ mean**2)
        low = high = min(guess, LARGEST_ALPHA)
        factor = 1.01 if self._alpha else 2.0
        while score(low) <= 0:
            low, high, factor = low / factor, low, min(factor**3, 1e3)
        while score(high) > 0:
            if high == LARGEST_ALPHA:
                return high
            low, high, factor = high, min(high * factor, LARGEST_ALPHA), min(factor**3, 1e3)
        return float(brentq(score, low, high, xtol=1e-300, rtol=1e-10, disp=False))


def with_dispersion(estimate: Estimate, choice: Choice) -> tuple[Estimate, Dispersion | None]:
    """Describe an estimate's alpha, and allow for its error in the plain estimator's covariance.

    That covariance is then the joint one, from the observed information, as in statsmodels'
    `NegativeBinomial`. Any other estimator keeps its own, which is the same in large samples.
    """
    family = estimate.fit.problem.family.dispersed
    if family is None:
        return estimate, None
    dispersion = Dispersion(family.alpha, choice)
    if not (dispersion.estimated and 0 < family.alpha < LARGEST_ALPHA):
        return estimate, dispersion
    joint = _joint_covariance(estimate, family, adjusted=choice == "adjusted")
    if joint is None:
        return estimate, dispersion
    if estimate.influence is estimate.optimum.plain:
        estimate = replace(estimate, cov=joint.without_last())
    std_error = joint.errors_of(np.eye(len(joint.matrix))[-1:])[0]
    return estimate, replace(dispersion, std_error=float(std_error))


def _joint_covariance(
    estimate: Estimate, family: Dispersed, *, adjusted: bool
) -> Covariance | None:
    """Return the covariance of the coefficients and then alpha; None if alpha has no peak."""
    fit = estimate.optimum.fit
    observed = ObservedLinearisation(fit)
    y, mean = fit.problem.y, family.mean(fit.finite_eta)
    by_score = observed.plain.rows @ observed.plain.mix

    # How the rows' scores, and through them the coefficients and the predictor, move with alpha.
    variance_slopes = family.log_variance_slope(mean)
    score_slopes = -observed.scores * variance_slopes
    coef_slopes = score_slopes @ by_score
    eta_slopes = observed.through_blocks(score_slopes) + observed.x_blocks @ coef_slopes
    leverages = _weighted_leverages(estimate.optimum) if adjusted else np.zeros(len(y))
    information = fit.finite_weight @ _alpha_curvature(family, y, mean)
    information += leverages @ variance_slopes**2 / 2 - score_slopes @ eta_slopes
    if not information > 0:
        return None

    along_alpha = np.append(coef_slopes, 1.0)
    by_score = np.column_stack([by_score, np.zeros(len(y))])
    lost = np.vstack([observed.plain.lost, np.zeros(observed.plain.lost.shape[1])])
    if not estimate.errors.robust:
        held = observed.information(by_score, by_score)
        return Covariance(held + np.outer(along_alpha, along_alpha) / information, lost)
    alpha_scores = fit.finite_weight * family.alpha_score(y, mean) + eta_slopes * observed.scores
    alpha_scores += leverages * variance_slopes / 2
    contributions = by_score * observed.scores[:, None]
    contributions += np.outer(alpha_scores, along_alpha / information)
    scores = replace(estimate.optimum.row_scores, values=np.ones(len(y)))
    influence = Influence(contributions, np.eye(len(along_alpha)), lost)
    return sandwich(scores, estimate.errors, influence)


def _alpha_curvature(family: Dispersed, y: Floats, mean: Floats) -> Floats:
    """Return each row's observed information about alpha, by a central difference."""
    step = 1e-5 * (family.alpha + 1 / (1 + max(y.max(), mean.max())))
    below = family.with_alpha(family.alpha - step).alpha_score(y, mean)
    above = family.with_alpha(family.alpha + step).alpha_score(y, mean)
    return np.asarray((below - above) / (2 * step))
