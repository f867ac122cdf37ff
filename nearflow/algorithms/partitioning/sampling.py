"""What can be told about a view from a few random draws, at a cost that is O(nodes)."""

import numpy as np

from nearflow.graph.rows import Rows
from nearflow.graph.view import View
from nearflow.schemas.arrays import Nodes
from nearflow.schemas.dataflow import Partitioning
from nearflow.schemas.query import opposite

PATHS = 2000


def random_item(view: View, rng: np.random.Generator) -> str | None:
    names, rows = view.graph.names["item"], view.graph.rows("item")
    if not len(names):
        return None
    item = rng.integers(names.bound, size=1, dtype=np.uint32)
    return names.strings(item if rows.length[item].all() else rng.choice(rows.nodes(), 1))[0]


def partitioning(view: View) -> Partitioning:
    mapping, rng = view.mapping, np.random.default_rng(0)
    members, bridges = view.graph.rows(mapping.side), view.graph.rows(opposite(mapping.side))
    nodes = members.nodes()
    if not mapping.count or not len(nodes):
        return Partitioning(mapping.side, [0] * mapping.count, 0.0)
    sizes = np.bincount(mapping.partition[nodes], minlength=mapping.count)
    starts = rng.choice(nodes, PATHS)
    ends = _step(bridges, _step(members, starts, rng), rng)
    crossing = np.count_nonzero(mapping.partition[starts] != mapping.partition[ends])
    cut = int(crossing) / max(int(np.count_nonzero(starts != ends)), 1)
    return Partitioning(mapping.side, sizes.tolist(), cut)


def _step(rows: Rows, nodes: Nodes, rng: np.random.Generator) -> Nodes:
    return rows.nth_neighbours(nodes, rng.integers(rows.length[nodes]))
