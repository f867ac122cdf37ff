"""The communities job: groups of densely joined nodes, each named by its leading members."""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from nearflow.algorithms.communities import find_communities
from nearflow.graph.static.csr import Csr, NamedGraph
from nearflow.operators.jobs.output import JobOutput, Progress, named_nodes
from nearflow.schemas.arrays import Ints
from nearflow.schemas.jobs import Communities

LARGEST = 100
LEADERS = 3  # of each side


def run(params: Communities, graph: NamedGraph, progress: Progress) -> JobOutput:
    by_id = _by_id(graph)
    progress(0.0)
    grouping = find_communities(_matrix(graph, by_id, params.weighted), params.seed)
    ranked = np.lexsort((-grouping.inside, grouping.community))
    nodes, community = by_id[ranked], grouping.community[ranked]
    count = int(community.max(initial=-1)) + 1
    starts = np.searchsorted(community, np.arange(min(count, LARGEST) + 1))
    result = {
        "communities": count,
        "modularity": grouping.modularity,
        "weighted": params.weighted,
        "largest": [
            {"community": number, **_summary(graph, nodes[starts[number] : starts[number + 1]])}
            for number in range(len(starts) - 1)
        ],
    }
    progress(1.0)
    table = partial(_table, graph, nodes, community)
    return JobOutput(result, table, lambda: pa.table({"community": community[np.argsort(nodes)]}))


def warm_up() -> None:
    """There is no kernel to compile, but the libraries load parts of themselves on first use."""
    edge = Csr(np.array([0, 1, 2], np.int64), np.array([1, 0], np.uint32))
    ids = pa.array(["a", "b"], pa.large_string())
    run(Communities(), NamedGraph(edge, None, ids, users=1), lambda _: None)


def _by_id(graph: NamedGraph) -> Ints:
    """Order each side's nodes by id, so that the order in which edges came makes no difference."""
    users = graph.users or 0
    first, second = (pc.sort_indices(ids) for ids in (graph.ids[:users], graph.ids[users:]))
    return np.concatenate([np.asarray(first, np.int64), np.asarray(second, np.int64) + users])


def _matrix(graph: NamedGraph, order: Ints, weighted: bool) -> csr_array:
    """The graph with its nodes in this order."""
    offsets, neighbours = graph.csr
    weights = graph.weights if weighted and graph.weights is not None else np.ones(len(neighbours))
    number = np.int32 if max(len(neighbours), len(order)) < 2**31 else np.int64
    columns = np.argsort(order).astype(number)[neighbours]
    matrix = csr_array((weights, columns, offsets.astype(number)), (len(order),) * 2)[order]
    matrix.sort_indices()
    return matrix


def _summary(graph: NamedGraph, members: Ints) -> dict[str, Any]:
    """`members` come leaders first. Items go before users, since they say what a group is about."""
    if graph.users is None:
        sides, counts = [members], {}
    else:
        sides = [members[members >= graph.users], members[members < graph.users]]
        counts = {"users": len(sides[1]), "items": len(sides[0])}
    leading = [side[:LEADERS] for side in sides if len(side)]
    name = "; ".join(", ".join(graph.ids.take(nodes).to_pylist()) for nodes in leading)
    leaders = pa.table(named_nodes(graph, np.concatenate(leading))).to_pylist()
    return {"name": name, "size": len(members), **counts, "leaders": leaders}


def _table(graph: NamedGraph, nodes: Ints, community: Ints) -> pa.Table:
    return pa.table({**named_nodes(graph, nodes), "community": community})
