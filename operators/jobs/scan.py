"""The scan job: a graph's clusters, hubs and outliers."""

from fractions import Fraction
from functools import cache, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.algorithms.scan.clustering import Clustering, NodeRole, scan
from nearflow.algorithms.scan.giant import has_giant, suggest_epsilon
from nearflow.graph.static.csr import Csr, NamedGraph
from nearflow.operators.jobs.output import JobOutput, Progress, named_nodes
from nearflow.schemas.jobs import Scan, parse_epsilon

LARGEST = 20
LEADERS = 3


def run(params: Scan, graph: NamedGraph, progress: Progress) -> JobOutput:
    epsilon = parse_epsilon(params.epsilon)
    clustering = scan(graph.csr, epsilon, params.mu, progress)
    count = {role: int(np.count_nonzero(clustering.roles == role.value)) for role in NodeRole}
    result: dict[str, Any] = {
        "clusters": len(clustering.sizes),
        "cores": count[NodeRole.CORE],
        "members": count[NodeRole.CORE] + count[NodeRole.BORDER],
        "hubs": count[NodeRole.HUB],
        "outliers": count[NodeRole.OUTLIER],
        "sizes": clustering.sizes[:LARGEST].tolist(),
        "leaders": _leaders(graph, clustering),
    }
    if has_giant(clustering):
        result["giant_share"] = result["sizes"][0] / len(graph.ids)
        result["suggested_epsilon"] = suggest_epsilon(graph.csr, clustering, epsilon, params.mu)
        result["hint"] = _hint(result["sizes"][0], len(graph.ids), result["suggested_epsilon"])
    return JobOutput(result, partial(_table, graph, clustering))


@cache
def warm_up() -> None:
    """Load all that a run needs, on two separate edges: each is a cluster."""
    pairs = Csr(np.arange(5, dtype=np.int64), np.array([1, 0, 3, 2], np.uint32))
    clustering = scan(pairs, Fraction(1), 1, lambda _: None)
    suggest_epsilon(pairs, clustering, Fraction(1), 1)
    _leaders(NamedGraph(pairs, None, pa.array(list("abcd"), pa.large_string())), clustering)


def _leaders(graph: NamedGraph, clustering: Clustering) -> list[list[dict[str, Any]]]:
    """Name the members of highest degree in each of the largest clusters."""
    places = np.flatnonzero(clustering.clusters < LARGEST)
    members = np.repeat(np.arange(len(graph.ids)), np.diff(clustering.offsets))[places]
    clusters, degrees, leaders = clustering.clusters[places], np.diff(graph.csr.offsets), []
    for cluster in range(min(len(clustering.sizes), LARGEST)):
        own = members[clusters == cluster]
        bar = np.partition(degrees[own], -min(LEADERS, len(own)))[-min(LEADERS, len(own))]
        own = own[degrees[own] >= bar]
        table = pa.table({**named_nodes(graph, own), "degree": degrees[own]})
        best = pc.select_k_unstable(table, LEADERS, [("degree", "descending"), ("id", "ascending")])
        leaders.append(table.take(best).select(["side", "id"]).to_pylist())
    return leaders


def _hint(size: int, nodes: int, epsilon: float | None) -> str:
    fact = f"One cluster holds {size:,} of the {nodes:,} nodes."
    if epsilon is None:
        return f"{fact} No higher epsilon is likely to split it into smaller clusters."
    return f"{fact} Try --epsilon {epsilon:g} to break it up."


def _table(graph: NamedGraph, clustering: Clustering) -> pa.Table:
    columns = {"id": graph.ids}
    if graph.users is not None:
        is_item = np.arange(len(graph.ids)) >= graph.users
        columns["side"] = pc.if_else(is_item, "item", "user")
    columns["role"] = pa.array([role.name.lower() for role in NodeRole]).take(clustering.roles)
    numbers = pa.array(clustering.clusters).cast(pa.large_string())
    lists = pa.LargeListArray.from_arrays(clustering.offsets, numbers)
    columns["clusters"] = pc.binary_join(lists, pa.scalar(" ", pa.large_string()))
    return pa.table(columns)
