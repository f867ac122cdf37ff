"""Which nodes a query allows as results, and which of them stand in if the walk finds too few."""

import numpy as np

from nearflow.algorithms.ranking import rank
from nearflow.algorithms.walk import Scores
from nearflow.graph.kernel import kernel
from nearflow.graph.names import Names
from nearflow.graph.rows import Rows, ask_ahead, edge, span
from nearflow.graph.store import Graph
from nearflow.schemas.answers import Result
from nearflow.schemas.arrays import Flags, Nodes
from nearflow.schemas.query import Query, Side, opposite


def barred_nodes(query: Query, seeds: dict[Side, Scores], graph: Graph) -> Flags:
    """Say, by node of side `to`, which may not be results."""
    names, rows, across = graph.names[query.to], graph.rows(query.to), opposite(query.to)
    if query.among is None:
        barred = np.zeros(names.bound, np.bool_)
    else:
        barred = np.ones(names.bound, np.bool_)
        barred[_known(query.among, names)] = False
    if query.tag or query.not_tag:
        barred |= ~graph.tags[query.to].matching(query.tag, query.not_tag)
    if query.needs_overlap:
        shared = overlaps(rows, graph.rows(across), seeds[query.to].nodes)
        barred |= shared[: names.bound] < query.min_overlap
    barred[seeds[query.to].nodes] = True
    if query.exclude:
        barred[_known(query.exclude, names)] = True
    if query.unseen:
        for seed in seeds[across].nodes.tolist():
            barred[graph.rows(across).of(seed)[0]] = True
    return barred


def most_popular(query: Query, barred: Flags, found: Nodes, graph: Graph) -> list[Result]:
    """Return the heaviest allowed nodes that were not `found`, to make up the query's k."""
    rows = graph.rows(query.to)
    is_left = (rows.length[: len(barred)] > 0) & ~barred
    is_left[found] = False
    nodes = np.flatnonzero(is_left).astype(np.uint32)
    heaviest = rank(Scores(nodes, rows.degree[nodes]), graph.names[query.to], query.k - len(found))
    return [Result(each.id, 0.0, [] if query.explain else None, True) for each in heaviest]


@kernel
def overlaps(rows: Rows, across: Rows, seeds: Nodes) -> Nodes:
    """Count, for each node on the seeds' side, its neighbours that some seed has too."""
    shared, is_done = np.zeros(len(rows.length), np.uint32), np.zeros(len(across.length), np.bool_)
    for seed in seeds:
        bridges, count = np.empty(rows.length[seed], np.uint32), 0
        for at in span(rows, seed):
            bridge = edge(rows, at)[0]
            bridges[count] = bridge
            count, is_done[bridge] = count + (not is_done[bridge]), True
        for row in range(count):
            ask_ahead(across, bridges[:count], row)
            for at in span(across, bridges[row]):
                shared[edge(across, at)[0]] += 1
    return shared


def _known(ids: tuple[str, ...], names: Names) -> list[int]:
    return [node for node in map(names.find, ids) if node is not None]
