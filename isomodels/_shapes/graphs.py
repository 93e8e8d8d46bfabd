"""The graph algorithms that orders need. Edge e runs from node `tails[e]` to node `heads[e]`."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from isomodels._linalg.bases import Blocks
from isomodels._types import Floats, Ints, Mask

# SciPy's maximum flow counts in 32-bit integers, so no connected part may carry more than this.
TOTAL_FLOW = 2**30


def _graph(tails: Ints, heads: Ints, size: int, capacity: Ints | None = None) -> sparse.csr_array:
    entries = np.ones(len(tails), dtype=np.int32) if capacity is None else capacity.astype(np.int32)
    edges = tails.astype(np.int32), heads.astype(np.int32)
    return sparse.csr_array((entries, edges), (size, size))


def components(tails: Ints, heads: Ints, size: int, connection: str = "weak") -> Blocks:
    """Return the connected component of each node."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(_graph(tails, heads, size), connection=connection)
    return Blocks(labels.astype(np.intp), count)


def reachable(tails: Ints, heads: Ints, sources: Mask) -> Mask:
    """Mark the nodes that some source leads to, itself included."""
    from scipy.sparse.csgraph import breadth_first_order

    # The search starts from one further node, which leads to every source.
    root, starts = len(sources), sources.nonzero()[0]
    tails, heads = np.append(tails, np.full(len(starts), root)), np.append(heads, starts)
    graph = _graph(tails, heads, root + 1)
    reached = np.zeros(root + 1, dtype=bool)
    reached[breadth_first_order(graph, root, return_predecessors=False)] = True
    return reached[:root]


def carry(tails: Ints, heads: Ints, supply: Ints, back: Ints | None = None) -> tuple[Floats, Mask]:
    """Carry as much as possible from the nodes of positive supply to those of negative supply.

    The edges have no limit, and if `back` is given each may also carry that much the other way.
    Returns the net flow along each edge, and the nodes that have supply left over.
    """
    from scipy.sparse.csgraph import maximum_flow

    size = len(supply)
    givers, takers = (supply > 0).nonzero()[0], (supply < 0).nonzero()[0]
    left_over = np.zeros(size, dtype=bool)
    if not (len(tails) and len(givers)):
        left_over[givers] = True
        return np.zeros(len(tails)), left_over
    source, sink = size, size + 1
    sources, sinks = np.full(len(givers), source), np.full(len(takers), sink)
    links = [
        (tails, heads, np.full(len(tails), TOTAL_FLOW)),
        (sources, givers, supply[givers]),
        (takers, sinks, -supply[takers]),
    ]
    if back is not None:
        links.append((heads, tails, back))
    starts, stops, capacity = map(np.concatenate, zip(*links, strict=True))
    flow = maximum_flow(_graph(starts, stops, size + 2, capacity), source, sink).flow
    left_over[givers] = np.ravel(flow[sources, givers]) < supply[givers]
    return np.ravel(flow[tails, heads]).astype(float), left_over


def residual_edges(tails: Ints, heads: Ints, carrying: Mask) -> tuple[Ints, Ints]:
    """Return the edges along which more could flow: all of them, and back along those in use."""
    return np.append(tails, heads[carrying]), np.append(heads, tails[carrying])
