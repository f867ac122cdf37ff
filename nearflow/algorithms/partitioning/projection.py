"""The members' graph that METIS cuts: who reaches whom in two steps, strongest links only.

The whole projection Mᵀ D⁻¹ M is never built: one page with 30,000 editors would add 900
million entries. Each member looks at a bounded sample of its bridges, and of each one's row, and
keeps its few strongest. The cost is at most O(edges × SAMPLE), and the result has
O(members) entries.
"""

import numpy as np
from scipy import sparse

from nearflow.graph.columns import grown
from nearflow.graph.kernel import kernel
from nearflow.graph.rows import Rows, ask_for_edge, ask_for_node, bounds, edge
from nearflow.schemas.arrays import Floats, Nodes

LINKS = 8
ROUGH_LINKS = 2  # for a cut that gets no core matrices, and so decides no answer
SAMPLE = 32
MEMBER_SAMPLE = 1024
STINT = 20_000  # of the members' edges, in one reading
RESOLUTION = 1000  # METIS takes whole weights: this many stand for all of a member's walk.


class Projection:
    """Reads a few members at a time. The graph may change in between: a cut is only a plan."""

    def __init__(self, nodes: Nodes, links: int = LINKS) -> None:
        self._nodes, self._done = nodes, 0
        self._linked = np.zeros((len(nodes), links), np.uint32)
        self._shares = np.zeros((len(nodes), links))
        self._zeros = np.zeros(0)

    def read_more(self, members: Rows, bridges: Rows) -> bool:
        """Take some milliseconds. Return whether every member has been read."""
        lengths = members.length[self._nodes[self._done : self._done + STINT]]
        count = np.searchsorted(np.cumsum(np.minimum(lengths, MEMBER_SAMPLE)), STINT) + 1
        some = slice(self._done, self._done + int(count))
        self._zeros = grown(self._zeros, len(members.length))
        found = self._linked[some], self._shares[some]
        _strongest_links(members, bridges, self._nodes[some], *found, self._zeros)
        self._done = some.stop
        return self._done >= len(self._nodes)

    def links(self) -> sparse.csr_array:
        """Return a symmetric matrix over the nodes, with positive whole weights and no diagonal.

        A link weighs the share of each end's walk that takes it. Raw weights would let the bots
        decide the cut, and everyone else's answers would pay for it.
        """
        size = len(self._nodes)
        place = np.full(max(self._nodes.max(), self._linked.max()) + 1, -1)
        place[self._nodes] = np.arange(size)
        others = place[self._linked]
        kept = (self._shares > 0) & (others >= 0)
        weights = np.ceil(self._shares[kept] * RESOLUTION).astype(np.int64)
        links = sparse.csr_array((weights, (np.nonzero(kept)[0], others[kept])), shape=(size, size))
        return links + links.T


@kernel
def _strongest_links(
    members: Rows, bridges: Rows, nodes: Nodes, linked: Nodes, shares: Floats, share: Floats
) -> None:
    """`share`, by member, is 0 before and after."""
    reached, links = np.empty(MEMBER_SAMPLE * SAMPLE, np.uint32), linked.shape[1]
    for row, member in enumerate(nodes):
        count = 0
        first, last = bounds(members, member)
        skip = (last - first) // MEMBER_SAMPLE + 1
        for out in range(first, last, skip):
            if out + 8 * skip < last:
                ask_for_node(bridges, edge(members, out + 8 * skip)[0])
                ask_for_edge(bridges, bounds(bridges, edge(members, out + 4 * skip)[0])[0])
            bridge, weight = edge(members, out)
            start, end = bounds(bridges, bridge)
            stride = (end - start + SAMPLE - 1) // SAMPLE
            step = skip * weight / members.degree[member] / bridges.degree[bridge]
            for back in range(start + member % stride, end, stride):
                other, weight = edge(bridges, back)
                if share[other] == 0:
                    reached[count] = other
                    count += 1
                share[other] += step * weight
        share[member] = 0
        for other in reached[:count]:
            # Insertion into a short list, strongest first.
            at = links
            while at > 0 and shares[row, at - 1] < share[other]:
                if at < links:
                    linked[row, at], shares[row, at] = linked[row, at - 1], shares[row, at - 1]
                at -= 1
            if at < links:
                linked[row, at], shares[row, at] = other, share[other]
            share[other] = 0
