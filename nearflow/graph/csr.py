"""A graph that does not change, as the batch jobs take it."""

from typing import NamedTuple

import pyarrow as pa

from nearflow.schemas.arrays import Ints, Lengths, Nodes


class Csr(NamedTuple):
    """Node n's arcs are from `offsets[n]` to `offsets[n + 1]`: sorted, distinct and no loop.

    An undirected graph has both arcs of each edge.
    """

    offsets: Ints
    neighbours: Nodes


class NamedGraph(NamedTuple):
    csr: Csr
    lengths: Lengths | None  # by arc; None where every arc is one hop
    ids: pa.LargeStringArray  # by node
    users: int | None = None  # in a bipartite graph: the nodes below this are users, the rest items
