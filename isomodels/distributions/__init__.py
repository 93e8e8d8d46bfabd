"""The limit laws of a monotone curve's estimate and of its likelihood ratio."""

from isomodels.distributions._banerjee_wellner import banerjee_wellner
from isomodels.distributions._chernoff import chernoff

__all__ = ["banerjee_wellner", "chernoff"]
