"""The top job: the top k of every node of one side, or the closest pairs among them."""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import cache
from itertools import islice
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace

from nearflow.algorithms.filters import barred_nodes
from nearflow.algorithms.walk import NO_SCORES
from nearflow.formats.output.tables import table_writer
from nearflow.operators.jobs.output import Progress
from nearflow.operators.jobs.pairs import PAIR_SCHEMA, closest_pairs
from nearflow.operators.offline import Offline
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.jobs import Top
from nearflow.schemas.query import SIDES, Query, Side
from nearflow.schemas.settings import Settings

SCHEMA = pa.schema(
    {"seed": pa.string(), "rank": pa.int32(), "id": pa.string(), "score": pa.float64()}
)
ROWS_AT_ONCE = 50_000
LISTED_PAIRS = 100  # in the result; the output has them all


def write(params: Top, engine: Offline, out: BinaryIO | None, progress: Progress) -> dict[str, Any]:
    """`params` are resolved. Beside the graph, memory holds the seeds' ids and one run of rows."""
    assert params.side is not None
    query, seeds = params.query(), _seeds(params.side, params, engine)
    schema = PAIR_SCHEMA if params.pairs else SCHEMA
    with table_writer(out, schema, params.format) if out else nullcontext(_discard) as append:
        if params.pairs:
            pairs = closest_pairs(engine, query, seeds, params.pairs, progress)
            append(pairs)
            return {
                "seeds": len(seeds),
                "rows": len(pairs),
                "pairs": pairs[:LISTED_PAIRS].to_pylist(),
            }
        rows, count = _rows(engine, query, params.side, seeds, progress), 0
        while run := list(islice(rows, ROWS_AT_ONCE)):
            append(pa.table(list(zip(*run, strict=True)), schema=schema))
            count += len(run)
    return {"seeds": len(seeds), "rows": count}


@cache
def warm_up() -> None:
    engine = Offline(Settings())
    engine.load([EdgeBatch.of(list("aabb"), list("xyxy"))])
    for side in SIDES:
        write(Top(side=side, k=1).resolved(engine.settings), engine, None, lambda _: None)


def _seeds(side: Side, params: Top, engine: Offline) -> pa.LargeStringArray:
    """Return the ids in order. Both ends of a pair have to pass the filters."""
    nodes = engine.graph.rows(side).nodes()
    if params.pairs:
        filters = replace(params.query(), min_overlap=0)
        nodes = nodes[~barred_nodes(filters, dict.fromkeys(SIDES, NO_SCORES), engine.graph)[nodes]]
    ids = engine.graph.names[side].of(nodes)
    return ids.take(pc.sort_indices(ids))


def _rows(
    engine: Offline, query: Query, side: Side, seeds: pa.LargeStringArray, progress: Progress
) -> Iterator[tuple[str, int, str, float]]:
    for done, (seed, answer) in enumerate(engine.top_of_each(query, side, seeds), 1):
        yield from (
            (seed, rank, each.id, each.score) for rank, each in enumerate(answer.results, 1)
        )
        progress(done / len(seeds))


def _discard(rows: pa.Table) -> None:
    pass
