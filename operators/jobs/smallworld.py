"""The smallworld job: stream a Watts-Strogatz graph, or a share of its nodes, as `u v` lines."""

from typing import BinaryIO

from nearflow.algorithms import smallworld
from nearflow.graph.kernel import CORES, in_parallel
from nearflow.operators.jobs.output import Progress
from nearflow.schemas.arrays import Bytes
from nearflow.schemas.jobs import SmallWorld


def write(
    params: SmallWorld, share: tuple[int, int], out: BinaryIO | None, progress: Progress
) -> dict[str, int]:
    """Write share (part, parts) of the nodes, and count it. The shares in order are the whole.

    Memory is one block of text for each core, however many nodes there are.
    """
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
