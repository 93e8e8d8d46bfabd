"""The members that scripts written for statsmodels expect of a result, as mixins.

Each needs only a `Fitted`, and has statsmodels' value where the model has no shape term.
"""

from isomodels._additive.habits.f_test import FComparison
from isomodels._additive.habits.influence import Diagnostics
from isomodels._additive.habits.marginal import MarginalEffects
from isomodels._additive.habits.removal import DataRemoval
from isomodels._regression.refit import OtherCovariances


class StatsmodelsHabits(FComparison, DataRemoval, Diagnostics, MarginalEffects, OtherCovariances):
    """All the mixins together."""
