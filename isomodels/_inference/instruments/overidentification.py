"""The test that the instruments agree with each other: Sargan's (1958), or Hansen's (1982)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from isomodels._inference.errors import Errors
from isomodels._inference.errors.independent import HC0
from isomodels._inference.hypothesis import Outcome, tail_chance
from isomodels._inference.instruments.reduced_form import (
    ReducedForm,
    covariance_of_sums,
    obstacle_to_test,
)
from isomodels._inference.wald import quadratic_form
from isomodels._linalg.span import times


def overidentification(form: ReducedForm, errors: Errors) -> tuple[Outcome, str | None]:
    """Return the test, and the reason if it is NaN.

    It is the score test of the instruments that two-stage least squares doesn't use up. With robust
    errors, that equals the criterion of efficient two-step GMM.
    """
    spare = linalg.null_space(form.on_z[:, 1:].T)
    if not spare.shape[1]:
        return Outcome(np.nan, np.nan), "The curves can take over the effect of an instrument."
    mix = np.r_[1.0, -form.moves]
    columns, sums = times(form.z, spare), spare.T @ form.on_z @ mix
    residuals = form.residuals @ mix + form.z @ (form.on_z @ mix)
    values = form.weight * residuals
    scores = replace(form.scores(mix), values=values, scale=float(values @ residuals) / form.n_obs)

    # By custom these tests have no correction for the linear columns. Absorbed effects and curves
    # can use up far more of the rows, so the statistic is scaled down for those.
    plain = (
        HC0() if errors.robust and not errors.dependent else replace(errors, use_correction=False)
    )
    if obstacle := obstacle_to_test(scores, plain, columns):
        return Outcome(np.nan, np.nan), obstacle
    share_left = 1 - max(form.n_absorbed - errors.n_nested, 0) / form.n_obs
    statistic = share_left * quadratic_form(sums, covariance_of_sums(scores, plain, columns).matrix)
    return Outcome(statistic, tail_chance(statistic, len(sums), None), len(sums)), None
