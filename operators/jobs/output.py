"""What a job on a graph gives back."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from nearflow.graph.static.csr import NamedGraph
from nearflow.schemas.arrays import Ints

Progress: TypeAlias = Callable[[float], None]
"""Hears the share of the work that is done, from 0 to 1."""


class JobOutput(NamedTuple):
    result: dict[str, Any]
    table: Callable[[], pa.Table]  # the rows of the output file, made only if they are wanted
    by_node: Callable[[], pa.Table] | None = None  # the same in the nodes' order, if that differs


def named_nodes(graph: NamedGraph, nodes: Ints) -> dict[str, pa.Array]:
    """The side is null in a file that is not bipartite."""
    if graph.users is None:
        sides = pa.repeat(pa.scalar(graph.projection, pa.string()), len(nodes))
    else:
        sides = pc.if_else(nodes >= graph.users, "item", "user")
    return {"side": sides, "id": graph.ids.take(nodes)}
