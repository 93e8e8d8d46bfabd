"""Wald intervals for any targets: the shape fit's estimate, with limits from the fixed basis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import special

from isomodels._bands.support import Blend, Brackets
from isomodels._bands.targets import Targets
from isomodels._bands.wald.basis import BasisFit
from isomodels._bands.wald.simultaneous import alpha_for_each, tightened
from isomodels._types import Floats, Ints, Mask

# Targets are taken in pieces of about this many weights.
_CHUNK_CELLS = 500_000
_SIDES = np.array([-1.0, 1.0])


@dataclass(frozen=True)
class Intervals:
    """For each target, its estimate and what is known of that estimate's error."""

    estimate: Floats
    std_error: Floats
    # A row of two limits.
    limits: Floats
    # For the hypothesis that the target is zero.
    pvalue: Floats


@dataclass(frozen=True)
class _Candidates:
    """The basis's estimates of the bounds that the shape puts on each target, one in each row."""

    estimates: Floats
    errors: Floats
    df: Floats
    # For each target, whether nothing bounds it below, and above.
    open_sides: Mask


def _weights(
    fit: BasisFit, targets: Targets, x: Floats, blends: Sequence[Blend]
) -> tuple[Floats, Mask]:
    """Return the weights on the coefficients, with a blend for each part, and the open sides."""
    weights, open_sides = np.zeros((len(x), len(fit.coef))), np.zeros((len(x), 2), dtype=bool)
    weights[:, : x.shape[1]] = x
    if fit.means.any():
        # The shape fit's constant holds the means of all its curves.
        weights += np.outer(x[:, 0], fit.means)
    for (term_index, _, sign), blend in zip(targets.parts, blends, strict=True):
        block = fit.blocks[term_index]
        centred, runs_off = block.weights(blend, in_contrast=bool(targets.references))
        weights[:, block.columns] += sign * centred
        open_sides |= runs_off[:, ::sign]
    return weights, open_sides


def _choices(targets: Targets, brackets: Sequence[Brackets]) -> Iterator[Sequence[Blend]]:
    """Yield the ways to put observed values in place of the points, among them the extremes."""
    options = [
        [bounds.low] if bounds.observed.all() else [bounds.low, bounds.high][::sign]
        for (_, _, sign), bounds in zip(targets.parts, brackets, strict=True)
    ]
    if targets.references:
        yield from product(*options)
        return
    yield [blends[0] for blends in options]
    if any(len(blends) > 1 for blends in options):
        yield [blends[-1] for blends in options]


def _spans(fit: BasisFit, targets: Targets, weights: Floats) -> Floats:
    """Return how much of an interval between knots each contrast spans, up to a whole one.

    A broken line spreads each rise evenly over its interval, which the true curve need not do. So
    the variance for two close points is made to fall with their distance, not with its square.
    """
    if not targets.references:
        return np.ones(len(weights))
    (term_index,) = targets.references
    on_knots = weights[:, fit.blocks[term_index].columns]
    spans = np.abs(on_knots @ np.arange(on_knots.shape[1]))
    return np.where((spans > 1e-12) & (spans < 1 - 1e-9), spans, 1.0)


