"""SCAN: the clusters, hubs and outliers of an undirected graph, exactly.

With Γ(u) for u and its neighbours, adjacent nodes are similar if
|Γ(u) ∩ Γ(v)| ≥ epsilon √(|Γ(u)| |Γ(v)|). A core has at least `mu` similar neighbours. Similar
cores share a cluster, and any other node is a border of each cluster with a core similar to it.
A node in no cluster is a hub if its neighbours are in two or more, and otherwise an outlier.
"""

from collections.abc import Callable
from enum import IntEnum
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nearflow.algorithms.scan.cores import find_cores
from nearflow.graph.kernel import CORES, in_parallel, kernel
from nearflow.graph.static.csr import Csr
from nearflow.schemas.arrays import Bytes, Flags, Ints, Nodes

Numbers: TypeAlias = NDArray[np.integer[Any]]
Pairs: TypeAlias = NDArray[np.uint64]

# A node's label is its cluster, or one of these.
NONE = 0
SEVERAL = 2**32 - 1

_COMPARING = 0.9  # of the whole time, roughly
_THREAD_ARCS = 1 << 20


class NodeRole(IntEnum):
    CORE = 0
    BORDER = 1
    HUB = 2
    OUTLIER = 3


class Clustering(NamedTuple):
    """Clusters are numbered from 0 by falling size, and then by their lowest core.

    Node n's are from `offsets[n]` to `offsets[n + 1]` in `clusters`, in rising order.
    """

    roles: Bytes
    offsets: Ints
    clusters: Nodes
    sizes: Ints


def scan(csr: Csr, epsilon: Fraction, mu: int, progress: Callable[[float], None]) -> Clustering:
    """`epsilon` is in (0, 1] and `mu` is positive. `progress` is called on this thread."""
    is_core, root, borders = find_cores(csr, epsilon, mu, lambda done: progress(_COMPARING * done))
    offsets, clusters, sizes = _memberships(is_core, root, borders)
    roles, labels = _label(is_core, offsets, clusters)
    if len(sizes) > 1:
        threads = min(CORES, len(csr.neighbours) // _THREAD_ARCS + 1)
        cuts = np.searchsorted(csr.offsets, np.linspace(0, len(csr.neighbours), threads + 1))
        in_parallel(lambda span: _find_hubs(*csr, labels, roles, *span), list(pairwise(cuts)))
    progress(1.0)
    return Clustering(roles, offsets, clusters, sizes)


def _memberships(is_core: Flags, root: Nodes, borders: Nodes) -> tuple[Ints, Nodes, Ints]:
    """Return a clustering's offsets, clusters and sizes."""
    links = np.sort(_pack(borders[:, 1], root[borders[:, 0]]))
    distinct = np.ones(len(links), np.bool_)
    distinct[1:] = links[1:] != links[:-1]
    links = links[distinct]
    reached = links.astype(np.uint32)

    sizes = np.bincount(np.concatenate([root.compress(is_core), reached]))
    roots = np.flatnonzero(sizes > 0)
    ranked = np.sort(_pack(len(root) - sizes[roots], roots)).astype(np.uint32)
    number = np.empty(len(sizes), np.uint32)
    number[ranked] = np.arange(len(ranked))

    links = np.sort(_pack(links >> 32, number[reached]))
    return *_list_by_node(is_core, root, number, links), sizes[ranked]


def _pack(high: Numbers, low: Numbers) -> Pairs:
    """Pairs of 32-bit numbers, as words that sort in the same order."""
    pairs: Pairs = high.astype(np.uint64) << 32 | low.astype(np.uint64)
    return pairs


@kernel
def _list_by_node(is_core: Flags, root: Nodes, number: Nodes, links: Pairs) -> tuple[Ints, Nodes]:
    """Merge the cores' clusters with the borders', which are sorted pairs of (node, cluster)."""
    offsets = np.zeros(len(root) + 1, np.int64)
    offsets[1:] = is_core
    for link in links:
        offsets[(link >> 32) + 1] += 1
    offsets = np.cumsum(offsets)
    clusters = np.empty(offsets[-1], np.uint32)
    for core in np.flatnonzero(is_core):
        clusters[offsets[core]] = number[root[core]]
    place = 0
    for link in links:
        place = max(place, offsets[link >> 32])
        clusters[place] = np.uint32(link)
        place += 1
    return offsets, clusters


@kernel
def _label(is_core: Flags, offsets: Ints, clusters: Nodes) -> tuple[Bytes, Nodes]:
    """Give each node its label, in which clusters count from 1, and any role but hub."""
    roles = np.full(len(is_core), NodeRole.OUTLIER.value, np.uint8)
    labels = np.full(len(is_core), NONE, np.uint32)
    for node in range(len(is_core)):
        count = offsets[node + 1] - offsets[node]
        if count:
            roles[node] = NodeRole.CORE.value if is_core[node] else NodeRole.BORDER.value
            labels[node] = clusters[offsets[node]] + 1 if count == 1 else SEVERAL
    return roles, labels


@kernel
def _find_hubs(
    offsets: Ints, neighbours: Nodes, labels: Nodes, roles: Bytes, start: int, stop: int
) -> None:
    for node in range(start, stop):
        if labels[node] != NONE:
            continue
        below, highest = np.uint32(SEVERAL), np.uint32(NONE)
        for arc in range(np.uint64(offsets[node]), np.uint64(offsets[node + 1])):
            label = labels[neighbours[arc]]
            below = min(below, np.uint32(label - 1))  # NONE wraps round, out of the way.
            highest = max(highest, label)
        if highest == SEVERAL or np.int64(below) + 1 < highest:
            roles[node] = NodeRole.HUB.value
