"""The members that scripts written for statsmodels expect of a result, as mixins.

Each needs only a `Fitted`, and has statsmodels' value where the model has no shape term.
"""

from isomodels._additive.habits.comparison import Comparisons
from isomodels._additive.habits.influence import Diagnostics
from isomodels._additive.habits.marginal import MarginalEffects
from isomodels._additive.habits.refit import OtherCovariances
from isomodels._additive.habits.removal import DataRemoval


class StatsmodelsHabits(Comparisons, DataRemoval, Diagnostics, MarginalEffects, OtherCovariances):
    """All the mixins together."""
