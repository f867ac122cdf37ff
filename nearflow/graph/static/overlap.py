"""The exact projection of a bipartite graph: members are joined by the bridges they share.

One page with 50,000 editors makes over a billion edges, so they are bounded, estimated and
counted, in rising order of cost, before any is stored. Two members that share m bridges share one
that is not among either's m - 1 busiest, so those bridges only confirm what the others find.
"""

import numpy as np

from nearflow.graph.kernel import CORES, in_parallel, kernel
from nearflow.graph.static.csr import Csr
from nearflow.schemas.arrays import Floats, Ints, Nodes
from nearflow.schemas.errors import TooLarge

SAMPLE = 2048
OUTLIERS = 32  # Left out of the sample, so that a few busy members never cause a refusal.
BATCH = 4096  # members between two looks at the count
SEARCH_COST = 16  # A binary search costs as much as reading this many neighbours.


def project(
    members: Csr, bridges: Csr, least: int, memory: int, measured: bool
) -> tuple[Csr, Floats | None]:
    """Join the members that share `least` bridges; if `measured`, at length 1 / overlap."""
    degrees = _degrees(members, bridges, least, memory, 12 if measured else 4)
    offsets = np.concatenate([[0], np.cumsum(degrees)])
    csr = Csr(offsets, np.empty(offsets[-1], np.uint32))
    lengths = np.empty(offsets[-1] if measured else 0)
    _fill(members, bridges, least, csr, lengths)
    return csr, lengths if measured else None


def _degrees(members: Csr, bridges: Csr, least: int, memory: int, arc_bytes: int) -> Ints:
    def require_room(arcs: int, how: str) -> None:
        if arcs * arc_bytes > memory:
            raise TooLarge(
                f"the projection has {how} {arcs // 2:,} edges, which take "
                f"{arcs * arc_bytes / 1e6:,.1f} MB, and a job has {memory / 1e6:,.1f} MB; "
                "raise --min-overlap, or project the other side"
            )

    def count(nodes: Ints) -> Ints:
        shares = np.array_split(nodes, CORES)
        return np.concatenate(in_parallel(lambda s: _count(members, bridges, least, s), shares))

    nodes = len(members.offsets) - 1
    if least == 1 and nodes:
        crowds = np.diff(bridges.offsets)[members.neighbours] - 1
        require_room(int(np.maximum.reduceat(crowds, members.offsets[:-1]).sum()), "at least")
    if nodes > 2 * SAMPLE:
        sample = np.sort(count(np.random.default_rng(0).choice(nodes, SAMPLE, replace=False)))
        if int(sample[:-OUTLIERS].sum()) * nodes // SAMPLE * arc_bytes > 2 * memory:
            require_room(int(sample.sum()) * nodes // SAMPLE, "about")
    degrees, arcs = np.zeros(nodes, np.int64), 0
    for start in range(0, nodes, BATCH):
        stop = min(start + BATCH, nodes)
        degrees[start:stop] = count(np.arange(start, stop))
        arcs += int(degrees[start:stop].sum())
        require_room(arcs, "exactly" if stop == nodes else "at least")
    return degrees


@kernel
def _count(members: Csr, bridges: Csr, least: int, nodes: Ints) -> Ints:
    shared = np.zeros(len(members.offsets), np.uint32)
    met = np.empty(len(members.offsets), np.uint32)
    degrees = np.zeros(len(nodes), np.int64)
    for at, member in enumerate(nodes):
        for other in _meet(members, bridges, least, member, shared, met):
            degrees[at] += shared[other] >= least and other != member
            shared[other] = 0
    return degrees


@kernel
def _fill(members: Csr, bridges: Csr, least: int, csr: Csr, lengths: Floats) -> None:
    """Each member enters itself in the rows of the others, which therefore come out sorted."""
    shared = np.zeros(len(members.offsets), np.uint32)
    met = np.empty(len(members.offsets), np.uint32)
    ends = csr.offsets.copy()
    for member in range(len(members.offsets) - 1):
        for other in _meet(members, bridges, least, member, shared, met):
            if shared[other] >= least and other != member:
                csr.neighbours[ends[other]] = member
                if len(lengths):
                    lengths[ends[other]] = 1 / shared[other]
                ends[other] += 1
            shared[other] = 0


@kernel
def _meet(members: Csr, bridges: Csr, least: int, member: int, shared: Nodes, met: Nodes) -> Nodes:
    """Return all who may share `least` bridges with `member`, with their overlaps in `shared`."""
    own = _row(members, member)
    finders, count = len(own) - least + 1, 0
    if finders <= 0:
        return met[:0]
    if least > 1:
        own = own[np.argsort(bridges.offsets[1:][own] - bridges.offsets[own])]
    for bridge in own[:finders]:
        for other in _row(bridges, bridge):
            met[count] = other
            count += shared[other] == 0
            shared[other] += 1
    for bridge in own[finders:]:
        crowd = _row(bridges, bridge)
        if len(crowd) < SEARCH_COST * count:
            for other in crowd:
                shared[other] += shared[other] > 0
        else:
            for other in met[:count]:
                shared[other] += crowd[np.searchsorted(crowd[:-1], other)] == other
    return met[:count]


@kernel
def _row(csr: Csr, node: int) -> Nodes:
    return csr.neighbours[csr.offsets[node] : csr.offsets[node + 1]]
