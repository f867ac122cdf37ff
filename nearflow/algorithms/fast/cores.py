"""What the partitions' core matrices contribute to `fast`, in one request.

A core matrix accounts for every walk that stays inside its partition. What is left to sample is
the flow that leaves: from the partition's members over a bridge, to a member of another one.
"""

from typing import NamedTuple

import numpy as np

from nearflow.algorithms.fast.push import push
from nearflow.algorithms.walk import NO_SCORES, Scores, Walk
from nearflow.graph.store import Graph
from nearflow.graph.view import Mapping
from nearflow.schemas.arrays import Floats
from nearflow.schemas.query import Side, opposite
from nearflow.schemas.subgraph_messages import Solution, Solve

PARTITIONS = 12  # asked for one query
LEAST_SHARE = 0.03  # of the query's flow; a partition that gets less is not worth asking

# Where a delete has cut the graph in two, FSU leaves rounding errors in place of zeros. A score
# below this is not taken from a core.
FSU_ROUNDING = 1e-11


class Flows(NamedTuple):
    """By side, as visits."""

    start: dict[Side, Scores]  # yet to be followed
    known: dict[Side, Scores]


def request_for(walk: Walk, graph: Graph, mapping: Mapping, position: int) -> Solve | None:
    """Ask the partitions in which most of the walk begins, if there are such."""
    members, values = walk.restart(graph, mapping.side)
    homes = mapping.partition[members]
    received = np.bincount(homes, values)
    best = np.argsort(-received, kind="stable")[:PARTITIONS]
    partitions = np.sort(best[received[best] >= LEAST_SHARE * received.sum()]).astype(np.int32)
    if not len(partitions):
        return None
    places = [np.flatnonzero(homes == partition) for partition in partitions]
    offsets, chosen = np.cumsum([0, *map(len, places)]), np.concatenate(places)
    return Solve(mapping.epoch, position, partitions, offsets, members[chosen], values[chosen])


def solved_members(solution: Solution, degree: Floats) -> Scores:
    """Return x where the graph has it, since a SubGraph can be a little ahead or behind.

    It is in order of member, so that no sample depends on the order in which the replies came.
    """
    places = np.flatnonzero(solution.members < len(degree))
    places = places[degree[solution.members[places]] > 0]
    places = places[np.argsort(solution.members[places])]
    return Scores(solution.members[places], solution.values[places])


def flows_after(
    solution: Solution,
    walk: Walk,
    graph: Graph,
    mapping: Mapping,
    samples: int,
    sums: dict[Side, Floats],
) -> Flows:
    side, other, c = mapping.side, opposite(mapping.side), walk.damping
    members, x = solved_members(solution, graph.rows(side).degree)
    scores = x * graph.rows(side).degree[members]
    members, visits = members[scores > FSU_ROUNDING], scores[scores > FSU_ROUNDING] / (1 - c)

    nodes, values = walk.restart(graph, side)
    unsolved = ~np.isin(mapping.partition[nodes], solution.partitions)
    leaving, inside, bridges = [Scores(nodes[unsolved], values[unsolved] / (1 - c))], [], []
    for partition in sorted(solution.partitions):
        own = mapping.partition[members] == partition
        inside.append(Scores(members[own], visits[own]))
        share = max(int(samples * visits[own].sum() / max(visits.sum(), 1)), 1)
        bridges.append(push(graph.rows(side), inside[-1], c, share, 0.5, sums[other]))
        nodes, values = push(graph.rows(other), bridges[-1], c, share, 0.5, sums[side])
        crosses = mapping.partition[nodes] != partition
        leaving.append(Scores(nodes[crosses], values[crosses]))
    return Flows(
        {side: Scores.join(*leaving), other: NO_SCORES},
        {side: Scores.join(*inside), other: Scores.join(walk.seeds[other], *bridges)},
    )
