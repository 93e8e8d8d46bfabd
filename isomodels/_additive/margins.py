"""Marginal effects of the linear part, with the delta method through the curves too."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isomodels._families.base import FAR_PREDICTOR, Family
from isomodels._inference.covariance import sandwich
from isomodels._inference.influence import Influence
from isomodels._messages import listed
from isomodels._regression.fitted import Fitted
from isomodels._types import Floats
from isomodels._warn import warn


@dataclass(frozen=True)
class Effect:
    """An effect on each of some rows, and the derivatives of its average over them."""

    values: Floats
    # With respect to the solver's coefficients, with each row's predictor held.
    by_coef: Floats
    # With respect to each row's predictor.
    by_eta: Floats


@dataclass(frozen=True)
class Place:
    """The rows at which effects are taken: the fitted ones, or a single typical one."""

    exog: Floats
    eta: Floats
    shares: Floats
    family: Family
    coef: Floats
    # Whether the effects are on the log of the mean.
    in_logs: bool
    # The solver's columns of a single typical row; None for the fitted rows.
    typical: Floats | None = None

    def _outcome(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the mean or its log, and the first two derivatives of that."""
        finite = np.isfinite(eta)
        eta = np.where(finite, eta, np.copysign(FAR_PREDICTOR, eta))
        mean = self.family.mean(eta)
        slope, bend = self.family.mean_slopes(eta)
        if not self.in_logs:
            return mean, slope * finite, slope * bend * finite
        # A mean that isn't positive has no log. Nor has a probit's log a slope at minus infinity.
        mean = np.where(mean > 0, mean, np.nan)
        relative = slope / mean
        relative[~finite & (relative > 2)] = np.nan
        return np.log(mean), relative, relative * (bend - relative) * finite

    @cached_property
    def _derivatives(self) -> tuple[Floats, Floats]:
        return self._outcome(self.eta)[1:]

    def slope(self, rows: Floats, moves: Floats) -> Effect:
        """Return the derivative along a change of `moves` in the columns of `rows @ coef`."""
        first, second = self._derivatives
        moves = np.broadcast_to(moves, (len(first), len(rows)))
        change = moves @ (rows @ self.coef)
        by_coef = (self.shares * first) @ moves @ rows
        return Effect(first * change, by_coef, self.shares * second * change)

    def switch(self, row: Floats, values: Floats) -> Effect:
        """Return the change as a column, whose coefficient is `row @ coef`, goes from 0 to 1."""
        coefficient = row @ self.coef
        on, on_slope, _ = self._outcome(self.eta + (1 - values) * coefficient)
        off, off_slope, _ = self._outcome(self.eta - values * coefficient)
        change = on - off
        if self.in_logs:
            # At an infinite end the log is a straight line.
            change = np.where(np.isfinite(self.eta), change, on_slope * coefficient)
        by_coefficient = self.shares @ (on_slope * (1 - values) + off_slope * values)
        return Effect(change, by_coefficient * row, self.shares * (on_slope - off_slope))

    def unknown(self) -> Effect:
        """Return an effect that isn't defined."""
        return Effect(np.full(len(self.eta), np.nan), 0 * self.coef, np.zeros(len(self.eta)))


def _medians(exog: Floats, counts: Floats) -> Floats:
    """Return the columns' medians, as if each row were repeated by its count."""
    medians, half = np.empty(exog.shape[1]), counts.sum() / 2
    for column, values in enumerate(exog.T):
        order = values.argsort()
        reached = counts[order].cumsum()
        middle = [reached.searchsorted(half, "left"), reached.searchsorted(half, "right")]
        medians[column] = values[order[middle]].mean()
    return medians


def place_of(fitted: Fitted, at: str, *, in_logs: bool) -> Place:
    """Return the rows that `get_margeff(at=)` names."""
    fit, coef, coordinates = fitted.estimate.fit, fitted.estimate.coef, fitted.coordinates
    exog, counts = fitted.design.exog[fitted.live], fit.problem.observations
    shares, family = counts / counts.sum(), fit.problem.family
    if at in ("overall", "all"):
        return Place(exog, fit.eta, shares, family, coef, in_logs)
    point = _medians(exog, counts) if at == "median" else shares @ exog
    if at == "zero":
        point[coordinates.spreads > 0] = 0
    # The curves are centred, so at their averages they add only a level that they carry.
    typical = point @ coordinates.to_params
    if coordinates.level is not None:
        typical += coordinates.level
    if fit.problem.levels is not None:
        # The constant holds the average effect.
        typical = coordinates.whiten(point[None])[0]
    eta = np.array([typical @ coef + shares @ fit.problem.offset])
    return Place(point[None], eta, np.ones(1), family, coef, in_logs, typical)


def _influence(fitted: Fitted, place: Place, effect: Effect) -> Floats:
    """Return the weight of each row's score in the error of an effect's average."""
    linear, influence = fitted.estimate.optimum, fitted.estimate.influence
    by_coef, through_curves = effect.by_coef, np.zeros(1)
    if place.typical is not None:
        by_coef = by_coef + effect.by_eta[0] * place.typical
    elif effect.by_eta.any():
        by_coef = by_coef + effect.by_eta @ linear.x_blocks
        through_curves = linear.through_blocks(effect.by_eta)
    return np.asarray(influence.rows @ (influence.mix @ by_coef) + through_curves)


def estimates_of(
    fitted: Fitted, place: Place, effects: Iterable[tuple[str, Effect]], *, each_row: bool
) -> tuple[list[str], Floats, Floats | None]:
    """Return the names, averages and covariance of some effects; or each row's, and None."""
    estimate, n_rows = fitted.estimate, len(fitted.sample.y)
    # A coefficient that ran off to infinity has no effect that could be stated.
    adrift = place.typical is not None and estimate.cov.undetermined(place.typical[None])[0]
    names, values, columns, without_log = [], [], [], []
    for name, effect in effects:
        if np.isnan(effect.by_coef).any():
            without_log.append(name)
        known = not (adrift or estimate.cov.undetermined(effect.by_coef[None])[0])
        each = effect.values if known else np.full(len(place.eta), np.nan)
        names.append(name)
        values.append(each if each_row else place.shares @ each)
        if not each_row:
            defined = not np.isnan(values[-1])
            columns.append(_influence(fitted, place, effect) if defined else np.zeros(n_rows))
    if without_log:
        warn(
            f"The effect of {listed(without_log)} on the log of the mean is NaN, because some "
            "fitted means aren't positive. Use method='dydx' or 'dyex'.",
            "EstimationWarning",
        )
    if each_row:
        return names, np.reshape(values, (len(names), n_rows)).T, None
    averages, identity = np.array(values, dtype=float), np.eye(len(names))
    rows = np.reshape(columns, (len(names), n_rows)).T
    influence = Influence(rows, identity, lost=identity[:, np.isnan(averages)])
    cov = sandwich(estimate.optimum.row_scores, estimate.errors, influence)
    # The fit has warned already if a coefficient lacks an error.
    if not np.isnan(estimate.cov.errors_of(fitted.coordinates.to_params)).any():
        for flawed, cause in (
            (cov.vanishing(identity), estimate.errors.why_zero),
            (cov.negative(identity), estimate.errors.why_negative),
        ):
            if flawed.any():
                which = listed(np.array(names)[flawed].tolist())
                warn(f"The effect of {which} has no standard error. {cause}", "EstimationWarning")
    return names, averages, cov.of(identity)
