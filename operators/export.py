"""A copy of the graph's edges as Arrow batches, in order of user and then item.

The columns are `user`, `item` and `weight`, with `user_tags` and `item_tags` if any node of that
side has a tag. The schema's metadata holds the `position`.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.algorithms.lookup import node_of
from nearflow.graph.columns import sort_order
from nearflow.graph.store import Graph
from nearflow.graph.view import View
from nearflow.schemas.arrays import Flags, Floats, Nodes
from nearflow.schemas.query import SIDES, Excerpt, Side, opposite

BATCH_ROWS = 2**16


def copy_edges(view: View, excerpt: Excerpt) -> pa.RecordBatchReader:
    """The copy takes 16 bytes an edge. The view is free to change while it is read."""
    graph = view.graph
    kept = _within(graph, excerpt)
    users, items, weights = graph.rows("user").edges(np.flatnonzero(kept["user"]).astype(np.uint32))
    if excerpt.seeds:
        near = kept["item"][items]
        users, items, weights = users[near], items[near], weights[near]
    weights *= graph.unit()
    everyone = {side: np.arange(graph.names[side].bound, dtype=np.uint32) for side in SIDES}
    ids = {side: graph.names[side].of(everyone[side]) for side in SIDES}
    tags = {side: graph.tags[side].lists(everyone[side]) for side in SIDES if graph.tags[side]}
    tags = {side: lists for side, lists in tags.items() if len(lists.values)}
    fields = [*((side, pa.string()) for side in SIDES), ("weight", pa.float64())]
    fields += [(f"{side}_tags", lists.type) for side, lists in tags.items()]
    schema = pa.schema(fields, {"position": str(view.position)})
    batches = _batches({"user": users, "item": items}, weights, ids, tags, schema)
    return pa.RecordBatchReader.from_batches(schema, batches)


def export_parts(edges: pa.RecordBatchReader) -> Iterator[bytes | memoryview]:
    """Yield the edges in Arrow's streaming format, as a server sends them."""
    yield memoryview(edges.schema.serialize())
    yield from (memoryview(batch.serialize()) for batch in edges)
    yield b"\xff\xff\xff\xff\0\0\0\0"


def _within(graph: Graph, excerpt: Excerpt) -> dict[Side, Flags]:
    if not excerpt.seeds:
        return {side: graph.rows(side).length > 0 for side in SIDES}
    kept = {side: np.zeros(len(graph.rows(side).length), np.bool_) for side in SIDES}
    for seed in excerpt.seeds:
        kept[seed.side][node_of(graph, seed)] = True
    frontier = {side: flags.copy() for side, flags in kept.items()}
    for _ in range(excerpt.hops):
        reached = {side: np.zeros_like(kept[side]) for side in SIDES}
        for side in SIDES:
            nodes = np.flatnonzero(frontier[side]).astype(np.uint32)
            reached[opposite(side)][graph.rows(side).edges(nodes)[1]] = True
        frontier = {side: reached[side] & ~kept[side] for side in SIDES}
        kept = {side: kept[side] | reached[side] for side in SIDES}
    return kept


def _batches(
    ends: dict[Side, Nodes],
    weights: Floats,
    ids: dict[Side, pa.Array],
    tags: dict[Side, pa.Array],
    schema: pa.Schema,
) -> Iterator[pa.RecordBatch]:
    order = sort_order(
        *(pc.rank(ids[side]).to_numpy().astype(np.uint32)[ends[side]] for side in SIDES)
    )
    for first in range(0, len(order), BATCH_ROWS):
        rows = order[first : first + BATCH_ROWS]
        named = [ids[side].take(ends[side][rows]).cast(pa.string()) for side in SIDES]
        tagged = [lists.take(ends[side][rows]) for side, lists in tags.items()]
        yield pa.record_batch([*named, weights[rows], *tagged], schema=schema)
