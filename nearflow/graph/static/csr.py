"""A graph that does not change, as the batch jobs take it, and how one is built from edges.

Each edge becomes one 64-bit word, source above target, because NumPy sorts words with vector
instructions. An undirected edge is sorted once, as the arc from its lower end, and then mirrored.
That takes 12 bytes an edge at the peak, and up to 24 more with lengths.
"""

import os
import weakref
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from nearflow.graph.kernel import CORES, in_parallel, inlined, kernel
from nearflow.schemas.arrays import Floats, Ints, Lengths, Nodes
from nearflow.schemas.errors import BadInput
from nearflow.schemas.query import Side

_NO_LENGTHS: Lengths = np.empty(0, np.float32)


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
) -> tuple[Csr, Lengths | None]:
    """Return the graph and its arcs' lengths. Loops are dropped; of repeats the shortest stays."""
    ends = _checked(sources, nodes), _checked(targets, nodes)
    if len(ends[0]) != len(ends[1]):
        raise ValueError("sources and targets differ in number")
    words = _words(*ends, directed)
    if (words[1:] < words[:-1]).any():  # Many files are in order already.
        words.sort()
    csr = Csr(*_distinct(words, nodes))
    del words
    shortest = _NO_LENGTHS if lengths is None else _shortest(csr, ends, lengths, directed)
    if not directed:
        csr, shortest = _mirrored(csr, shortest)
    return csr, None if lengths is None else shortest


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


def _shortest(csr: Csr, ends: tuple[Nodes, Nodes], lengths: ArrayLike, directed: bool) -> Lengths:
    """Give each arc the least length of its edges, as float32 if that loses nothing."""
    if len(given := _narrowed(lengths)) != len(ends[0]):
        raise ValueError("edges and lengths differ in number")
    shortest = np.empty_like(given, shape=len(csr.neighbours))
    shortest.fill(np.inf)
    in_parallel(
        lambda rows: _keep_shortest(csr, *rows, *ends, directed, given, shortest),
        row_shares(csr.offsets),
    )
    return shortest


def _narrowed(lengths: ArrayLike) -> Lengths:
    with np.errstate(over="ignore"):
        narrow = np.ascontiguousarray(lengths, np.float32)
    return narrow if np.array_equal(narrow, lengths) else np.ascontiguousarray(lengths, np.float64)


def _mirrored(upward: Csr, lengths: Lengths) -> tuple[Csr, Lengths]:
    """Add the way back to arcs that all lead to a higher node."""
    offsets, downward = _mirrored_offsets(upward)
    both = Csr(offsets, np.empty(offsets[-1], np.uint32))
    measured = np.empty_like(lengths, shape=2 * len(lengths))
    cursors = offsets[:-1].copy()
    in_parallel(
        lambda rows: _mirror(upward, lengths, *rows, cursors, both, measured), row_shares(downward)
    )
    return both, measured


def row_shares(offsets: Ints) -> list[tuple[int, int]]:
    """Cut the rows into a range for each core, with about as many arcs in each."""
    cuts = offsets.searchsorted(np.arange(CORES) * offsets[-1] // CORES).tolist()
    return list(pairwise([*cuts, len(offsets) - 1]))


def _checked(ends: ArrayLike, nodes: int) -> Nodes:
    ends = np.asarray(ends)
    if len(ends) and (ends.min() < 0 or ends.max() >= nodes):
        raise ValueError(f"an edge names a node that is not among the {nodes:,}")
    return np.ascontiguousarray(ends, np.uint32)


@inlined
def _arc(tail: np.uint32, head: np.uint32, directed: bool) -> tuple[np.uint32, np.uint32]:
    return (tail, head) if directed else (min(tail, head), max(tail, head))


@kernel
def _words(tails: Nodes, heads: Nodes, directed: bool) -> NDArray[np.uint64]:
    words, count = np.empty(len(tails), np.uint64), 0
    for edge in range(len(tails)):
        tail, head = _arc(tails[edge], heads[edge], directed)
        words[count] = np.uint64(tail) << np.uint64(32) | np.uint64(head)
        count += tail != head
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
    csr: Csr,
    low: int,
    high: int,
    tails: Nodes,
    heads: Nodes,
    directed: bool,
    given: Lengths,
    shortest: Lengths,
) -> None:
    """Lower the lengths of the arcs that leave the nodes from `low` to `high`."""
    offsets, neighbours = csr
    for edge in range(len(tails)):
        tail, head = _arc(tails[edge], heads[edge], directed)
        if low <= tail < high and tail != head:
            arc, span = offsets[tail], offsets[tail + 1] - offsets[tail]
            while span > 1:
                step = span >> 1
                arc += step * (neighbours[arc + step] <= head)
                span -= step
            shortest[arc] = min(shortest[arc], given[edge])


@kernel
def _mirrored_offsets(upward: Csr) -> tuple[Ints, Ints]:
    """Return the offsets of the whole graph, and those of the arcs that it gains."""
    downward = np.zeros(len(upward.offsets), np.int64)
    for head in upward.neighbours:
        downward[np.uint64(head) + np.uint64(1)] += 1
    offsets = np.zeros(len(downward), np.int64)
    for node in range(1, len(downward)):
        downward[node] += downward[node - 1]
        offsets[node] = downward[node] + upward.offsets[node]
    return offsets, downward


@kernel
def _mirror(
    upward: Csr, lengths: Lengths, low: int, high: int, cursors: Ints, both: Csr, measured: Lengths
) -> None:
    """Fill the rows from `low` to `high`. Tails come in order, so each row comes out sorted."""
    offsets, heads = upward
    for tail in range(high):
        for arc in range(offsets[tail], offsets[tail + 1]):
            for row, end in ((np.int64(heads[arc]), tail), (tail, np.int64(heads[arc]))):
                if low <= row < high:
                    both.neighbours[cursors[row]] = end
                    if len(lengths):
                        measured[cursors[row]] = lengths[arc]
                    cursors[row] += 1
