"""Clusters of rows in a single-index model: reading them, and what they can't measure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from isomodels._design import Design
from isomodels._inference.errors.clustered import read_clusters
from isomodels._messages import shown
from isomodels._single_index.solver.problem import IndexProblem
from isomodels._types import Ints


def read_groups(cov_kwds: Any, design: Design, live: Ints | slice) -> Ints | None:
    """Return the cluster of each row that has weight, or None if `cov_kwds` names no clusters."""
    if not isinstance(cov_kwds, Mapping | None):
        raise TypeError(f"cov_kwds must be a dict; got {shown(cov_kwds)}.")
    if not cov_kwds:
        return None
    for name in cov_kwds:
        if name != "groups":
            raise TypeError(f"Unexpected keyword {name!r} in cov_kwds: it takes only groups.")
    clusters, *others = read_clusters(cov_kwds["groups"], design, live)
    if others:
        raise ValueError(
            "A single-index model takes one set of clusters. Cluster on the coarser set alone, or "
            "use isoreg, which takes two."
        )
    return clusters


def one_cluster_columns(problem: IndexProblem) -> Ints:
    """Return the columns of any combination that is constant outside one cluster.

    The differences between clusters say nothing of such a combination's error. It shows as a
    leverage of 1 for that cluster.
    """
    sample, clusters = problem.sample, problem.clusters
    if clusters is None:
        return np.zeros(0, dtype=np.intp)
    root_shares = np.sqrt(sample.weight / sample.weight.sum())[:, None]
    orthonormal = np.column_stack([root_shares, sample.x * root_shares])
    total_leverages = np.bincount(clusters, (orthonormal**2).sum(axis=1))
    moves = [np.empty((sample.x.shape[1], 0))]
    for cluster in np.flatnonzero(total_leverages > 1 - 1e-8):
        rows = orthonormal[clusters == cluster]
        leverages, axes = np.linalg.eigh(rows.T @ rows)
        moves.append(axes[1:, leverages > 1 - 1e-8])
    return problem.involved(np.hstack(moves))
