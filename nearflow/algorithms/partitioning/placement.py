"""Put a member where it loses the least proximity: where most of its two-step walk ends.

Long rows are sampled, so a member costs O(SAMPLE² + partitions) however busy its pages are.
"""

import numpy as np

from nearflow.graph.kernel import kernel
from nearflow.graph.rows import Rows, bounds, edge
from nearflow.graph.view import UNPLACED
from nearflow.schemas.arrays import Ints, Nodes, Partitions

SAMPLE = 64


@kernel
def place(
    nodes: Nodes, members: Rows, bridges: Rows, partition: Partitions, sizes: Ints, limit: int
) -> int:
    """Place `nodes` in turn, changing `partition` and `sizes`; there must be room for all.

    A placed node moves only to a strictly better partition. Returns how many were turned away
    from their best one because it held `limit` members.
    """
    pull = np.zeros(len(sizes))
    turned_away = 0
    for member in nodes:
        home = partition[member]
        if home != UNPLACED:
            sizes[home] -= 1
            partition[member] = UNPLACED
        pull[:] = 0
        first, last = bounds(members, member)
        for out in range(first, last, (last - first) // SAMPLE + 1):
            bridge, weight = edge(members, out)
            start, end = bounds(bridges, bridge)
            stride = (end - start) // SAMPLE + 1
            step = stride * weight / bridges.degree[bridge]
            for back in range(start + member % stride, end, stride):
                neighbour, weight = edge(bridges, back)
                if partition[neighbour] != UNPLACED:
                    pull[partition[neighbour]] += step * weight
        best, strongest = home, 0.0
        for other in range(len(sizes)):
            strongest = max(strongest, pull[other])
            if sizes[other] < limit and (
                best == UNPLACED
                or pull[other] > pull[best]
                or (home == UNPLACED and pull[other] == pull[best] and sizes[other] < sizes[best])
            ):
                best = other
        turned_away += pull[best] < strongest
        partition[member] = best
        sizes[best] += 1
    return turned_away
