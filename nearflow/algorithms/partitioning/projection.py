"""The members' graph that METIS cuts: who reaches whom in two steps, strongest links only.

The whole projection Mᵀ D⁻¹ M is never built: one page with 30,000 editors would add 900
million entries. Each member looks at a bounded sample of its bridges, and of each one's row, and
keeps its `LINKS` strongest. The cost is at most O(edges × SAMPLE), and the result has
O(members) entries.
"""

import numpy as np
from scipy import sparse

from nearflow.graph.adjacency import Rows
from nearflow.graph.instructions import prefetch
from nearflow.graph.kernel import kernel
from nearflow.schemas.arrays import Floats, Nodes

LINKS = 8
SAMPLE = 32
MEMBER_SAMPLE = 1024
RESOLUTION = 1000  # METIS takes whole weights: this many stand for all of a member's walk.


def pruned_projection(members: Rows, bridges: Rows, nodes: Nodes) -> sparse.csr_array:
    """Return a symmetric matrix over `nodes`, with positive whole weights and no diagonal.

    A link weighs the share of each end's walk that takes it. Raw weights would let the bots
    decide the cut, and everyone else's answers would pay for it.
    """
    linked, shares = np.zeros((len(nodes), LINKS), np.uint32), np.zeros((len(nodes), LINKS))
    _strongest_links(members, bridges, nodes, linked, shares)
    place = np.zeros(len(members.start), np.int64)
    place[nodes] = np.arange(len(nodes))
    kept = shares > 0
    weights = np.ceil(shares[kept] * RESOLUTION).astype(np.int64)
    links = sparse.csr_array(
        (weights, (np.nonzero(kept)[0], place[linked[kept]])), shape=(len(nodes), len(nodes))
    )
    return links + links.T


@kernel
def _strongest_links(
    members: Rows, bridges: Rows, nodes: Nodes, linked: Nodes, shares: Floats
) -> None:
    share = np.zeros(len(members.start))
    reached = np.empty(len(members.start), np.uint32)
    for row, member in enumerate(nodes):
        count = 0
        first, edges = members.start[member], members.length[member]
        skip = edges // MEMBER_SAMPLE + 1
        for edge in range(first, first + edges, skip):
            if edge + 8 * skip < first + edges:
                prefetch(bridges.start, members.neighbours[edge + 8 * skip])
                prefetch(bridges.length, members.neighbours[edge + 8 * skip])
                prefetch(bridges.degree, members.neighbours[edge + 8 * skip])
                prefetch(bridges.neighbours, bridges.start[members.neighbours[edge + 4 * skip]])
                prefetch(bridges.weights, bridges.start[members.neighbours[edge + 4 * skip]])
            bridge = members.neighbours[edge]
            start, length = bridges.start[bridge], bridges.length[bridge]
            stride = (length + SAMPLE - 1) // SAMPLE
            step = skip * members.weights[edge] / members.degree[member] / bridges.degree[bridge]
            for at in range(start + member % stride, start + length, stride):
                other = bridges.neighbours[at]
                if share[other] == 0:
                    reached[count] = other
                    count += 1
                share[other] += step * bridges.weights[at]
        share[member] = 0
        for other in reached[:count]:
            # Insertion into a short list, strongest first.
            at = LINKS
            while at > 0 and shares[row, at - 1] < share[other]:
                if at < LINKS:
                    linked[row, at], shares[row, at] = linked[row, at - 1], shares[row, at - 1]
                at -= 1
            if at < LINKS:
                linked[row, at], shares[row, at] = other, share[other]
            share[other] = 0
