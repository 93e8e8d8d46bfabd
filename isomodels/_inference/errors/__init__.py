"""The assumptions about the errors, with one class for each `cov_type`.

Each turns the scores of any estimator into a variance, and a new one is a line in `registry.py`.
"""

from isomodels._inference.errors.base import Errors
from isomodels._inference.errors.clustered import cluster_sums, count_clusters, read_clusters
from isomodels._inference.errors.registry import (
    COV_TYPES,
    read_errors,
    restore_errors,
    with_reference,
)

__all__ = [
    "COV_TYPES",
    "Errors",
    "cluster_sums",
    "count_clusters",
    "read_clusters",
    "read_errors",
    "restore_errors",
    "with_reference",
]
