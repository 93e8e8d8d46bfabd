"""Tests of a whole shape term. They have no chi-square limit, so the null is simulated.

Each compares two fits, and chooses any open direction again in every simulated sample. Responses
are drawn from the family, or under robust errors by the wild bootstrap.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isomodels._families.gaussian import GAUSSIAN
from isomodels._inference.errors import Errors
from isomodels._inference.hypothesis import Outcome
from isomodels._inference.linearisation import Linearisation
from isomodels._inference.resample import ReplicateFailed, check_resampling, replicate
from isomodels._linalg.bases import expand, ratio, sum_onto
from isomodels._regression.hypotheses.bootstrap import canonical_clusters
from isomodels._regression.hypotheses.term_pairs import Pair, term_pair
from isomodels._solver.problem import Cones, Fit, State
from isomodels._solver.sample import Sample
from isomodels._solver.solve import solve
from isomodels._types import Floats, Ints

_NO_FREEDOM = "The test needs residual degrees of freedom, and the fit leaves none."


@dataclass(frozen=True)
class _Plan:
    """The statistic to reach, the null's fit, and its dispersion or the residuals to perturb."""

    pair: Pair
    observed: float
    cones: Cones
    state: State
    eta: Floats
    extra: Floats
    scale: float
    residuals: Floats | None = None
    # The multiplier that each row takes; for HAC, how many neighbours a multiplier averages.
    units: Ints | None = None
    window: int = 1

    def redrawn(self, rng: np.random.Generator) -> dict[str, Any]:
        """Return the fields that a simulated sample changes in both problems."""
        problem = self.pair.null
        if self.residuals is None:
            return problem.loss.redrawn(problem, self.eta, self.extra, self.scale, rng)
        units = np.arange(len(self.eta)) if self.units is None else self.units
        signs = rng.choice([-1.0, 1.0], units.max() + self.window)
        # Moving sums are correlated as Bartlett's kernel is (Shao 2010).
        multipliers = np.convolve(signs, np.ones(self.window), "valid") / np.sqrt(self.window)
        # The problem is one of least squares, so its predictor is its mean.
        return {"y": self.eta + self.residuals * multipliers[units]}


def _simulate(plan: _Plan, rng: np.random.Generator) -> float:
    """Return 1 if a simulated sample's statistic reaches the observed one, and otherwise 0."""
    pair = plan.pair.with_rows(**plan.redrawn(rng))
    return float(pair.reaches(plan.observed - 1e-7, plan.cones, plan.state))


def _as_least_squares(pair: Pair) -> Pair:
    """Return the weighted least-squares problems of one scoring step from the null's fit."""
    linear = Linearisation(solve(pair.null))
    if not linear.weight.any():
        raise ValueError(_NO_FREEDOM)
    y = linear.fit.finite_eta + ratio(linear.scores, linear.weight)
    return pair.with_rows(y=y, weight=linear.weight, family=GAUSSIAN)


def _ramped(fit: Fit, flat: int | None = None) -> Floats:
    """Return the predictor with each step curve joined up by lines, and one curve made flat.

    A fit leaves another pattern in its residuals on a flat stretch than on a slope. Simulating
    from the steps themselves would pass that on to a term whose variable is correlated with theirs.
    """
    problem, eta = fit.problem, fit.eta.copy()
    for term_index, (cone, face) in enumerate(zip(problem.cones, fit.state.faces, strict=True)):
        if term_index == flat:
            eta -= expand(cone.rows, fit.centred()[1][term_index])
        elif fit.finite.any():
            ramp = cone.ramp(face, sum_onto(cone.rows, fit.finite_weight))
            if ramp is not None:
                eta += expand(cone.rows, ramp - face.values())
    return eta


def _flattened(fit: Fit, term_index: int) -> tuple[Floats, Floats]:
    """Make one curve flat, where a shape is hardest to tell from free; return eta and extras."""
    problem = fit.problem
    if problem.family.least_squares:
        return _ramped(fit, term_index), fit.extra
    cones = problem.cones[:term_index] + problem.cones[term_index + 1 :]
    flat = solve(replace(problem, cones=cones, choices=()))
    return _ramped(flat), flat.extra


def term_test(
    sample: Sample, errors: Errors, term_index: int, null: str, **resampling: int
) -> Outcome:
    """Test that a term is flat, or linear, or that it has its shape."""
    check_resampling(**resampling)
    order = np.arange(len(sample.y)) if errors.serial else sample.canonical_order()
    clusters = canonical_clusters(errors, order)
    sample, rows = sample.repeated(order)
    pair = term_pair(sample, term_index, null)
    if errors.robust and not sample.family.least_squares:
        pair = _as_least_squares(pair)
    fits = pair.fits()
    eta, extra = (
        _flattened(fits[0], term_index) if null == "shape" else (_ramped(fits[0]), fits[0].extra)
    )
    noise = Linearisation(fits[0])
    if null == "shape" and errors.robust:
        # A flexible curve soaks up large or shared errors, which a line leaves alone.
        working = {name: getattr(pair.null, name) for name in ("y", "weight", "family")}
        noise = Linearisation(
            solve(replace(term_pair(sample, term_index, "linear").null, **working))
        )
    elif null == "shape":
        noise = min(noise, Linearisation(fits[1]), key=lambda own: own.scale)
    if not noise.df_resid or noise.df_scale == 0:
        raise ValueError(_NO_FREEDOM)
    try:
        observed = pair.statistic(*fits)
    except ReplicateFailed as error:
        raise RuntimeError(f"The test can't be made: {error}.") from None
    plan = _Plan(pair, observed, fits[0].problem.cones, fits[0].state, eta, extra, noise.scale)
    if errors.robust:
        residuals = ratio(noise.scores, noise.weight)
        residuals *= np.sqrt(noise.n_obs / noise.df_resid)
        window = 1 if errors.lag_weights is None else len(errors.lag_weights)
        units = None if clusters is None else clusters[rows]
        plan = replace(plan, residuals=residuals, units=units, window=window)
    reached = replicate(_simulate, plan, label="Term test", **resampling).values
    statistic = observed if null == "shape" else max(observed, 0.0)
    return Outcome(statistic, (1 + np.count_nonzero(reached)) / (1 + len(reached)))
