"""The one way in to the intervals of a fit, whatever their method and whatever they are for."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from isomodels._bands.likelihood_ratio import RatioBands
from isomodels._bands.support import Support, settled_spec
from isomodels._bands.targets import Targets
from isomodels._bands.wald.basis import BasisFit, FixedBasis
from isomodels._bands.wald.intervals import Intervals, wald_intervals
from isomodels._bands.wald.score_test import score_test
from isomodels._design import Term
from isomodels._inference.estimate import Estimate
from isomodels._inference.hypothesis import Outcome
from isomodels._inference.validity import is_valid, require
from isomodels._types import Floats, Ints, Points
from isomodels._warn import warn

METHODS = (None, "lr", "chernoff", "wald")
# A summary doesn't wait for a score test on a basis with more coefficients than this.
_QUICK_SIZE = 1000


class Bands:
    """The intervals of one estimate. Each method does its shared work once, when first asked."""

    def __init__(self, estimate: Estimate, supports: Sequence[Support]) -> None:
        self.estimate, self.supports = estimate, tuple(supports)

    @classmethod
    def of(cls, estimate: Estimate, terms: Sequence[Term], points: Sequence[Points]) -> Self:
        """Return the intervals of a fit, given its shape terms and their points on its rows."""
        problem, supports = estimate.fit.problem, []
        choices = problem.choices or [()] * len(terms)
        for term, at, options, cone in zip(terms, points, choices, problem.cones, strict=False):
            settled = settled_spec(term.spec, options, cone)
            known = cone.numbered()
            supports.append(Support(term.spec, settled, at, term.has_levels, known_numbers=known))
        return cls(estimate, supports)

    @cached_property
    def ratio(self) -> RatioBands:
        """The likelihood-ratio intervals."""
        return RatioBands(self.estimate, self.supports)

    @cached_property
    def basis(self) -> FixedBasis:
        """The fixed basis behind the Wald intervals and the score test."""
        return FixedBasis(self.estimate, self.supports)

    def choose(self, method: str | None, terms: Sequence[int]) -> str:
        """Return the method for a question about some terms, or refuse one that isn't valid.

        None stands for "lr" where that is valid, and for "wald" elsewhere.
        """
        only_splines = all(cone.parametric for cone in self.estimate.fit.problem.cones)
        entries = {
            "lr": "spline_band" if only_splines else "lr_band",
            "chernoff": "chernoff",
            "wald": "wald_band",
        }
        if method is None:
            method = "lr" if is_valid(entries["lr"], self.estimate, terms) else "wald"
        require(entries[method], self.estimate, terms)
        return method

    def values(self, targets: Targets) -> Floats:
        """Return the shape fit's own estimates. The difference of two infinite values is NaN."""
        estimate = self.estimate
        if not targets.references and len(targets.points) == len(estimate.curves):
            return estimate.predictor(targets.x, tuple(targets.points.values()))
        values = targets.x @ estimate.coef
        with np.errstate(invalid="ignore"):
            for term_index, at, sign in targets.parts:
                values += sign * estimate.curve(term_index, at)
        return np.where(targets.are_zero, 0.0, values)

    def usual_pairs(self, term_index: int) -> Ints:
        """Return the numbers of the observed values that a table compares: starts, then ends."""
        return self.supports[term_index].usual_pairs(self.estimate.fit.problem.observations)

    def _on_basis(self, targets: Targets) -> tuple[BasisFit, Targets]:
        """Return the fit that gives some targets' Wald limits, and those targets in its terms."""
        return self.basis.fitted, targets

    def wald(self, targets: Targets, alpha: float, *, joint: bool = False) -> Intervals:
        """Return Wald intervals, with a warning if the data can't give some of them."""
        if not len(targets):
            return Intervals(np.zeros(0), np.zeros(0), np.zeros((0, 2)), np.zeros(0))
        fit, on_basis = self._on_basis(targets)
        shift = targets.recession_shift(self.estimate)
        found = wald_intervals(fit, on_basis, self.values(targets), shift, alpha, joint=joint)
        n_missing = np.count_nonzero(np.isnan(found.limits).any(axis=1))
        # A fit that has no variance at all has said so already.
        if n_missing and not self.estimate.has_no_variance:
            warn(
                f"{n_missing:,} of the {len(targets):,} intervals are NaN, because "
                f"{fit.variances.why_missing}",
                "EstimationWarning",
            )
        return found

    def limits(
        self,
        targets: Targets,
        alpha: float,
        method: str,
        *,
        joint: bool = False,
        calibration: str = "adaptive",
    ) -> Floats:
        """Return a row of two limits for each target, by a method that `choose` gave."""
        if method == "wald":
            return self.wald(targets, alpha, joint=joint).limits
        return self.ratio.intervals(targets, alpha, method, joint=joint, calibration=calibration)

    def score_test(self, term_index: int) -> Outcome:
        """Test that a curve is flat, with a warning if the data can't give the test."""
        outcome = score_test(self.basis, term_index)
        if np.isnan(outcome.pvalue):
            warn(
                "The score test is NaN, because the rest of the model leaves the curve nothing to "
                "explain, or leaves no residuals from which to estimate a variance.",
                "EstimationWarning",
            )
        return outcome

    def quick_pvalue(self, term_index: int) -> float:
        """Return the score test's p-value for a summary; NaN where it isn't valid or is slow."""
        if not is_valid("score", self.estimate, [term_index]) or self.basis.is_larger_than(
            _QUICK_SIZE
        ):
            return np.nan
        return score_test(self.basis, term_index).pvalue
