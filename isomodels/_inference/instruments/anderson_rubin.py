"""The test of Anderson and Rubin (1949), whose level doesn't depend on the instruments' strength.

If the endogenous coefficients are right, the response less their part doesn't depend on the
instruments. The statistic is the Wald test of that, and of whatever the hypothesis says about the
exogenous coefficients. It is minimised over the endogenous coefficients that are left open.

A *mix* of the reduced form's outcomes, [1, -d] or a multiple of it, stands for those coefficients.
"""

from __future__ import annotations

from functools import cache, cached_property
from itertools import combinations

import numpy as np
from scipy import linalg, special

from isomodels._inference.errors import Errors
from isomodels._inference.hypothesis import Outcome, tail_chance
from isomodels._inference.instruments.reduced_form import (
    ReducedForm,
    obstacle_to_test,
    triangle,
)
from isomodels._inference.instruments.sets import Pieces, accepted_pieces, limits_of
from isomodels._linalg.span import cross, times
from isomodels._types import Floats

# A restriction involves the exogenous coefficients if it has more than this share along them.
_OVERLAP = 1e-8
_TRIALS_FOR_EACH_OPEN = 48
_NOT_POSITIVE = "The estimated variance is negative at some values. Use another cov_type."


@cache
def _trial_directions(size: int) -> Floats:
    draws = np.random.default_rng(0).standard_normal((_TRIALS_FOR_EACH_OPEN * (size - 1), size))
    return np.vstack([np.eye(size), draws / np.linalg.norm(draws, axis=1, keepdims=True)])


def _cutoff(alpha: float, df_num: int, df_denom: float | None) -> float:
    """Return the statistic, on the scale of chi-square, whose p-value is `alpha`."""
    if df_denom is None:
        return float(special.chdtri(df_num, alpha))
    return float(df_num * special.fdtri(df_num, df_denom, 1 - alpha))


