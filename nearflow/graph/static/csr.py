"""A graph that does not change, as the batch jobs take it, and how one is built from edges.

Each arc becomes one 64-bit word, source above target, because NumPy sorts words with vector
instructions. It takes 12 bytes an arc at the peak, and 8 more with lengths.
"""

import os
import weakref
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from nearflow.graph.kernel import CORES, in_parallel, kernel
from nearflow.schemas.arrays import Floats, Ints, Lengths, Nodes
from nearflow.schemas.errors import BadInput
from nearflow.schemas.query import Side


class Csr(NamedTuple):
    """Node n's arcs are from `offsets[n]` to `offsets[n + 1]`: sorted, distinct and no loop.

    An undirected graph has both arcs of each edge.
    """

    offsets: Ints
    neighbours: Nodes


class ArcFile:
    """The file that a graph's arcs are mapped from, and the byte at which each array begins."""

    def __init__(self, descriptor: int, heads_at: int, lengths_at: int) -> None:
        self.descriptor, self.heads_at, self.lengths_at = os.dup(descriptor), heads_at, lengths_at
        weakref.finalize(self, os.close, self.descriptor)


class NamedGraph(NamedTuple):
    csr: Csr
    lengths: Lengths | None  # by arc; None where every arc is one hop
    ids: pa.LargeStringArray  # by node
    users: int | None = None  # in a bipartite graph: the nodes below this are users, the rest items
    projection: Side | None = None  # in a projection: the side that all the nodes are on
    directed: bool = False
    weights: Floats | None = None  # by arc, above 0; only for a job that asks for them
    labels: pa.LargeStringArray | None = None  # by node, if its file has them beside the ids
    file: ArcFile | None = None


def from_edges(
    nodes: int,
    sources: ArrayLike,
    targets: ArrayLike,
    lengths: ArrayLike | None = None,
    *,
    directed: bool = False,
) -> tuple[Csr, Floats | None]:
    """Return the graph and its arcs' lengths. Loops are dropped; of repeats the shortest stays."""
    tails, heads = _checked(sources, nodes), _checked(targets, nodes)
    if len(tails) != len(heads):
        raise ValueError("sources and targets differ in number")
    words = _words(tails, heads, directed)
    words.sort()
    csr = Csr(*_distinct(words, nodes))
    del words
    if lengths is None:
        return csr, None
    given = np.ascontiguousarray(lengths, np.float64)
    if len(given) != len(tails):
        raise ValueError("edges and lengths differ in number")
    shortest = np.full(len(csr.neighbours), np.inf)

    def measure(core: int) -> None:
        low, high = nodes * core // CORES, nodes * (core + 1) // CORES
        _keep_shortest(csr, low, high, tails, heads, given, shortest)
        if not directed:
            _keep_shortest(csr, low, high, heads, tails, given, shortest)

    in_parallel(measure, range(CORES))
    return csr, shortest


def from_weighted_edges(
    nodes: int, sources: Nodes, targets: Nodes, weights: Lengths | None
) -> tuple[Csr, Floats]:
    """Return the undirected graph and its arcs' weights. Repeats, in either direction, add up.

    An edge without a weight counts as 1. Loops and edges that weigh nothing are dropped.
    """
    from scipy.sparse import csr_array  # Few jobs need it, and it is slow to load.

    given = np.ones(len(sources)) if weights is None else weights.astype(np.float64)
    kept = (sources != targets) & (given > 0)
    one_way = csr_array((given[kept], (sources[kept], targets[kept])), (nodes, nodes))
    both = one_way + one_way.T
    both.sort_indices()
    if not np.isfinite(both.data).all():
        raise BadInput("the weights of a repeated edge add up to more than a float can hold")
    return Csr(both.indptr.astype(np.int64), both.indices.astype(np.uint32)), both.data


def _checked(ends: ArrayLike, nodes: int) -> Nodes:
    ends = np.asarray(ends)
    if len(ends) and (ends.min() < 0 or ends.max() >= nodes):
        raise ValueError(f"an edge names a node that is not among the {nodes:,}")
    return np.ascontiguousarray(ends, np.uint32)


@kernel
def _words(tails: Nodes, heads: Nodes, directed: bool) -> NDArray[np.uint64]:
    words = np.empty(len(tails) * (1 if directed else 2), np.uint64)
    count, half = 0, np.uint64(32)
    for edge in range(len(tails)):
        tail, head = np.uint64(tails[edge]), np.uint64(heads[edge])
        if tail != head:
            words[count] = tail << half | head
            count += 1
            if not directed:
                words[count] = head << half | tail
                count += 1
    return words[:count]


@kernel
def _distinct(words: NDArray[np.uint64], nodes: int) -> tuple[Ints, Nodes]:
    offsets, neighbours = np.zeros(nodes + 1, np.int64), np.empty(len(words), np.uint32)
    count = 0
    for at in range(len(words)):
        if at == 0 or words[at] != words[at - 1]:
            offsets[np.int64(words[at] >> np.uint64(32)) + 1] += 1
            neighbours[count] = np.uint32(words[at])
            count += 1
    for node in range(nodes):
        offsets[node + 1] += offsets[node]
    return offsets, neighbours[:count]


@kernel
def _keep_shortest(
    csr: Csr, low: int, high: int, tails: Nodes, heads: Nodes, given: Floats, shortest: Floats
) -> None:
    """Lower the lengths of the arcs that leave the nodes from `low` to `high`."""
    offsets, neighbours = csr
    for edge in range(len(tails)):
        tail, head = tails[edge], heads[edge]
        if low <= tail < high and tail != head:
            arc, span = offsets[tail], offsets[tail + 1] - offsets[tail]
            while span > 1:
                step = span >> 1
                arc += step * (neighbours[arc + step] <= head)
                span -= step
            shortest[arc] = min(shortest[arc], given[edge])
