"""The graph renumbered by rising degree, so that a higher node is one with more neighbours.

Walking only through lower nodes, or only along arcs to higher ones, then costs O(m α) for m edges
and arboricity α, however large the hubs. No node has more than √(2m) higher neighbours.
"""

from typing import NamedTuple

import numpy as np

from nearflow.graph.instructions import prefetch
from nearflow.graph.kernel import inlined, kernel
from nearflow.graph.static.csr import Csr
from nearflow.schemas.arrays import Ints, Nodes
from nearflow.schemas.errors import TooLarge

MAX_EDGES = 2**31 - 1
"""Within this, an arc's position fits 32 bits, each factor of a term 64, and each sum 128."""

_AHEAD = 6
_SHORT_ROW = 16


class Ranked(NamedTuple):
    """A node's arcs are sorted. Those to higher nodes start at `above[node]`."""

    offsets: Nodes
    above: Nodes
    neighbours: Nodes
    degrees: Ints


def rank_by_degree(graph: Csr) -> Ranked:
    """Nodes without an edge are in no pattern, and are left out."""
    edges = len(graph.neighbours) // 2
    if edges > MAX_EDGES:
        raise TooLarge(f"motifs takes at most {MAX_EDGES:,} edges, and the graph has {edges:,}")
    degrees = np.diff(graph.offsets)
    order = np.argsort(degrees, kind="stable")[np.count_nonzero(degrees == 0) :]
    ranks = np.empty(len(degrees), np.uint32)
    ranks[order] = np.arange(len(order))
    offsets = np.concatenate(([0], np.cumsum(degrees[order]))).astype(np.uint32)
    ranked = Ranked(offsets, offsets[:-1].copy(), np.empty(2 * edges, np.uint32), degrees[order])
    _renumber(graph.offsets, graph.neighbours, order, ranks, offsets[:-1].copy(), ranked)
    return ranked


@inlined
def look_ahead(graph: Ranked, starts: Nodes, nodes: Nodes, at: int, stop: int) -> None:
    """On a walk through `nodes[at:stop]`, send for the rows to come, each from its start on.

    In a large graph, nearly every row is a miss of the cache, and so is the place where it starts.
    """
    if at + 2 * _AHEAD < stop:
        prefetch(graph.offsets, nodes[at + 2 * _AHEAD])
        prefetch(starts, nodes[at + 2 * _AHEAD])
    if at + _AHEAD < stop:
        prefetch(graph.neighbours, starts[nodes[at + _AHEAD]])
        prefetch(graph.neighbours, starts[nodes[at + _AHEAD]] + 12)


@inlined
def ask_for_marks(graph: Ranked, marks: Nodes, arc: int) -> None:
    """Send for the marks of the neighbours from an arc on: a short row's, give or take a few."""
    for ahead in range(_SHORT_ROW):
        prefetch(marks, graph.neighbours[np.uint64(min(arc + ahead, len(graph.neighbours) - 1))])


@kernel
def _renumber(
    offsets: Ints, neighbours: Nodes, order: Ints, ranks: Nodes, ends: Nodes, ranked: Ranked
) -> None:
    """Each node in turn appends itself to its neighbours' rows, which therefore come out sorted."""
    for rank, node in enumerate(order):
        ranked.above[rank] = ends[rank]
        for arc in range(offsets[node], offsets[node + 1]):
            row = ranks[neighbours[arc]]
            ranked.neighbours[ends[row]] = rank
            ends[row] += 1
