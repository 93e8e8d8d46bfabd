"""How strongly the instruments move each endogenous column."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isomodels._inference.errors import Errors
from isomodels._inference.hypothesis import tail_chance
from isomodels._inference.instruments.reduced_form import (
    ReducedForm,
    covariance_of_sums,
    obstacle_to_test,
)
from isomodels._inference.wald import quadratic_form
from isomodels._types import Floats


@dataclass(frozen=True)
class Strength:
    """The first stage of one endogenous column."""

    fvalue: float
    pvalue: float
    partial_rsquared: float
    # Why `fvalue` is NaN, if it is.
    obstacle: str | None = None


def _beside_the_others(form: ReducedForm, outcome: int) -> Floats:
    """Return the mix of outcomes that is one endogenous column, less its fit on the others.

    That fit is by two-stage least squares (Sanderson and Windmeijer 2016).
    """
    others = [other for other in range(1, form.n_endogenous + 1) if other != outcome]
    mix: Floats = np.eye(form.n_endogenous + 1)[outcome]
    mix[others] = -np.linalg.lstsq(form.on_z[:, others], form.on_z[:, outcome])[0]
    return mix


def _strength(form: ReducedForm, errors: Errors, outcome: int) -> Strength:
    explained = form.on_z[:, outcome] @ form.on_z[:, outcome]
    share = float(explained / (explained + form.weight @ form.residuals[:, outcome] ** 2))
    mix = _beside_the_others(form, outcome)
    scores = form.scores(mix)
    if scores.df_resid and scores.is_perfect:
        return Strength(np.inf, 0.0, share)
    if obstacle := obstacle_to_test(scores, errors, form.z) or form.rests_on_one(errors):
        return Strength(np.nan, np.nan, share, obstacle)
    wald = quadratic_form(form.on_z @ mix, covariance_of_sums(scores, errors, form.z).matrix)
    df_num = form.n_instruments - form.n_endogenous + 1
    return Strength(wald / df_num, tail_chance(wald, df_num, errors.reference_df(scores)), share)


def strengths(form: ReducedForm, errors: Errors) -> list[Strength]:
    """Return, for each endogenous column, the test that no instrument moves it on its own."""
    return [_strength(form, errors, outcome) for outcome in range(1, form.n_endogenous + 1)]
