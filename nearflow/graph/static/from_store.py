"""The live graph as a batch job takes it: whole, or projected on one side."""

import numpy as np
import pyarrow as pa

from nearflow.graph.static.csr import Csr, NamedGraph
from nearflow.graph.static.overlap import project
from nearflow.graph.store import Graph
from nearflow.schemas.arrays import Floats
from nearflow.schemas.jobs import Communities, OnGraph, Paths, Scan
from nearflow.schemas.output import GRAPH_FORMATS
from nearflow.schemas.query import SIDES, Side


def job_graph(graph: Graph, params: OnGraph, memory: int) -> NamedGraph:
    """A projection may take `memory` bytes, and has lengths or weights only if the job uses them.

    SCAN is given a projection by default, since the ends of a bipartite edge share no neighbour.
    A graph that is to be written out keeps its weights.
    """
    side = params.projection or (graph.smaller_side() if isinstance(params, Scan) else None)
    is_drawn = params.format in GRAPH_FORMATS
    has_weights = is_drawn or (isinstance(params, Communities) and params.weighted)
    has_lengths = isinstance(params, Paths) and not params.hops
    if side is None:
        return _bipartite(graph, has_lengths or not has_weights, has_weights)
    (members, _), (bridges, _) = _side(graph, side), _side(graph, _other(side))
    csr, lengths = project(members, bridges, params.min_overlap, memory, has_lengths or has_weights)
    projected = NamedGraph(csr, lengths if has_lengths else None, _ids(graph, side), None, side)
    if not has_weights or lengths is None:
        return projected
    overlaps = np.reciprocal(lengths, out=None if has_lengths else lengths)
    return projected._replace(weights=np.rint(overlaps, out=overlaps))


def _bipartite(graph: Graph, has_lengths: bool, has_weights: bool) -> NamedGraph:
    (users, user_weights), (items, item_weights) = (_side(graph, side) for side in SIDES)
    count = len(users.offsets) - 1
    offsets = np.concatenate([users.offsets[:-1], items.offsets + users.offsets[-1]])
    neighbours = np.concatenate([users.neighbours + np.uint32(count), items.neighbours])
    scale = graph.timeline.scale if graph.timeline else 1.0
    weights = np.concatenate([user_weights, item_weights]) * scale
    ids = pa.concat_arrays([_ids(graph, side) for side in SIDES])
    whole = NamedGraph(Csr(offsets, neighbours), 1 / weights if has_lengths else None, ids, count)
    return whole._replace(weights=weights) if has_weights else whole


def _side(graph: Graph, side: Side) -> tuple[Csr, Floats]:
    """Return one side's rows and weights, with both sides numbered anew to close their gaps."""
    rows = graph.rows(side)
    nodes = rows.nodes()
    _, neighbours, weights = rows.edges(nodes)
    alive = graph.rows(_other(side)).length > 0
    renumbered = np.cumsum(alive, dtype=np.uint32) - alive
    offsets = np.concatenate([[0], np.cumsum(rows.length[nodes], dtype=np.int64)])
    return Csr(offsets, renumbered[neighbours]), weights


def _ids(graph: Graph, side: Side) -> pa.LargeStringArray:
    return graph.names[side].of(graph.rows(side).nodes())


def _other(side: Side) -> Side:
    return "item" if side == "user" else "user"
