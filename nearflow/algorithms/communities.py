"""Communities of high modularity, by the Leiden algorithm of graspologic-native.

A graph here is a symmetric sparse matrix of positive weights. With 2m for their sum, the
modularity is the sum over communities of (weight inside / 2m) - (weight of its nodes / 2m)².
"""

from typing import NamedTuple

import numpy as np
from graspologic_native import leiden_csr
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from nearflow.schemas.arrays import Floats, Ints
from nearflow.schemas.errors import TooLarge

ITERATIONS = 2  # Each further one takes as long again, and adds little modularity.
MOST_NODES = 2**31 - 1


class Grouping(NamedTuple):
    """Communities are numbered from 0 by falling size, and then by their lowest node."""

    community: Ints  # by node
    inside: Floats  # by node: the weight of its edges within its community
    modularity: float


def find_communities(graph: csr_array, seed: int) -> Grouping:
    """Every community is connected, so a node without an edge is one by itself."""
    nodes = graph.shape[0]
    if nodes > MOST_NODES:
        raise TooLarge(f"communities takes at most {MOST_NODES:,} nodes")
    if not graph.nnz:
        return Grouping(np.arange(nodes), np.zeros(nodes), 0.0)
    graph = _rescaled(graph)
    within = _within(graph, _leiden(graph, seed))
    # Leiden's communities should be connected. Parting one that is not only adds modularity.
    community = _by_size(connected_components(within, directed=False)[1])
    inside, degrees = within.sum(axis=1), graph.sum(axis=1)
    shares = np.bincount(community, degrees) / degrees.sum()
    return Grouping(community, inside, float(inside.sum() / degrees.sum() - shares @ shares))


def _rescaled(graph: csr_array) -> csr_array:
    """Bring the weights near 1, where Leiden's products are safe. A power of 2 rounds nothing."""
    shift = 1 - np.frexp(graph.data.max())[1]
    if not shift:
        return graph
    return csr_array((np.ldexp(graph.data, shift), graph.indices, graph.indptr), graph.shape)


def _leiden(graph: csr_array, seed: int) -> Ints:
    nodes = graph.shape[0]
    arrays = graph.indptr.astype(np.int64), graph.indices.astype(np.int32, copy=False), graph.data
    _, found = leiden_csr(*arrays, nodes, iterations=ITERATIONS, seed=seed)
    return np.fromiter(map(found.get, range(nodes)), np.int64, nodes)


def _within(graph: csr_array, labels: Ints) -> csr_array:
    """Keep the edges whose ends have the same label."""
    within = graph.copy()
    within.data[np.repeat(labels, np.diff(graph.indptr)) != labels[graph.indices]] = 0
    within.eliminate_zeros()
    return within


def _by_size(labels: Ints) -> Ints:
    _, lowest, sizes = np.unique(labels, return_index=True, return_counts=True)
    numbers: Ints = np.argsort(np.lexsort((lowest, -sizes)))[labels]
    return numbers
