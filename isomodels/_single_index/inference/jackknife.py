"""What leaving out each cluster does to the score and to its Jacobian.

A fit bends towards each cluster, so the clusters' own scores understate the error, and by much when
they are few. Leaving a cluster out undoes that. Nothing is fitted again: the link keeps its blocks,
and only their levels and the direction move, as in a linear model.
"""

from __future__ import annotations

import numpy as np

from isomodels._inference.errors.clustered import cluster_sums
from isomodels._single_index.inference.scores import exact_resid, row_scores
from isomodels._single_index.solver.estimator import slope_weights
from isomodels._single_index.solver.link import Link
from isomodels._types import Floats, Ints


def without_each_cluster(
    link: Link, clusters: Ints, instruments: Floats, gradients: Floats
) -> tuple[Floats, Floats]:
    """Return the score that each cluster takes with it, and the Jacobian that it leaves.

    The score is the weighted sum of `instruments` times the residuals. `gradients` say how the
    fitted values change with the direction. Both are in the index's order, and `clusters` is in
    the sample's. The results have a cluster on their first axis.
    """
    clusters, n_blocks = clusters[link.order], len(link.levels)
    blocks = np.arange(n_blocks).repeat(np.diff(link.edges))
    # A cell is the part of a cluster that lies in one block.
    keys, cells = np.unique(clusters * n_blocks + blocks, return_inverse=True)
    cell_clusters, cell_blocks = np.divmod(keys, n_blocks)

    def in_rest_of_block(columns: Floats) -> Floats:
        in_block = np.add.reduceat(columns, link.edges[:-1])[cell_blocks]
        return np.asarray(in_block - cluster_sums(columns, cells))

    values = np.column_stack((exact_resid(link), gradients))
    weights = link.weights[:, None]
    weighted = instruments * weights
    rest_weights = in_rest_of_block(weights)
    is_shared = (np.bincount(cell_blocks)[cell_blocks] > 1)[:, None] & (rest_weights > 0)
    rest_means = in_rest_of_block(values * weights) / np.where(is_shared, rest_weights, np.inf)
    rest_instruments = in_rest_of_block(weighted)

    # A cluster takes away its own products, and those from moving its blocks' levels.
    lost = np.stack(
        [
            cluster_sums(weighted * value[:, None], clusters)
            + cluster_sums(rest_instruments * mean[:, None], cell_clusters)
            for value, mean in zip(values.T, rest_means.T, strict=True)
        ],
        axis=2,
    )
    return lost[:, :, 0], weighted.T @ gradients - lost[:, :, 1:]


def pseudo_scores(link: Link, clusters: Ints, tested: Floats, free: Floats) -> Floats:
    """Return a score of the `tested` columns for each cluster, for a test under restrictions.

    They add up to the whole score. They differ as that does when each cluster is left out, and the
    link's levels and the coefficients of the `free` columns adapt to the rest.
    """
    columns, n_tested = np.column_stack((tested, free)), tested.shape[1]
    total = row_scores(link, columns).sum(axis=0)
    gradients = free * slope_weights(link)[:, None]
    lost, jacobians = without_each_cluster(link, clusters, columns, gradients)
    changes = lost[:, :n_tested]
    if free.size:
        left = (total - lost)[:, n_tested:, None]
        free_moves = np.linalg.pinv(jacobians[:, n_tested:], 1e-9) @ left
        changes = changes + (jacobians[:, :n_tested] @ free_moves)[:, :, 0]
    return np.asarray(changes - changes.mean(axis=0) + total[:n_tested] / len(changes))
