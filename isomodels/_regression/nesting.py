"""Whether one fit is a special case of another, and by how many restrictions.

`fitted` is the larger model's fit. `other` is the smaller one's, or None if statsmodels made it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from isomodels._design import Design
from isomodels._families.base import FAR_PREDICTOR
from isomodels._messages import listed
from isomodels._regression.fitted import Fitted
from isomodels._types import Floats, Mask

_OTHER_LIKELIHOOD = "The two models must have the same family, link and weights."


def check_same_curves(design: Design, other: Design | None) -> None:
    """Refuse two models unless they have the same shape terms. None stands for no such terms."""

    def curves(model: Design | None) -> set[tuple[str, Any, str | None]]:
        terms = () if model is None else model.terms
        return {(term.name, term.spec, term.by.name if term.by else None) for term in terms}

    if differing := sorted({name for name, *_ in curves(design) ^ curves(other)}):
        raise ValueError(
            f"The two models differ in {listed(differing, spell=str)}, so no chi-square or F test "
            f"can compare them. Use test_term({differing[0]!r}) on the model that has it. Add "
            "null='linear' to compare it with a straight line."
        )


def check_same_response(fitted: Fitted, other_endog: Floats) -> None:
    """Refuse two models unless they describe the same response on the same rows."""
    endog = fitted.design.endog
    if endog.shape != other_endog.shape or not np.allclose(endog, other_endog, rtol=1e-12, atol=0):
        raise ValueError(
            f"The two models must have the same response on the same rows; they have "
            f"{len(endog):,} and {len(other_endog):,} rows. Drop the rows with missing values "
            "before you fit either."
        )


def check_alike(fitted: Fitted, other: Fitted) -> None:
    """Refuse two fits that differ in anything but their linear parts."""
    one, two = fitted.sample, other.sample
    families = {(sample.family.label, sample.family.link_name) for sample in (one, two)}
    if len(families) > 1 or not np.array_equal(one.weight, two.weight):
        raise ValueError(_OTHER_LIKELIHOOD)
    if len({fit.dispersion and fit.dispersion.choice for fit in (fitted, other)}) > 1:
        raise ValueError("The two models must choose alpha alike. Give both the same dispersion=.")
    other_points = dict(zip([term.name for term in other.design.terms], two.points, strict=True))
    for term, points in zip(fitted.design.terms, one.points, strict=True):
        if not all(map(np.array_equal, points.keys, other_points[term.name].keys)):
            raise ValueError(
                f"The variables of {term.name} have other values in the restricted model. Fit "
                "both models to the same data."
            )
    if not _is_linear_part(fitted, two.offset, np.ones(len(two.y), dtype=bool)):
        raise ValueError("The two models must have the same offset and exposure.")


def statsmodels_deviance(fitted: Fitted, restricted: Any) -> float:
    """Return the deviance of a statsmodels fit, and refuse one that has another likelihood.

    Its classes keep their family, weights and offset in many ways, so it is judged by its means.
    """
    sample, family = fitted.sample, fitted.sample.family
    if not family.has_variance or (fitted.dispersion and fitted.dispersion.estimated):
        raise ValueError(
            "This model can't be compared with a fit of statsmodels. Fit the restricted model with "
            "isomodels too."
        )
    with np.errstate(all="ignore"):
        eta = family.link(np.asarray(restricted.predict(), dtype=float)[fitted.live])
        eta = np.nan_to_num(eta, nan=np.nan, posinf=FAR_PREDICTOR, neginf=-FAR_PREDICTOR)
        deviance = float(sample.weight @ family.deviance(sample.y, eta))
        # A mean that is almost at an end of its range has lost the digits of its predictor.
        inside = family.information(eta) > 1e-6
    stated = getattr(restricted, "deviance", getattr(restricted, "ssr", None))
    if stated is None:
        # Logit, Probit and Poisson state only a log-likelihood.
        stated = 2 * (fitted.estimate.log_likelihood_at(0.0, 1.0) - restricted.llf)
    if not np.isclose(deviance, stated, rtol=1e-6, atol=0):
        raise ValueError(_OTHER_LIKELIHOOD)
    if not _is_linear_part(fitted, eta, inside):
        raise ValueError(
            "The restricted model isn't nested in this one. Its columns must be among this one's, "
            "and the two must have the same link, offset and exposure."
        )
    return deviance


def _is_linear_part(fitted: Fitted, eta: Floats, rows: Mask) -> bool:
    """Tell whether some coefficients and effects give this predictor, on the marked rows."""
    sample = fitted.sample
    columns = np.column_stack([sample.x, eta - sample.offset])
    if not columns[rows, -1].any():
        return True
    if sample.levels is not None:
        within = sample.levels.take(np.flatnonzero(rows)).within(sample.weight[rows])
        columns[rows] = within.residuals(columns[rows])
    x, shift = columns[rows, :-1], columns[rows, -1]
    left = shift - x @ np.linalg.lstsq(x, shift, rcond=1e-9)[0]
    return bool(np.abs(left).max() <= 1e-7 * (np.abs(eta) + np.abs(sample.offset))[rows].max())


def _count_effects(fitted: Fitted, other: Fitted | None) -> int:
    """Return how many effects the smaller model lacks; -1 if it has any that the larger lacks."""
    weight, levels = fitted.sample.weight, fitted.sample.levels
    smaller = None if other is None else other.sample.levels
    if levels is None:
        return -1 if smaller else 0
    within = levels.within(weight)
    if smaller is None:
        return within.rank - 1
    mix = smaller.expand(np.random.default_rng(0).standard_normal(smaller.size))
    is_nested = np.abs(within.residuals(mix)).max() < 1e-7
    return within.rank - smaller.within(weight).rank if is_nested else -1


def count_restrictions(fitted: Fitted, restricted_exog: Floats, other: Fitted | None) -> int:
    """Return how many columns the smaller model lacks, and refuse one that isn't nested."""
    larger, columns = fitted.sample.x, restricted_exog[fitted.live]
    if fitted.design.terms or fitted.coordinates.level is not None:
        # Curves and thresholds carry a constant, whether or not the columns do.
        columns = np.column_stack([np.ones(len(columns)), columns])
    columns = columns / np.maximum(np.abs(columns).max(axis=0), np.finfo(float).tiny)
    n_effects, n_kept = _count_effects(fitted, other), None
    if (levels := fitted.sample.levels) is not None:
        # Each model has a constant, which may stand among its columns or in its effects.
        with_constant = np.column_stack([np.ones(len(columns)), columns])
        has_constant = bool(other and other.sample.constant)
        n_kept = int(np.linalg.matrix_rank(with_constant if has_constant else columns))
        columns = levels.within(fitted.sample.weight).residuals(columns)
    coef = np.linalg.lstsq(larger, columns)[0]
    if n_kept is None:
        n_kept = int(np.linalg.matrix_rank(coef)) if coef.size else 0
    n_restrictions = larger.shape[1] + n_effects - n_kept
    if n_effects < 0 or n_restrictions < 1 or np.abs(columns - larger @ coef).max(initial=0) > 1e-7:
        raise ValueError(
            "The restricted model isn't nested in this one. Call the test on the larger model, "
            "and pass it the smaller. To compare models that aren't nested, use aic."
        )
    return int(n_restrictions)
