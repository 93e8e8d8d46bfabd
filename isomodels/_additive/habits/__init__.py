"""The members that scripts written for statsmodels expect of a result, as mixins.

Each needs only a `Fitted`, and has statsmodels' value where the model has no shape term.
"""

from isomodels._additive.habits.comparison import Comparisons
from isomodels._additive.habits.influence import Diagnostics
from isomodels._additive.habits.marginal import MarginalEffects
from isomodels._additive.habits.refit import OtherCovariances
from isomodels._additive.habits.removal import DataRemoval
from isomodels._additive.habits.tables import SecondSummary


class StatsmodelsHabits(
    Comparisons, DataRemoval, Diagnostics, MarginalEffects, OtherCovariances, SecondSummary
):
    """All the mixins together."""