class AndersonRubin:
    """The test of `rows @ coef == target`, for independent rows in the solver's coordinates."""

    def __init__(self, form: ReducedForm, errors: Errors, rows: Floats) -> None:
        self._form, self._errors, self._rows = form, errors, rows
        instruments = form.instruments
        # Orthonormal restrictions, turned so that the last involve no exogenous coefficient.
        unit = np.linalg.inv(np.linalg.qr(rows.T)[1].T)
        level, slopes = rows[:, : instruments.n_constant], rows @ instruments.exogenous
        rotation, sizes, _ = np.linalg.svd(unit @ np.hstack([level, slopes]))
        n_mixed = np.count_nonzero(sizes > _OVERLAP)
        self._mixed, self._pure = np.split(rotation.T @ unit, [n_mixed])

        # The columns whose scores are the errors of the tested numbers. The outcomes are centred,
        # so the level adds to the variance and not to the estimate.
        on_controls = self._mixed @ slopes @ form.to_slopes
        on_level = (self._mixed @ level).sum(axis=1) / form.weight.sum()
        self._columns = np.hstack([form.z, times(form.controls, on_controls.T) + on_level])
        self._estimates = np.vstack([form.on_z, on_controls @ form.on_controls])
        self._is_lost = bool(np.abs(unit @ slopes @ form.lost_slopes).max(initial=0) > 1e-6)

        self._n_open = form.n_endogenous - len(self._pure)
        self._first = np.eye(form.n_endogenous + 1)[0]
        self._df_denom = errors.reference_df(form.scores(self._first))
        # Under equal variances each open coefficient frees a degree of freedom (Guggenberger and
        # others 2012). That isn't so in general, and the test is then the joint one, projected.
        self._df_num = len(self._estimates) - (0 if errors.robust else self._n_open)

    @cached_property
    def obstacle(self) -> str | None:
        """Why there is no test, if there is none."""
        form = self._form
        if self._is_lost or form.n_instruments < form.n_endogenous:
            return "The curves can take over the effect of a column, or of an instrument."
        scores, errors = form.scores(self._first), self._errors
        return obstacle_to_test(scores, errors, self._columns) or form.rests_on_one(errors)

    @cached_property
    def _meats(self) -> Floats:
        """The covariance of the tested numbers, as a quadratic form in the mix."""
        form, units = self._form, np.eye(len(self._first))
        lengths = np.sqrt(form.weight @ form.residuals**2)
        lengths[lengths == 0] = 1

        def meat(mix: Floats) -> Floats:
            return self._errors.meat(form.scores(mix / lengths), self._columns)

        meats = np.einsum("ij,ikl->ijkl", units, [meat(unit) for unit in units])
        for i, j in combinations(range(len(units)), 2):
            meats[i, j] = meats[j, i] = (meat(units[i] + units[j]) - meats[i, i] - meats[j, j]) / 2
        return np.asarray(meats * np.outer(lengths, lengths)[:, :, None, None])

    @cached_property
    def _roots(self) -> tuple[Floats, Floats]:
        """What whitens the tested numbers under equal variances, and a root of the residuals'."""
        form = self._form
        whitening = np.linalg.inv(
            np.linalg.cholesky(cross(self._columns, form.weight, self._columns))
        )
        noise = triangle(form.residuals, form.weight) * np.sqrt(form.weight.sum() / form.df_resid)
        return whitening, noise

    def _chi_square(self, target: Floats) -> float:
        form, (whitening, noise) = self._form, self._roots
        # The hypothesis is `gaps @ mix == rows @ (the exogenous coefficients' moves)`.
        gaps = np.column_stack(
            [target - self._rows @ form.coef, self._rows @ form.instruments.endogenous]
        )
        estimates = self._estimates.copy()
        estimates[form.n_instruments :] -= self._mixed @ gaps
        allowed = np.linalg.qr((self._pure @ gaps).T, mode="complete")[0][:, len(self._pure) :]
        if self._n_open:
            # Turn the allowed mixes so that the first is LIML's, the best under equal variances.
            signal = whitening @ estimates @ allowed
            both, root = np.linalg.qr(np.vstack([signal, noise @ allowed]))
            turn = np.linalg.svd(both[: len(signal)])[2][::-1].T
            allowed = allowed @ linalg.solve_triangular(root, turn)
        meats = np.einsum("ia,jb,ijkl->abkl", allowed, allowed, self._meats)
        ratio = _Ratio(whitening @ estimates @ allowed, whitening @ meats @ whitening.T)
        if self._n_open and self._errors.robust:
            return ratio.least()
        return float(ratio.at(np.eye(1, allowed.shape[1]))[0][0])

    def __call__(self, target: Floats) -> Outcome:
        """Return F where there are degrees of freedom, and otherwise chi-square."""
        value = np.nan if self.obstacle else self._chi_square(target)
        statistic = value if self._df_denom is None else value / self._df_num
        pvalue = tail_chance(value, self._df_num, self._df_denom)
        return Outcome(statistic, pvalue, self._df_num, self._df_denom)

    @property
    def why_missing(self) -> str:
        """The reason for an outcome that is NaN."""
        return self.obstacle or _NOT_POSITIVE

    def centre(self) -> Floats:
        """Return the estimates of two-stage least squares."""
        return self._rows @ self._form.two_stage_coef

    def pieces(self, alpha: float) -> Pieces | None:
        """Return the intervals that make up one row's confidence set; None if there is no test."""
        if self.obstacle:
            return None
        form = self._form
        # The standard error that least squares would give. The estimate's own is seldom less.
        noise = np.sqrt(form.scores(self._first).scale / form.weight.sum())
        scale = float(noise * np.linalg.norm(self._rows))
        # Under equal variances the statistic has one peak and one trough. A minimum over open
        # coefficients is costly, and smoother than the statistic itself.
        may_be_ragged = self._errors.robust and not self._n_open
        return accepted_pieces(
            lambda value: self._chi_square(np.array([value])),
            _cutoff(alpha, self._df_num, self._df_denom),
            float(self.centre()[0]),
            scale,
            n_probes=161 if may_be_ragged else 41,
        )

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return a single row's set if it is one interval, and otherwise infinite limits."""
        return limits_of(self.pieces(alpha))


class _Ratio:
    """The statistic g' V^-1 g, where g is linear in a mix and V is quadratic in it."""

    def __init__(self, estimates: Floats, meats: Floats) -> None:
        self._estimates, self._meats = estimates, meats

    def at(self, mixes: Floats) -> tuple[Floats, Floats]:
        """Return the statistic and V^-1 g for each row of `mixes`; NaN where V is negative."""
        variances, axes = np.linalg.eigh(np.einsum("na,nb,abkl->nkl", mixes, mixes, self._meats))
        along = np.einsum("nk,nkl->nl", mixes @ self._estimates.T, axes)
        # A mix that the instruments fit exactly has no variance but for rounding.
        rounding = 1e-13 * np.abs(self._meats).max() * (mixes**2).sum(axis=1, keepdims=True)
        scaled = along / np.where(variances < -rounding, np.nan, np.maximum(variances, rounding))
        return (scaled * along).sum(axis=1), np.einsum("nkl,nl->nk", axes, scaled)

    def _with_gradient(self, mix: Floats) -> tuple[float, Floats]:
        (value,), (solved,) = self.at(mix[None])
        return value, 2 * (solved @ self._estimates - self._meats @ solved @ solved @ mix)

    def least(self) -> float:
        """Return the least statistic, by descent from the best of many mixes."""
        from scipy import optimize

        trials = _trial_directions(len(self._meats))
        values = self.at(trials)[0]
        if np.isnan(values).any():
            return np.nan
        start = trials[values.argmin()]
        found = optimize.minimize(self._with_gradient, start, jac=True, method="BFGS")
        return float(np.fmin(found.fun, values.min()))