def _candidates(fit: BasisFit, targets: Targets, brackets: Sequence[Brackets]) -> _Candidates:
    dummies = all(fit.blocks[term_index].hats.are_dummies for term_index in targets.points)
    choices, step = list(_choices(targets, brackets)), max(_CHUNK_CELLS // len(fit.coef), 1)
    estimates, variances, df = np.empty((3, len(choices), len(targets)))
    open_sides = np.zeros((len(targets), 2), dtype=bool)
    for (row, blends), first in product(enumerate(choices), range(0, len(targets), step)):
        some = slice(first, first + step)
        chosen = [blend.take(some) for blend in blends]
        weights, runs_off = _weights(fit, targets, targets.x[some], chosen)
        estimates[row, some] = weights @ fit.coef
        variance, df[row, some] = fit.variances.of(weights, dummies=dummies)
        variance = variance / _spans(fit, targets, weights)
        variances[row, some] = np.where(fit.variances.is_lost(weights), np.inf, variance)
        open_sides[some] |= runs_off
    return _Candidates(estimates, np.sqrt(variances), df, open_sides)


def _joint_alpha(
    fit: BasisFit, targets: Targets, brackets: Sequence[Brackets], alpha: float
) -> float:
    """Return the level for each target that gives `alpha` for them all."""
    if targets.varying_part is None:
        return alpha / max(len(targets.distinct()[0]), 1)
    # The path runs through every bound that the points use, in the order of the variable.
    curve = brackets[targets.varying_part]
    bounds = np.hstack([[part.first, part.second, part.share] for part in (curve.low, curve.high)])
    places = bounds[0] + bounds[2] * (bounds[1] - bounds[0])
    first, second, share = bounds[:, np.unique(places, return_index=True)[1]]
    repeated = np.zeros(len(share), dtype=np.intp)
    blends = [fixed.low.take(repeated) for fixed in brackets]
    blends[targets.varying_part] = Blend(first.astype(np.intp), second.astype(np.intp), share)
    path = _weights(fit, targets, targets.x[repeated], blends)[0]
    return alpha_for_each(alpha, path[~fit.variances.is_lost(path)], fit.variances.inverse)


def _known_signs(fit: BasisFit, targets: Targets) -> Ints:
    """Return the sign that the shape forces on each contrast, and 0 where it forces none."""
    if not targets.references:
        return np.zeros(len(targets), dtype=np.intp)
    ((term_index, start),) = targets.references.items()
    return fit.blocks[term_index].hats.support.known_sign(start, targets.points[term_index])


def _pvalues(found: _Candidates, centres: Floats, estimate: Floats, open_sides: Mask) -> Floats:
    """Return the least alpha at which each interval leaves out zero."""
    sign = np.sign(estimate)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistics = np.where(sign * centres > 0, np.abs(centres) / found.errors, 0.0)
    pvalues = (2 * special.stdtr(np.minimum(found.df, 1e15), -statistics)).max(axis=0)
    reaches_zero = np.where(sign > 0, open_sides[:, 0], open_sides[:, 1])
    return np.where(
        np.isnan(found.errors).any(axis=0), np.nan, np.where(reaches_zero, 1.0, pvalues)
    )


def wald_intervals(
    fit: BasisFit, targets: Targets, estimate: Floats, shift: Floats, alpha: float, *, joint: bool
) -> Intervals:
    """Return intervals around the shape fit's estimates, which ran off in the direction of `shift`.

    The basis's estimate is moved into the range that the shape allows, and its half-width is added
    on each side. The result is cut to that range, and widened to hold the shape fit's estimate.
    """
    supports = [fit.blocks[term_index].hats.support for term_index, _, _ in targets.parts]
    brackets = [
        support.brackets(at) for support, (_, at, _) in zip(supports, targets.parts, strict=True)
    ]
    found = _candidates(fit, targets, brackets)
    if targets.references:
        # A spline is flat only to rounding, whose sign must not decide the p-value.
        rounding = 1e-10 * np.nan_to_num(found.errors, posinf=0.0).min(axis=0)
        estimate = np.where(np.abs(estimate) < rounding, 0.0, estimate)
    unbounded = np.outer(shift, _SIDES) > 0
    for (_, _, sign), bounds in zip(targets.parts, brackets, strict=True):
        unbounded |= bounds.open_sides[:, ::sign]
    unbounded |= np.outer(np.isnan(estimate), [True, True])
    open_sides = unbounded | found.open_sides

    each = _joint_alpha(fit, targets, brackets, alpha) if joint else alpha
    signs = _known_signs(fit, targets)
    least, greatest = np.where(signs > 0, 0.0, -np.inf), np.where(signs < 0, 0.0, np.inf)
    centres = found.estimates.clip(least, greatest)
    halves = -special.stdtrit(np.minimum(found.df, 1e15), each / 2) * found.errors
    limits = np.column_stack([(centres - halves).min(axis=0), (centres + halves).max(axis=0)])
    limits = np.where(open_sides, _SIDES * np.inf, limits).clip(least[:, None], greatest[:, None])
    limits[targets.are_zero] = 0
    if joint and (varying := targets.varying_part) is not None:
        tight = tightened(limits, supports[varying], targets.parts[varying][1])
        limits = np.where(np.isnan(limits), np.nan, tight)
    holds = np.where(np.isnan(estimate)[:, None], limits, estimate[:, None])
    limits = _SIDES * np.maximum(_SIDES * limits, _SIDES * holds) + 0.0

    std_error = np.hypot(found.errors, estimate - found.estimates).max(axis=0)
    std_error[unbounded.any(axis=1)] = np.inf
    intervals = Intervals(
        estimate, std_error, limits, _pvalues(found, centres, estimate, open_sides)
    )
    return _with_exact_zeros(intervals, targets.are_zero)


def _with_exact_zeros(intervals: Intervals, are_zero: Mask) -> Intervals:
    """Give the contrast of a point with itself no error, whatever the data say of that point."""
    std_error = np.where(are_zero, 0.0, intervals.std_error)
    return replace(intervals, std_error=std_error, pvalue=np.where(are_zero, 1.0, intervals.pvalue))
