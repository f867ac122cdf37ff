"""A job's graph with its result as attributes of the nodes, ready to be written for Gephi."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.output.graphs import Drawing
from nearflow.graph.static.csr import NamedGraph

ARCS_AT_ONCE = 2**16


def drawing_of(graph: NamedGraph, attributes: pa.Table) -> Drawing:
    """`attributes` has a row for each node, in order. A node with a side gets the id `side:id`."""
    nodes = {"id": graph.ids, "label": graph.ids if graph.labels is None else graph.labels}
    if (sides := _sides(graph)) is not None:
        colon = pa.scalar(":", pa.large_string())
        nodes |= {"id": pc.binary_join_element_wise(sides, graph.ids, colon), "side": sides}
    nodes |= {name: attributes[name] for name in attributes.column_names if name not in nodes}
    return Drawing(pa.table(nodes), _edges(graph, nodes["id"]), graph.directed)


def _sides(graph: NamedGraph) -> pa.LargeStringArray | None:
    if graph.users is not None:
        is_item = np.arange(len(graph.ids)) >= graph.users
        return pc.if_else(is_item, "item", "user").cast(pa.large_string())
    side = pa.scalar(graph.projection, pa.large_string())
    return pa.repeat(side, len(graph.ids)) if graph.projection else None


def _edges(graph: NamedGraph, ids: pa.LargeStringArray) -> Iterator[pa.RecordBatch]:
    """A file has one number for an edge, and other programs look for it under `weight`."""
    offsets, neighbours = graph.csr
    given = [values for values in (graph.weights, graph.lengths) if values is not None]
    for first in range(0, len(neighbours), ARCS_AT_ONCE):
        arcs = np.arange(first, min(first + ARCS_AT_ONCE, len(neighbours)))
        tails = offsets.searchsorted(arcs, "right") - 1
        if not graph.directed:
            once = tails < neighbours[arcs]
            arcs, tails = arcs[once], tails[once]
        ends = {"source": ids.take(tails), "target": ids.take(neighbours[arcs])}
        numbers = zip(("weight", "length"), given, strict=False)
        yield pa.record_batch(ends | {name: values[arcs].astype(float) for name, values in numbers})
