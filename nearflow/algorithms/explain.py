"""Through which neighbours does a result's score arrive?

A result is never a seed, so its score is all inflow: the sum of c · w · x over its neighbours,
where x is a node's score over its degree. A neighbour's share is its term over that sum. If the
solver found x for the results' own side, the neighbours' rows are read once to carry it across.
"""

from itertools import pairwise

import numpy as np

from nearflow.algorithms.ranking import precedes, ranked_nodes, rounded
from nearflow.algorithms.walk import Solved, Walk
from nearflow.graph.columns import distinct
from nearflow.graph.kernel import kernel
from nearflow.graph.names import NameTable
from nearflow.graph.rows import Rows, edge, span, sums_over
from nearflow.graph.store import Graph
from nearflow.graph.versions import Version
from nearflow.schemas.answers import Result, Via
from nearflow.schemas.arrays import Floats, Ints, Nodes
from nearflow.schemas.query import opposite


def explained(
    results: list[Result], walk: Walk, graph: Graph | Version, solved: Solved, count: int
) -> list[Result]:
    """Return the ranked results of `solved`, each with the `count` neighbours that bring most."""
    if not results:
        return []
    nodes = ranked_nodes(solved.scores, graph.names[walk.to], len(results))
    names, rows, x = graph.names[opposite(walk.to)], graph.rows_of(walk.to, nodes), solved.x()
    if solved.side == walk.to:
        x = _across(walk, graph, x, distinct(rows.edges(nodes)[1]))
    offsets, neighbours, shares = _largest_shares(x, nodes, rows, names.table, count)
    named, which = np.unique(neighbours, return_inverse=True)
    ids = np.array(names.of(named).to_pylist(), object)
    via = list(map(Via, ids[which].tolist(), shares.tolist()))
    spans = zip(results, pairwise(offsets.tolist()), strict=True)
    return [Result(result.id, result.score, via[start:end]) for result, (start, end) in spans]


def _across(walk: Walk, graph: Graph | Version, x: Floats, nodes: Nodes) -> Floats:
    """Return x for the other side, correct at `nodes`."""
    rows, seeds = graph.rows_of(opposite(walk.to), nodes), walk.seeds[opposite(walk.to)]
    across = np.zeros(len(rows.degree))
    across[seeds.nodes] = (1 - walk.damping) * seeds.values
    across[nodes] = (across[nodes] + walk.damping * sums_over(rows, nodes, x)) / rows.degree[nodes]
    return across


@kernel
def _largest_shares(
    x: Floats, nodes: Nodes, rows: Rows, names: NameTable, count: int
) -> tuple[Ints, Nodes, Floats]:
    """Return (offsets, neighbours, shares): for each of `nodes`, its best `count` in order."""
    offsets = np.zeros(len(nodes) + 1, np.int64)
    neighbours, shares = np.empty(len(nodes) * count, np.uint32), np.empty(len(nodes) * count)
    for row, node in enumerate(nodes):
        total = lost = 0.0  # A plain sum of a hub's row would err by as much as shares are rounded.
        for entry in span(rows, node):
            neighbour, weight = edge(rows, entry)
            flow = weight * x[neighbour]
            if flow > 0:
                larger = total + (flow - lost)
                total, lost = larger, (larger - total) - (flow - lost)
        first = end = offsets[row]
        for entry in span(rows, node):
            neighbour, weight = edge(rows, entry)
            flow = weight * x[neighbour]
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
