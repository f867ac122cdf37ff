"""The smallworld job: stream a Watts-Strogatz graph, or a share of its nodes, as `u v` lines.

It can also write the whole graph as a table of edges, or as GEXF or GraphML.
"""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from nearflow.algorithms import smallworld
from nearflow.formats.output.graphs import Drawing, write_graph
from nearflow.formats.output.tables import table_writer
from nearflow.graph.kernel import CORES, in_parallel
from nearflow.operators.jobs.output import Progress
from nearflow.schemas.arrays import Bytes
from nearflow.schemas.jobs import SmallWorld

SCHEMA = pa.schema({"source": pa.int64(), "target": pa.int64()})


def write(
    params: SmallWorld, share: tuple[int, int], out: BinaryIO | None, progress: Progress
) -> dict[str, int]:
    """Write share (part, parts) of the nodes, and count it. The shares in order are the whole.

    Files of the other formats cannot be joined end to end, so there the first share is the whole.
    """
    if params.format is None or out is None:
        return _write_lines(params, share, out, progress)
    if share[0]:
        return {"nodes": 0, "edges": 0}
    if params.format == "gexf" or params.format == "graphml":
        ids = pa.array(np.arange(params.nodes))
        nodes = pa.table({"id": ids, "label": ids})
        write_graph(Drawing(nodes, _edges(params, progress)), out, params.format)
    else:
        with table_writer(out, SCHEMA, params.format) as append:
            for edges in _edges(params, progress):
                append(pa.table(edges))
    return {"nodes": params.nodes, "edges": params.nodes * params.k}


def _edges(params: SmallWorld, progress: Progress) -> Iterator[pa.RecordBatch]:
    ring = smallworld.ring_of(params)
    blocks = smallworld.blocks(ring, 0, ring.nodes)
    for first in blocks:
        last = min(first + blocks.step, ring.nodes)
        ends = [np.repeat(np.arange(first, last), ring.k), smallworld.targets(ring, first, last)]
        yield pa.record_batch(ends, schema=SCHEMA)
        progress(last / ring.nodes)


def _write_lines(
    params: SmallWorld, share: tuple[int, int], out: BinaryIO | None, progress: Progress
) -> dict[str, int]:
    """Memory is one block of text for each core, however many nodes there are."""
    part, parts = share
    first, last = params.nodes * part // parts, params.nodes * (part + 1) // parts
    ring = smallworld.ring_of(params)
    blocks = smallworld.blocks(ring, first, last)
    buffers = [smallworld.text_buffer(ring) for _ in range(CORES)]

    def spell(task: tuple[int, Bytes]) -> Bytes:
        start, buffer = task
        ends = smallworld.targets(ring, start, min(start + blocks.step, last))
        return smallworld.lines(start, ring.k, ends, buffer)

    for done in range(0, len(blocks), CORES):
        progress(done / len(blocks))
        tasks = list(zip(blocks[done : done + CORES], buffers, strict=False))
        for text in in_parallel(spell, tasks):
            if out is not None:
                out.write(text.data)
    progress(1.0)
    return {"nodes": last - first, "edges": (last - first) * params.k}


def warm_up() -> None:
    """Compile or load the kernels, so that a job's time is its own."""
    write(SmallWorld(nodes=9, k=2, p=0.5), (0, 1), None, lambda _: None)
