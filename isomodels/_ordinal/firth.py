"""Firth's penalty, which keeps the fit behind the Wald intervals finite.

The penalty is half the log determinant of the information about the coefficients and the cuts
together. So it also holds back a step that would part two thresholds for ever.
"""

from __future__ import annotations

import numpy as np

from isomodels._ordinal.chances import Interval
from isomodels._ordinal.profile import Profile
from isomodels._solver.loss import Operator
from isomodels._types import Floats


def _variances(profile: Profile, of_eta: Floats, covariance: Operator) -> Floats:
    """Return the variances of each row's lower bound, its upper bound, and their distance."""
    layout = profile.layout
    own = profile.solve(np.eye(layout.n_cuts))
    with_eta = covariance(profile.mixed @ own)
    # The padding stands for the infinite bounds, whose variances are never used.
    among = np.pad(own + profile.follow(with_eta), 1)
    with_eta, rows = np.pad(with_eta, ((0, 0), (1, 1))), np.arange(len(of_eta))
    lower, upper = layout.level, layout.level + 1
    bounds = [of_eta + among[cut, cut] - 2 * with_eta[rows, cut] for cut in (lower, upper)]
    return np.array([*bounds, among[lower, lower] + among[upper, upper] - 2 * among[lower, upper]])


def penalty_scores(profile: Profile, of_eta: Floats, covariance: Operator) -> Floats:
    """Return the penalty's slope in each row's predictor, with the cuts following it."""
    layout, variances = profile.layout, _variances(profile, of_eta, covariance)
    lower, upper = layout.bounds(profile.cuts, profile.eta)

    def leverage(lower: Floats, upper: Floats) -> Floats:
        """Return the trace of each row's information times the covariance, which is held."""
        rows = Interval(profile.latent, lower, upper)
        return np.asarray((variances * [*rows.pulls, np.multiply(*rows.slopes)]).sum(axis=0))

    step = 1e-4 * layout.least_width(profile.cuts)
    by_lower = (leverage(lower + step, upper) - leverage(lower - step, upper)) / (4 * step)
    by_upper = (leverage(lower, upper + step) - leverage(lower, upper - step)) / (4 * step)
    through_cuts = profile.mixed @ profile.solve(profile.by_cut(by_lower, by_upper))
    return np.asarray(through_cuts - layout.weight * (by_lower + by_upper))
