"""The logs that benchmarks run on, and the seeds that they ask about."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from nearflow.formats.edges import read_edges
from nearflow.graph.store import Graph
from nearflow.loadgen.wiki import generate
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions

# Users, pages and edits in the source paper's two logs.
SMALL = 4_995, 138_109, 773_541
FULL = 207_329, 1_847_166, 22_034_825
TENTH = 20_732, 184_716, 2_203_482


def scaled(sizes: tuple[int, int, int]) -> tuple[int, int, int]:
    scale = float(os.environ.get("NEARFLOW_BENCH_SCALE", "1"))
    users, items, edits = (round(size * scale) for size in sizes)
    return users, items, edits


def generated(sizes: tuple[int, int, int]) -> EdgeBatch:
    return EdgeBatch.join(list(generate(*sizes, seed=1)))


def seeds(log: EdgeBatch, count: int) -> list[str]:
    """Draw items: in turn, one uniformly and one by activity."""
    rng, distinct = np.random.default_rng(0), log.items.unique()
    uniform = distinct.take(rng.integers(len(distinct), size=count)).to_pylist()
    active = log.items.take(rng.integers(len(log), size=count)).to_pylist()
    return [page for pair in zip(uniform, active, strict=True) for page in pair][:count]


def read(path: str, options: ReadOptions, note: Callable[[str], None]) -> EdgeBatch:
    """Return a log with the file's graph and no negative weight, since the peers only add."""
    log = EdgeBatch.join(list(read_edges(path, options, note=note)) or [EdgeBatch.of([], [])])
    if not (log.weights > 0).all():
        log = _summed(log)
    if not len(log):
        raise BadInput(f"{path} has no edges to measure with")
    return log


def _summed(log: EdgeBatch) -> EdgeBatch:
    graph = Graph()
    graph.apply(log)
    items, users, weights = graph.rows("item").edges(graph.rows("item").nodes())
    user_ids, item_ids = graph.names["user"].of(users), graph.names["item"].of(items)
    return EdgeBatch.of(user_ids.cast(pa.string()), item_ids.cast(pa.string()), weights)


def save(log: EdgeBatch, path: Path) -> None:
    """Write a Parquet file that every version reads alike."""
    pq.write_table(pa.table({"user": log.users, "item": log.items, "weight": log.weights}), path)
