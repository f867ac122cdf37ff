"""Through which neighbours does a result's score arrive?

A result is never a seed, so its score is all inflow: the sum of c · w · x over its neighbours,
where x is a node's score over its degree. A neighbour's share is its term over that sum. If the
solver found x for the results' own side, the neighbours' rows are read once to carry it across.
"""

from itertools import pairwise

import numpy as np

from nearflow.algorithms.ranking import precedes, ranked_nodes, rounded
from nearflow.algorithms.walk import Solved, Walk
from nearflow.graph.adjacency import Rows
from nearflow.graph.kernel import kernel
from nearflow.graph.names import NameTable
from nearflow.schemas.answers import Result, Via
from nearflow.schemas.arrays import Floats, Ints, Nodes
from nearflow.schemas.query import opposite


def explained(results: list[Result], walk: Walk, solved: Solved, count: int) -> list[Result]:
    """Return the ranked results of `solved`, each with the `count` neighbours that bring most."""
    if not results:
        return []
    names, rows = walk.graph.names[opposite(walk.to)], walk.graph.rows(walk.to)
    nodes = ranked_nodes(solved.scores, walk.graph.names[walk.to], len(results))
    x = _across(walk, solved.x, nodes) if solved.side == walk.to else solved.x
    offsets, neighbours, shares = _largest_shares(x, nodes, rows, names.table, count)
    distinct, which = np.unique(neighbours, return_inverse=True)
    ids = np.array(names.of(distinct).to_pylist(), object)
    via = list(map(Via, ids[which].tolist(), shares.tolist()))
    spans = zip(results, pairwise(offsets.tolist()), strict=True)
    return [Result(result.id, result.score, via[start:end]) for result, (start, end) in spans]


def _across(walk: Walk, x: Floats, nodes: Nodes) -> Floats:
    """Return x for the other side, correct at the neighbours of `nodes`."""
    rows, seeds = walk.graph.rows(opposite(walk.to)), walk.seeds[opposite(walk.to)]
    wanted = np.zeros(len(rows.degree), np.bool_)
    wanted[walk.graph.rows(walk.to).edges(nodes)[1]] = True
    across = walk.damping * _means(x, np.flatnonzero(wanted).astype(np.uint32), rows)
    across[seeds.nodes] += (1 - walk.damping) * seeds.values / rows.degree[seeds.nodes]
    return across


@kernel
def _means(x: Floats, nodes: Nodes, rows: Rows) -> Floats:
    """By node: the weighted mean of x over its neighbours, or 0 if it is not one of `nodes`."""
    means = np.zeros(len(rows.degree))
    for node in nodes:
        start, total = np.uint64(rows.start[node]), 0.0
        for edge in range(start, start + rows.length[node]):
            total += rows.weights[edge] * x[rows.neighbours[edge]]
        means[node] = total / rows.degree[node]
    return means


@kernel
def _largest_shares(
    x: Floats, nodes: Nodes, rows: Rows, names: NameTable, count: int
) -> tuple[Ints, Nodes, Floats]:
    """Return (offsets, neighbours, shares): for each of `nodes`, its best `count` in order."""
    offsets = np.zeros(len(nodes) + 1, np.int64)
    neighbours, shares = np.empty(len(nodes) * count, np.uint32), np.empty(len(nodes) * count)
    for row, node in enumerate(nodes):
        start, stop = rows.start[node], rows.start[node] + rows.length[node]
        total = lost = 0.0  # A plain sum of a hub's row would err by as much as shares are rounded.
        for edge in range(start, stop):
            flow = rows.weights[edge] * x[rows.neighbours[edge]]
            if flow > 0:
                larger = total + (flow - lost)
                total, lost = larger, (larger - total) - (flow - lost)
        first = end = offsets[row]
        for edge in range(start, stop):
            neighbour = rows.neighbours[edge]
            flow = rows.weights[edge] * x[neighbour]
            if not flow > 0:
                continue
            share, place = rounded(flow / total), end
            while place > first and (
                share > shares[place - 1]
                or (
                    share == shares[place - 1] and precedes(names, neighbour, neighbours[place - 1])
                )
            ):
                place -= 1
            if place < first + count:
                end = min(end + 1, first + count)
                for at in range(end - 1, place, -1):
                    neighbours[at], shares[at] = neighbours[at - 1], shares[at - 1]
                neighbours[place], shares[place] = neighbour, share
        offsets[row + 1] = end
    return offsets, neighbours[: offsets[-1]], shares[: offsets[-1]]
