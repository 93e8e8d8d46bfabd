"""The regressions of the response and the endogenous columns on all that is exogenous."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from isomodels._inference.covariance import Covariance, sandwich
from isomodels._inference.errors import Errors
from isomodels._inference.influence import Influence
from isomodels._inference.instruments.columns import Instruments
from isomodels._inference.linearisation import Linearisation
from isomodels._inference.scores import Scores
from isomodels._linalg.bases import Basis
from isomodels._linalg.span import cross, times
from isomodels._types import Floats

# A column of unit mean square is lost when a projection leaves less than this of its length.
LOST = 1e-6
# A residual is rounding error below this share of its column's length.
_ROUNDING = 1e-8
# An instrument rests on one cluster if that holds more than this share of its sum of squares.
_NEARLY_ALL = 0.9


def triangle(columns: Floats, weight: Floats) -> Floats:
    """Return a small matrix whose columns have the same weighted mean products as these."""
    return np.asarray(np.linalg.qr(columns * np.sqrt(weight / weight.sum())[:, None], mode="r"))


def orthonormaliser(columns: Floats, weight: Floats) -> Floats:
    """Return what turns residual columns into an orthonormal basis, less any lost directions."""
    _, lengths, directions = np.linalg.svd(triangle(columns, weight), full_matrices=False)
    kept = lengths > LOST
    return np.asarray(directions[kept].T / lengths[kept] / np.sqrt(weight.sum()))


class ReducedForm:
    """The *outcomes* regressed on some bases, the exogenous columns and the instruments.

    The first outcome is the response less the linear part at `coef`, and the others are the
    endogenous columns. So `outcomes @ [1, -d]` is the response less the linear part once the
    endogenous coefficients have moved by d. `linear` supplies only the rows and the projections.
    """

    def __init__(
        self, linear: Linearisation, instruments: Instruments, bases: list[Basis], coef: Floats
    ) -> None:
        problem = linear.fit.problem
        self.instruments, self.coef, self._x = instruments, coef, problem.x
        self.weight, self.counts, self.n_obs = linear.weight, problem.counts, linear.n_obs
        self._projector, self._rounding = linear.projector(bases), linear.rounding
        outcomes = times(problem.x, np.column_stack([-coef, instruments.endogenous]))
        outcomes[:, 0] += problem.y - problem.offset
        self._sizes = np.sqrt(self.weight @ outcomes**2 / self.n_obs)

        included = self._beside_bases(times(problem.x, instruments.exogenous))
        # The exogenous slopes of any outcome are `to_slopes @ controls.T @ (weight * outcome)`.
        self.to_slopes = orthonormaliser(included, self.weight)
        self.controls = times(included, self.to_slopes)
        # The instruments, beside the bases and the exogenous columns.
        self.excluded = self._beside_controls(self._beside_bases(instruments.excluded))
        self.z = times(self.excluded, orthonormaliser(self.excluded, self.weight))

        outcomes = self._beside_bases(outcomes)
        # The outcomes' coefficients on the two orthonormal sets of columns, and what is left.
        self.on_controls = cross(self.controls, self.weight, outcomes)
        self.on_z = cross(self.z, self.weight, outcomes)
        self.residuals = self._beside_controls(outcomes) - times(self.z, self.on_z)

    def _beside_bases(self, columns: Floats) -> Floats:
        return self._projector.residuals(columns) if columns.shape[1] else columns

    def _beside_controls(self, columns: Floats) -> Floats:
        return columns - times(self.controls, cross(self.controls, self.weight, columns))

    @property
    def n_instruments(self) -> int:
        """The number of independent instruments that the rest leaves."""
        return int(self.z.shape[1])

    @property
    def n_endogenous(self) -> int:
        """The number of endogenous columns."""
        return len(self.instruments.loading)

    @property
    def n_absorbed(self) -> int:
        """The number of parameters in the bases, not counting a constant."""
        return max(self._projector.rank - 1, 0)

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom of each regression."""
        rank = self._projector.rank + self.controls.shape[1] + self.n_instruments
        return max(self.n_obs - rank, 0.0)

    @cached_property
    def moves(self) -> Floats:
        """How far two-stage least squares puts the endogenous coefficients from `coef`."""
        return np.asarray(np.linalg.lstsq(self.on_z[:, 1:], self.on_z[:, 0])[0])

    @cached_property
    def two_stage_coef(self) -> Floats:
        """`coef` with its slopes replaced by those of two-stage least squares."""
        exogenous = self.to_slopes @ self.on_controls @ np.r_[1.0, -self.moves]
        instruments = self.instruments
        moves = instruments.endogenous @ self.moves + instruments.exogenous @ exogenous
        return np.asarray(self.coef + moves)

    @property
    def unexplained(self) -> Floats:
        """The part of each of the solver's columns that the first stage leaves."""
        return times(self.residuals[:, 1:], self.instruments.loading)

    @cached_property
    def fitted_columns(self) -> Floats:
        """The first stage's fit of the solver's columns, with the bases projected out."""
        return self._beside_bases(self._x) - self.unexplained

    @property
    def lost_slopes(self) -> Floats:
        """The combinations of exogenous columns that the bases span, as columns."""
        complete = np.linalg.qr(self.to_slopes, mode="complete")[0]
        return np.asarray(complete[:, self.to_slopes.shape[1] :])

    @cached_property
    def _leverages(self) -> Floats:
        squares = (self.controls**2).sum(axis=1) + (self.z**2).sum(axis=1)
        return np.asarray(self._projector.leverages() + self.weight * squares)

    def scores(self, mix: Floats) -> Scores:
        """Return the scores of the regression whose response is `outcomes @ mix`."""
        residuals, df_resid = self.residuals @ mix, self.df_resid
        values = self.weight * residuals
        return Scores(
            values=values,
            weight=self.weight,
            counts=self.counts,
            n_obs=self.n_obs,
            df_resid=df_resid,
            scale=float(values @ residuals) / df_resid if df_resid else np.nan,
            scale_is_known=False,
            leverages=lambda: self._leverages,
            rounding=float(_ROUNDING * self._sizes @ np.abs(mix)) ** 2
            + self._rounding * mix[0] ** 2,
        )

    def rests_on_one(self, errors: Errors) -> str | None:
        """Say if some instrument rests on one row or cluster, whose noise no residual can show."""
        if not errors.robust:
            return None
        shares = self.weight * (self.z**2).sum(axis=1)
        noise = np.sqrt(self.weight @ self.residuals**2 / self.weight.sum())
        fitted_exactly = (np.abs(self.residuals) < LOST * noise).all(axis=1)
        unit = "row" if (shares[fitted_exactly] > LOST).any() else None
        for codes in errors.groups:
            for cluster in np.flatnonzero(np.bincount(codes, shares) > _NEARLY_ALL):
                z, weight = self.z[codes == cluster], self.weight[codes == cluster]
                if np.linalg.eigvalsh(cross(z, weight, z))[-1] > _NEARLY_ALL:
                    unit = "cluster"
        if unit is None:
            return None
        return (
            f"An instrument varies in one {unit} alone, so no residual shows the noise in its "
            "effect, and its robust variance is far too small. Merge or drop that level."
        )


def covariance_of_sums(scores: Scores, errors: Errors, columns: Floats) -> Covariance:
    """Return the covariance of `columns.T @ scores.values`."""
    size = columns.shape[1]
    return sandwich(scores, errors, Influence(columns, np.eye(size), np.zeros((size, 0))))


def obstacle_to_test(scores: Scores, errors: Errors, columns: Floats) -> str | None:
    """Say why the sums of some columns' scores can't be tested jointly, if they can't."""
    if errors.has_no_variance(scores):
        return "The fit leaves no residuals from which to estimate a variance."
    flaw = covariance_of_sums(scores, errors, columns).flaw(np.eye(columns.shape[1]))
    if flaw is None:
        return None
    return errors.why_zero if flaw == "zero" else errors.why_negative
