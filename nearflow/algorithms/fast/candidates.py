"""Choose the nodes that may be results, and score them in full from their neighbours' flows.

Few samples land on any one node, but many land on its neighbours, so a score that is read from
its row is far less noisy than the flow that was seen to reach it.
"""

import heapq

import numpy as np

from nearflow.graph.kernel import inner_kernel, kernel
from nearflow.graph.rows import Rows, ask_ahead, edge, span
from nearflow.schemas.arrays import Floats, Nodes

GRADES = 512  # sixteen to each halving


@inner_kernel
def leading(nodes: Nodes, keys: Floats, count: int) -> Nodes:
    """Return the `count` nodes with the largest positive keys, largest first. O(nodes).

    Keys within a few percent of each other count as equal, and keep their order.
    """
    bits, top = keys.view(np.int64), 0
    for word in bits:
        top = max(top, word >> 48)  # The sign, the exponent and four more bits.
    ends = np.zeros(GRADES + 1, np.int64)
    for word in bits:
        ends[np.uint64(min(top - (word >> 48), GRADES - 1) + 1)] += word > 0
    for grade in range(GRADES):
        ends[grade + 1] += ends[grade]
    best = np.empty(min(count, ends[-1]), np.uint32)
    for place, word in enumerate(bits):
        own = np.uint64(min(top - (word >> 48), GRADES - 1))
        if ends[own] < len(best) and word > 0:
            best[ends[own]] = nodes[place]
            ends[own] += 1
    return best


@kernel
def heaviest(degree: Floats, count: int) -> Nodes:
    """Return the `count` nodes of the highest degree, or all that there are. O(nodes)."""
    best, bar = [(0.0, 0)] * count, 0.0
    for node, own in enumerate(degree):
        if own > bar:
            heapq.heapreplace(best, (own, node))
            bar = best[0][0]
    return np.array([node for own, node in best if own], np.uint32)


@inner_kernel
def longest_to_read(rows: Rows, nodes: Nodes, most: int) -> int:
    """Return a length such that the rows no longer than it have up to `most` edges in all."""
    longest = most
    while True:
        edges = 0
        for node in nodes:
            edges += rows.length[node] * (rows.length[node] <= longest)
        if edges <= most:
            return longest
        longest = longest * 3 // 4


@inner_kernel
def gather(
    rows: Rows, others: Rows, nodes: Nodes, x: Floats, longest: int
) -> tuple[Floats, Floats]:
    """Return Σ w x over each node's neighbours that are not leaves, and the weight of its leaves.

    All that a leaf has came from the node itself, and needs no estimate.
    """
    sums, to_leaves = np.zeros(len(nodes)), np.zeros(len(nodes))
    for row, node in enumerate(nodes):
        ask_ahead(rows, nodes, row)
        if rows.length[node] <= longest:
            total = leaves = 0.0
            for at in span(rows, node):
                neighbour, weight = edge(rows, at)
                leaf_weight = weight * (others.length[neighbour] == 1)
                total, leaves = total + (weight - leaf_weight) * x[neighbour], leaves + leaf_weight
            sums[row], to_leaves[row] = total, leaves
    return sums, to_leaves
