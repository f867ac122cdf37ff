"""What `bicliques` leaves out: two poles that share three hubs, all higher than both.

These are counted from the other side. Three hubs with n common neighbours below them have
C(n, 2) pairs of poles, so no pair is listed. The root is the lowest of the three hubs, and the
cost is one step for each node and three hubs above it: O(m α²).
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from nearflow.algorithms.motifs.instructions import Words, add_product
from nearflow.algorithms.motifs.ranked import Ranked
from nearflow.algorithms.motifs.tally import Tally
from nearflow.graph.kernel import kernel
from nearflow.schemas.arrays import Ints, Nodes

_LEAST_HUB_DEGREE = 32

# What a wedge costs `bicliques`, in steps of this file. It must look for hubs if there are any.
_WEDGE_COST, _WEDGE_COST_WITH_HUBS = 3.0, 15.0


class HubTriples(NamedTuple):
    """Sums over three hubs and a pair of poles."""

    triples: int
    edges: int  # among the hubs
    wedges: int  # among the hubs


class _Scratch(NamedTuple):
    seconds: Nodes  # the hubs that share a pole with the root
    latest: Nodes  # by second hub: its last row of `tails`, or 0
    tails: Nodes  # rows of (start, stop, previous row): a pole's arcs beyond a second hub
    thirds: Nodes
    poles: Nodes  # by third hub: the poles that it shares with the root and the second
    links: Nodes  # by hub: to how many of the root and the second it is adjacent


_TRIPLES, _EDGES, _WEDGES = range(3)


def choose_first_hub(graph: Ranked) -> int:
    """Choose the node from which on all are hubs, so that the two methods cost least together."""
    bounds = _LEAST_HUB_DEGREE * 2 ** np.arange(28)
    candidates = np.unique(np.searchsorted(graph.degrees, bounds)).tolist()
    return int(min(candidates, key=lambda first_hub: _cost(graph, first_hub)))


def hub_triples(tally: Tally, first_hub: int) -> HubTriples:
    def equip() -> tuple[int, _Scratch]:
        seconds, latest, thirds, poles, links = np.zeros((5, len(graph.degrees)), np.uint32)
        tails = np.empty((1 + graph.degrees[first_hub:].sum(), 3), np.uint32)
        return first_hub, _Scratch(seconds, latest, tails, thirds, poles, links)

    graph = tally.graph
    return HubTriples(*tally.sums(3, _sum_triples, equip))


@kernel
def _cost(graph: Ranked, first_hub: int) -> float:
    offsets, above, neighbours, degrees = graph
    steps = wedges = 0.0
    for node in range(len(above)):
        hubs = 0.0
        for arc in range(above[node], offsets[node + 1]):
            hubs += neighbours[arc] >= first_hub
        steps += hubs * (hubs - 1) * (hubs - 2) / 6
        spared = above[node] - offsets[node] if node >= first_hub else 0
        wedges += (float(degrees[node]) ** 2 - float(spared) ** 2) / 2
    return steps + wedges * (_WEDGE_COST_WITH_HUBS if first_hub < len(above) else _WEDGE_COST)


@kernel
def _sum_triples(
    graph: Ranked, roots: Ints, sums: Words, first_hub: int, scratch: _Scratch
) -> None:
    for root in roots:
        if root < first_hub:
            break
        _link(graph, root, scratch.links, 1)
        for second in scratch.seconds[: _group_tails(graph, root, scratch)]:
            row = scratch.latest[second]
            scratch.latest[second] = 0
            if scratch.tails[row, 2]:  # It takes two poles.
                _sum_thirds(graph, int64(second), row, sums, scratch)
        _link(graph, root, scratch.links, -1)


@kernel
def _group_tails(graph: Ranked, root: int, scratch: _Scratch) -> int:
    """Chain the root's poles by the second hubs that they reach. Return how many hubs those are."""
    offsets, above, neighbours, _ = graph
    seconds, latest, tails, _, _, _ = scratch
    found = rows = 0
    for pole in neighbours[offsets[root] : above[root]]:
        stop = int64(offsets[pole + 1])
        start = stop - 1
        while neighbours[start] > root and neighbours[start - 1] > root:
            second = neighbours[start - 1]
            seconds[found] = second
            found += latest[second] == 0
            rows += 1
            tails[rows, 0], tails[rows, 1], tails[rows, 2] = start, stop, latest[second]
            latest[second] = rows
            start -= 1
    return found


@kernel
def _sum_thirds(graph: Ranked, second: int, row: int, sums: Words, scratch: _Scratch) -> None:
    neighbours = graph.neighbours
    _, _, tails, thirds, poles, links = scratch
    found = 0
    while row:
        for arc in range(tails[row, 0], tails[row, 1]):
            third = neighbours[arc]
            thirds[found] = third
            found += poles[third] == 0
            poles[third] += 1
        row = tails[row, 2]
    _link(graph, second, links, 1)
    for third in thirds[:found]:
        count, edges = int64(poles[third]), int64(links[second] + links[third])
        poles[third] = 0
        pairs = count * (count - 1) // 2
        add_product(sums, _TRIPLES, pairs, 1)
        add_product(sums, _EDGES, pairs, edges)
        add_product(sums, _WEDGES, pairs, edges * (edges - 1) // 2)
    _link(graph, second, links, -1)


@kernel
def _link(graph: Ranked, hub: int, links: Nodes, change: int) -> None:
    for arc in range(graph.above[hub], graph.offsets[hub + 1]):
        links[graph.neighbours[arc]] += change
